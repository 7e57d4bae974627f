"""The formula language: arithmetic that is parsed into a tree, and never run as code."""

import re
from collections.abc import Callable, Collection
from dataclasses import field
from functools import cached_property
from operator import eq, ge, gt, le, lt, ne

from meshes.records import frozen
from solver.runtime.errors import InputError, suggestion

MAX_LENGTH = 20_000
MAX_DEPTH = 50

# Least and most arguments.
FUNCTIONS = {
    **dict.fromkeys(["sqrt", "exp", "log", "log10", "abs", "sign", "erf"], (1, 1)),
    **dict.fromkeys(["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"], (1, 1)),
    **dict.fromkeys(["atan2", "hypot", "pow"], (2, 2)),
    **dict.fromkeys(["min", "max"], (2, MAX_DEPTH)),
    "where": (3, 3),
}
ALIASES = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
KEYWORDS = ("and", "or", "not")
COMPARISONS = {"<": lt, "<=": le, ">": gt, ">=": ge, "==": eq, "!=": ne}

# These may be typed in any letter case. Variables may not: T is more likely a temperature than t.
_WORDS = {word: word for word in (*FUNCTIONS, *ALIASES, *KEYWORDS, "pi", "mu0")}
_WORDS |= {"π": "pi", "μ0": "mu0"}
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "²": "^2", "³": "^3"}
)
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[<>=!]=|[-+*/^(),<>])|(?P<other>\S))"
)


@frozen(eq=True)
class Node:
    """An operation on its arguments. The leaves are "number" and "name", with a `value`."""

    operation: str
    arguments: tuple["Node", ...] = ()
    value: float | str = 0.0
    text: str = field(default="", compare=False)  # of a whole formula, as it was typed

    def __str__(self) -> str:
        return self.text

    @cached_property
    def depth(self) -> int:
        return 1 + max((argument.depth for argument in self.arguments), default=0)

    @cached_property
    def names(self) -> frozenset[str]:
        if self.operation == "name":
            return frozenset([str(self.value)])
        return frozenset[str]().union(*(argument.names for argument in self.arguments))


def parse(text: str, parameters: Collection[str] = ()) -> Node:
    """The names of `parameters` are taken as they are written."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula has {len(text)} characters; the limit is {MAX_LENGTH}.")
    parser = _Parser(text.translate(_TYPOGRAPHY).strip(), parameters)
    node = parser.disjunction()
    parser.expect("")
    return node


def _node(operation: str, *arguments: Node) -> Node:
    node = Node(operation, arguments)
    if node.depth > MAX_DEPTH:
        raise InputError(f"The formula is nested more than {MAX_DEPTH} deep.")
    return node


def _balanced(operation: str, terms: list[Node]) -> Node:
    """Long sums and products stay shallow."""
    if len(terms) == 1:
        return terms[0]
    half = (len(terms) + 1) // 2
    return _node(operation, _balanced(operation, terms[:half]), _balanced(operation, terms[half:]))


class _Parser:
    """Recursive descent, one method for each level of precedence, loosest first."""

    def __init__(self, text: str, parameters: Collection[str]) -> None:
        self._tokens, self._parameters = [], parameters
        for token in _TOKEN.finditer(text):
            if (word := token[0].strip()) not in parameters:
                word = _WORDS.get(word.casefold(), word)
            self._tokens.append((token.lastgroup, word, token.end()))
        self._tokens.append(("end", "", len(text)))
        self._at = self._nesting = 0

    def disjunction(self) -> Node:
        return _balanced("or", self._separated("or", self._conjunction))

    def _conjunction(self) -> Node:
        return _balanced("and", self._separated("and", self._negation))

    def _separated(self, separator: str, term: Callable[[], Node]) -> list[Node]:
        terms = [term()]
        while self._take(separator):
            terms.append(term())
        return terms

    def _negation(self) -> Node:
        count = 0
        while self._take("not"):
            count += 1
        node = self._comparison()
        for _ in range(count):
            node = _node("not", node)
        return node

    def _comparison(self) -> Node:
        left, chain = self._sum(), []
        while sign := self._take(*COMPARISONS):
            chain.append(_node(sign, left, left := self._sum()))
        return _balanced("and", chain) if chain else left

    def _sum(self) -> Node:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            terms.append(self._product() if sign == "+" else _node("negate", self._product()))
        return _balanced("+", terms)

    def _product(self) -> Node:
        factors = [self._signed()]
        while sign := self._take("*", "/"):
            if sign == "*":
                factors.append(self._signed())
            else:
                factors = [_node("/", _balanced("*", factors), self._signed())]
        return _balanced("*", factors)

    def _signed(self) -> Node:
        self._nesting += 1
        if self._nesting > MAX_DEPTH:
            raise InputError(f"The formula is nested more than {MAX_DEPTH} deep.")
        if sign := self._take("+", "-"):
            node = self._signed() if sign == "+" else _node("negate", self._signed())
        else:
            node = self._atom()
            if self._take("**", "^"):
                node = _node("pow", node, self._signed())
        self._nesting -= 1
        return node

    def _atom(self) -> Node:
        kind, text, _ = self._tokens[self._at]
        if self._take("("):
            node = self.disjunction()
            self.expect(")")
            return node
        if kind not in ("number", "name") or text in KEYWORDS:
            raise self._unexpected("a number, a name or '('")
        self._at += 1
        if kind == "number":
            return Node("number", value=float(text))
        return self._call(text) if self._take("(") else Node("name", value=text)

    def _call(self, name: str) -> Node:
        function = ALIASES.get(name, name)
        if function not in FUNCTIONS:
            raise InputError(f"There is no function '{name:.60}'. {suggestion(name, FUNCTIONS)}")
        arguments = self._separated(",", self.disjunction)
        self.expect(")")
        least, most = FUNCTIONS[function]
        if not least <= len(arguments) <= most:
            count = f"{least} to {most}" if most > least else least
            raise InputError(f"{name} takes {count} argument(s), not {len(arguments)}.")
        return _balanced(function, arguments) if most > least else _node(function, *arguments)

    def _take(self, *choices: str) -> str:
        text = self._tokens[self._at][1]
        if text not in choices:
            return ""
        self._at += 1
        return text

    def expect(self, text: str) -> None:
        if self._tokens[self._at][1] != text:
            raise self._unexpected(f"'{text}'" if text else "an operator or the end")
        self._at += 1

    def _unexpected(self, wanted: str) -> InputError:
        kind, text, end = self._tokens[self._at]
        before, number, _ = self._tokens[self._at - 1]
        is_value = text in self._parameters or text in _WORDS or text in ("x", "y", "z", "t")
        if before == "number" and not is_value and (kind == "name" or text in ("°", "%", "[")):
            return InputError(
                f"'{number:.30} {text:.30}' has a unit, or lacks a *. Give a plain number in SI "
                "units, such as 5000 for 5 kA. Only a position or length may end in its unit."
            )
        met = f"{text!r:.40} at character {end - len(text) + 1}" if text else "the end"
        hints = {",": " Decimals take a point.", "=": " Equality is written ==."}
        hint = " Products need a *." if kind == "name" or text == "(" else hints.get(text, "")
        return InputError(f"The formula needs {wanted}, but has {met}.{hint}")
