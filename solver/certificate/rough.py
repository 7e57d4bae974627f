"""The integrand of a quantity's interval where `smooth` has no good bound. All is collective.

At a point, its maximum is kappa Gamma(a, h) - tau . grad z / kappa, where

    a = grad u_h -+ grad z / kappa,    h = sigma +- tau / kappa,

and Gamma(a, h) is the greatest (v - a) . (h - flux(v)). The duality gap of a and h bounds Gamma for
any convex law. For a law with a `curve`, Gamma itself is bounded. Results have a row for each end.
"""

from typing import NamedTuple, Self

import numpy as np

from meshes.simplex.mapping import Simplices
from meshes.simplex.pieces import Pieces
from solver.certificate import allowances, laws
from solver.certificate.energy import Primal
from solver.certificate.functional import Pull
from solver.certificate.integrator import fields_on, gap_integral
from solver.certificate.mismatch import Mismatch
from solver.certificate.witness import DualWitness
from solver.discrete.discretisation import DiscreteMaterial
from solver.discrete.parts import MaterialPart
from solver.discrete.space import Space
from solver.enclosures.fields import Field
from solver.enclosures.fitzpatrick import covariances
from solver.enclosures.frames import Frame
from solver.enclosures.gap import less_shift, with_offset
from solver.enclosures.subdivision import BATCH, whole
from solver.runtime.collective import together

PARTS = {2: (1, 2, 3, 4, 6, 8, 12, 16), 3: (1, 2, 3, 4)}  # by dimension, those of a cell's edges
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
    space, (m, errors, *_) = primal.witness.u.space, mismatch
    batches = []
    with together(space.comm):
        for material, cells in space.parts:
            part = MaterialPart(material, cells[chosen[cells]])
            simplices = space.domain.cells(part.cells)
            for pieces in whole(simplices, material.examined.program):
                batches.append(_Arguments.of(primal, dual, part, simplices, pieces, kappa))
    divisions = _divisions(space, [kappa * batch.losses for batch in batches], slack)
    integrals = np.full((2, len(chosen)), np.inf)
    with together(space.comm):
        for (material, cells, weights, arguments), parts in zip(batches, divisions, strict=True):
            gamma = primal.maxima[material]
            for count in np.unique(parts).tolist():
                if primal.integrator.stop:
                    primal.integrator.stop()
                rows = np.flatnonzero(parts == count)
                for some in np.array_split(rows, 1 + len(rows) * count**space.dimension // BATCH):
                    for end, (a, h) in zip(integrals, arguments, strict=True):
                        end[cells[some]] = gamma.means(a[some], h[some], weights[some], count)
    return kappa * integrals * (1 + allowances.INVERSION) - (m.energy - errors.energy) / kappa


class _Arguments(NamedTuple):
    """On some whole cells: their weights times their measures, and a and h for each end."""

    material: DiscreteMaterial
    cells: np.ndarray
    weights: np.ndarray
    ends: list[tuple[Field, Field]]

    @classmethod
    def of(
        cls,
        primal: Primal,
        dual: DualWitness,
        part: MaterialPart,
        simplices: Simplices,
        pieces: Pieces,
        kappa: float,
    ) -> Self:
        law, cells, witness = part.material.examined, part.cells[pieces.owners], primal.witness
        frame = Frame(simplices, pieces, part.material.functions.geometry)
        fields = fields_on(cells, witness.u, witness.flux)
        g = less_shift(law, frame, frame.gradient(fields))
        sigma = with_offset(law, frame, frame.flux(fields))
        fields = fields_on(cells, dual.z, dual.flux).with_extra(_pulls(dual)[cells])
        zeta, tau = frame.gradient(fields), frame.flux(fields)
        ends = [(g.plus(-step, zeta), sigma.plus(step, tau)) for step in (1 / kappa, -1 / kappa)]
        weights = frame.weights_above * simplices.measures[pieces.owners, None]
        return cls(part.material, cells, weights, ends)

    @property
    def losses(self) -> np.ndarray:
        losses = self.weights.mean(axis=1) * sum(covariances(*end) for end in self.ends) / 2
        return np.nan_to_num(losses, posinf=0)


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
