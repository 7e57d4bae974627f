"""Examining formulas in x once, on the initial mesh: are they finite, and where are they rough?

A formula is "rough" where it is not proved mild, in the sense of `Arithmetic.mild`. A "hole" is a
point at which it is 0/0, as sin(x)/x is at zero.
"""

from dataclasses import field

from mpi4py import MPI

import numpy as np

from forms.intervals.affine import DECIDED
from forms.intervals.functions import magnitudes
from forms.intervals.round_off import round_off
from forms.intervals.tree import Program, named
from forms.mending import aside
from meshes.records import frozen
from meshes.simplex.mapping import Simplices
from meshes.simplex.pieces import Pieces, edges
from solver.enclosures.subdivision import (
    Effort,
    Enclosed,
    Verdict,
    subdivide,
    whole,
    within,
)
from solver.runtime.collective import together
from solver.runtime.errors import InputError, place

NEGLIGIBLE = 1e-6  # the relative size of a feature that need not be looked for
NEAR = 12  # diameters from a pole, within which no formula can be shown to be mild
DOUBLED = (2.0,)  # the enlargement on which a formula must be analytic to count as mild

type Variables = dict[str, np.ndarray]


@frozen()
class Findings:
    """What `examine` found out about some formulas. The same on all ranks.

    Attributes:
        scales: Each formula's mean size.
        safe: The diameter up to which a simplex needs no closer look. Zero for rough formulas.
        pole: A point near which the values grow without bound.
        step: If the formulas may be 0/0 at single points, how far aside to take their value.
        jump: A point inside a simplex at which a formula jumps.
        extremes: Points at which each formula is least and greatest.
        floors: Added to each formula's size in `roughness`, so that tiny values do not count.
    """

    scales: np.ndarray
    safe: float = np.inf
    pole: np.ndarray | None = None
    step: float | None = None
    jump: np.ndarray | None = None
    extremes: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    floors: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def suspects(self, program: Program, simplices: Simplices) -> np.ndarray:
        """The rows of the simplices on which quadrature may miss something."""
        diameters = simplices.diameters
        if self.pole is not None:  # skip cells near a pole: the usual indicators refine them
            distances = np.linalg.norm(simplices.centres - self.pole, axis=1)
            diameters = diameters * (distances > NEAR * diameters)
        large = np.flatnonzero(diameters > self.safe)
        unresolved = [np.zeros(0, int)]
        for pieces in whole(simplices, program, large):
            rough = roughness(Enclosed(program, pieces, simplices, DOUBLED), self.floors)
            unresolved.append(pieces.owners[~(rough <= NEGLIGIBLE)])
        return np.concatenate(unresolved)


def roughness(enclosed: Enclosed, floors: np.ndarray) -> np.ndarray:
    """Zero where the formulas are mild; else their ranges over their own sizes plus a floor."""
    total = np.zeros(enclosed.arithmetic.count)
    for output, floor in zip(enclosed.outputs, floors, strict=True):
        size = magnitudes(output.low, output.high)[0] + floor + 1e-300
        total += np.where(enclosed.arithmetic.mild(output), 0, output.width / size)
    return total


