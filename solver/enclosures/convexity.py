"""Proving that a law is monotone, for all t and everywhere in its region, and finding its alpha."""

from dataclasses import field, replace
from functools import lru_cache
from itertools import product

import numpy as np

from forms.intervals.affine import DECIDED, Enclosure
from forms.intervals.enclosure import Arithmetic
from forms.intervals.functions import magnitudes
from forms.intervals.removable import poles
from forms.intervals.tree import Node, Program, derivative, variable
from forms.laws.formula import DECADES, LawFormula
from meshes.records import frozen
from meshes.simplex.mapping import Simplices
from meshes.simplex.pieces import Pieces
from solver.enclosures.subdivision import Effort, Enclosed, Verdict, subdivide

BOXES = {True: 4000, False: 40_000}  # most boxes at a time, by whether the law is isotropic
NOT_MONOTONE = "is not monotone for all t"
JUMPS = "jumps where it changes from one branch to another"


@frozen()
class Convexity:
    """What is proved of one law.

    Attributes:
        ranges, slopes: On each range of t, the tangent's eigenvalues are at least this.
        fading: Whether the slope is still falling at the largest t, and so has no positive bound.
        reach: The t up to which the law is proved to be monotone.
        flux: If that is not for all t, a flux that the law never falls below from there on.
        fault: Why nothing is guaranteed, if so. It completes the sentence "The law ...".
        continuous: False if the flux jumps upwards at some t.
        boxes: The two ends [box, coefficient] of boxes that hold the coefficients at every x.
    """

    ranges: np.ndarray = field(default_factory=lambda: np.array([[0, np.inf]]))
    slopes: np.ndarray = field(default_factory=lambda: np.zeros(1))
    fading: bool = False
    reach: float = np.inf
    flux: float = np.inf
    fault: str = ""
    continuous: bool = True
    boxes: tuple[np.ndarray, np.ndarray] = (np.zeros((1, 0)), np.zeros((1, 0)))

    def slope_from(self, t: np.ndarray) -> np.ndarray:
        """The least slope from each t on."""
        if self.fading or self.reach < np.inf:
            return np.zeros(len(t))
        order = np.argsort(self.ranges[:, 1])
        later = np.minimum.accumulate(self.slopes[order][::-1])[::-1]
        return later[np.minimum(np.searchsorted(self.ranges[order, 1], t), len(order) - 1)]

    def slope_up_to(self, t: float) -> float:
        covered = self.ranges[:, 0] <= max(t, self.ranges[:, 0].min())
        return float(self.slopes[covered].min()) if t < self.reach else 0.0


def prove(formula: LawFormula, cells: Simplices, limit: float, samples: np.ndarray) -> Convexity:
    """Prove the law monotone by interval arithmetic. Collective, and the same on all ranks.

    Args:
        limit: The t from which the formula overflows.
        samples: The coefficients at some points of the region.
    """
    if formula.mu and not formula.mu.names and formula.mu.value > 0:
        return Convexity(slopes=np.array([formula.mu.value]))
    # With the same tangent on both sides, a switch is a jump that no slope shows.
    unseen = set(formula.fluxes.branches) - set(formula.slopes.branches)
    if not formula.isotropic and any(branch.names - {*formula.names} for branch in unseen):
        return Convexity(fault=JUMPS)
    if not formula.names:
        return _without_x(_ByTrees((formula.mu, *formula.flux), formula), limit)
    for bins, tightness in ((2, 0.5), (16, 0.1), (128, 0.02)):
        low, high = _coefficient_boxes(formula, cells, bins, tightness)
        if not np.isfinite([low, high]).all():
            return Convexity(fault="could not be bounded in x")
        proof = _Search(formula, low, high, min(limit, 10.0**DECADES), samples).run()
        if not proof.fault:
            break
    return replace(proof, boxes=(low, high))


@frozen(eq=True)
class _ByTrees:
    trees: tuple[Node | None, ...]
    formula: LawFormula = field(compare=False)


