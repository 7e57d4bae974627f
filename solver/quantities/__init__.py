"""Numbers that are derived from a solution.

A new quantity is a module beside this with a collective function, and an entry in `QUANTITIES`.
"""

from collections.abc import Callable
from typing import NamedTuple

from solver.discrete.solution import Solution
from solver.quantities.probes import probes
from solver.quantities.regions import regions, source_integral


class Quantity(NamedTuple):
    """`absent` is what the summary holds if no level was finished."""

    compute: Callable[[Solution], object]
    absent: object = None


QUANTITIES = {
    "source_integral": Quantity(source_integral),
    "regions": Quantity(regions, {}),
    "probes": Quantity(probes, {}),
}
