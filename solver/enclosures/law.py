"""One region's law, with all that a run finds out about it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import ufl

from forms.intervals.conversion import trees_of
from forms.intervals.enclosure import Arithmetic
from forms.intervals.removable import with_limits
from forms.intervals.tree import Program, named
from forms.laws.formula import DECADES, LawFormula
from forms.laws.law import TINY, Law
from forms.laws.potential import Radial, potential_of
from forms.mending import extrapolated, without_removable_singularities
from forms.symbols import Expr, Parameter, coefficient
from meshes.simplex.mapping import Simplices
from solver.enclosures.bending import of_formula
from solver.enclosures.convexity import NOT_MONOTONE, Convexity, prove
from solver.enclosures.examination import Findings, examine
from solver.enclosures.fields import Field
from solver.enclosures.fitzpatrick import Fitzpatrick
from solver.enclosures.local_bending import LocalBending
from solver.enclosures.radial import RadialCurve
from solver.enclosures.survey import Spectrum, places, take_survey
from solver.runtime.errors import place

SMALLEST_COEFFICIENT = 1e-6  # a coefficient below this fraction of its mean size counts as small


class ExaminedLaw:
    """Creation and `convexity` are collective.

    Attributes:
        law: For the kernels: the given law, mended where floating point needs it.
        formula: None for a table.
        findings: About the coefficients, which are the law's parts that depend on x alone.
        survey: The law's sampled slopes.
        program: The coefficients, then the components of the shift and of the offset, if any.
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
        self.shift, self.offset = (self._vector(v) for v in (law.shift, law.offset))
        vectors = [
            tree for vector in (self.shift, self.offset) if vector for tree in vector.outputs
        ]
        self.program = Program(*self.coefficients.outputs, *vectors)
        self._vectors = Findings(np.zeros(0))
        if any(tree.names for tree in vectors):
            what = f"The magnetisation of region '{name}' is"
            self._vectors = examine(Program(*vectors), cells, what)
        self.potential = potential_of(law, formula)
        self.precision = formula.precision if formula else 1e-14
        self.spectrum = Spectrum(name, law, formula, self.potential)
        self.survey = take_survey(self.spectrum, x)
        self.law = self._mended(law)

    def _vector(self, vector: Expr | None) -> Program | None:
        if vector is None:
            return None
        return Program(*map(with_limits, trees_of(vector, self._cells.dimension)))

    def shift_at(self, x: np.ndarray) -> np.ndarray:
        """The gradient from which the potential measures g."""
        return _at(self.shift, x)

    def offset_at(self, x: np.ndarray) -> np.ndarray:
        """What the potential's flux exceeds the true one by."""
        return _at(self.offset, x)

    def stored(self, x: np.ndarray, g: np.ndarray) -> np.ndarray:
        """The energy density, measured from zero flux. `g` is less the shift."""
        if self.offset:
            return self.potential.gap(self.at(x), g, self.offset_at(x) + 0 * g)[0]
        return self.potential.density(self.at(x), g)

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
            law = replace(law, mu=without_removable_singularities(law.mu, d, self.findings.step))
        law = replace(law, stiff=self.survey.stiff)
        return replace(law, floor=coefficient("floor", d)) if self.survey.degenerate else law

    @property
    def warnings(self) -> list[str]:
        law, warnings, (low, high) = self.law, [], self.survey.slopes()
        jumps = {"law": self.findings.jump, "magnetisation": self._vectors.jump}
        for what, jump in ((what, jump) for what, jump in jumps.items() if jump is not None):
            warnings.append(
                f"The {what} of region '{self.name}' jumps inside cells, as at {place(jump)}. The "
                "error then falls slowly. Mesh the interface, so that it follows facets."
            )
        if not self.survey.convex:
            warnings.append(f"{self.survey.fault} The run fails if the solution gets there.")
        claims = ("alpha", law.alpha, low, 1), ("lipschitz", law.lipschitz, high, -1)
        for key, given, sampled, sign in claims:
            if given and sign * (given - sampled) > 1e-3 * given:
                warnings.append(
                    f"Region '{self.name}' gives {key} = {given:.6g}, but its law's slope reaches "
                    f"{sampled:.6g}. Correct {key}, or leave it out to have it sampled."
                )
        return warnings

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
            proof = prove(self.formula, self._cells, survey.limit, self._samples)
        return replace(proof, fading=survey.fading)

    @cached_property
    def constant_mu(self) -> float | None:
        """mu, if the flux is one number times the gradient, however the law was written."""
        d, vectors = self.law.dimension, [v for v in (self.shift, self.offset) if v]
        if not self.law.linear or self.varies or any(v.names or v({}).any() for v in vectors):
            return None
        matrix = self.potential.flux(np.zeros((0, d)), np.eye(d))
        return float(matrix[0, 0]) if (matrix == matrix[0, 0] * np.eye(d)).all() else None

    def floor(self, flux: float) -> float:
        """What mu is at this flux; or zero, if that is not far above its value at t = 0."""
        survey = self.survey
        t = np.exp(np.interp(np.log(flux + TINY), np.log(survey.flux[1:]), np.log(survey.t[1:])))
        mu = flux / t**0.5
        return mu if mu > 100 * survey.high[0] else 0.0

    @property
    def alpha(self) -> float:
        return float(self.convexity.slope_from(np.zeros(1))[0])

    def greatest_slope(self, b: float) -> float:
        """A bound on the tangent's norm, anywhere in the region, for gradients up to length b."""
        b = min(b, 10.0 ** (DECADES / 2))
        if self.table:
            return float(self.table.slopes_between(np.zeros(1), np.array([b]))[1][0])
        formula, proof = self.formula, self.convexity
        assert formula
        if proof.fault or not proof.continuous:
            return np.inf
        if formula.isotropic:
            ends = np.geomspace(10.0**-DECADES, max(b * b, 1e-30), 40 * DECADES)
            low, high = ends[:-1, None], ends[1:, None]
        else:
            places = np.indices((8,) * formula.dimension).reshape(formula.dimension, -1).T
            low, high = b * (places / 4 - 1), b * (places / 4 - 0.75)
        low, high = (
            np.hstack([np.repeat(box, len(corners), axis=0), np.tile(corners, (len(box), 1))]).T
            for box, corners in zip(proof.boxes, (low, high), strict=True)
        )
        arithmetic, names = Arithmetic(low.shape[1], boxes=True), formula.names + formula.arguments
        variables = {
            name: arithmetic.on_axis(low[k], high[k], k, len(names)) for k, name in enumerate(names)
        }
        slopes = arithmetic.enclose(formula.slopes, variables)
        sizes = np.array([slope.size for slope in slopes])
        if not formula.isotropic:  # the largest row sum bounds a symmetric matrix
            sizes = sizes.reshape(formula.dimension, formula.dimension, -1).sum(axis=1)
        return float(sizes.max())

    @cached_property
    def curve(self) -> RadialCurve | None:
        """For a nonlinear, isotropic law without x that has an alpha and no jump. Collective."""
        if self.law.linear or self.varies or not isinstance(self.potential, Radial):
            return None
        if self.convexity.fault or not (self.alpha > 0 and self.convexity.continuous):
            return None
        law = self.table or self.formula
        assert law
        return RadialCurve(self.potential, law, self.alpha, self.survey.limit)

    @cached_property
    def local_bending(self) -> LocalBending:
        assert self.curve
        return LocalBending(self.curve)

    @cached_property
    def bending(self) -> float:
        """As `solver.enclosures.bending` defines it; infinite if no bound is known. Collective."""
        if self.law.linear:
            return 0.0
        assert self.formula, "a table has local constants"
        proof = self.convexity
        sound = self.formula.isotropic and not proof.fault and proof.reach == np.inf
        return of_formula(self.formula, *proof.boxes, self.survey.limit) if sound else np.inf

    def jumps_between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """As the table's, with two more.

        The flux is odd, so H'' changes sign at the origin, near which g may range over twice
        `high`. And on a long range, its fading past the end is abrupt.
        """
        assert self.table
        table, end, zero = self.table, self.table.points[-1], np.zeros(1)
        past = np.maximum(low, end)
        at_origin = np.where(4 * low < high, 2**3 * 2 * table.bends_between(zero, zero), 0)
        fading = np.where(high - past > 0.2 * end, table.bends_between(past, past), 0)
        return table.jumps_between(low, high) + at_origin + fading

    def stretched(self, g: Field) -> Field:
        """A gradient, as `curve` and the bending constants take it."""
        return g

    def maximum(self, density: float, precision: float) -> Fitzpatrick:
        assert self.curve
        return Fitzpatrick(self.curve, density, precision)

    def largest_flux(self, b: np.ndarray) -> np.ndarray:
        """Of gradients up to this length, for a monotone law with a `range_of` and without x."""
        return self.potential.weight(np.zeros(0), b[:, None]) * b

    def range_of(self, a: np.ndarray, g: Field, sigma: Field) -> tuple[np.ndarray, np.ndarray]:
        """For a table or a mu: the range of b on each piece, of g and of what gives the flux sigma.

        `a` [coefficient, piece, point] samples the coefficients.
        """
        assert isinstance(self.potential, Radial)
        lengths, sizes, shape = np.array(g.lengths), np.array(sigma.lengths), (2, *a.shape[1:])
        starts, targets = (np.broadcast_to(v[..., None], shape).ravel() for v in (lengths, sizes))
        both = np.broadcast_to(a[:, None], (len(a), *shape)).reshape(len(a), len(starts))
        low, high = self.potential.solve(both, starts, targets)[0].reshape(shape)
        return np.minimum(lengths[0], low.min(axis=1)), np.maximum(lengths[1], high.max(axis=1))

    def linearised(self, x: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, ...]:
        """A general flux, its tangent, and the slopes that go with `along` and `across`."""
        assert self.formula
        a = self.at(x)
        matrix = self.formula.general(a, g, slope=True) + 0 * g[..., None]
        least = np.linalg.eigvalsh(np.nan_to_num(matrix))[..., 0]
        return self.formula.general(a, g), matrix, least, least

    def local_alpha(self, least: np.ndarray) -> np.ndarray:
        """A monotonicity constant for the energy's growth around gradients with |g| >= `least`.

        On any segment from such a g, the part with |g| >= least / 2 carries at least a ninth of
        the weight in Taylor's remainder.
        """
        return np.maximum(self.alpha, self.convexity.slope_from(least**2 / 4) / 9)


def _at(vector: Program | None, x: np.ndarray) -> np.ndarray:
    """Zero without a vector, and at a point where it is 0/0. A constant one is not repeated."""
    if vector is None:
        return np.zeros(x.shape[-1])
    values = vector(named("x", x) if vector.names else {})
    return np.nan_to_num(np.moveaxis(values, 0, -1))