@lru_cache(64)
def _without_x(law: _ByTrees, limit: float) -> Convexity:
    """Such a proof holds for any region, so sweeps and optimisers need it only once."""
    none = np.zeros((1, 0))
    return _Search(law.formula, none, none, min(limit, 10.0**DECADES), none.T).run()


def _coefficient_boxes(
    formula: LawFormula, cells: Simplices, bins: int, tightness: float
) -> tuple[np.ndarray, np.ndarray]:
    """A few boxes [box, coefficient] that hold the coefficients' values at every x."""
    program, count = formula.coefficients, len(formula.names)

    def judge(pieces: Pieces) -> Verdict:
        enclosed = Enclosed(program, pieces, cells, ())
        low, high = (np.array([getattr(e, end) for e in enclosed.outputs]) for end in _ENDS)
        least, most = magnitudes(low, high)
        with np.errstate(all="ignore"):
            excess = np.where(high - low > tightness * most, most / (least + 1e-6 * most), 0)
        errors = pieces.shares * np.nan_to_num(excess, nan=np.inf).max(axis=0)
        return enclosed.verdict(errors, 0 * pieces.shares, np.vstack([low, high]).T)

    effort = Effort(0, 0, total=int(2000 / tightness), each=8, smallest=1e-12)
    ranges = [verdict.results for _, verdict in subdivide(cells, program, judge, effort)]
    low, high = np.hsplit(np.vstack([np.zeros((0, 2 * count)), *ranges]), 2)
    sizes = np.nan_to_num(np.maximum(-low, high), posinf=0).max(axis=0, initial=1e-300)
    sizes = np.max(cells.comm.allgather(sizes), axis=0)
    for gathered in (False, True):
        if gathered:
            low, high = (np.vstack(cells.comm.allgather(ends)) for ends in (low, high))
        keys = np.floor(np.nan_to_num(np.hstack([low / sizes, high / sizes])).clip(-1, 1) * bins)
        distinct, group = np.unique(keys, axis=0, return_inverse=True)
        hull = np.full((2, len(distinct), count), np.inf)
        np.minimum.at(hull[0], group.ravel(), low)
        np.minimum.at(hull[1], group.ravel(), -high)
        low, high = hull[0], -hull[1]
    # A condition is 0 or 1, and nothing between.
    for k, name in enumerate(formula.names):
        if name in formula.conditions and (both := low[:, k] < high[:, k]).any():
            copies = low[both].copy(), high[both].copy()
            copies[0][:, k], high[both, k] = 1, 0
            low, high = np.vstack([low, copies[0]]), np.vstack([high, copies[1]])
    return low, high


_ENDS = ("low", "high")


