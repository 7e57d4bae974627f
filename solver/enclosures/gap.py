"""The stored energy and the duality gap on each cell, for a law that quadrature is not exact for.

Cells are divided into pieces. A piece is smooth if the law and the cell's map are proved to be
analytic and to vary mildly on it; two quadrature rules are then compared. On any other piece,
Jensen's inequality encloses both integrals, whatever the law does.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from forms.geometry import Functions
from forms.laws.potential import dot
from meshes.simplex.bernstein import basis_of
from meshes.simplex.mapping import Simplices
from meshes.simplex.pieces import Pieces
from solver.enclosures.fields import Field
from solver.enclosures.frames import Frame, Reference, Samples
from solver.enclosures.jensen import at_points, by_jensen, frozen_coefficients, left_out
from solver.enclosures.law import ExaminedLaw
from solver.enclosures.smoothness import smooth_pieces
from solver.enclosures.subdivision import Effort, Enclosed, Verdict, subdivide, whole, within

type Fields = Callable[[np.ndarray], Reference]  # of some rows of the cells


class Margins(NamedTuple):
    """What quadrature on a smooth piece is allowed to miss.

    Attributes:
        rules: Times the difference between the two rules.
        energy_at_knots, flux_at_knots: Of W and of the flux, at a table's points: times the jumps
            of the third derivative of W, over the cube of the rule's degree.
    """

    rules: float
    energy_at_knots: float
    flux_at_knots: float


class Reach(NamedTuple):
    """What the law had to cover, over all ranks.

    Attributes:
        gradient: The greatest length of grad u_h, or of the gradient that gives the flux.
        flux: The greatest length of the flux.
        unbounded: Whether some piece has only an estimate.
        unattainable: Whether no gradient gives the flux on some piece.
    """

    gradient: float
    flux: float
    unbounded: bool
    unattainable: bool


class Gaps(NamedTuple):
    """By cell, an upper bound on the gap; and two bounds on the stored energy, if enclosed."""

    high: np.ndarray
    stored: tuple[np.ndarray, np.ndarray] | None = None
    reach: Reach | None = None


class _Means(NamedTuple):
    """By piece: about the gap, by how much it may exceed that, and two bounds on W."""

    gap: np.ndarray
    excess: np.ndarray
    low: np.ndarray
    high: np.ndarray


def less_shift(law: ExaminedLaw, frame: Frame, g: Field) -> Field:
    """The gradient as the potential sees it."""
    return g.shifted(frame.enclosed(law.program).outputs[len(law.names) :], -1) if law.shift else g


def with_offset(law: ExaminedLaw, frame: Frame, sigma: Field) -> Field:
    """Likewise the flux."""
    if not law.offset:
        return sigma
    return sigma.shifted(frame.enclosed(law.program).outputs[-sigma.control.shape[2] :], 1)


class GapIntegral:
    """The integrals of the gap and of the stored energy over some cells of one material."""

    def __init__(
        self, law: ExaminedLaw, cells: Simplices, f: Functions, fields: Fields, margins: Margins
    ) -> None:
        self.cells, self._law, self._fields, self._margins = cells, law, fields, margins
        self._geometry, self._degree = f.geometry, f.degree
        self._constant = law.law.linear and not law.varies

    def whole(self) -> Iterator[Pieces]:
        return whole(self.cells, self._law.program)

    def enclosed(self, effort: Effort) -> Gaps:
        """Collective."""
        sums, peaks = np.zeros((len(self.cells), 3)), np.zeros(len(Reach._fields))
        judge = partial(self._judge, convex=not self._law.convexity.fault)
        for pieces, verdict in subdivide(self.cells, self._law.program, judge, effort):
            means, reached = np.hsplit(verdict.results, [3])
            np.add.at(sums, pieces.owners, pieces.shares[:, None] * means)
            peaks = np.maximum(peaks, reached.max(axis=0))
        high, stored_low, stored_high = sums.T * self.cells.measures
        gradient, flux, unbounded, unattainable = np.max(self.cells.comm.allgather(peaks), axis=0)
        reach = Reach(gradient, flux, bool(unbounded), bool(unattainable))
        return Gaps(high, (stored_low, stored_high), reach)

    def sampled(self) -> np.ndarray:
        """About the gap on each cell, by one rule."""
        gaps = np.zeros(len(self.cells))
        for pieces in self.whole():
            frame, fields = Frame(self.cells, pieces, self._geometry), self._on(pieces)
            every = np.arange(len(pieces))
            for rows, at, weights in frame.quadratures(every, 2 * self._degree + 2, checked=False):
                gaps[pieces.owners[rows]] = self._by_rules(at, weights, fields[rows], 0 * rows).gap
        return gaps * self.cells.measures

    def divided(self, effort: Effort) -> Iterator[tuple[Pieces, np.ndarray]]:
        """Batches of pieces, and which are smooth: all, if the effort allows. Collective.

        A law's `curve` is left out of that, since it has a bound for rough cells.
        """

        def judge(pieces: Pieces) -> Verdict:
            law, frame = self._law, Frame(self.cells, pieces, self._geometry)
            enclosed = frame.enclosed(law.program)
            of_law, of_map = enclosed.mild(), frame.smooth
            if not (self._constant or law.curve):
                fields = self._on(pieces)
                g, sigma = less_shift(law, frame, frame.gradient(fields)), frame.flux(fields)
                a, sigma = self._coefficients(pieces), with_offset(law, frame, sigma)
                of_law &= smooth_pieces(law, enclosed, a, g, sigma).smooth
            errors, facts = pieces.shares * ~(of_law & of_map), [of_law, of_map]
            return enclosed.verdict(
                errors, 0 * errors, np.column_stack(facts), ~of_map, frame.too_wide
            )

        for pieces, verdict in subdivide(self.cells, self._law.program, judge, effort):
            yield pieces, verdict.results.all(axis=1)

    def unseen(self, pieces: Pieces) -> np.ndarray:
        """About what a kink in the law could do to W between the quadrature points."""
        law, frame = self._law, Frame(self.cells, pieces, self._geometry)
        enclosed = frame.enclosed(law.program)
        g = less_shift(law, frame, frame.gradient(self._on(pieces)))
        x = within(self.cells, pieces, basis_of(g.control, self.cells.dimension).lattice)
        a = law.at(x).reshape(len(law.names), x[..., 0].size)
        flux = law.potential.flux(a, g.control.reshape(-1, x.shape[2])).reshape(x.shape)
        sigma = Field(flux, np.zeros(len(pieces)))
        facts = smooth_pieces(law, enclosed, self._coefficients(pieces), g, sigma)
        changes = (v - v.mean(axis=1, keepdims=True) for v in (g.control, flux))
        spread = np.nan_to_num(abs(dot(*changes)).mean(axis=1))
        floor = 1e-6 * np.nan_to_num(abs(dot(g.control, flux)).mean(axis=1))
        return np.where(facts.smooth, self._at_knots(facts.knots), np.maximum(spread, floor))

    def _on(self, pieces: Pieces) -> Reference:
        rows, index = np.unique(pieces.owners, return_inverse=True)
        return self._fields(rows)[index].on(pieces)

    def _fluxes(self, frame: Frame, fields: Reference) -> list[Field]:
        """The flux as the potential sees it. With an offset, that follows as a second field, whose
        gap is the stored energy."""
        sigma = frame.flux(fields)
        if not self._law.offset:
            return [sigma]
        nothing = Field(0 * sigma.control, np.zeros(len(sigma)))
        return [with_offset(self._law, frame, v) for v in (sigma, nothing)]

    def _coefficients(self, pieces: Pieces) -> np.ndarray:
        """The law's, at the centre of each piece and near its corners."""
        if not self._law.varies:
            return np.zeros((0, len(pieces), 1))
        n = self.cells.vertices
        points = 1 / n + np.vstack([np.zeros(n), 0.999999 * (np.eye(n) - 1 / n)])
        return self._law.at(within(self.cells, pieces, points))

    def _at_knots(self, knots: np.ndarray) -> np.ndarray:
        return self._margins.energy_at_knots / (2 * self._degree + 4) ** 3 * knots

    def _judge(self, pieces: Pieces, convex: bool) -> Verdict:
        """Its results are the gap, the two bounds on W, and the parts of `Reach`."""
        law, frame = self._law, Frame(self.cells, pieces, self._geometry)
        enclosed, fields = frame.enclosed(law.program), self._on(pieces)
        means = np.zeros((len(_Means._fields), len(pieces)))
        in_x, knots, reach, flux = np.zeros((4, len(pieces)))
        smooth = frame.smooth & enclosed.mild()
        if not (self._constant and smooth.all()):
            g = less_shift(law, frame, frame.gradient(fields))
            fluxes = self._fluxes(frame, fields)
            for sigma in fluxes:
                facts = smooth_pieces(law, enclosed, self._coefficients(pieces), g, sigma)
                reach = np.maximum(reach, facts.reach)
                # A constant law needs no bounds on the fields, and next to a pole there are none.
                if not self._constant:
                    smooth, knots = smooth & facts.smooth, knots + self._at_knots(facts.knots)
                    flux = np.maximum(flux, sigma.lengths[1])
        for rows, at, weights in frame.quadratures(np.flatnonzero(smooth), 2 * self._degree + 2):
            means[:, rows] = self._by_rules(at, weights, fields[rows], knots[rows])
        if len(rows := np.flatnonzero(~smooth)):
            rough = g[rows], [sigma[rows] for sigma in fluxes], reach[rows], convex
            means[:, rows], in_x[rows], reach[rows] = self._by_jensen(frame, enclosed, rows, *rough)

        gap, excess, low, high = means
        errors = np.maximum(0, excess + 4 * in_x + high - low - 1e-13 * abs(high))
        if (unattainable := ~np.isfinite(gap)).any():  # dividing will not change that
            a = self._coefficients(pieces[unattainable])[..., 0]
            both = less_shift(law, frame, frame.gradient(fields)), self._fluxes(frame, fields)[0]
            middle, target = (field.control[unattainable].mean(axis=1) for field in both)
            missed = law.potential.flux(a, middle) - target
            gap[unattainable] = dot(missed, missed) / law.potential.weight(a, middle)
        unbounded, errors[unattainable] = ~np.isfinite(errors), 0
        excess, in_x = (np.where(np.isfinite(part), part, 0) for part in (excess, in_x))
        reached = np.nan_to_num(reach, posinf=0), flux, unbounded, unattainable
        results = np.column_stack([gap + excess + 2 * in_x, low - in_x, high + in_x, *reached])
        sizes, evenly = pieces.shares * np.nan_to_num(gap, posinf=0), ~(8 * in_x >= errors)
        return enclosed.verdict(pieces.shares * errors, sizes, results, evenly, frame.too_wide)

    def _by_rules(
        self, at: Samples, weights: np.ndarray, fields: Reference, knots: np.ndarray
    ) -> _Means:
        law, g, sigma = self._law, at.gradient(fields), at.flux(fields)
        a = law.at(at.x) if law.varies else np.zeros((0, 1, 1))
        if law.shift:
            g -= law.shift_at(at.x)
        offset = law.offset_at(at.x) if law.offset else 0
        values = at_points(law, a, g, sigma + offset)
        if law.offset:
            values[1] = at_points(law, a, g, 0 * sigma + offset)[0]
        coarse, fine = at.means(list(values), weights)
        knots = knots * at.weights.max(axis=1)
        (gap, stored), (gap_error, error) = fine, self._margins.rules * abs(fine - coarse) + knots
        return _Means(gap, gap_error + knots, stored - error, stored + error)

    def _by_jensen(
        self,
        frame: Frame,
        enclosed: Enclosed,
        rows: np.ndarray,
        g: Field,
        fluxes: list[Field],
        reach: np.ndarray,
        convex: bool,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The `_Means` of these rows, what they omit of W and of half the gap, and the reach."""
        law, weights, in_x = self._law, frame.weights[rows], np.zeros(len(rows))
        sloped = frame.constant and not law.offset
        a, *ranges = frozen_coefficients(law, enclosed, rows, self.cells.vertices, sloped)
        means = _Means(*by_jensen(law, a, g.control, fluxes[0].control))
        if law.offset:
            middle, more = by_jensen(law, a, g.control, fluxes[1].control)[:2]
            low = np.maximum(0, middle - g.spread * fluxes[1].spread)
            means = means._replace(low=low, high=middle + more)
        if convex:  # or else it is an estimate in any case
            for sigma in fluxes:
                errors, reach = left_out(law, ranges, g, sigma, weights, reach)
                in_x += len(fluxes) * errors
        return weights[:, 0] * np.array(means), in_x, reach
