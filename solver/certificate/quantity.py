"""The interval of a quantity: "A quantity" in docs/guarantees.md. Everything is collective.

    Q(u) = Q(u_h) + F(z) - (sigma, grad z) + integral of tau . eps - (flux(grad u) - sigma) . grad z

Here eps = grad (u - u_h). The first three terms are the centre, and the `Distance` to each end
bounds the integral, less kappa times that of (flux(grad u) - sigma) . eps, which is R(u - u_h).
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from meshes.records import frozen
from solver.certificate import allowances, laws
from solver.certificate.energy import Primal
from solver.certificate.functional import Pull
from solver.certificate.integrator import gap_integral
from solver.certificate.intervals import Estimate, Integral, Interval, total
from solver.certificate.kappa import MOST, best_kappa
from solver.certificate.lifting import energies_of, work_of_round_off
from solver.certificate.mismatch import Mismatch, Peaks
from solver.certificate.oscillation import Oscillation, oscillation
from solver.certificate.robin import DualRobinTerms, dual_robin_terms
from solver.certificate.witness import DualWitness


@frozen()
class QuantityBound:
    """An interval, with what guides refinement for it.

    Attributes:
        shares: Each local cell's part of the half-width.
        floor: The part that is allowances, and that no refinement removes.
        scale: The size that a number of this kind would have if nothing in it cancelled.
    """

    interval: Interval
    shares: np.ndarray | None = None
    floor: float = 0.0
    scale: float = 0.0


class Distance(NamedTuple):
    """From the centre to one end: each term by local cell."""

    smooth_cells: np.ndarray
    other_cells: np.ndarray
    oscillation: np.ndarray
    lifting: np.ndarray
    robin: np.ndarray
    quadrature: np.ndarray  # the centre's error from the mismatch
    loads: np.ndarray  # and from the loads
    round_off: np.ndarray
    deviation: np.ndarray


def quantity_bound(primal: Primal, dual: DualWitness, mismatch: Mismatch) -> QuantityBound:
    witness, space = primal.witness, primal.witness.u.space
    comm, (integrals, errors, peaks) = space.comm, mismatch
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
    factors_at, inverse = partial(smooth_factors, peaks), robin.misfits.sum() / 4
    kappa = best_kappa(comm, mismatch, factors_at, linear, inverse, primal.bound.stored)
    smooth = factors_at(kappa) < np.inf
    width, shift = on_smooth_cells(mismatch, kappa)
    slack = 0.05 * total(comm, np.nan_to_num(width, posinf=0)) / kappa
    sizes = of_loads.size + integrals.size + np.where(smooth, 0, abs(integrals.energy) / kappa)
    round_off = allowances.for_quantity_round_off(space.degree, sizes)
    left_out = problem.loads.mean_errors * primal.lifting.heights * space.ring_lengths

    (other_above, unbounded), (other_below, more) = (
        on_other_cells(primal, dual, mismatch, ~smooth, sign * kappa, slack) for sign in (1, -1)
    )
    above = Distance(
        smooth_cells=width + shift,
        other_cells=other_above,
        oscillation=of_dual_data + kappa * of_primal_data,
        lifting=kappa * of_lifting + left_out,
        robin=on_robin_boundaries(primal, robin, kappa),
        quadrature=errors.work + errors.of_gradient,
        loads=of_loads.error,
        round_off=round_off + work_of_round_off(witness, dual.flux),
        deviation=primal.deviation.of_quantity(dual, integrals.of_gradient),
    )
    below = above._replace(smooth_cells=width - shift, other_cells=other_below)

    obstacles = [*primal.obstacles, *problem.loads.obstacles, *of_data.obstacles, *unbounded, *more]
    obstacles += primal.deviation.obstacles(above.deviation)
    if total(comm, peaks.varying * ~smooth):
        obstacles.append("the integrals could not be bounded on some curved cells")
    if not defect <= allowances.DEFECT:
        obstacles.append(f"the dual flux is equilibrated only to {defect:.1e}")
    offset, vague, arbitrary = of_constant(primal, dual)
    interval = Estimate.of(
        centre + offset + np.nan_to_num(total(comm, shift), posinf=0),
        centre + offset - total(comm, *below) - vague,
        centre + offset + total(comm, *above) + vague,
        [*obstacles, *arbitrary],
    )
    of_cells = np.maximum(0, width + (other_above + other_below) / 2)
    shares = of_cells + above.oscillation + above.lifting + above.robin + above.quadrature
    floor = total(comm, above.round_off, above.deviation)
    scale = (2 * abs(primal.bound.stored) * energy) ** 0.5
    return QuantityBound(interval, np.nan_to_num(shares, posinf=0), floor, scale)


def centre_from_loads(primal: Primal, dual: DualWitness, robin: DualRobinTerms) -> Integral:
    """Q's part in u_h itself, plus F(z) - (a u_h, z) - (tau . n, l)."""
    witness = primal.witness
    of_values, load = dual.problem.loads.work(witness.u), witness.loads.work(dual.z)
    return of_values + load - robin.product - primal.lifting.work(witness.fluxes, dual.flux)


