"""The equation itself, with no units."""

from solver.physics.keys import SLOPES, RegionKey, formula_law
from solver.physics.physics import Physics


class General(Physics):
    name = ""
    keys = (
        RegionKey("mu", "law", lambda value, reader: formula_law(reader.law(value))),
        RegionKey("source", "source", lambda value, reader: reader.data(value)),
        *SLOPES,
    )


GENERAL = General()
