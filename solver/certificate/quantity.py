"""The interval of a quantity: "A quantity" in docs/guarantees.md. Everything is collective.

    Q(u) = Q(u_h) + F(z) - (sigma, grad z) + integral of tau . eps - (flux(grad u) - sigma) . grad z

Here eps = grad (u - u_h). The first three terms are the centre, and the `Distance` to each end
bounds the integral, less kappa times that of (flux(grad u) - sigma) . eps, which is R(u - u_h).
"""

from typing import NamedTuple

import numpy as np

from meshes.records import frozen
from solver.certificate import allowances
from solver.certificate.energy import Primal
from solver.certificate.intervals import Estimate, Integral, Interval, total
from solver.certificate.kappa import ExpectedWidths
from solver.certificate.lifting import energies_of, work_of_round_off
from solver.certificate.mismatch import Mismatch
from solver.certificate.oscillation import Oscillation, oscillation
from solver.certificate.robin import DualRobinTerms, dual_robin_terms
from solver.certificate.rough import by_convexity, by_exact_maximum
from solver.certificate.smooth import on_smooth_cells, smooth_factors
from solver.certificate.witness import DualWitness
from solver.discrete.parts import MaterialPart

WORST = 1.0  # kappa times a smooth factor, beyond which a cell gets the exact maximum too
SLACK = 0.15  # of the expected width: what undivided cells may always add
SPARE = 0.7  # or this much of what the tolerance leaves


@frozen()
class QuantityBound:
    """An interval, with what guides refinement for it.

    Attributes:
        shares: Each local cell's part of the half-width.
        floor: The part that is allowances, and that no refinement removes.
        scale: The size that a number of this kind would have if nothing in it cancelled.
        uses_energy: Whether the terms that grow with the energy's bound matter to it.
    """

    interval: Interval
    shares: np.ndarray | None = None
    floor: float = 0.0
    scale: float = 0.0
    uses_energy: bool = False


class Distance(NamedTuple):
    """From the centre to one end: each term by local cell."""

    cells: np.ndarray
    oscillation: np.ndarray
    lifting: np.ndarray
    robin: np.ndarray
    quadrature: np.ndarray  # the centre's error from the mismatch
    loads: np.ndarray  # and from the loads
    round_off: np.ndarray
    deviation: np.ndarray