class _Search:
    """Halves boxes of the coefficients and of t, or of g, until the slope is positive on each."""

    def __init__(
        self,
        formula: LawFormula,
        low: np.ndarray,
        high: np.ndarray,
        top: float,
        samples: np.ndarray,
    ) -> None:
        self._formula, self._top, self._samples = formula, top, samples
        self._groups, self._count = (low, high), low.shape[1]
        self._sizes = np.maximum(-low, high).max(axis=0)
        self._names = [*formula.names, *formula.arguments]
        self._continuous = True
        self._law = formula.secant if formula.isotropic else formula.fluxes
        self._poles = Program(*(poles(tree, formula.arguments) for tree in self._law.outputs))
        used = formula.slopes.names | self._poles.names
        self._used = np.array([name in used for name in self._names])

    def run(self) -> Convexity:
        isotropic = self._formula.isotropic
        low, high = self._boxes(*self._first_boxes())
        proved, reach, smallest = [np.zeros((0, 3))], np.inf, np.inf
        for depth in range(200):
            if not len(low):
                break
            # The boxes overlap, so that a jump on the border between two lies inside both.
            overlap = 1e-3 * (high - low) * (self._used & (np.arange(low.shape[1]) >= self._count))
            wide = low - overlap, high + overlap
            least, centre, noise, unsettled = self._slopes(low, high)
            if self._formula.slopes.branches:
                unsettled = self._slopes(*wide)[-1]
            at_pole, widths = np.zeros(len(low), bool), self._widths(low, high)
            for pole in self._enclosed(self._poles, low, high)[1] if self._poles.names else ():
                at_pole |= ~(pole.size < np.inf)
            least = np.where(at_pole, -np.inf, least)
            settled = (widths * unsettled).max(axis=1) < 1e-13
            if fault := self._fault(*wide, centre < -100 * noise, (least > 0) & settled):
                return Convexity(fault=fault)
            # A pole could slip through between boxes of the size of round-off.
            tiny = widths.max(axis=1) < np.where(at_pole, 1e-6, 1e-13)
            smallest = np.fmin.reduce(centre, initial=smallest)
            close = least >= 0.4 * (centre if isotropic else smallest)
            hurried = depth > 14 or len(low) > BOXES[isotropic] / 2
            done = (least > 0) & (close | hurried | tiny) & settled
            everywhere = np.zeros(len(low)), np.full(len(low), np.inf)
            ends = (low[:, -1], high[:, -1]) if isotropic else everywhere
            proved.append(np.column_stack([*ends, least])[done])
            widths[~settled] *= np.where(
                unsettled[~settled], 1, 0.01 * (least[~settled, None] <= 0)
            )
            # The small values of t come first. What does not fit is left unproved.
            rows = np.flatnonzero(~done)[np.argsort(ends[0][~done], kind="stable")]
            continued = ~tiny[rows] & (np.arange(len(rows)) < BOXES[isotropic]) & (depth < 199)
            reach = ends[0][rows[~continued]].min(initial=reach)
            rows = rows[continued & (ends[0][rows] < reach)]
            low, high = _halved(low[rows], high[rows], widths[rows].argmax(axis=1))
        if reach <= 10.0**-DECADES:
            return Convexity(fault="could not be proved monotone")
        boxes, flux = np.vstack(proved), self._least_flux(reach) if reach < np.inf else np.inf
        return Convexity(
            boxes[:, :2], boxes[:, 2], reach=reach, flux=flux, continuous=self._continuous
        )

    def _first_boxes(self) -> tuple[np.ndarray, np.ndarray]:
        arguments = len(self._names) - self._count
        if not self._used[self._count :].any():
            return np.full((1, arguments), 10.0**-DECADES), np.ones((1, arguments))
        if self._formula.isotropic:
            ends = np.geomspace(10.0**-DECADES, self._top, 4 * DECADES)[:, None]
            return ends[:-1], ends[1:]
        # Shells of boxes around zero, each a quarter as large as the last.
        sizes = self._top**0.5 / 4.0 ** np.arange(np.log(self._top * 10.0**DECADES) / np.log(16))
        cuts = np.array([-1, -0.25, 0.25, 1])
        places = np.array([p for p in product(range(3), repeat=arguments) if set(p) != {1}])
        low, high = (sizes[:, None, None] * cuts[places + k] for k in (0, 1))
        return low.reshape(-1, arguments), high.reshape(-1, arguments)

    def _boxes(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pair each of these boxes of t or g with each box of the coefficients."""
        first, second = (
            np.hstack([np.repeat(group, len(corners), axis=0), np.tile(corners, (len(group), 1))])
            for group, corners in zip(self._groups, (low, high), strict=True)
        )
        return first, second

    def _enclosed(
        self, program: Program, low: np.ndarray, high: np.ndarray
    ) -> tuple[Arithmetic, list[Enclosure]]:
        arithmetic = Arithmetic(len(low), boxes=True)
        axes = [k for k, name in enumerate(self._names) if name in program.names]
        variables = {
            self._names[k]: arithmetic.on_axis(low[:, k], high[:, k], axis, len(axes))
            for axis, k in enumerate(axes)
        }
        return arithmetic, arithmetic.enclose(program, variables)

    def _slopes(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
        """A bound on the least slope, the least slope at the centre, and its round-off.

        The last result tells along which axes a box must shrink before each undecided branch is
        so nearly affine that its switch can be found.
        """
        program, unsettled = self._formula.slopes, np.zeros(low.shape, bool)
        arithmetic, outputs = self._enclosed(program, low, high)
        for number, (switch, undecided) in arithmetic.switches.items():
            axes = [name in program.branches[number].names for name in self._names]
            plain = switch.rest[0] <= 0.1 * switch.reach
            if self._formula.isotropic and axes[-1]:  # it must not switch twice in a box
                rate = Program(derivative(program.branches[number].arguments[0], "t"))
                (slope,) = self._enclosed(rate, low, high)[1]
                plain &= ((slope.low > 0) | (slope.high < 0)) & (switch.branch == DECIDED)
            unsettled |= np.outer(undecided & ~plain, axes)
        unsettled[np.all([output.branch == DECIDED for output in outputs], axis=0)] = False
        lows, highs, centres, noises = (
            np.array([getattr(output, name) for output in outputs]).T
            for name in ("low", "high", "centre", "noise")
        )
        noise = noises.max(axis=1)
        if self._formula.isotropic:
            return lows.min(axis=1), centres.min(axis=1), noise, unsettled
        d = self._formula.dimension
        lows, highs, centres = (_symmetric(a.reshape(-1, d, d)) for a in (lows, highs, centres))
        centre = np.linalg.eigvalsh(np.nan_to_num(centres, posinf=0, neginf=0))[:, 0]
        return _least_eigenvalue(lows, highs), centre, noise, unsettled

    def _widths(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Each box's width along each axis, relative to the scale on which the law may change."""
        least, most = magnitudes(low, high)
        scale = np.where(least > 0, least, np.append(self._sizes, most[0, self._count :] * 0))
        if not self._formula.isotropic:
            scale[:, self._count :] = most[:, self._count :].max(axis=1, keepdims=True)
        # Most laws are about linear in their coefficients.
        weights = np.where(np.arange(len(self._names)) < self._count, 0.2, 1) * self._used
        return np.log1p((high - low) / np.maximum(scale, 1e-300)) * weights

    def _fault(
        self, low: np.ndarray, high: np.ndarray, falls: np.ndarray, accepted: np.ndarray
    ) -> str:
        if falls.any():
            # With several coefficients, the centre of a box need not be met at any x.
            return NOT_MONOTONE if self._count <= 1 else "could not be proved monotone"
        if not self._formula.isotropic:
            a = self._samples[:, np.arange(len(low)) % self._samples.shape[1]]
            tangent = self._formula.general(a, (low + high)[:, self._count :] / 2, slope=True)
            skew = abs(tangent - _symmetric(tangent)).max(axis=(1, 2))
            if (skew > 1e-10 * abs(tangent).max(axis=(1, 2))).any():
                return "has no potential"
        low, high = low[accepted], high[accepted]
        if self._count:  # a jump may vanish for some coefficients, so try their extremes too
            fixed = np.arange(low.shape[1]) < self._count
            low, high = (
                np.vstack([low, low, np.where(fixed, high, low)]),
                np.vstack([high, np.where(fixed, low, high), high]),
            )
        return self._jump(low, high)

    def _jump(self, low: np.ndarray, high: np.ndarray) -> str:
        """Find where each undecided branch switches, and compare the flux on its two sides."""
        if not len(low):
            return ""
        for number, (switch, undecided) in self._enclosed(self._law, low, high)[0].switches.items():
            branch = self._law.branches[number]
            test = Program(branch)
            axes = [k for k, name in enumerate(self._names) if name in self._law.names]
            uphill = np.zeros(low.shape, bool)
            uphill[:, axes] = (switch.slopes > 0).T
            off = np.where(uphill, low, high)[undecided]
            on = np.where(uphill, high, low)[undecided]
            # A switch with a kink may have no slope to tell its direction by.
            turned = test(dict(zip(self._names, off.T, strict=True)))[0, :, None] > 0
            off, on = np.where(turned, on, off), np.where(turned, off, on)
            for _ in range(55):
                middle = (off + on) / 2
                taken = test(dict(zip(self._names, middle.T, strict=True)))[0, :, None] > 0
                off, on = np.where(taken, off, middle), np.where(taken, middle, on)
            # Tell a jump from a steep root: only a jump keeps its height as the interval shrinks.
            # At the switch itself a law may lie between, as sign does, so a part of it must do.
            wide = 1e-10 * np.sign(on - off) * abs(on)
            at, near, (far_before, far_after) = np.array([
                [self._law(dict(zip(self._names, point.T, strict=True))) for point in pair]
                for pair in ((off - k * wide, on + k * wide) for k in (0, 1e-4, 1))
            ])  # fmt: skip
            # By round-off, a root that starts at the switch may be NaN just past it.
            before, after = np.where(np.isnan(at), near, at)
            rise = after - before
            if (np.isnan(rise + far_after - far_before) & (off != on).any(axis=1)).any():
                return "could not be proved monotone"
            jumps = abs(rise) > np.maximum(
                1e-9 * abs(after).max(axis=0), 0.1 * abs(far_after - far_before)
            )
            self._continuous &= not jumps.any()
            if jumps.any() and not (self._formula.isotropic and branch.names == {"t"}):
                return JUMPS
            if (jumps & (rise * (on - off)[:, -1] < 0)).any():
                return NOT_MONOTONE
            if self._count and jumps.any():
                first, last = (ends[undecided][jumps[0]] for ends in (low, high))
                if not self._rises(first, last, on[jumps[0], -1]):
                    return "could not be proved monotone"
        return ""

    def _rises(self, low: np.ndarray, high: np.ndarray, t: np.ndarray) -> bool:
        """Whether mu jumps upwards at t, for all the coefficients in each box."""
        sides = {}
        for name, factor in (("before", 1 - 1e-10), ("after", 1 + 1e-10)):
            low[:, -1] = high[:, -1] = factor * t
            arithmetic, (sides[name],) = self._enclosed(self._law, low.copy(), high.copy())
        (rise,) = arithmetic.enclose(Program(variable("after") - variable("before")), sides)
        return bool((rise.low >= -1e-9 * sides["before"].low).all())

    def _least_flux(self, start: float) -> float:
        ends = np.geomspace(start, self._top, 4000)[:, None]
        low, high = self._boxes(ends[:-1], ends[1:])
        _, (flux,) = self._enclosed(self._formula.size, low, high)
        return float(flux.low.min())


def _halved(low: np.ndarray, high: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rows = np.arange(len(low))
    a, b = low[rows, axes], high[rows, axes]
    middle = np.where(a * b > 0, np.sign(a) * np.sqrt(abs(a * b)), (a + b) / 2)
    low, high = np.vstack([low, low]), np.vstack([high, high])
    high[rows, axes] = low[rows + len(rows), axes] = middle
    return low, high


def _symmetric(matrices: np.ndarray) -> np.ndarray:
    return (matrices + matrices.swapaxes(1, 2)) / 2


def _least_eigenvalue(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """A lower bound for all symmetric matrices between these; not positive if none is found."""
    diagonal, identity = np.einsum("cii->ci", low), np.eye(low.shape[1])
    with np.errstate(all="ignore"):
        scale = (1 - identity) / np.sqrt(diagonal[:, :, None] * diagonal[:, None])
        middle, radius = ((high + sign * low) / 2 for sign in (1, -1))
        middle, radius = (np.where(identity > 0, 0, part * scale) for part in (middle, radius))
    usable = (diagonal > 0).all(axis=1) & np.isfinite(middle + radius).all(axis=(1, 2))
    least = np.zeros(len(low))
    spread = np.linalg.eigvalsh(radius[usable])[:, -1]
    scaled = np.linalg.eigvalsh(identity + middle[usable])[:, 0] - spread
    least[usable] = scaled * diagonal[usable].min(axis=1)
    return least
