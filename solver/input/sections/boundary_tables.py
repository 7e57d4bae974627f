"""Checks of the keys in a problem file's boundary tables."""

from solver.input.values import (
    Table,
    at,
    flag,
    heading,
    needs_magnetostatics,
    table_of,
)
from solver.physics import Physics
from solver.problem import conditions
from solver.runtime.errors import InputError


def checked_boundaries(tables: dict[str, Table], physics: Physics) -> dict[str, Table]:
    """Checked. A table that only serves as a partner keeps nothing but its `where`."""
    for name, table in tables.items():
        with at(heading("boundary", name)):
            for key in table.keys() & {"periodic", "antiperiodic"}:
                if isinstance(table[key], bool) or not isinstance(table[key], str | int):
                    raise InputError(
                        f'{key} needs the name of the other side, as in {key} = "start".'
                    )
                table[key] = str(table[key])
    partners = {partner_of(table) for table in tables.values()}
    for name, table in tables.items():
        with at(heading("boundary", name)):
            if name in partners and table.keys() <= {"where"}:
                continue
            kind_of(table)
            if "open" in table:
                needs_magnetostatics("open", physics)
                if not flag(table["open"], "open"):
                    del table["open"]
                    table["neumann"] = 0
            partner = tables.get((other := partner_of(table)) or "", {})
            if other is not None and partner.keys() - {"where"}:
                (key,) = table.keys() - {"where", "optional"}
                if other == name or partner.get(key) != name or len(partner.keys() - {"where"}) > 1:
                    raise InputError(
                        f"Its partner '{other:.60}' has a condition of its own. Name a boundary "
                        "that has none."
                    )
                del partner[key]  # each names the other
    return tables


def partner_of(table: Table) -> str | None:
    return table.get("periodic", table.get("antiperiodic"))


def kind_of(table: Table) -> type[conditions.Condition]:
    """The condition that a boundary's table gives."""
    known = dict.fromkeys(key for kind in conditions.KINDS.values() for key in kind.keys)
    if kind := conditions.kind_with(table_of(table, [*known, "where"]).keys() - {"where"}):
        return kind
    *most, last = conditions.KINDS
    raise InputError(f"Give either {', '.join(most)} or {last}. Only robin goes with neumann.")