def quantity_bound(primal: Primal, dual: DualWitness, mismatch: Mismatch) -> QuantityBound:
    witness, space = primal.witness, primal.witness.u.space
    comm, (integrals, errors, peaks, _) = space.comm, mismatch
    robin = dual_robin_terms(witness, dual, primal.integrator.stop)
    of_loads = centre_from_loads(primal, dual, robin)
    centre = total(comm, of_loads.value, integrals.of_gradient, -integrals.work)

    energy, problem = total(comm, abs(integrals.energy)), dual.problem
    defect = witness.fluxes.defect(
        dual.flux, problem.loads.polynomial, primal.mu, problem.cancelled
    )
    of_data = oscillation(
        witness.u, problem.loads, None, primal.reached, primal.lifting.slopes, primal.robin.slack
    )
    for_defect = allowances.for_defect(
        space, defect, integrals.energy, primal.mu, primal.robin.slack
    )
    of_data = of_data._replace(squares=of_data.squares + for_defect)
    of_dual_data = on_the_error(primal, of_data)
    of_primal_data, of_lifting = on_the_error(primal, primal.oscillation), lifted(primal)

    linear = of_primal_data.sum() + of_lifting.sum() + primal.robin.gaps.sum() / 2
    widths = ExpectedWidths(primal, mismatch)
    kappa, has_curve = widths.best_kappa(linear, robin.misfits.sum() / 4), widths.has_curve
    factors = smooth_factors(peaks, kappa)
    rough = ~np.where(has_curve, kappa * factors <= WORST, factors < np.inf)
    sizes = of_loads.size + integrals.size + np.where(rough, abs(integrals.energy) / kappa, 0)
    round_off = allowances.for_quantity_round_off(space.degree, sizes)
    for load in problem.functional.sources:
        steep = problem.functional.steepness, problem.functional.support
        round_off[load.cells] += allowances.for_steep_load(witness.u, load, *steep)
    left_out = problem.loads.mean_errors * primal.lifting.heights * space.ring_lengths

    ends = on_smooth_cells(mismatch, kappa)
    above = Distance(
        cells=np.where(rough, 0, ends.mean(axis=0)),
        oscillation=of_dual_data + kappa * of_primal_data,
        lifting=kappa * of_lifting + left_out,
        robin=on_robin_boundaries(primal, robin, kappa),
        quadrature=errors.work + errors.of_gradient,
        loads=of_loads.error,
        round_off=round_off + work_of_round_off(witness, dual.flux),
        deviation=primal.deviation.of_quantity(dual, integrals.of_gradient),
    )
    scale = (2 * abs(primal.bound.stored) * energy) ** 0.5
    tolerance = dual.tolerance(centre, scale) if dual.tolerance else 0.0
    spare = tolerance - total(comm, *above)
    unbounded = on_rough_cells(primal, dual, widths, rough, kappa, spare, ends)
    above, below = (above._replace(cells=end) for end in ends)

    obstacles = [*primal.obstacles, *problem.loads.obstacles, *of_data.obstacles, *unbounded]
    obstacles += primal.deviation.obstacles(above.deviation)
    if total(comm, peaks.varying * rough):
        obstacles.append("the integrals could not be bounded on some curved cells")
    if not defect <= allowances.DEFECT:
        obstacles.append(f"the dual flux is equilibrated only to {defect:.1e}")
    offset, vague, arbitrary = of_constant(primal, dual)
    middle = np.nan_to_num(integrals.residual + integrals.sr / 2, posinf=0, neginf=0)
    interval = Estimate.of(
        centre + offset + total(comm, middle),  # for a linear law, that is halfway
        centre + offset - total(comm, *below) - vague,
        centre + offset + total(comm, *above) + vague,
        [*obstacles, *arbitrary],
    )
    of_cells = np.maximum(0, ends.mean(axis=0))
    shares = of_cells + above.oscillation + above.lifting + above.robin + above.quadrature
    floor = total(comm, above.round_off, above.deviation)
    of_error = total(comm, above.oscillation, above.lifting)
    loose = not of_error <= 0.05 * max(interval.radius, tolerance) < np.inf
    return QuantityBound(interval, np.nan_to_num(shares, posinf=0), floor, scale, loose)


def centre_from_loads(primal: Primal, dual: DualWitness, robin: DualRobinTerms) -> Integral:
    """Q's part in u_h itself, plus F(z) - (a u_h, z) - (tau . n, l)."""
    witness = primal.witness
    of_values, load = dual.problem.loads.work(witness.u), witness.loads.work(dual.z)
    return of_values + load - robin.product - primal.lifting.work(witness.fluxes, dual.flux)


def on_rough_cells(
    primal: Primal,
    dual: DualWitness,
    widths: ExpectedWidths,
    rough: np.ndarray,
    kappa: float,
    spare: float,
    ends: np.ndarray,
) -> list[str]:
    """Enters their bounds in `ends`, and gives the obstacles. They may add `spare` to the width."""
    space, mismatch, obstacles = primal.witness.u.space, widths.mismatch, list[str]()
    if not (count := space.comm.allreduce(np.count_nonzero(rough))):
        return obstacles
    expected, exact = np.nan_to_num(widths.at(kappa), posinf=0), rough & widths.has_curve
    spare -= total(space.comm, expected * rough)
    slack = max(SLACK * total(space.comm, expected), SPARE * spare) / count
    gains = widths.gains(kappa) * exact
    if total(space.comm, gains) > count * slack:
        exact &= gains == 0
    for material, cells in space.parts:
        part = MaterialPart(material, cells[(rough & ~exact)[cells]])
        if some := space.comm.allreduce(len(part.cells)):
            found, more = by_convexity(primal, dual, mismatch, part, kappa, some * slack)
            ends[:, part.cells] = np.fmin(ends[:, part.cells], found)
            obstacles += more
    if not primal.integrator.encloses:
        ends[:, exact] = (expected + np.outer([1, -1], mismatch.integrals.residual))[:, exact]
    elif some := space.comm.allreduce(np.count_nonzero(exact)):
        for share in (1, 0.2):  # a second try costs less than a further level
            found = by_exact_maximum(primal, dual, mismatch, exact, kappa, share * some * slack)
            np.fmin(ends, found, out=ends)
            excess = max(
                total(space.comm, (end - sign * mismatch.integrals.residual - expected) * rough)
                for end, sign in zip(ends, (1, -1), strict=True)
            )
            if not 0 < spare < excess:
                break
    return obstacles