def smooth_factors(peaks: Peaks, kappa: float) -> np.ndarray:
    """1 / (kappa' (1 + sqrt(1 - eta))^2) by cell; infinite where that formula does not hold."""
    reduced = kappa - peaks.bending - peaks.stress
    eta = (peaks.s + kappa * peaks.r) / reduced
    holds = (reduced >= (1 - MOST) * kappa) & (eta < 1) & (peaks.rough == 0)
    return np.where(holds, 1 / (reduced * (1 + np.sqrt(1 - eta)) ** 2), np.inf)


def on_smooth_cells(mismatch: Mismatch, kappa: float) -> tuple[np.ndarray, np.ndarray]:
    """+-r . grad z + factor |+-s + kappa r|^2: its part without the sign, and that with it."""
    m, errors, peaks = mismatch
    factors = smooth_factors(peaks, kappa) * (1 + allowances.INVERSION)
    square = m.ss + errors.ss + 2 * kappa * errors.sr + kappa**2 * (m.rr + errors.rr)
    width, shift = factors * square + errors.residual, m.residual + 2 * kappa * factors * m.sr
    return np.where(factors < np.inf, width, 0), np.where(factors < np.inf, shift, 0)


def on_other_cells(
    primal: Primal,
    dual: DualWitness,
    mismatch: Mismatch,
    chosen: np.ndarray,
    signed_kappa: float,
    slack: float,
) -> tuple[np.ndarray, list[str]]:
    """kappa gap(u_h -+ z / kappa, sigma +- tau / kappa) - tau . grad z / kappa, and obstacles.

    Cells are divided only until their gaps are within about `slack`, all together.
    """
    witness, space, kappa = primal.witness, primal.witness.u.space, abs(signed_kappa)
    gaps, obstacles, step = np.zeros(len(chosen)), list[str](), 1 / signed_kappa
    if not space.comm.allreduce(int(chosen.sum())):
        return gaps, obstacles
    u, flux = witness.u.plus(-step, dual.z.owned), witness.flux + step * dual.flux
    pull = dual.problem.functional.on_gradient
    extra = step * pull.shifts[space.domain.cell_labels] if isinstance(pull, Pull) else None
    for part in space.parts:
        part = part._replace(cells=part.cells[chosen[part.cells]])
        if space.comm.allreduce(len(part.cells)):
            integrated = primal.integrator.gaps(gap_integral(part, u, flux, extra), slack)
            gaps[part.cells] = integrated.high
            obstacles += laws.obstacles(part.material.examined, integrated.reach)
    energy = mismatch.integrals.energy - mismatch.errors.energy
    term = kappa * gaps * (1 + allowances.INVERSION) - energy / kappa
    return np.where(chosen, term, 0), obstacles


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
