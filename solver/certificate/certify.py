"""From witnesses to intervals. Everything is collective.

A stop leaves by an exception, so there is never a part of a proof.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import batched

import numpy as np

from solver.certificate.energy import EnergyBound, primal_of
from solver.certificate.guaranteed import Guaranteed
from solver.certificate.integrator import Enclosing, Integrator
from solver.certificate.intervals import Estimate, Interval
from solver.certificate.mismatch import Mismatch, Mismatches
from solver.certificate.quantity import QuantityBound, quantity_bound
from solver.certificate.witness import DualWitness, Witness
from solver.enclosures.subdivision import Stop

TOGETHER = 8  # dual witnesses that are held at a time
ZERO = QuantityBound(Guaranteed(0.0, 0.0, 0.0))  # a component that has no functional at all


class Bounds:
    """The formulas, with any integrator. All its intervals are estimates."""

    def __init__(
        self, witness: Witness, integrator: Integrator, slack: float | None = None
    ) -> None:
        """With `slack`, the gap's bound may exceed it by so many times itself, unless that would
        widen a quantity."""
        self._sharp = slack is None
        with np.errstate(all="ignore"):
            self._primal = primal_of(witness.admissible(), integrator, slack)

    @property
    def energy(self) -> EnergyBound:
        return self._primal.bound

    def quantities(self, duals: Iterable[DualWitness]) -> Iterator[QuantityBound]:
        for batch in batched(duals, TOGETHER):
            admitted = [dual.admissible(self._primal.witness) for dual in batch]
            with np.errstate(all="ignore"):
                pairs = zip(admitted, self._mismatches.of(admitted), strict=True)
                bounds = [self._quantity(*pair) for pair in pairs]
            yield from bounds

    def _quantity(self, dual: DualWitness, mismatch: Mismatch) -> QuantityBound:
        bound, primal = quantity_bound(self._primal, dual, mismatch), self._primal
        if self._sharp or not (bound.uses_energy and primal.integrator.encloses):
            return bound
        self._primal, self._sharp = primal_of(primal.witness, primal.integrator), True
        return quantity_bound(self._primal, dual, mismatch)

    @cached_property
    def _mismatches(self) -> Mismatches:
        return Mismatches(self._primal.witness, self._primal.integrator)


class Certificate:
    """The same formulas with enclosed integrals. What meets no obstacle there is guaranteed."""

    def __init__(
        self, witness: Witness, stop: Stop | None = None, slack: float | None = None
    ) -> None:
        self._bounds = Bounds(witness, Enclosing(stop), slack)

    @property
    def energy(self) -> EnergyBound:
        bound = self._bounds.energy
        return replace(bound, exact_energy=_judged(bound.exact_energy))

    def quantities(self, duals: Iterable[DualWitness]) -> Iterator[QuantityBound]:
        for bound in self._bounds.quantities(duals):
            yield replace(bound, interval=_judged(bound.interval))


def _judged(interval: Interval) -> Interval:
    assert isinstance(interval, Estimate)
    return (
        interval if interval.obstacles else Guaranteed(interval.value, interval.low, interval.high)
    )