def on_the_error(primal: Primal, data: Oscillation) -> np.ndarray:
    """What a load's projection leaves out, applied to u - u_h: osc sqrt(2 e).

    Without alpha, e does not bound that error. But k e bounds the gap between u and sigma, which
    grows with grad u at least linearly.
    """
    e = primal.bound.error
    term = _shared_out(primal, data.squares, (2 * e) ** 0.5)
    if in_l1 := total(primal.witness.u.space.comm, data.in_l1):
        k = 1 / (1 - max(primal.oscillation.steepness, 0.5))
        term += data.in_l1 / in_l1 * ((2 * k * e * in_l1) ** 0.5 + k * e * data.steepness)
    return term


def lifted(primal: Primal) -> np.ndarray:
    """(flux(grad u) - sigma, grad l), which is at most 4 sqrt(e L).

    By Young's inequality at u_h + (1 + k) l, it is at most e / k + k L + 2 sqrt(e L) for any k > 0,
    if L takes the law's slope that far. The best k is sqrt(e / L).
    """
    space, lifting = primal.witness.u.space, primal.lifting
    energies = lifting.energies.copy()
    if least := total(space.comm, energies):
        slopes = (primal.bound.error / least) ** 0.5 * lifting.slopes
        for part in (part for part in space.parts if not part.material.law.linear):
            energies[part.cells] += energies_of(space, part, lifting.norms, slopes, primal.reached)
    return _shared_out(primal, energies, 4 * primal.bound.error**0.5)


def on_robin_boundaries(primal: Primal, robin: DualRobinTerms, kappa: float) -> np.ndarray:
    """|s + kappa r|^2 / (4 kappa), for the two fluxes' misfits of the condition."""
    return (robin.misfits**0.5 + kappa * (2 * primal.robin.gaps) ** 0.5) ** 2 / (4 * kappa)


def of_constant(primal: Primal, dual: DualWitness) -> tuple[float, float, list[str]]:
    """Where nothing holds u, all else is for the u that has mean zero. This gives what a constant
    adds to Q, how vague that is, and the obstacle if Q depends on one that is not known."""
    u, space, loads = primal.witness.u, primal.witness.u.space, dual.problem.loads
    if not space.model.floats or abs(loads.net) <= allowances.NET_LOAD * loads.gross:
        return 0.0, 0.0, []
    if not space.model.fixed:
        reason = dual.problem.functional.needs_zero
        return 0.0, 0.0, [reason] if reason else []
    offset = loads.net * total(space.comm, u.cell_integrals()) / total(space.comm, space.volumes)
    reason = "it depends on u at the fixed point, which no interval holds"
    return offset, (primal.bound.relative or 0) * abs(offset), [reason]


def _shared_out(primal: Primal, squares: np.ndarray, factor: float) -> np.ndarray:
    """The root of the squares' sum times a factor, shared out as the squares are."""
    square = total(primal.witness.u.space.comm, squares)
    if not 0 < square < np.inf:
        return np.where(squares == 0, 0, np.inf)
    return squares * (factor / square**0.5)
