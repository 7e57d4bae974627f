"""The stored energy and the duality gap on each cell, for a law that quadrature is not exact for.

Cells are divided into pieces. A piece is "plain" if the law and the cell's map are proved to be
analytic and to vary mildly on it; two quadrature rules are then compared. On any other piece,
Jensen's inequality encloses both integrals, whatever the law does.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from forms.geometry import Functions
from forms.laws.potential import dot
from meshes.simplex.bernstein import basis_of
from meshes.simplex.mapping import Simplices
from meshes.simplex.pieces import Pieces
from solver.bound.frames import Field, Frame, Reference, Samples
from solver.bound.jensen import at_points, by_jensen, frozen_coefficients, left_out
from solver.bound.plainness import examined
from solver.enclosures.law import ExaminedLaw
from solver.enclosures.subdivision import Effort, Enclosed, Verdict, subdivide, whole, within
from solver.runtime.clock import Clock

type Fields = Callable[[np.ndarray], Reference]  # of some rows of the cells


@dataclass(frozen=True, eq=False)
class Gaps:
    """Integrals over each cell.

    Attributes:
        high: An upper bound on the gap.
        stored_low, stored_high: A lower and an upper bound on the stored energy.
        reach: The greatest length of grad u_h, or of the gradient that gives the flux, on any cell.
        flux: The greatest length of the flux on any cell.
        unbounded: 1 if some piece has only an estimate, and 2 if that is since no gradient gives
            the flux there.
    """

    high: np.ndarray
    stored_low: np.ndarray
    stored_high: np.ndarray
    reach: float
    flux: float
    unbounded: float


class GapIntegral:
    """Bounds the integrals of the gap and the stored energy over the cells of one material."""

    def __init__(self, law: ExaminedLaw, cells: Simplices, f: Functions, fields: Fields) -> None:
        self._law, self._cells, self._fields = law, cells, fields
        self._geometry, self._degree = f.geometry, f.degree

    def __call__(self, clock: Clock, strict: bool, effort: Effort | None = None) -> Gaps:
        """Integrate. Unless `strict`, ignore how the law varies in x on a piece. Collective."""
        sums, peaks = np.zeros((len(self._cells), 3)), np.zeros(3)
        judge = partial(self._judge, strict=strict, clock=clock)
        effort = effort or Effort(0, 0.03, total=6000, each=24, smallest=1e-14, late=clock.late)
        for pieces, verdict in subdivide(self._cells, self._law.program, judge, effort):
            np.add.at(sums, pieces.owners, pieces.shares[:, None] * verdict.results[:, :3])
            peaks = np.maximum(peaks, verdict.results[:, 3:].max(axis=0))
        high, stored_low, stored_high = sums.T * self._cells.measures
        return Gaps(high, stored_low, stored_high, peaks[0], peaks[1], peaks[2])

    def sketched(self) -> np.ndarray:
        """About the gap on each cell, by quadrature alone. It costs little, and proves nothing."""
        gaps = np.zeros(len(self._cells))
        for pieces in whole(self._cells, self._law.program):
            frame, fields = Frame(self._cells, pieces, self._geometry), self._on(pieces)
            every = np.arange(len(pieces))
            for rows, at, weights in frame.quadratures(every, 2 * self._degree + 2, False):
                gaps[pieces.owners[rows]] = self._by_quadrature(
                    at, weights, fields[rows], 0 * rows
                )[0]
        return gaps * self._cells.measures

    def divided(self, late: Callable[[], bool]) -> Iterator[tuple[Pieces, np.ndarray]]:
        """Batches of pieces, as plain as a budget allows. Collective.

        Each has a row: whether the law is plain on it, whether the map is, and what a rule may
        miss of the flux's mean at a table's knots.
        """

        def judge(pieces: Pieces) -> Verdict:
            law, frame = self._law, Frame(self._cells, pieces, self._geometry)
            enclosed = Enclosed(law.program, pieces, self._cells, (2.0,))
            plain, kinks = enclosed.mild(), np.zeros(len(pieces))
            if not law.law.linear or law.varies:
                fields = self._on(pieces)
                g, sigma = (
                    self._gradient(frame, enclosed, fields),
                    self._fluxes(frame, enclosed, fields),
                )
                plain &= examined(law, enclosed, self._sampled(pieces), g, sigma[0], self._degree)[
                    0
                ]
                if law.table:
                    low, high = np.nan_to_num(g.lengths)
                    kinks = law.table.jumps_between(low, high) * (high - low) ** 2
            facts = np.column_stack(
                [plain, frame.smooth, kinks * 0.1 / (2 * self._degree + 4) ** 3]
            )
            errors = pieces.shares * (1 - facts[:, 0] * facts[:, 1])
            return enclosed.verdict(errors, 0 * errors, facts, facts[:, 1] == 0, frame.too_wide)

        effort = Effort(0, 0, total=4000, each=24, smallest=1e-8, late=late)
        for pieces, verdict in subdivide(self._cells, self._law.program, judge, effort):
            yield pieces, verdict.results

    def doubts(self, pieces: Pieces) -> np.ndarray:
        """Zero on plain pieces; on others, about what a kink in the law could do to W."""
        law, frame = self._law, Frame(self._cells, pieces, self._geometry)
        enclosed = Enclosed(law.program, pieces, self._cells, (2.0,))
        g = self._gradient(frame, enclosed, self._on(pieces))
        x = within(self._cells, pieces, basis_of(g.control, self._cells.dimension).lattice)
        a = law.at(x).reshape(len(law.names), x[..., 0].size)
        flux = law.potential.flux(a, g.control.reshape(-1, x.shape[2])).reshape(x.shape)
        own = Field(flux, np.zeros(len(pieces)))
        plain, knots, _ = examined(law, enclosed, self._sampled(pieces), g, own, self._degree)
        changes = (v - v.mean(axis=1, keepdims=True) for v in (g.control, flux))
        spread = np.nan_to_num(abs(dot(*changes)).mean(axis=1))
        floor = 1e-6 * np.nan_to_num(abs(dot(g.control, flux)).mean(axis=1))
        return np.where(plain, knots, np.maximum(spread, floor))

    def _on(self, pieces: Pieces) -> Reference:
        rows, index = np.unique(pieces.owners, return_inverse=True)
        return self._fields(rows)[index].on(pieces)

    def _gradient(self, frame: Frame, enclosed: Enclosed, fields: Reference) -> Field:
        g, law = frame.gradient(fields), self._law
        return g.shifted(enclosed.outputs[len(law.names) :], -1) if law.shift else g

    def _fluxes(self, frame: Frame, enclosed: Enclosed, fields: Reference) -> list[Field]:
        """The flux as the potential sees it. With an offset, that follows as a second field, whose
        gap is the stored energy."""
        sigma = frame.flux(fields)
        if not self._law.offset:
            return [sigma]
        nothing = Field(0 * sigma.control, np.zeros(len(sigma)))
        return [v.shifted(enclosed.outputs[-self._cells.dimension :], 1) for v in (sigma, nothing)]

    def _sampled(self, pieces: Pieces) -> np.ndarray:
        """The coefficients at the centre of each piece, and near its corners."""
        if not self._law.varies:
            return np.zeros((0, len(pieces), 1))
        n = self._cells.vertices
        points = 1 / n + np.vstack([np.zeros(n), 0.999999 * (np.eye(n) - 1 / n)])
        return self._law.at(within(self._cells, pieces, points))

    def _judge(self, pieces: Pieces, strict: bool, clock: Clock) -> Verdict:
        law, count = self._law, len(pieces)
        enclosed = Enclosed(law.program, pieces, self._cells, (2.0,))
        if clock.expired():  # the result will never be used
            return enclosed.verdict(0 * pieces.shares, 0 * pieces.shares, np.zeros((count, 6)))
        frame, fields = Frame(self._cells, pieces, self._geometry), self._on(pieces)
        # The gap and the stored energy: an estimate of each, and how far it may be off.
        gap, above, low, high, in_x, knots, reach, flux = np.zeros((8, count))
        plain = frame.smooth & enclosed.mild()
        if not (law.law.linear and not law.varies and plain.all()):
            g, fluxes = (
                self._gradient(frame, enclosed, fields),
                self._fluxes(frame, enclosed, fields),
            )
            for sigma in fluxes:
                tame, more, far = examined(
                    law, enclosed, self._sampled(pieces), g, sigma, self._degree
                )
                # A constant law needs no bounds on the fields, and next to a pole there are none.
                if law.varies or not law.law.linear:
                    plain, knots, flux = (
                        plain & tame,
                        knots + more,
                        np.maximum(flux, sigma.lengths[1]),
                    )
                reach = np.maximum(reach, far)
        for rows, at, weights in frame.quadratures(np.flatnonzero(plain), 2 * self._degree + 2):
            gap[rows], above[rows], low[rows], high[rows] = self._by_quadrature(
                at, weights, fields[rows], knots[rows]
            )
        if len(rows := np.flatnonzero(~plain)):
            a, *ranges = frozen_coefficients(
                law, enclosed, rows, self._cells.vertices, frame.constant and not law.offset
            )
            weights, own = frame.weights[rows], g[rows]
            means = np.array(by_jensen(law, a, own.control, fluxes[0].control[rows]))
            if law.offset:
                middle, more = by_jensen(law, a, own.control, fluxes[1].control[rows])[:2]
                means[2:] = (
                    np.maximum(0, middle - own.spread * fluxes[1][rows].spread),
                    middle + more,
                )
            gap[rows], above[rows], low[rows], high[rows] = weights[:, 0] * means
            for sigma in fluxes * strict:
                errors, far = left_out(law, ranges, own, sigma[rows], weights, reach[rows])
                in_x[rows], reach[rows] = in_x[rows] + len(fluxes) * errors, far
        errors = np.maximum(0, above + 4 * in_x + high - low - 1e-13 * abs(high))
        if (beyond := ~np.isfinite(gap)).any():
            # No gradient gives this flux, and dividing will not change that.
            a = self._sampled(pieces[beyond])[..., 0]
            both = self._gradient(frame, enclosed, fields), self._fluxes(frame, enclosed, fields)[0]
            middle, target = (field.control[beyond].mean(axis=1) for field in both)
            defect = law.potential.flux(a, middle) - target
            gap[beyond] = dot(defect, defect) / law.potential.weight(a, middle)
        unbounded, errors[beyond] = ~np.isfinite(errors), 0
        above, in_x = (np.where(np.isfinite(part), part, 0) for part in (above, in_x))
        reached = np.nan_to_num(reach, posinf=0), flux, unbounded * (1 + beyond)
        results = np.column_stack([gap + above + 2 * in_x, low - in_x, high + in_x, *reached])
        sizes = pieces.shares * np.nan_to_num(gap, posinf=0)
        evenly = ~(8 * in_x >= errors)
        return enclosed.verdict(pieces.shares * errors, sizes, results, evenly, frame.too_wide)

    def _by_quadrature(
        self, at: Samples, weights: np.ndarray, fields: Reference, knots: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        law, g, sigma = self._law, at.gradient(fields), at.flux(fields)
        a = law.at(at.x) if law.varies else np.zeros((0, 1, 1))
        if law.shift:
            g -= law.shift_at(at.x)
        offset = law.offset_at(at.x) if law.offset else 0
        values = at_points(law, a, g, sigma + offset)
        if law.offset:
            values[1] = at_points(law, a, g, 0 * sigma + offset)[0]
        rough, fine = np.moveaxis(values * at.weights @ weights, 2, 0)
        knots = knots * at.weights.max(axis=1)
        doubt = 2 * abs(fine - rough) + knots
        return fine[0], doubt[0] + knots, fine[1] - doubt[1], fine[1] + doubt[1]
