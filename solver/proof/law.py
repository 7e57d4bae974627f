"""One region's law, with all that a run finds out about it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import ufl

from forms.laws.formula import LawFormula
from forms.laws.law import TINY, Law
from forms.laws.potential import potential_of
from forms.mending import extrapolated, with_holes_filled
from forms.proof.tree import Program
from forms.symbols import Parameter
from solver.proof.convexity import NOT_MONOTONE, Convexity, prove
from solver.proof.examination import Findings, examine
from solver.proof.subdivision import Simplices
from solver.proof.survey import Spectrum, places, take_survey

SMALLEST_COEFFICIENT = 1e-6  # of its mean size, down to which a coefficient's own size matters


class Constitution:
    """Creation and `convexity` are collective.

    Attributes:
        law: For the kernels: the given law, mended where floating point needs it.
        formula: None for a table.
        findings: About the coefficients, which are the law's parts that depend on x alone.
        survey: The law's sampled slopes.
        precision: The relative error that is allowed for in the energy density.
    """

    def __init__(self, name: str, law: Law, cells: Simplices) -> None:
        self.name, self.table, self._cells = name, law.table, cells
        x = places(cells) if law.varies else np.zeros((1, law.dimension))
        self.formula = formula = None if law.table else LawFormula(law, x[0])
        self.coefficients = formula.coefficients if formula else Program()
        self.names = formula.names if formula else []
        self.varies = bool(self.names)
        self.findings = Findings(np.zeros(0))
        if self.varies:
            what = f"The law of region '{name}' is"
            self.findings = examine(self.coefficients, cells, what, SMALLEST_COEFFICIENT)
            x = np.vstack([self.findings.extremes, x])
        self._samples = self.at(x)
        self.potential = potential_of(law, formula)
        self.precision = formula.precision if formula else 1e-14
        self.spectrum = Spectrum(name, law, formula, self.potential)
        self.survey = take_survey(self.spectrum, x)
        self._floor = np.zeros(())
        self.law = self._mended(law)

    def at(self, x: np.ndarray) -> np.ndarray:
        """The coefficients at points, along a new first axis."""
        return self.formula.at(x) if self.formula else np.zeros((0, *x.shape[:-1]))

    def _mended(self, law: Law) -> Law:
        d, t = law.dimension, law.symbols.t
        if law.isotropic and self.formula and self.formula.cutoff:
            mu, start = law.mu, Parameter(d, self.formula.cutoff)
            near = extrapolated(lambda at: ufl.replace(mu, {t: at}), t, start)
            law = replace(law, mu=ufl.conditional(ufl.gt(t, start), mu, near))
        if law.isotropic and self.findings.step:
            law = replace(law, mu=with_holes_filled(law.mu, d, self.findings.step))
        law = replace(law, stiff=self.survey.stiff)
        return replace(law, floor=Parameter(d, self._floor)) if self.survey.degenerate else law

    @cached_property
    def convexity(self) -> Convexity:
        survey = self.survey
        if not survey.convex:
            return Convexity(fault=NOT_MONOTONE)
        if self.table:
            starts = np.append(0, np.geomspace(1e-3, 1, 40)) * self.table.end**0.5
            least, _ = self.table.slopes_between(starts, np.full_like(starts, 1e30))
            # Across the gradient the slope is mu, which is the mean of dH/db from zero on.
            across = self.table.segment(starts**2 + TINY)[:, 0]
            ranges = np.column_stack([starts, np.append(starts[1:], np.inf)]) ** 2
            return Convexity(ranges, np.minimum(least, across))
        assert self.formula
        with np.errstate(all="ignore"):
            found = prove(self.formula, self._cells, survey.limit, self._samples)
        return replace(found, fading=survey.fading)

    @property
    def floor(self) -> float:
        return float(self._floor)

    def set_floor(self, flux: float) -> None:
        """Add to the weight what mu is at this flux, unless the law is firm enough there."""
        survey = self.survey
        t = np.exp(np.interp(np.log(flux + TINY), np.log(survey.flux[1:]), np.log(survey.t[1:])))
        mu = flux / t**0.5
        self._floor[()] = mu if mu > 100 * survey.high[0] else 0.0

    @property
    def alpha(self) -> float:
        return float(self.convexity.slope_from(np.zeros(1))[0])

    def local_alpha(self, least: np.ndarray) -> np.ndarray:
        """An alpha for the energy's growth away from gradients that are at least this long.

        Any straight way from there stays outside half that length for a ninth of its weight.
        """
        return np.maximum(self.alpha, self.convexity.slope_from(least**2 / 4) / 9)
