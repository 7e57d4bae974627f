"""A linear magnetic material."""

from solver.physics.curve import MU0
from solver.physics.keys import LawMaker, Reader, RegionKey, formula_law, positive


def _read(value: object, reader: Reader) -> LawMaker:
    return formula_law(reader.constant(1 / (MU0 * positive(value, reader))))


KEY = RegionKey("relative_permeability", "law", _read, "multiples of mu0")
