"""A magnet's direction, from Lua's arithmetic to a problem file's. It is parsed, and never run.

Lua's expressions are Python's, but for the spelling of two operators. In FEMM they are complex.
"""

import ast
import re

from solver.runtime.errors import InputError

MAX_LENGTH = 2000
MAX_DEPTH = 40

_TOKEN = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[A-Za-z_]\w*|[<>=~]=|--.*|\S", re.ASCII)
# Problem files have no floor, but the sawtooth is the angle of a point that circles. The nudge
# keeps round-off from taking a whole number for the one below it.
_FLOOR = "({0} - 0.5 - atan2(-sin(2*pi*{0}), -cos(2*pi*{0}))/(2*pi))".format("({0} + 1e-11)")
_THETA = "(atan2(y, x)*180/pi)"
_SAME = ["abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan"]
_REAL = {name: name + "({0})" for name in (*_SAME, "sinh", "cosh", "tanh")}
_REAL |= {name: name + "({0}, {1})" for name in ("atan2", "min", "max")}
_REAL |= {"deg": "{0}*180/pi", "rad": "{0}*pi/180", "floor": _FLOOR}
_REAL |= {"ceil": "-" + _FLOOR.format("-{0}")}
_REAL |= {"ldexp": "{0}*2**(sign({1})*" + _FLOOR.format("abs({1})") + ")"}
_REAL |= {"mod": "{0} - sign({0})*abs({1})*" + _FLOOR.format("abs({0}/{1})")}
_SIGNS = {"Add": "+", "Sub": "-", "Mult": "*", "Div": "/", "Pow": "**"}
_TESTS = {"Lt": "<", "LtE": "<=", "Gt": ">", "GtE": ">=", "Eq": "==", "NotEq": "!="}
_REAL |= {name: f"{{0}} {sign} {{1}}" for name, sign in _SIGNS.items()}
# The two parts of the result, from those of the first argument and of the second.
_COMPLEX = {"Add": "{0} + {2}; {1} + {3}", "Sub": "{0} - {2}; {1} - {3}"}
_COMPLEX["Mult"] = "{0}*{2} - {1}*{3}; {0}*{3} + {1}*{2}"
_COMPLEX["Div"] = "({0}*{2} + {1}*{3})/({2}**2 + {3}**2); ({1}*{2} - {0}*{3})/({2}**2 + {3}**2)"
_COMPLEX |= {"re": "{0}; 0", "im": "{1}; 0", "abs": "hypot({0}, {1}); 0", "conj": "{0}; -{1}"}
_COMPLEX |= {"arg": "atan2({1}, {0}); 0", "exp": "exp({0})*cos({1}); exp({0})*sin({1})"}

type Parts = tuple[str, str]  # the real and the imaginary one, in brackets


def translated(text: str, metres: float) -> float | str:
    """A number, or a formula in x and y. Those are in metres, and Lua's in so many `metres`."""
    if len(text) > MAX_LENGTH:
        raise InputError("It is too long.")
    if re.fullmatch(r"[-+]?\d+\.?\d*(e[-+]?\d+)?", text) and abs(float(text)) < 1e100:
        return float(text)
    tokens = (token for token in _TOKEN.finditer(text) if not token[0].startswith("--"))
    words = (repr(float(t[0])) if t[1] else {"^": "**", "~=": "!="}.get(t[0], t[0]) for t in tokens)
    x, y, radius = (f"({length}/{metres!r})" for length in ("x", "y", "hypot(x, y)"))
    names = {"x": x, "r": x, "y": y, "z": y, "R": radius, "theta": _THETA, "pi": "pi"}
    try:
        tree = ast.parse(" ".join(words).rstrip("; "), mode="eval").body
        return ast.unparse(ast.parse(_parts(tree, names, 0)[0]))
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise error if isinstance(error, InputError) else InputError("It is no formula.") from None


def _parts(node: ast.expr, names: dict[str, str], depth: int) -> Parts:
    def of(name: str, *nodes: ast.expr) -> Parts:
        return _applied(name, [_parts(part, names, depth + 1) for part in nodes])

    if depth > MAX_DEPTH:
        raise InputError(f"It is nested more than {MAX_DEPTH} deep.")
    match node:
        case ast.Constant(float(value)):
            return repr(value), "(0)"
        case ast.Name("I"):
            return "(0)", "1"
        case ast.Name(name) if real := names.get(name) or names.get(name.lower()):
            return real, "(0)"
        case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
            return of("Add" if isinstance(sign, ast.UAdd) else "Sub", ast.Constant(0.0), operand)
        case ast.BinOp(left, sign, right) if type(sign).__name__ in _SIGNS:
            return of(type(sign).__name__, left, right)
        case ast.Call(ast.Name("min" | "max" as name), [first, *rest], []) if len(rest) > 1:
            return of(name, first, ast.Call(ast.Name(name), rest, []))
        case ast.Call(ast.Name(name), arguments, []) if name.lower() in _REAL | _COMPLEX:
            return of(name.lower(), *arguments)
        case ast.BoolOp(ast.Or(), [ast.BoolOp(ast.And(), [ast.Compare(a, [test], [b]), yes]), no]):
            if relation := _TESTS.get(type(test).__name__):
                parts = (of("re", part)[0] for part in (a, b, yes, no))
                return f"where({{}} {relation} {{}}, {{}}, {{}})".format(*parts), "(0)"
    functions = ", ".join(name for name in _REAL | _COMPLEX if name.islower())
    raise InputError(
        f"{ast.unparse(getattr(node, 'func', node))!r:.40} is not known. It may use arithmetic, "
        f"x, y, r, z, R, theta, pi, I, 'a < b and c or d' and {functions}."
    )


def _applied(name: str, arguments: list[Parts]) -> Parts:
    if name in _REAL and all(imaginary == "(0)" for _, imaginary in arguments):
        form, values = _REAL[name] + "; 0", [real for real, _ in arguments]
    elif name in _COMPLEX:
        form, values = _COMPLEX[name], [part for parts in arguments for part in parts]
    else:
        raise InputError(f"Only arithmetic, abs, arg, conj, exp, im and re take I, not {name}.")
    if len(arguments) != (count := 2 if "{1}" in _REAL.get(name, "") else 1):
        raise InputError(f"{name} takes {'two arguments' if count > 1 else 'one argument'}.")
    if len(text := form.format(*values)) > 4 * MAX_LENGTH:
        raise InputError("It is too long.")
    real, imaginary = text.split("; ")
    return f"({real})", f"({imaginary})"
