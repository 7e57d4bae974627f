"""The integrand of a quantity's interval where `smooth` has no good bound. All is collective.

At a point, its maximum is kappa Gamma(a, h) - tau . grad z / kappa, where

    a = grad u_h -+ grad z / kappa,    h = sigma +- tau / kappa,

and Gamma(a, h) is the greatest (v - a) . (h - flux(v)). The duality gap of a and h bounds Gamma for
any convex law. For a law with a `curve`, Gamma itself is bounded. Results have a row for each end.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from meshes.simplex.pieces import Pieces
from solver.certificate import allowances, laws
from solver.certificate.energy import Primal
from solver.certificate.functional import Pull
from solver.certificate.integrator import fields_on, gap_integral
from solver.certificate.mismatch import Mismatch
from solver.certificate.witness import DualWitness
from solver.discrete.parts import MaterialPart
from solver.discrete.space import Space
from solver.enclosures.fields import Field
from solver.enclosures.fitzpatrick import Fitzpatrick, covariances
from solver.enclosures.frames import Frame
from solver.enclosures.gap import less_shift, with_offset
from solver.enclosures.subdivision import BATCH, Effort, Verdict, subdivide
from solver.runtime.collective import together

PARTS = {2: (1, 2, 3, 4, 6, 8, 12, 16), 3: (1, 2, 3, 4)}  # by dimension, those of a cell's edges
FITTING = 0.3  # the share of the slack that fitting polynomials may add
PIECES, EACH = 20_000, 10  # the budget for all cells, and what each one adds to it


def by_convexity(
    primal: Primal,
    dual: DualWitness,
    mismatch: Mismatch,
    part: MaterialPart,
    kappa: float,
    slack: float,
) -> tuple[np.ndarray, list[str]]:
    """On the part's cells, which are divided until they are within about `slack` together."""
    witness, law, ends, obstacles = primal.witness, part.material.examined, [], []
    energy = (mismatch.integrals.energy - mismatch.errors.energy)[part.cells]
    for step in (1 / kappa, -1 / kappa):
        u, flux = witness.u.plus(-step, dual.z.owned), witness.flux + step * dual.flux
        integral = gap_integral(part, u, flux, step * _pulls(dual))
        gaps = primal.integrator.gaps(integral, slack / kappa)
        ends.append(kappa * gaps.high * (1 + allowances.INVERSION) - energy / kappa)
        obstacles += laws.obstacles(law, gaps.reach)
    return np.array(ends), obstacles


def by_exact_maximum(
    primal: Primal,
    dual: DualWitness,
    mismatch: Mismatch,
    chosen: np.ndarray,
    kappa: float,
    slack: float,
) -> np.ndarray:
    """Likewise on the chosen cells of all such laws, and infinity on the others."""
    space, (m, errors, *_), stop = primal.witness.u.space, mismatch, primal.integrator.stop
    batches = [
        batch
        for material, cells in space.parts
        if material in primal.maxima
        for batch in _fitted(
            primal, dual, MaterialPart(material, cells[chosen[cells]]), kappa, slack
        )
    ]
    divisions = _divisions(space, [kappa * batch.losses for batch in batches], slack)
    integrals = np.tile(np.where(chosen, 0, np.inf), (2, 1))
    with together(space.comm):
        for (gamma, cells, weights, ends), parts in zip(batches, divisions, strict=True):
            for count in np.unique(parts).tolist():
                rows = np.flatnonzero(parts == count)
                for some in np.array_split(rows, 1 + len(rows) * count**space.dimension // BATCH):
                    if stop:
                        stop()
                    for sums, (a, h) in zip(integrals, ends, strict=True):
                        means = gamma.means(a[some], h[some], weights[some], count)
                        np.add.at(sums, cells[some], means)
    return kappa * integrals * (1 + allowances.INVERSION) - (m.energy - errors.energy) / kappa


class _Arguments(NamedTuple):
    """On some pieces: their cells, their weights times their measures, and a and h for each end."""

    gamma: Fitzpatrick
    cells: np.ndarray
    weights: np.ndarray
    ends: list[tuple[Field, Field]]

    @property
    def losses(self) -> np.ndarray:
        losses = self.weights.mean(axis=1) * sum(covariances(*end) for end in self.ends) / 2
        return np.nan_to_num(losses, posinf=0)


def _fitted(
    primal: Primal, dual: DualWitness, part: MaterialPart, kappa: float, slack: float
) -> Iterator[_Arguments]:
    """A cell is divided here only if a and h are too far from polynomials on the whole of it."""
    law, witness, space = part.material.examined, primal.witness, primal.witness.u.space
    simplices, pulls, d = space.domain.cells(part.cells), _pulls(dual), space.dimension

    def judge(pieces: Pieces) -> Verdict:
        frame = Frame(simplices, pieces, part.material.functions.geometry)
        cells = part.cells[pieces.owners]
        fields = fields_on(cells, witness.u, witness.flux).on(pieces)
        g = less_shift(law, frame, frame.gradient(fields))
        sigma = with_offset(law, frame, frame.flux(fields))
        fields = fields_on(cells, dual.z, dual.flux).with_extra(pulls[cells]).on(pieces)
        steps = frame.gradient(fields), frame.flux(fields)
        a, h = g.plus(1 / kappa, steps[0]), sigma.plus(1 / kappa, steps[1])
        weights = frame.weights_above * pieces.shares[:, None]
        missed = a.errors * h.lengths[1] + h.errors * a.lengths[1]
        lost = 3 * kappa * weights.mean(axis=1) * missed
        columns = [
            np.column_stack([v.control.reshape(len(v), -1), v.errors]) for v in (g, sigma, *steps)
        ]
        results = np.hstack([weights, *columns])
        return frame.enclosed(law.program).verdict(lost, 0 * pieces.shares, results, True)

    effort = Effort(0, 0, 2000, 4, 1e-4, primal.integrator.stop, shared=FITTING * slack + 1e-300)
    for pieces, verdict in subdivide(simplices, law.program, judge, effort):
        weights, columns = np.hsplit(verdict.results, [d + 1])
        g, sigma, zeta, tau = (
            Field(v[:, :-1].reshape(len(v), -1, d), v[:, -1]) for v in np.hsplit(columns, 4)
        )
        ends = [(g.plus(-step, zeta), sigma.plus(step, tau)) for step in (1 / kappa, -1 / kappa)]
        weights = weights * simplices.measures[pieces.owners, None]
        yield _Arguments(primal.maxima[part.material], part.cells[pieces.owners], weights, ends)


def _divisions(space: Space, losses: list[np.ndarray], slack: float) -> list[np.ndarray]:
    """Into how many parts to cut each cell's edges. Its loss falls with the square of that."""
    d, counts = space.dimension, np.array(PARTS[space.dimension])
    sizes = [loss ** (1 / (d + 2)) for loss in losses]
    sums = sum(float((size**d).sum()) for size in sizes), sum(map(len, sizes))
    work, cells = space.comm.allreduce(np.array(sums)) + 1e-300
    scale = min((work / max(slack, 1e-300)) ** 0.5, ((PIECES + EACH * cells) / work) ** (1 / d))
    middles = np.sqrt(counts[1:] * counts[:-1])
    return [counts[np.searchsorted(middles, scale * size)] for size in sizes]


def _pulls(dual: DualWitness) -> np.ndarray:
    """By local cell, the part of tau that is a constant vector."""
    pull, space = dual.problem.functional.on_gradient, dual.z.space
    if isinstance(pull, Pull):
        return pull.shifts[space.domain.cell_labels]
    return np.zeros((space.domain.local_cells, space.dimension))
