"""A guaranteed interval for a functional. docs/intervals.md derives it. All is collective."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import batched

import numpy as np

from solver.bound.energy import DEFECT, MARGIN, SKETCHED, Evidence, unbalanced
from solver.bound.frames import Reference
from solver.bound.gap import GapIntegral
from solver.bound.remainder import remainder
from solver.bound.robin import dual_terms
from solver.enclosures.subdivision import Effort
from solver.quantities.dual import Dual
from solver.quantities.functional import Interval
from solver.quantities.mismatch import Mismatch, Mismatches
from solver.runtime.clock import Clock

TOGETHER = 8  # dual problems that are held at a time
MOST = 0.95  # the greatest share of a cell's convexity that the terms of second order may use up
ROUND_OFF = 1e-13  # relative to the sizes of the terms


def enclosed(
    evidence: Evidence, duals: Iterable[Dual], clock: Clock, sketch: bool
) -> list[Interval]:
    """A `sketch` skips the proofs. It is good enough to mark by, and is never guaranteed."""
    found, mismatches = [], None
    with np.errstate(all="ignore"):
        for batch in batched(duals, TOGETHER):
            mismatches = mismatches or Mismatches(evidence, sketch)
            for dual, mismatch in zip(batch, mismatches.of(batch), strict=True):
                found.append(_interval(evidence, dual, mismatch, clock, sketch))
    return found


def _factors(m: Mismatch, kappa: float) -> np.ndarray:
    """By cell, the factor of the integral of |s + kappa r|^2; infinite where none is valid."""
    left = kappa - m.bending - m.stress
    softening = (m.dual_peak + kappa * m.primal_peak) / left
    valid = (left >= (1 - MOST) * kappa) & (softening < 1) & (m.rough == 0)
    return np.where(valid, 1 / (left * (1 + np.sqrt(1 - softening)) ** 2), np.inf)


def _best_kappa(evidence: Evidence, m: Mismatch, linear: float, inverse: float) -> float:
    """`linear` and `inverse` are this rank's factors of kappa and of 1 / kappa in further terms."""
    comm = evidence.problem.comm
    sums = m.dual.sum() / 4 + inverse, m.primal.sum() / 4 + linear, abs(m.energy).sum()
    dual, primal, energy = comm.allreduce(np.nan_to_num(sums, posinf=0))
    floor = 1e-30 * abs(evidence.bound.stored) + 1e-150
    # The stress has no other bound, so its cells must all be valid.
    least = max(comm.allgather(np.nan_to_num(m.stress, posinf=0).max(initial=0))) / MOST * 1.001
    first = max(np.sqrt((dual + 1e-30 * energy + 1e-150) / (primal + floor)) / 2, least)
    best = first
    for steps in (2.0 ** np.arange(0, 16, 1.5), 2.0 ** np.arange(-1.2, 1.3, 0.4)):
        kappas, costs = np.maximum(best * steps, least), []
        for kappa in kappas:
            factors = _factors(m, kappa)
            # Convexity alone gives about this, and more the further it leads from the iterate.
            growth = np.clip(m.bending / kappa, 1, 30)
            alone = growth * abs(m.energy) / kappa + kappa * m.primal
            cost = np.where(factors < np.inf, factors * (m.dual + kappa**2 * m.primal), alone)
            costs.append(np.nan_to_num(cost, posinf=0).sum() + kappa * linear + inverse / kappa)
        best = float(kappas[comm.allreduce(np.array(costs)).argmin()])
    return best