def examine(program: Program, simplices: Simplices, what: str, floor: float = 1.0) -> Findings:
    """Collective. Refuses formulas that have no value on a part of the simplices.

    Args:
        what: The subject and verb of that message.
        floor: `Findings.floors` as a fraction of each formula's mean size.
    """
    comm, d = simplices.comm, simplices.dimension
    low, high = simplices.bounds
    ends = comm.allgather([(-low).max(axis=0, initial=-np.inf), high.max(axis=0, initial=-np.inf)])
    extent = float(np.max(ends, axis=0).sum(axis=0).max())
    scales = _scales(program, simplices)
    jumps: list[np.ndarray] = []

    def judge(pieces: Pieces) -> Verdict:
        enclosed = Enclosed(program, pieces, simplices, DOUBLED)
        outputs, rough = enclosed.outputs, roughness(enclosed, floor * scales)
        unbounded = np.any([~(output.width < np.inf) for output in outputs], axis=0)
        branched = np.any([output.branch != DECIDED for output in outputs], axis=0)
        invalid = np.any([output.invalid for output in outputs], axis=0)
        results = np.column_stack([rough, unbounded, branched, invalid])
        verdict = enclosed.verdict(pieces.shares * rough, 0 * pieces.shares, results, evenly=True)
        if not jumps and simplices.vertices > d:
            jumps.extend(_jumps(program, within(simplices, pieces), verdict)[:1])
        return verdict

    effort = Effort(NEGLIGIBLE, 0, total=5000, each=4, smallest=2**-9)
    batches = list(subdivide(simplices, program, judge, effort))
    empty = Pieces.whole(np.zeros(0, int), simplices.vertices, len(program.branches))
    pieces = Pieces.joined([empty, *(pieces for pieces, _ in batches)])
    rough, *flags = np.vstack([np.zeros((0, 4)), *(verdict.results for _, verdict in batches)]).T
    unbounded, branched, invalid = (flag > 0 for flag in flags)
    cut = pieces.sides.any(axis=1)
    x = within(simplices, pieces)
    middles = _inner(pieces.corners)[:, None]
    variables = simplices.variables(program.names, middles, pieces.owners)
    inner, values = simplices.points(middles, pieces.owners)[:, 0], program(variables)[..., 0]

    witness = _without_value(program, variables, extent)
    doubtful = simplices[np.unique(pieces.owners[invalid])]
    hidden = _search_for_nan(program, doubtful, extent)
    with together(comm):
        for point in (point for point in (witness, hidden) if point is not None):
            raise InputError(
                f"{what} not finite at {place(point)}. Look for a division by zero, or a root or "
                "logarithm of a negative number."
            )

    pole = least_point(comm, find_pole(program, simplices, pieces[unbounded]))
    first, second = edges(simplices.vertices)
    diameters = np.linalg.norm(x[:, first] - x[:, second], axis=2).max(axis=1)
    divided, unresolved = pieces.shares < 1, rough > 1000 * NEGLIGIBLE
    if pole is not None:
        poles = np.concatenate(comm.allgather(inner[unbounded][:200]))
        distances = np.linalg.norm(inner[unresolved, None] - poles, axis=2).min(axis=1)
        unresolved[unresolved] = distances > NEAR * diameters[unresolved]
        divided, branched = divided & False, branched & ~unbounded
    safe = (
        0.0 if (unresolved | branched | cut).any() else 2 * diameters[divided].min(initial=np.inf)
    )

    holes = (unbounded | invalid).any() or any(n.operation == "same" for n in program.nodes)
    step = None
    if comm.allreduce(bool(holes), MPI.LOR) and pole is None:
        at_corners = simplices.variables(program.names, pieces.corners, pieces.owners)
        step = _step_aside(comm, program, at_corners, extent)

    values = np.nan_to_num(values, posinf=0, neginf=0)
    weights = pieces.shares * simplices.measures[pieces.owners]
    sums = comm.allreduce(np.append(abs(values) @ weights, weights.sum()))
    extremes = []
    for row in (*values, *-values):
        local_best = [(row[k], *inner[k]) for k in np.argsort(row)[:1]]
        extremes.append(min(best for of_rank in comm.allgather(local_best) for best in of_rank)[1:])
    scales = np.maximum(sums[:-1] / sums[-1], 1e-3 * scales)
    safe, jump = comm.allreduce(safe, MPI.MIN), least_point(comm, next(iter(jumps), None))
    return Findings(scales, safe, pole, step, jump, np.reshape(extremes, (-1, d)), floor * scales)


def least_point(comm: MPI.Comm, point: np.ndarray | None) -> np.ndarray | None:
    """The least of the ranks' points, if any has one. Collective."""
    points = [tuple(each) for each in comm.allgather(point) if each is not None]
    return np.array(min(points)) if points else None


def _inner(corners: np.ndarray) -> np.ndarray:
    """A point inside each simplex that no likely line of symmetry passes through."""
    weights = np.sqrt([2, 3, 5, 7])[: corners.shape[1]]
    return weights / weights.sum() @ corners


def _jumps(program: Program, x: np.ndarray, verdict: Verdict) -> np.ndarray:
    """Points at which the formulas jump, found by bisection between two vertices of a piece."""
    low, high = verdict.switches.min(axis=1), verdict.switches.max(axis=1)
    rows = np.flatnonzero(np.minimum(-low, high) > verdict.slacks + 1e-4 * (high - low))[:50]
    if not len(rows):
        return x[:0, 0]
    branches, inner = Program(*program.branches), _inner(x[rows])
    off, on = (x[rows, f(verdict.switches[rows], axis=1)] for f in (np.argmin, np.argmax))
    off, on = off + 1e-5 * (inner - off), on + 1e-5 * (inner - on)
    way = 1e-5 * (on - off)
    for _ in range(40):
        middle = (off + on) / 2
        taken = branches(named("x", middle))[verdict.branches[rows], np.arange(len(rows)), None] > 0
        off, on = np.where(taken, off, middle), np.where(taken, middle, on)
    # Tell a jump from a steep root: only a jump keeps its height as the interval shrinks.
    before, after, far_before, far_after = (
        program(named("x", point)) for point in (off, on, off - way, on + way)
    )
    least = np.maximum(1e-3 * abs(after), 0.5 * abs(far_after - far_before))
    return on[(abs(after - before) > least).any(axis=0)]


