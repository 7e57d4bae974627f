"""The guaranteed bound on the energy error: a duality gap, plus data oscillation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from mpi4py import MPI

import numpy as np

from solver.bound.equilibration import EquilibratedFlux, on_cells
from solver.bound.frames import Reference
from solver.bound.gap import GapIntegral
from solver.bound.lifting import Lifting, lifting_of
from solver.bound.oscillation import Projected, project
from solver.bound.remainder import can_carry, remainder
from solver.bound.robin import RobinTerms, robin_terms
from solver.discrete.discretisation import DiscreteMaterial
from solver.discrete.problem import DiscreteProblem
from solver.discrete.state import at_centres, boundary_energy, floors, stored_energy
from solver.estimate.estimator import Indicators, dirichlet_errors
from solver.linear.multigrid import Hierarchy
from solver.runtime.clock import Clock

DEFECT = 1e-6  # the most by which the flux may fail to be equilibrated
MARGIN = 1e-5  # relative, added to the gap to cover the law's inversion
ROUND_OFF = 1e-14  # relative to the sizes of the energy's terms
SKETCHED = "it was only sketched"


@dataclass(frozen=True, eq=False)
class Bound:
    """The error bound of one level. See docs/error-bound.md.

    Attributes:
        error: Bounds E(u_h) - E(u) from above. If u_h misses the Dirichlet data, it bounds half
            the squared error in the energy norm instead.
        energy: At least `error`. Up to round-off, it also bounds |reported energy - E(u)|.
        distance: Like `energy`, but including the allowance for round-off.
        relative: sqrt(error / stored); None if no energy is stored.
        interval: Contains the exact energy E(u).
        reason: Why this is only an estimate, if it is.
        defect: The flux's relative departure from equilibrium.
        errors: The share of `error` for each local cell.
    """

    error: float
    energy: float
    distance: float
    stored: float
    relative: float | None
    interval: tuple[float, float] | None
    reason: str | None
    defect: float
    errors: np.ndarray

    @property
    def guaranteed(self) -> bool:
        return self.reason is None

    @property
    def shares(self) -> np.ndarray:
        """Each local cell's share of `energy`."""
        return self.errors * (self.energy / self.error if 0 < self.error < np.inf else 1)

    def meets(self, accuracy: float | None) -> bool:
        return accuracy is not None and self.relative is not None and self.relative <= accuracy


@dataclass(frozen=True, eq=False)
class Evidence:
    """A bound, and what went into it that the quantities' intervals need too.

    Attributes:
        squares: Each cell's share of the squared data oscillation.
        tolerance: The relative error that the data's integrals aim at.
    """

    bound: Bound
    problem: DiscreteProblem
    hierarchy: Hierarchy
    data: Projected
    flux: EquilibratedFlux
    robin: RobinTerms
    lifting: Lifting
    squares: np.ndarray
    tolerance: float
    late: Callable[[], bool]


