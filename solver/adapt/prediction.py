"""Indicators as they are expected on refined meshes, so that one level can refine several times.

Everything is collective.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from meshes.distributed.domain import Domain
from meshes.distributed.exchange import SharedSum
from meshes.records import frozen
from meshes.refine.bisection import at_precision_limit
from meshes.refine.tracing import Refinement
from meshes.simplex.curves import determinants
from solver.adapt.audit import guide
from solver.adapt.corners import corners
from solver.adapt.level import Level
from solver.adapt.records import LevelRecord
from solver.discrete.solution import Solution
from solver.estimate import marking
from solver.problem.settings import Settings

PEAK = 0.45  # a vertex counts as singular if the error around its neighbours is below this share
THETA = 0.7  # for marking by the forecast
NEARLY = 1.6  # times the aim: a level that is expected within this goes straight to its proof
LEAST = 1.1  # growth; so much more costs far less than a further level after a near miss


class Expectation(NamedTuple):
    """How errors are taken to fall, and how boldly to act on that.

    Attributes:
        aim: The share of the squares' sum that would do, since a forecast is too hopeful.
        exponent: Of the distance from a singular vertex, in u.
        at_peaks, at_corners: The share of a cell's error that falls so slowly, if it has such a
            vertex. On a coarse mesh, a peak of the error may have other causes.
        near: By which a level may outgrow its size, if it is then expected to be the last.
    """

    aim: float
    exponent: float
    at_peaks: float
    at_corners: float
    near: float


def expectation(settings: Settings, dimension: int) -> Expectation:
    if settings.is_bold(dimension):
        return Expectation(0.75, 0.7, at_peaks=0.3, at_corners=0.4, near=1.9)
    return Expectation(0.6, 0.6, at_peaks=1, at_corners=0, near=1.35)


@frozen()
class PredictedIndicators:
    """What is expected on one mesh.

    Attributes:
        squares: The squared indicators.
        lasting: Their parts that fall slowly.
        singular: By node, whether the error there is expected to fall slowly.
        enough: A sum of the squares at which the run is expected to stop.
        first: Their sum on the mesh that was solved on.
        cells: How many the next level should have if it is expected to be the last, and if not.
        budget: The cells at which to stop refining in any case.
    """

    domain: Domain
    squares: np.ndarray
    lasting: np.ndarray
    singular: np.ndarray
    degree: int
    expected: Expectation
    enough: float
    first: float
    cells: tuple[float, float]
    budget: float

    @classmethod
    def of(
        cls,
        u: Solution,
        squares: np.ndarray,
        expected: Expectation,
        enough: float,
        growth: float,
        budget: float,
    ) -> "PredictedIndicators":
        domain, degree = u.space.domain, u.space.degree
        peaks = _peaks(domain, squares)
        shares = np.where(peaks, expected.at_peaks, 0.0)
        if expected.at_corners:
            shares = np.maximum(shares, expected.at_corners * corners(u))
        errors = squares, squares * shares[domain.nodes].max(axis=1), shares > 0
        sums = expected.aim * enough, domain.comm.allreduce(squares.sum())
        cells = min(growth, LEAST) * domain.total_cells, growth * domain.total_cells
        return cls(domain, *errors, degree, expected, *sums, cells, budget)

    @property
    def reduction(self) -> float:
        """Of the squares' sum, so far."""
        return self.domain.comm.allreduce(self.squares.sum()) / max(self.first, 1e-300)

    @property
    def suffices(self) -> bool:
        return self.reduction * self.first <= NEARLY * self.enough

    def after(self, refinement: Refinement) -> "PredictedIndicators":
        fine, parents, (first, second) = refinement.fine, refinement.parents, refinement.ends
        singular, d = self.singular[first] & (first == second), fine.dimension
        cut, placement = refinement.cut, refinement.cut_placement
        shares = abs(determinants((placement[:, 1:, 1:] - placement[:, :1, 1:]) / 2))
        slow = singular[fine.nodes[cut]].any(axis=1)
        squares, lasting = self.squares[parents], self.lasting[parents]
        smooth = shares ** ((2 * self.degree + d) / d)
        kept = np.where(
            slow, lasting[cut] * shares ** ((2 * self.expected.exponent + d - 2) / d), 0
        )
        squares[cut], lasting[cut] = (squares[cut] - slow * lasting[cut]) * smooth + kept, kept
        return replace(self, domain=fine, squares=squares, lasting=lasting, singular=singular)

    def marked(self) -> np.ndarray | None:
        """The cells to refine once more, or None if the mesh is fine enough to solve on."""
        domain, comm = self.domain, self.domain.comm
        excess = comm.allreduce(float(self.squares.sum())) / max(self.enough, 1e-300)
        needed = domain.total_cells * min(excess, 1e30) ** (domain.dimension / (2 * self.degree))
        least, most = self.cells
        most *= self.expected.near if needed < self.expected.near * most else 1
        if domain.total_cells >= min(least if excess <= 1 else most, self.budget):
            return None
        # Near the end, mark fewer. Each marked cell brings about two new ones per dimension.
        end = 1.1 * min(max(needed, least), self.budget)
        room = (end - domain.total_cells) / (2 * domain.dimension)
        for theta in THETA * 0.85 ** np.arange(8):
            cells = marking.mark(comm, self.squares, theta, lambda rows: domain.cells(rows).centres)
            if comm.allreduce(len(cells)) <= room:
                break
        return None if comm.allreduce(at_precision_limit(domain, cells)) else cells


def _peaks(domain: Domain, squares: np.ndarray) -> np.ndarray:
    """The nodes around which the error is far greater than around their neighbours."""
    nodes, shared = domain.nodes, SharedSum(domain.node_map)

    def summed(values: np.ndarray) -> np.ndarray:
        each = np.broadcast_to(values, nodes.shape).ravel()
        return shared(np.bincount(nodes.ravel(), each, len(domain.points)).astype(float))

    counts = summed(np.ones(1))
    means = summed(squares[:, None]) / counts
    at_nodes = means[nodes]
    around = summed((at_nodes.sum(axis=1, keepdims=True) - at_nodes) / domain.dimension) / counts
    highest = summed(at_nodes < (1 - 1e-6) * at_nodes.max(axis=1, keepdims=True)) == 0
    return highest & (around < PEAK * means)


def predicted(
    level: Level, record: LevelRecord, settings: Settings, room: float
) -> PredictedIndicators | None:
    """The start of a prediction, with `room` for so many cells; None if levels grow without one."""
    if settings.growth <= 1:
        return None
    domain, squares, flux = level.solution.space.domain, guide(level), level.indicators.flux
    if level.goals:
        enough = domain.comm.allreduce(squares.sum()) / max(level.goals.excess or 1, 1)
    elif settings.accuracy:
        enough = level.next_forecast.promising(settings.accuracy, flux) ** 2
    else:
        enough = max(settings.atol or 0, (settings.rtol or 0) * flux) ** 2
    by_dofs = 1.02 * (settings.max_dofs or np.inf) * record.cells / record.dofs
    budget = min(settings.max_cells or np.inf, by_dofs, room / 1.2)
    expected = expectation(settings, domain.dimension)
    return PredictedIndicators.of(
        level.solution, squares, expected, enough, settings.growth, budget
    )
