"""The parameters of a problem file: their values, and which of them have no effect."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches

from meshes.slips import Slip
from solver.input.formulas.evaluation import CONSTANTS, constant
from solver.input.formulas.formula import FUNCTIONS, KEYWORDS
from solver.input.values import Table, at, formula
from solver.runtime.errors import InputError, suggestion

MOST_SLIPS = 100  # the search for like names is slow
_RESERVED = {"x", "y", "z", "t", "exact", *CONSTANTS, *FUNCTIONS, *KEYWORDS}


def parameter_values(
    table: Table, overrides: Mapping[str, object], constants: Mapping[str, float]
) -> dict[str, float]:
    """With the constants. An override of None leaves the table's value."""
    for name in overrides.keys() - table.keys():
        raise InputError(f"There is no parameter '{name}' to set. {suggestion(str(name), table)}")
    values = dict(constants)
    for name, value in table.items():
        if name in _RESERVED or name in constants or not name.isidentifier():
            raise InputError(f"'{name:.60}' cannot be the name of a parameter. Choose another.")
        with at(name):
            given = value if overrides.get(name) is None else overrides[name]
            values[name] = constant(formula(given, table), values)
    return values


@dataclass(frozen=True)
class Usage:
    """`table` is [parameters], and `named` are the names in the formulas of all other tables."""

    table: Table
    overrides: Mapping[str, object]
    named: frozenset[str]

    def unused(self, drawn: Collection[str] | None) -> list[Slip]:
        """`drawn` are the variables of the drawing; None if there is no drawing.

        Without a drawing, an entry that is not set may be a spare one, since a formula that
        misspells it is refused. A drawing would take its own default in silence.
        """
        needed, mentioned = {*self.named, *(drawn or ())}, set[str]()
        changed = {name: value for name, value in self.overrides.items() if value is not None}
        for name, value in reversed(self.table.items()):
            if name in needed:
                needed |= formula(changed.get(name, value), self.table).names
            if isinstance(value, str):  # as written, it may not even be a formula
                mentioned.update(re.findall(r"\w+", value))
        free = {name.casefold(): name for name in drawn or () if name not in self.table}
        slips = []
        for name in (name for name in self.table if name not in needed):
            if name not in changed and (drawn is None or name in mentioned):
                continue
            text = f"The parameter '{name}' has no effect, since no formula "
            text += "uses it." if drawn is None else "uses it, nor does the drawing."
            if near := get_close_matches(name.casefold(), free, 1):
                text += f" Did you mean the drawing's '{free[near[0]]}'?"
            else:
                text += f' Use it in a value, in quotes: "{name}", or remove it.'
            slips.append(Slip("unused_parameter", text))
            if len(slips) == MOST_SLIPS:
                break
        return slips
