"""Dividing simplices until what is integrated over them is known well enough.

The parts are called pieces, and the simplex that a piece came from is its owner.
Each simplex has its own tolerance and budget, so the result does not depend on the partition.
"""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial

from mpi4py import MPI

import numpy as np

from forms.intervals.affine import DECIDED, Enclosure
from forms.intervals.enclosure import Arithmetic
from forms.intervals.tree import Program
from meshes.records import frozen
from meshes.simplex.mapping import Simplices
from meshes.simplex.pieces import Columns, Pieces, edges
from solver.enclosures.variables import enclosed_variables
from solver.runtime.collective import together

BATCH = 4096  # pieces that are judged at a time
FEW = 100
HELD = 300_000  # pieces that are held at a time, at most about

# Returns nothing, or raises `Stopped` on this rank. So it can end a proof, but never change one.
type Stop = Callable[[], None]


@frozen()
class Verdict(Columns):
    """What is known of some pieces. Errors and sizes are means over the owner.

    Attributes:
        errors: The uncertainty in each piece's contribution to the integral.
        sizes: What the errors are relative to.
        results: Whatever else the caller wants of each piece.
        evenly: Whether to halve the longest edge, not the longest along which the formulas vary.
        across: A vertex of a triangle whose opposite edge is to be halved instead, or -1.
        branches: The first undecided branch, or DECIDED.
        switches, slacks: That branch's argument at the vertices, and its distance from affine.
    """

    errors: np.ndarray
    sizes: np.ndarray
    results: np.ndarray
    evenly: np.ndarray
    across: np.ndarray
    branches: np.ndarray
    switches: np.ndarray
    slacks: np.ndarray


def whole(
    simplices: Simplices, program: Program, rows: np.ndarray | None = None
) -> Iterator[Pieces]:
    """Batches of undivided simplices, ready to be cut along the program's branches.

    Straight ones cost far less, so they come apart from the curved ones, unless all are few.
    """
    rows = np.arange(len(simplices)) if rows is None else rows
    bent, branches = simplices.bent[rows], len(program.branches)
    for alike in (rows[~bent], rows[bent]) if len(rows) > FEW else (rows,):
        for start in range(0, len(alike), BATCH):
            yield Pieces.whole(alike[start : start + BATCH], simplices.vertices, branches)


def within(simplices: Simplices, pieces: Pieces, points: np.ndarray | None = None) -> np.ndarray:
    """x at barycentric points of each piece, or else at its vertices."""
    points = np.eye(simplices.vertices) if points is None else points
    return simplices.points(pieces.placed(points), pieces.owners)


@frozen(eq=True)
class Effort:
    """A simplex is done when its errors sum to at most `absolute` + `relative` times its sizes.

    Simplices that need dividing share an extra tolerance: `relative` times the integral of sizes.

    Attributes:
        total, each: The budget of pieces for all those simplices, and the least for any one.
        smallest: The fraction of its simplex below which a piece is not halved.
        order: The error on the slab that a cut leaves should fall as this power of its thickness.
        stop: Is called before each batch. It is given on all ranks, or on none.
        shared: The errors may also sum to this. Only the greatest are lessened to that end.
    """

    absolute: float
    relative: float
    total: int
    each: int
    smallest: float = 1e-20
    stop: Stop | None = None
    shared: float = 0
    order: int = 1