def compute_bound(
    problem: DiscreteProblem,
    hierarchy: Hierarchy,
    indicators: Indicators,
    clock: Clock,
    sketch: bool = False,
    earlier: Evidence | None = None,
) -> Evidence:
    """Bound the energy error of the problem's iterate. Collective.

    A `sketch` takes quadrature for the gap. Its flux serves again, if it is given as `earlier`.
    """
    comm, heed, symmetric = problem.comm, clock.heed, problem.discretisation.symmetric
    with np.errstate(all="ignore"):
        heed()
        # The data's integrals should err by far less than the energy does.
        tolerance = 2e-4 * min(1, indicators.total / max(indicators.flux, 1e-300)) ** 2
        tolerance = float(np.clip(tolerance, 1e-14, 1e-6))
        data = earlier.data if earlier else project(problem, tolerance, clock.late)
        heed()
        more_loads = data.means if can_carry(problem) else None
        flux = (
            earlier.flux
            if earlier
            else EquilibratedFlux(problem, hierarchy, data.loads, more_loads, heed)
        )
        heed()
        energies = stored_energy(problem)
        faults = ["the flux has no potential"] * (not symmetric) + [SKETCHED] * sketch
        faults += filter(None, [problem.model.caveat])
        reached: dict[DiscreteMaterial, np.ndarray] = {}
        gaps, low, high = _gaps(problem, flux.coefficients, energies, sketch, clock, reached)
        robin = robin_terms(problem, flux.outflows, tolerance, clock.late)
        gaps, low, high = gaps + robin.gaps, low + robin.low, high + robin.high
        faults += robin.faults
        heed()
        lifting = lifting_of(problem, robin.stiffness, reached, tolerance, clock.late)
        for material, cells in problem.parts:
            if material in reached:
                reached[material][0] += max(comm.allgather(lifting.slopes[cells].max(initial=0)))
        faults += _unproved(problem, reached) if symmetric else []
        if lifting.fault:
            faults.append(lifting.fault)
            # The gap cannot see this error, so the estimate borrows the indicators' term.
            for cells, terms in dirichlet_errors(problem, indicators.weighted, floors(problem)):
                scale = 1 if indicators.weighted else _sampled_alphas(problem)[cells]
                np.add.at(gaps, cells, terms / 2 * scale)
        squares, unproved = remainder(
            problem, data, flux.carrier, reached, lifting.slopes, robin.slack
        )
        squares = squares + unbalanced(problem, flux.defect, 2 * abs(energies).sum())
        faults += data.faults + unproved
        noise = _round_off(problem, abs(energies), data.work[2] + robin.high)
    stored_parts = energies.sum() + boundary_energy(problem), low, high
    # The gap at u_h plus the lifting, which meets the Dirichlet data.
    gaps *= 1 + MARGIN
    added = np.where(
        lifting.energies > 0, lifting.energies + 2 * np.sqrt(gaps * lifting.energies), 0
    )
    sums = [gaps.sum(), added.sum(), lifting.energies.sum(), squares.sum(), *stored_parts]
    # E(u_h + l) - E(u_h) is the change in the gap, plus (sigma, grad l) - F(l).
    missed = lifting.work_of(flux.outflows)
    missed[1] += data.oscillation @ lifting.norms + data.mean_errors @ (
        lifting.heights * problem.turns
    )
    sums += [data.work[0] - missed[0], data.work[1] + missed[1]]
    gap, more, lift, square, stored, low, high, work, doubt = comm.allreduce(
        np.array(sums)
    ).tolist()

    # e <= gap + oscillation * sqrt(2 e), solved for e.
    rest = square + (square * (square + 2 * (gap + more))) ** 0.5 if square else 0.0
    error = ((gap + more + rest) ** 0.5 + lift**0.5) ** 2 if lift else gap + rest
    errors = gaps
    if gap < np.inf:
        errors = gaps + squares * (rest / square if square else 0)
        errors += added * ((error - gap - rest) / more if more else 0)
    if not flux.defect <= DEFECT:
        faults.append(f"the flux is equilibrated only to {flux.defect:.1e}")
    if not error < np.inf:
        faults.append("its terms are not finite")
        error = np.inf
    stores = low > 0 and indicators.flux > 100 * indicators.noise
    relative = (error / low) ** 0.5 if stores else None
    distance, interval = error, None
    if symmetric and error < np.inf:
        reported = stored - problem.dot(problem.loads.total, problem.iterate)
        interval = low - work - doubt - gap - rest - noise, high - work + doubt + more + noise
        distance = max(error, reported - interval[0], interval[1] - reported)
    energy = max(error, distance - 1.1 * noise)
    reason, defect = "; ".join(dict.fromkeys(faults)) or None, flux.defect
    bound = Bound(error, energy, distance, stored, relative, interval, reason, defect, errors)
    return Evidence(
        bound, problem, hierarchy, data, flux, robin, lifting, squares, tolerance, clock.late
    )


