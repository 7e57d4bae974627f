"""Sheets on edge. All that is proved of them follows from their steel, with no search of its own.

With S for the stretch, their flux is fill S flux(S g) + air * g, where `flux` is the steel's. The
second term is linear and monotone, so for any change e of g, with the steel's taken for S e,

    D - T e = fill S (D - T e of the steel),    D . e >= fill (D . e of the steel).

The steel's bending constants therefore hold, if they are applied to stretched gradients. In the
metric of the inverse of T they gain a factor 1 / sqrt(fill), so its slopes count times the fill.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from forms.intervals.functions import magnitudes
from forms.laws.law import Law
from forms.laws.potential import Radial
from forms.laws.sheets import Stacked, flux_of
from meshes.simplex.mapping import Simplices
from solver.enclosures.convexity import Convexity
from solver.enclosures.fields import Field
from solver.enclosures.fitzpatrick import Fitzpatrick
from solver.enclosures.law import ExaminedLaw
from solver.enclosures.radial import RadialCurve
from solver.enclosures.survey import Spectrum

_NO_COEFFICIENTS = np.zeros(0)


def examined(name: str, law: Law, cells: Simplices) -> ExaminedLaw:
    """Collective."""
    return (ExaminedSheets if law.sheets else ExaminedLaw)(name, law, cells)


class ExaminedSheets(ExaminedLaw):
    """Its `table`, `formula`, `curve` and `bending` are the steel's, for `stretched` gradients."""

    potential: Stacked

    def __init__(self, name: str, law: Law, cells: Simplices) -> None:
        assert law.sheets
        self._steel = steel = ExaminedLaw(name, replace(law.sheets.steel, offset=law.offset), cells)
        vars(self).update(vars(steel))
        assert isinstance(steel.potential, Radial)
        self.potential = stack = Stacked(law.sheets, steel.potential)
        self._fill, self._air, survey = stack.fill, float(stack.air.max()), steel.survey
        self.spectrum = Spectrum(name, steel.law, steel.formula, stack.steel, stack.stretch)
        self.survey = replace(
            survey,
            t=survey.t * self._fill**2,
            low=self._slopes(survey.low).min(axis=0),
            high=self._slopes(survey.high).max(axis=0),
            flux=survey.flux + self._air * survey.t**0.5,
            stiff=False,
            limit=survey.limit * self._fill**2,
        )
        self.law = self._mended(law)
        if steel.law.mu is not law.sheets.steel.mu:
            self.law = replace(self.law, general=flux_of(law.sheets._replace(steel=steel.law)))

    def _slopes(self, of_steel: np.ndarray | float) -> np.ndarray:
        """Along the sheets and across, if all slopes of the steel were this."""
        return np.array([of_steel / self._fill, self._fill * of_steel + self._air])

    @cached_property
    def convexity(self) -> Convexity:
        """The steel's t lies between t and t / fill^2."""
        proof, fill = self._steel.convexity, self._fill
        ranges, slopes = proof.ranges * [fill**2, 1], self._slopes(proof.slopes).min(axis=0)
        reach, flux = proof.reach * fill**2, proof.flux * fill
        return replace(proof, ranges=ranges, slopes=slopes, reach=reach, flux=flux)

    @cached_property
    def curve(self) -> RadialCurve | None:
        return self._steel.curve

    @cached_property
    def bending(self) -> float:
        return self._steel.bending

    def greatest_slope(self, b: float) -> float:
        return float(self._slopes(self._steel.greatest_slope(b / self._fill)).max())

    def largest_flux(self, b: np.ndarray) -> np.ndarray:
        mu = self.potential.steel.weight(_NO_COEFFICIENTS, b[:, None] / self._fill)
        return (mu / self._fill + self._air) * b

    def linearised(self, x: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, ...]:
        flux, matrix, slopes = self.potential.linearised(g.reshape(-1, 2))
        mu, along = slopes.reshape(2, *g.shape[:-1])
        return flux.reshape(g.shape), matrix.reshape(*g.shape, 2), along, np.minimum(mu, along)

    def maximum(self, density: float, precision: float) -> Fitzpatrick:
        return StackedMaximum(self, density, precision)

    def stretched(self, g: Field) -> Field:
        return Field(g.control * self.potential.stretch, g.errors / self._fill)

    def range_of(self, a: np.ndarray, g: Field, sigma: Field) -> tuple[np.ndarray, np.ndarray]:
        (low, high), errors = self.stretched(g).lengths, sigma.errors[:, None]
        ends = magnitudes(sigma.control.min(axis=1) - errors, sigma.control.max(axis=1) + errors)
        dual = self.potential.in_steel(np.append(low, high), np.vstack(ends)).reshape(2, -1)
        return np.minimum(low, dual[0]), np.maximum(high, dual[1])


class StackedMaximum(Fitzpatrick):
    """However h is shared between steel and air, the sum of their maxima is no less."""

    def __init__(self, law: ExaminedSheets, density: float, precision: float) -> None:
        assert law.curve
        super().__init__(law.curve, density, precision)
        self._law = law

    def at(self, a: Field, h: Field) -> np.ndarray:
        """The air's is excess^2 / (4 air), where it gets so much more than a gives it."""
        stack, g = self._law.potential, self._law.stretched(a)
        k, air = stack.across, stack.air[stack.across]
        mu = stack.steel.weight(_NO_COEFFICIENTS, g.control.reshape(-1, 2)).reshape(len(g), -1)
        own = stack.fill * mu * g.control[..., k]
        excess = (h.control[..., k] - air * a.control[..., k] - own) * air / (air + stack.fill * mu)
        flux = h.control - stack.air * a.control
        flux[..., k] -= (excess := np.nan_to_num(excess))
        # Across the sheets, the air takes the fields' errors too.
        most = abs(excess) + (h.errors + air * a.errors)[:, None]
        of_steel = super().at(g, Field(flux / (stack.fill * stack.stretch), h.errors))
        return stack.fill * of_steel + most**2 / (4 * air)