def _interval(evidence: Evidence, dual: Dual, m: Mismatch, clock: Clock, sketch: bool) -> Interval:
    problem, bound, lifting = evidence.problem, evidence.bound, evidence.lifting
    comm, doubts, flux = problem.comm, m.doubts, evidence.flux
    outflows = partial(flux.outflows, coefficients=dual.flux)
    misfits, spring = dual_terms(problem, outflows, dual.values, evidence.tolerance, clock.late)
    squares, faults = remainder(problem, dual.data, None, {}, lifting.slopes, evidence.robin.slack)
    squares = squares + unbalanced(problem, dual.defect, abs(m.energy).sum())
    faults = [*filter(None, [bound.reason]), *dual.data.faults, *faults]
    faults += [SKETCHED] * sketch

    # Data oscillation, and Dirichlet data outside the space, act on the error in the energy norm.
    norm = (2 * bound.error) ** 0.5
    own_squares, primal_squares = comm.allreduce(np.array([squares.sum(), evidence.squares.sum()]))
    by_data = _spread(squares, own_squares, norm)
    by_kappa = _spread(evidence.squares, primal_squares, norm)
    lifted = lifting.energies_anywhere(problem)
    by_kappa += _spread(lifted, comm.allreduce(lifted.sum()), 4 * bound.error**0.5)
    by_data += dual.data.mean_errors * lifting.heights * problem.turns
    robin = 2 * evidence.robin.gaps
    kappa = _best_kappa(
        evidence, m, np.nan_to_num(by_kappa.sum() + robin.sum() / 4, posinf=0), misfits.sum() / 4
    )

    factors = _factors(m, kappa) * (1 + MARGIN)
    near = factors < np.inf
    squared = (
        m.dual
        + doubts["dual"]
        + 2 * kappa * doubts["cross"]
        + kappa**2 * (m.primal + doubts["primal"])
    )
    shift = np.where(near, m.residual + 2 * kappa * factors * m.cross, 0)
    width = np.where(near, factors * squared + doubts["residual"], 0)
    above, below = width + shift, width - shift
    slack = 0.05 * comm.allreduce(np.nan_to_num(width, posinf=0).sum()) / kappa
    for side, sign in ((above, 1), (below, -1)):
        gaps, unbounded = _gaps(evidence, dual, ~near, sign / kappa, slack, clock, sketch)
        side[~near] = (kappa * gaps * (1 + MARGIN) + (doubts["energy"] - m.energy) / kappa)[~near]
        faults += unbounded
    others = by_data + kappa * by_kappa + (misfits**0.5 + kappa * robin**0.5) ** 2 / (4 * kappa)
    others += doubts["work"] + doubts["own"]

    # Q(u_h), and what the two fluxes' equilibrium adds to it: a value, its error, and its size.
    load, missed = evidence.data.work_on(problem, dual.values), lifting.work_of(outflows)
    value = dual.data.work[0] + m.own.sum() + load[0] - m.work.sum() - spring[0] - missed[0]
    doubt = dual.data.work[1] + load[1] + spring[1] + missed[1] + others.sum()
    size = (
        dual.data.work[2] + load[2] + spring[2] + m.size.sum() + abs(m.energy)[~near].sum() / kappa
    )
    totals = value, doubt, size, above.sum(), below.sum(), shift.sum(), abs(m.energy).sum()
    value, doubt, size, up, down, centre, energy = comm.allreduce(np.array(totals)).tolist()
    doubt += ROUND_OFF * problem.degree**2 * size

    net, gross, _ = dual.data.totals
    if problem.model.fixed and abs(net) > 1e-9 * gross:
        # So far the interval is for the u that has mean zero.
        total, area = comm.allreduce(
            np.array([problem.cell_integrals().sum(), problem.volumes.sum()])
        )
        value, doubt = (
            value + net * total / area,
            doubt + (bound.relative or 0) * abs(net * total / area),
        )
        faults.append("it depends on u at the fixed point, which no interval holds")
    if any(comm.allgather(bool(m.unmapped.any() or (m.stress[~near] > 0).any()))):
        faults.append("the integrals could not be bounded on some curved cells")
    if not dual.defect <= DEFECT:
        faults.append(f"the dual flux is equilibrated only to {dual.defect:.1e}")
    low, high = value - down - doubt, value + up + doubt
    if not np.isfinite([low, high]).all():
        low, high = -np.inf, np.inf
        faults.append("its terms are not finite")
    labels, integrals = (
        problem.domain.cell_labels,
        (problem.basis_integrals * dual.values).sum(axis=1),
    )
    return Interval(
        float(np.clip(value + np.nan_to_num(centre), low, high)),
        low,
        high,
        "; ".join(dict.fromkeys(faults)) or None,
        np.nan_to_num(np.maximum(0, (above + below) / 2) + others, posinf=0),
        (2 * abs(bound.stored) * energy) ** 0.5,
        comm.allreduce(np.bincount(labels, integrals, len(problem.model.materials)).astype(float)),
    )


def _spread(squares: np.ndarray, total: float, factor: float) -> np.ndarray:
    """The root of the total times a factor, shared out as the squares are."""
    if not 0 < total < np.inf:
        return np.where(squares > 0, np.inf, squares)
    return squares * (factor / total**0.5)


def _gaps(
    evidence: Evidence,
    dual: Dual,
    chosen: np.ndarray,
    step: float,
    slack: float,
    clock: Clock,
    sketch: bool,
) -> tuple[np.ndarray, list[str]]:
    """On the chosen cells, the duality gap of u_h - step z_h and sigma_h + step tau.

    Cells are divided only until their bounds are within about `slack` of it, all together.
    """
    problem, pulls = evidence.problem, dual.functional.pulls
    gaps = np.zeros(len(chosen))
    faults: list[str] = []
    if not problem.comm.allreduce(int(chosen.sum())):
        return gaps, faults
    values = problem.values(slice(None)) - step * dual.values
    flux = evidence.flux.coefficients + step * dual.flux
    for material, cells in problem.parts:
        law, cells = material.examined, cells[chosen[cells]]
        if not problem.comm.allreduce(len(cells)):
            continue

        def fields(rows: np.ndarray, cells: np.ndarray = cells) -> Reference:
            own = Reference.of(problem, values, flux, cells, rows)
            if pulls is None:
                return own
            return replace(own, extra=step * pulls[problem.domain.cell_labels[cells[rows]], None])

        integral = GapIntegral(law, problem.domain.cells(cells), material.functions, fields)
        if sketch:
            gaps[cells] = integral.sketched()
            continue
        effort = Effort(0, 0.5, 3000, 24, 1e-14, clock.late, shared=slack)
        found = integral(clock, not law.convexity.fault, effort)
        gaps[cells] = found.high
        b, size, unbounded = np.max(
            problem.comm.allgather([found.reach, found.flux, found.unbounded]), axis=0
        )
        if unbounded or b * b > law.convexity.reach or size > law.convexity.flux:
            faults.append(f"the law of region '{law.name}' could not be bounded on some cells")
    return gaps, faults