def _gaps(
    problem: DiscreteProblem,
    coefficients: np.ndarray,
    energies: np.ndarray,
    sketch: bool,
    clock: Clock,
    reached: dict[DiscreteMaterial, np.ndarray],
) -> tuple[np.ndarray, float, float]:
    """Each cell's bound on the gap, and this rank's bounds on the stored energy.

    Enters in `reached` each material's longest gradient and flux, and whether it is unbounded.
    """
    gaps, low, high = np.empty(len(coefficients)), energies.copy(), energies.copy()
    domain, symmetric = problem.domain, problem.discretisation.symmetric
    for material, block, given in problem.blocks(64, floors(problem)):
        if not symmetric or material.uniform:
            local = material.kept(on_cells)
            gaps[block] = local.distance(coefficients[block], domain, block, given)
    for material, cells in problem.parts if symmetric else ():
        law = material.examined
        if material.uniform:
            continue
        fields = partial(Reference.of, problem, None, coefficients, cells)
        integral = GapIntegral(law, domain.cells(cells), material.functions, fields)
        if sketch:
            gaps[cells] = integral.sketched()
            continue
        found = integral(clock, strict=not law.convexity.fault)
        gaps[cells], low[cells], high[cells] = found.high, found.stored_low, found.stored_high
        reached[material] = np.array([found.reach, found.flux, found.unbounded])
        problem.comm.Allreduce(MPI.IN_PLACE, reached[material], MPI.MAX)
    return gaps, low.sum(), high.sum()


def unbalanced(problem: DiscreteProblem, defect: float, square: float | np.floating) -> float:
    """An allowance for a flux's defect, as each cell's share of squared data oscillation.

    `square` is this rank's part of the flux's squared norm. The jumps on all facets may add up,
    which takes a factor of the root of the number of cells. Collective.
    """
    return 4 * defect**2 * problem.comm.allreduce(float(square))


def _unproved(problem: DiscreteProblem, reached: dict[DiscreteMaterial, np.ndarray]) -> list[str]:
    faults = []
    for material in problem.discretisation.materials:
        proof, (b, flux, unbounded) = (
            material.examined.convexity,
            reached.get(material, [0] * 3),
        )
        subject = f"the law of region '{material.name}'"
        if proof.fault:
            faults.append(f"{subject} {proof.fault}")
        elif unbounded == 2:
            faults.append(f"the equilibrated flux exceeds any that {subject} can give")
        elif b * b > proof.reach or flux > proof.flux:
            faults.append(f"{subject} is proved monotone only up to t = {proof.reach:.3g}")
        elif unbounded:
            faults.append(f"{subject} could not be bounded on some cells; mesh its interfaces")
    return faults


def _sampled_alphas(problem: DiscreteProblem) -> np.ndarray:
    alphas = np.array([m.examined.survey.slopes()[0] for m in problem.discretisation.materials])
    return alphas[problem.discretisation.material_of[problem.domain.cell_labels]]


def _round_off(problem: DiscreteProblem, energies: np.ndarray, work: float) -> float:
    """An allowance for round-off in the energy, and for the integration of W in t."""
    precisions = np.array([m.examined.precision for m in problem.discretisation.materials])
    precisions = precisions[problem.discretisation.material_of[problem.domain.cell_labels]]
    for part in (part for part in problem.parts if part.material.examined.offset):
        # There the energy is a difference of larger terms.
        density = part.material.examined.potential.density(*at_centres(problem, part))
        energies[part.cells] += 4 * density * (problem.volumes * problem.turns)[part.cells]
    # A gradient is a difference of values of u, and errs by their round-off over h.
    d, values = problem.dimension, problem.values(np.arange(len(energies)))
    digits = abs(values).max(axis=1, initial=0) / np.maximum(np.ptp(values, axis=1), 1e-300)
    differences = 1e-15 * d * problem.degree**2 * np.minimum(digits, 1e15)
    return problem.comm.allreduce(
        float(energies @ (ROUND_OFF + precisions + differences) + ROUND_OFF * work)
    )
