"""Names from a model, made safe for drawings, files and formulas, and kept apart."""

import re

from solver.input.formulas.formula import ALIASES, FUNCTIONS, KEYWORDS

_VALUES = ("x", "y", "z", "t", "e", "pi", "mu0", "exact", "nan", "inf", "infinity")
RESERVED = (*_VALUES, *FUNCTIONS, *ALIASES, *KEYWORDS)  # no parameter has these names


class Names:
    """One kind of name. No two differ only in letter case."""

    def __init__(self, *taken: str) -> None:
        self._taken = {name.casefold() for name in taken}

    def unique(self, name: str) -> str:
        free, count = name, 1
        while free.casefold() in self._taken:
            free = f"{name}_{(count := count + 1)}"
        self._taken.add(free.casefold())
        return free

    def group(self, name: str) -> str:
        """Without what a drawing or a glob would take for more than text."""
        return self.unique(re.sub(r"[^\w .=+-]", "_", name)[:60].strip() or "unnamed")

    def word(self, name: str) -> str:
        word = re.sub(r"[^A-Za-z0-9]+", "_", name)[:60].strip("_")
        return self.unique(word if word[:1].isalpha() else f"current_{word}".strip("_"))

    def text(self, name: str) -> str:
        return self.unique("".join(c if c.isprintable() else "_" for c in name) or "unnamed")