def _scales(program: Program, simplices: Simplices) -> np.ndarray:
    """A first guess at each formula's mean size. It is not zero even if a peak is missed."""
    sums = np.zeros(len(program.outputs) + 1)

    for pieces in whole(simplices, program):
        outputs = Enclosed(program, pieces, simplices, ()).outputs
        parts = [np.nan_to_num([abs(e.centre), e.width], posinf=0) for e in outputs]
        sizes = [np.maximum(centre, 1e-4 * width) for centre, width in parts]
        sums += simplices.measures[pieces.owners] @ np.column_stack([*sizes, pieces.shares])
    sums = simplices.comm.allreduce(sums)
    return sums[:-1] / sums[-1]


def _picked(variables: Variables, chosen: np.ndarray) -> tuple[Variables, np.ndarray]:
    """The variables, as columns, where `chosen` [simplex, point] holds; and x there."""
    columns = {
        name: np.broadcast_to(v, chosen.shape)[chosen, None] for name, v in variables.items()
    }
    return columns, np.hstack([values for name, values in columns.items() if name[0] == "x"])


def _without_value(program: Program, variables: Variables, extent: float) -> np.ndarray | None:
    """One of the points around which a formula is not finite.

    A hole at a single point does not count, and nor does a rim that a mesher's round-off left.
    """
    variables, points = _picked(variables, ~np.isfinite(program(variables)).all(axis=0))
    d = points.shape[1]
    around = points[:, None] + 1e-6 * extent * np.vstack([np.eye(d), -np.eye(d)])
    finite = np.isfinite(program(variables | named("x", around))).all(axis=0)
    return next(iter(points[~finite.any(axis=1)]), None)


def _search_for_nan(program: Program, simplices: Simplices, extent: float) -> np.ndarray | None:
    """Divide the pieces on which an argument may leave its function's domain. Collective."""
    places: list[np.ndarray] = []

    def judge(pieces: Pieces) -> Verdict:
        enclosed = Enclosed(program, pieces, simplices, ())
        invalid = np.any([output.invalid for output in enclosed.outputs], axis=0)
        corners = pieces.corners[invalid]
        inner = _inner(corners)[:, None]
        trials = np.concatenate([inner, corners + 1e-3 * (inner - corners)], axis=1)
        variables = simplices.variables(program.names, trials, pieces.owners[invalid])
        point = _without_value(program, variables, extent)
        places.extend([] if point is None else [point])
        return enclosed.verdict(
            1.0 * (invalid & (not places)), 0.0 * invalid, np.zeros((len(pieces), 0))
        )

    effort = Effort(0, 0, total=20_000, each=16, smallest=1e-13)
    for _ in subdivide(simplices, program, judge, effort):
        pass
    return next(iter(places), None)


def find_pole(program: Program, simplices: Simplices, pieces: Pieces) -> np.ndarray | None:
    """A point where the formulas are unbounded, or None. Climbs to see if the values level off."""
    if not len(pieces):
        return None

    def size(points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        values = program(simplices.variables(program.names, points, rows))
        return np.nan_to_num(abs(values), posinf=np.inf).max(axis=0)

    starts = _inner(pieces.corners)
    best = np.argsort(size(starts[:, None], pieces.owners)[:, 0])[-12:]
    centres, rows, order = starts[best], pieces.owners[best], starts.shape[1] - 1
    grid = np.indices((7,) * order).reshape(order, -1).T / 3 - 1
    moves, heights = np.column_stack([-grid.sum(axis=1), grid]), []
    for radius in 0.25 * 3.0 ** -np.arange(20):
        trials = np.maximum(centres[:, None] + radius * moves, radius / 100)
        trials /= trials.sum(axis=2, keepdims=True)
        values = size(trials, rows)
        centres = trials[np.arange(len(rows)), values.argmax(axis=1)]
        heights.append(values.max(axis=1))
    late, early = np.max(heights[-8:], axis=0), np.max(heights[:-8], axis=0)
    rising = np.flatnonzero((late > 1.3 * early) | np.isinf(late))
    if not len(rising):
        return None
    row = rows[rising[-1:]]
    point = simplices.points(centres[rising[-1:]], row)[0, 0]
    return np.where(abs(point) < 1e-6 * simplices.diameters[row], 0.0, point)


def _step_aside(comm: MPI.Comm, program: Program, variables: Variables, extent: float) -> float:
    """How far from a 0/0 point to evaluate, balancing the offset's error against cancellation."""
    steps = extent * 10.0 ** -np.arange(3, 17)
    holes = np.isnan(program(variables)).any(axis=0)
    variables, x = _picked(variables, holes & (np.cumsum(holes).reshape(holes.shape) <= 100))
    variables |= named("x", x[:, None] + steps[:, None] * aside(x.shape[-1]))
    with np.errstate(all="ignore"):
        errors = abs(np.diff(program(variables)[0])) + round_off(program, variables)[:, :-1]
    errors = np.nan_to_num(errors[np.isfinite(errors).any(axis=1)], nan=np.inf)
    worst = np.max(comm.allgather(errors.max(axis=0, initial=0)), axis=0)
    return float(steps[worst.argmin()]) if worst.any() else 1e-9 * extent