def subdivide(
    simplices: Simplices, program: Program, judge: Callable[[Pieces], Verdict], effort: Effort
) -> Iterator[tuple[Pieces, Verdict]]:
    """Batches of pieces that together fill all simplices, with their verdicts. Collective.

    `program` has the branches that pieces are cut along.
    """

    def judged(pieces: Pieces) -> Verdict:
        if effort.stop:
            effort.stop()
        return judge(pieces)

    # Ranks have different numbers of batches, so they agree on a stop only after each phase.
    phase = partial(together, simplices.comm) if effort.stop else nullcontext
    unfinished, sums = [], np.zeros(2)
    with phase():
        for pieces in whole(simplices, program):
            verdict = judged(pieces)
            done = verdict.errors <= effort.absolute + effort.relative * verdict.sizes
            sums += (~done).sum(), simplices.measures[pieces.owners] @ verdict.sizes
            if done.any():
                yield (pieces, verdict) if done.all() else (pieces[done], verdict[done])
            unfinished.append((pieces[~done], verdict[~done]))
    left, size = simplices.comm.allreduce(sums)
    if not left:
        return
    errors = np.concatenate([np.zeros(0), *(verdict.errors for _, verdict in unfinished)])
    owners = np.concatenate([np.zeros(0, int), *(pieces.owners for pieces, _ in unfinished)])
    errors *= simplices.measures[owners]
    shared = effort.relative * size / left
    if effort.shared:
        shared += _ceiling(simplices.comm, errors, effort.shared)
        left = max(1, simplices.comm.allreduce(np.count_nonzero(errors > shared)))
    with phase():
        if sums[0]:
            (pieces, verdict), order = _joined(unfinished), np.argsort(owners)
            pieces, verdict = pieces[order], verdict[order]
            limits = effort.absolute + shared / simplices.measures
            halved = partial(_halved, simplices, program.directions)
            budget = max(effort.each, int(effort.total / left))
            for start in range(0, len(pieces), step := max(1, HELD // budget)):
                some = pieces[start : start + step], verdict[start : start + step]
                yield from _divided(*some, limits, budget, judged, halved, effort)


def _ceiling(comm: MPI.Comm, errors: np.ndarray, total: float) -> float:
    """About the greatest number to which the errors must be cut down to sum to so much."""
    ceilings = total * 0.7 ** np.arange(60)
    errors = np.sort(errors)
    below = np.searchsorted(errors, ceilings)
    sums = comm.allreduce(np.append(0, np.cumsum(errors))[below] + ceilings * (len(errors) - below))
    return float(ceilings[np.count_nonzero(sums[:-1] > total)])


def _halved(
    simplices: Simplices, directions: np.ndarray, pieces: Pieces, evenly: np.ndarray
) -> Pieces:
    x = within(simplices, pieces)
    first, second = edges(x.shape[1])
    ways = x[:, first] - x[:, second]
    lengths = (ways**2).sum(axis=2)
    across = ((ways @ directions[:, : x.shape[2]].T) ** 2).sum(axis=2) + 1e-20 * lengths
    evenly = evenly | simplices.bent[pieces.owners]  # there the map varies in every direction
    # The slight preference keeps round-off from deciding between equal edges.
    lengths = np.where(evenly[:, None], lengths, across) * (1 + 1e-9 * np.arange(len(first)))
    return pieces.split(lengths.argmax(axis=1))


def _joined(parts: list[tuple[Pieces, Verdict]]) -> tuple[Pieces, Verdict]:
    return Pieces.joined([p for p, _ in parts]), Verdict.joined([v for _, v in parts])


def _divided(
    pieces: Pieces,
    verdict: Verdict,
    absolute: np.ndarray,
    budget: int,
    judge: Callable[[Pieces], Verdict],
    halved: Callable[[Pieces, np.ndarray], Pieces],
    effort: Effort,
) -> Iterator[tuple[Pieces, Verdict]]:
    everyone = pieces.owners
    count = len(everyone)
    retired, spent = np.zeros((3, count)), np.zeros(count, bool)
    finished = []
    while len(pieces):
        owners, errors = np.searchsorted(everyone, pieces.owners), verdict.errors
        columns = np.ones(len(pieces)), errors, verdict.sizes
        number, error, size = retired + [np.bincount(owners, c, count) for c in columns]
        limit = absolute[everyone] + effort.relative * size
        worst = np.zeros(count)
        divisible = pieces.shares > effort.smallest
        np.maximum.at(worst, owners, np.where(divisible & (errors < np.inf), errors, 0))
        each = (limit / number)[owners]
        wanted = (~(error <= limit) & ~spent)[owners] & divisible & ~(errors <= each / 2)
        spent = number >= budget
        last = spent[owners]

        # A cut leaves only a slab undecided. It is made once that slab is thin enough.
        with np.errstate(all="ignore"):
            thickness = 4 * verdict.slacks / np.ptp(verdict.switches, axis=1)
            thin = (thickness < 1e-9) | (last | (errors * thickness**effort.order <= each / 2)) & (
                thickness < 0.5
            )
        cut = wanted & (verdict.branches != DECIDED) & thin
        halve = wanted & ~cut & ~last & ~(errors < worst[owners] / 16)
        waits = wanted & ~cut & ~halve & ~last
        # What is small for now may matter once the large errors are gone.
        going = np.bincount(owners, cut | halve, count) > 0
        waits |= ~cut & ~halve & going[owners] & (errors > (limit / budget)[owners] / 4)
        waits &= going[owners]
        done = ~(cut | halve | waits)
        retired += [np.bincount(owners[done], c[done], count) for c in columns]
        finished.append((pieces[done], verdict[done]))

        # While there is room, quarters save a round, which costs more than a few more pieces.
        narrow = halve & (verdict.across >= 0)
        halve &= ~narrow
        twice = halve & (number < budget / 8)[owners] & (pieces.shares > 2 * effort.smallest)
        halves = halved(pieces[twice], verdict.evenly[twice])
        new = [halved(halves, np.tile(verdict.evenly[twice], 2))]
        new.append(halved(pieces[halve & ~twice], verdict.evenly[halve & ~twice]))
        new.append(pieces[narrow].split(2 - verdict.across[narrow]))
        if cut.any():
            plan = verdict[cut]
            slacks = np.where(thickness[cut] < 1e-14, 0.0, plan.slacks)
            new.append(pieces[cut].cut(plan.switches, slacks, plan.branches))
        fresh = Pieces.joined(new)
        parts = [fresh[start : start + BATCH] for start in range(0, len(fresh), BATCH)]
        judged = [(part, judge(part)) for part in parts]
        pieces, verdict = _joined([(pieces[waits], verdict[waits]), *judged])
    pieces, verdict = _joined(finished)
    for start in range(0, len(pieces), BATCH):
        yield pieces[start : start + BATCH], verdict[start : start + BATCH]


class Enclosed:
    """Formulas in the variables of `Simplices.variables`, enclosed on some pieces.

    Attributes:
        outputs: An enclosure of each of the program's outputs.
        switches: As in `Arithmetic`.
    """

    def __init__(
        self, program: Program, pieces: Pieces, simplices: Simplices, radii: tuple[float, ...]
    ) -> None:
        self._shape = pieces.corners.shape[:2]
        self.arithmetic = arithmetic = Arithmetic(len(pieces), radii)
        variables = {}
        if program.names:
            # Whether a branch is decided depends on the round-off in the position.
            names = [*program.names, "x0"] if program.branches else [*program.names]
            variables = enclosed_variables(arithmetic, simplices, pieces, names)
        self.outputs: list[Enclosure] = arithmetic.enclose(program, variables, pieces.sides)
        self.switches = arithmetic.switches

    def mild(self) -> np.ndarray:
        """Where all outputs are analytic and tame enough that quadrature cannot miss a feature."""
        tests = [self.arithmetic.mild(output) for output in self.outputs]
        return np.all([np.ones(self.arithmetic.count, bool), *tests], axis=0)

    def verdict(
        self,
        errors: np.ndarray,
        sizes: np.ndarray,
        results: np.ndarray,
        evenly: np.ndarray | bool = False,
        across: np.ndarray | int = -1,
    ) -> Verdict:
        count, vertices = self._shape
        branches = np.full(count, DECIDED)
        for output in self.outputs:
            branches = np.minimum(branches, output.branch)
        switches, slacks = np.zeros((count, vertices)), np.full(count, np.inf)
        for number, (s, _) in self.switches.items():
            if (rows := branches == number).any():
                switches[rows], slacks[rows] = (s.centre + s.slopes).T[rows], s.rest[0, rows]
        errors = np.where(errors == errors, errors, np.inf)
        evenly, across = np.broadcast_to(evenly, count), np.broadcast_to(across, count)
        return Verdict(errors, sizes, results, evenly, across, branches, switches, slacks)
