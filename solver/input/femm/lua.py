"""A magnet's direction, from Lua's arithmetic to a problem file's. It is parsed, and never run."""

import re

from solver.runtime.errors import InputError

MAX_LENGTH = 2000
MAX_DEPTH = 20

_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z_]\w*|--|\S", re.ASCII)
# Problem files have no floor, but the sawtooth is the angle of a point that circles. The nudge
# keeps round-off from taking a whole number for the one below it.
_FLOOR = "({0} - 0.5 - atan2(-sin(2*pi*{0}), -cos(2*pi*{0}))/(2*pi))".format("({0} + 1e-11)")
_PLAIN = ("abs", "sin", "cos", "tan", "asin", "acos", "atan", "sqrt", "log", "log10", "exp")
_FUNCTIONS = {name: (1, name + "({0})") for name in _PLAIN}
_FUNCTIONS |= {name: (2, name + "({0}, {1})") for name in ("atan2", "min", "max")}
_FUNCTIONS |= {"deg": (1, "(({0})*180/pi)"), "rad": (1, "(({0})*pi/180)")}
_FUNCTIONS |= {"floor": (1, _FLOOR.format("({0})")), "ceil": (1, f"(-{_FLOOR.format('(-({0}))')})")}
_FUNCTIONS |= {
    "mod": (2, f"(({{0}}) - sign({{0}})*abs({{1}})*{_FLOOR.format('abs(({0})/({1}))')})")
}


def translated(text: str, metres: float) -> str:
    """A formula in x and y. Those are in metres, and Lua's are in units of so many `metres`."""
    parser = _Parser(_TOKEN.findall(text.removesuffix(";")[: 5 * MAX_LENGTH]), metres)
    result = parser.sum(0)
    parser.expect("")
    return result


class _Parser:
    """The two languages agree on precedence, so only names and calls change."""

    def __init__(self, tokens: list[str], metres: float) -> None:
        self._tokens = ["", *reversed(tokens)]
        x, y = (f"({axis}/{metres!r})" for axis in "xy")
        self._names = {"x": x, "r": x, "y": y, "z": y, "R": f"(hypot(x, y)/{metres!r})"}
        self._names |= {"theta": "(atan2(y, x)*180/pi)", "pi": "pi"}

    def sum(self, depth: int) -> str:
        text = self._operand(depth)
        while self._tokens[-1] in ("+", "-", "*", "/", "^") and len(text) <= MAX_LENGTH:
            text += f" {self._tokens.pop()} {self._operand(depth)}"
        if len(text) > MAX_LENGTH:
            raise InputError("It is too long.")
        return text

    def _operand(self, depth: int) -> str:
        if depth > MAX_DEPTH:
            raise InputError(f"It is nested more than {MAX_DEPTH} deep.")
        if not (token := self._tokens[-1]):
            raise InputError("It ends too early.")
        self._tokens.pop()
        if token in ("-", "+"):
            return token + self._operand(depth + 1)
        if token == "(":
            inner = self.sum(depth + 1)
            self.expect(")")
            return f"({inner})"
        if re.match(r"\.?[0-9]", token) and float(token) < 1e100:
            return token
        if name := self._names.get(token) or self._names.get(token.lower()):
            return name
        if token.lower() not in _FUNCTIONS:
            raise InputError(
                f"{token!r:.40} is not known. It may use arithmetic, x, y, r, z, R, theta, pi "
                f"and {', '.join(_FUNCTIONS)}."
            )
        (count, form), arguments = _FUNCTIONS[token.lower()], []
        for sign in "(,"[:count]:
            self.expect(sign)
            arguments.append(self.sum(depth + 1))
        self.expect(")")
        return form.format(*arguments)

    def expect(self, token: str) -> None:
        if (found := self._tokens[-1]) != token:
            wanted, has = (f"{word!r:.40}" if word else "its end" for word in (token, found))
            raise InputError(f"It has {has} where {wanted} is needed.")
        del self._tokens[max(1, len(self._tokens) - 1) :]
