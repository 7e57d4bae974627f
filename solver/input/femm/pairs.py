"""Periodic edges: pairs of sides that one motion maps, or the rims of Kelvin's two discs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solver.input.femm.conditions import conditions_of
from solver.input.femm.draft import Draft, Table
from solver.input.femm.faces import Face
from solver.input.femm.gaps import Gap
from solver.input.femm.reading import PERIODIC, Label, Model, Record, fault, shown
from solver.input.femm.regions import coercivity_of, components_of, is_vacuum
from solver.input.femm.sketch import SAME, centre_of
from solver.physics.curve import MU0

NEAR = 2e-4  # of the extent: how far points are moved, at most, to make paired sides congruent
ROUNDED = 2e-5  # sides that agree to five digits are meant to be congruent: that is the model


class Side(NamedTuple):
    """One of the file's edges, walked with the domain on its left."""

    halves: list[int]
    start: int
    end: int
    angle: float


class Pair(NamedTuple):
    record: Record
    first: Side
    second: Side

    @property
    def links(self) -> list[tuple[int, int]]:
        return [(self.first.start, self.second.end), (self.first.end, self.second.start)]


class Motion(NamedTuple):
    """It takes z to `turn` z + `shift`, and each pair's first side to its second."""

    turn: complex
    shift: complex
    links: list[tuple[int, int]]
    pairs: list[Pair]

    def takes(self, points: np.ndarray, pair: Pair, near: float) -> bool:
        misses = (self.turn * points[a] + self.shift - points[b] for a, b in pair.links)
        return max(map(abs, misses)) <= near


def _refusal(record: Record, text: str) -> Exception:
    return fault(record.line, f"The periodic property {record.name!r:.60} {text}")


def periodic_edges(draft: Draft) -> Iterator[tuple[Record, list[list[int]]]]:
    """Each property, with the parts of each of the file's edges that have it."""
    for record, edges in draft.sketch.edges_with(PERIODIC).items():
        lines = dict.fromkeys(draft.sketch.edges[edge].line for edge in edges)
        if len(lines) > 2:
            raise _refusal(
                record,
                f"is on {len(lines)} edges, in lines {', '.join(map(str, list(lines)[:8]))}. It "
                "must be on two: give each pair a property of its own.",
            )
        yield record, [[e for e in edges if draft.sketch.edges[e].line == line] for line in lines]


def pairs_of(draft: Draft, periodic: dict[Record, list[list[int]]]) -> list[Pair]:
    sketch, faces, pairs = draft.sketch, draft.faces, []

    def side(record: Record, edges: list[int]) -> Side:
        halves = [half for edge in edges if (half := faces.outward(edge)) is not None]
        if len(halves) < len(edges):
            raise _refusal(record, f"lies inside the model, in line {sketch.edges[edges[0]].line}.")
        halves = halves[:: -1 if halves[0] % 2 else 1]
        ends = int(sketch.tails[halves[0]]), int(sketch.heads[halves[-1]])
        return Side(halves, *ends, float(sketch.angles[halves].sum()))

    for record, both in periodic.items():
        if sum(faces.borders(parts[0]) for parts in both) == 2:
            first, second = (side(record, parts) for parts in both)
            if abs(abs(first.angle) - abs(second.angle)) > 1e-4 + 1e-3 * abs(first.angle):
                raise _refusal(record, "needs two segments, or arcs of one angle.")
            pairs.append(Pair(record, first, second))
    return pairs


def made_congruent(draft: Draft, pairs: list[Pair], gaps: list[Gap]) -> list[Motion]:
    """Group the pairs by motion, and move points so that it is exact.

    FEMM matches edges in proportion, so models may be drawn with sides that differ slightly.
    """
    sketch, motions = draft.sketch, []
    points, near = sketch.points, NEAR * sketch.extent
    for gap in (gap for gap in gaps if gap.sectors > 1):
        turn = complex(np.exp(2j * np.pi / gap.sectors))
        motions.append(Motion(turn, gap.centre * (1 - turn), list(gap.ends), []))
    for pair in sorted(pairs, key=lambda p: -abs(points[p.first.end] - points[p.first.start])):
        ways = pair, Pair(pair.record, pair.second, pair.first)
        fits = ((m, p) for m in motions for p in ways if m.takes(points, p, near))
        if not (fit := next(fits, None)):
            motions.append((fit := (_motion(points, pair, near), pair))[0])
        fit[0].pairs.append(fit[1])
        fit[0].links.extend(fit[1].links)
    before = sketch.at(slice(None), np.arange(5) / 8)
    for turn, shift, links, _ in motions * 2:  # a corner may lie in two pairs
        for a, b in links:
            image = shift / (1 - turn) if a == b and turn != 1 else turn * points[a] + shift
            if abs(image - points[b]) > 1e-14 * sketch.extent:
                points[b] = image
    for _, first, second in (pair for m in motions for pair in m.pairs if pair.second.angle):
        halves = np.array(second.halves)
        sketch.angles[[halves, halves ^ 1]] *= abs(first.angle / second.angle)
    moved = float(abs(sketch.at(slice(None), np.arange(5) / 8) - before).max())
    if moved > ROUNDED * sketch.extent:
        sketch.deviation += moved
    elif moved > 100 * SAME * sketch.extent:
        draft.warnings.append(
            f"Paired sides differ by {moved:.2g} {draft.model.unit}, which is taken for rounding. "
            "The results are for the model with equal sides."
        )
    return motions


def _motion(points: np.ndarray, pair: Pair, near: float) -> Motion:
    """The plainest that fits: a shift, or a turn by a whole share of the circle, or any."""
    (a, b), (c, d) = pair.links
    angle = float(np.angle((points[d] - points[b]) / (points[c] - points[a])))
    share = 2 * np.pi / round(2 * np.pi / angle) if abs(angle) > 1e-3 else 0.0
    whole, any_turn = complex(np.exp(1j * share)), complex(np.exp(1j * angle))
    candidates = [Motion(whole, 0j, [], [])] if share else []
    candidates += [Motion(t, points[b] - t * points[a], [], []) for t in (whole, any_turn)]
    for motion in candidates:
        if motion.takes(points, pair, min(near, 1e-3 * abs(points[c] - points[a]))):
            return motion
    raise _refusal(pair.record, "is on two edges that differ in length.")


def add_pairs(draft: Draft, motion: Motion) -> None:
    for sign in (1, -1):
        if not (pairs := [pair for pair in motion.pairs if PERIODIC[pair.record.kind] == sign]):
            continue
        name = pairs[0].record.name[:50] if len(pairs) == 1 else "side"
        start = draft.boundary(f"{name}_start", [h // 2 for p in pairs for h in p.first.halves])
        end = draft.boundary(f"{name}_end", [h // 2 for p in pairs for h in p.second.halves])
        draft.pair(start, end, sign)
        if sign < 0:
            draft.held.append(({a for a, b in motion.links if a == b}, 0.0))
        if motion.turn != 1:
            # The sector lies anticlockwise of a side that is walked away from the centre.
            ends = draft.sketch.points[[pair.first[1:3] for pair in pairs]]
            outwards = np.diff(abs(ends - motion.shift / (1 - motion.turn)) ** 2).sum()
            copies = 2 * np.pi / (np.copysign(1, outwards) * np.angle(motion.turn) % (2 * np.pi))
            if abs(copies - round(copies)) > 1e-9 or sign ** round(copies) < 0:
                draft.accept.add("sector")


class _Disc:
    """One of the two parts that the periodic half-edges `arcs` join.

    Attributes:
        points: Those in it that have a property.
        is_empty: Whether it is a whole disc of uniform air, in which nothing acts on the field.
        likelihood: If both discs are empty, the second is the one that is set up as such.
    """

    def __init__(self, draft: Draft, part: list[Face], arcs: set[int]) -> None:
        sketch, faces, self.part = draft.sketch, draft.faces, part
        halves = {half for face in part for half in face.halves.tolist()}
        corners = set(sketch.tails[list(halves)].tolist())
        marked = [(k, sketch.points[k], record) for k, record in sketch.marked]
        self.points = [(z, r) for k, z, r in marked if k in corners or faces.holding(z) in part]
        rim = {half for half in halves if not faces.meshed(half ^ 1)}
        whole = 2 * len(rim & arcs) == len(arcs) and all(map(sketch.on_axis, rim - arcs))
        edges = {half // 2 for half in halves} | {edge for face in part for edge in face.loose}
        held = any(edges.intersection(others) for others in conditions_of(draft).values())
        driven = any(record.number("I_re") for _, record in self.points)
        labels = [face.label for face in part if face.label]
        self.remanence, *others = {_remanence(label, draft.model) for label in labels}
        self.is_empty = whole and not (self.remanence is None or others or held or driven)
        self.flags = [label.exterior for label in labels]
        self.likelihood = sum(self.flags), bool(self.remanence), bool(self.points)


def open_space(draft: Draft, pairs: list[Pair]) -> tuple[list[int], Table]:
    """Take the second disc out of the faces. Returns the first one's rim, and its table."""
    model, sketch, faces = draft.model, draft.sketch, draft.faces
    arcs = {half for pair in pairs for side in pair[1:] for half in side.halves}
    beside = [faces.left[side.halves[0]] for side in pairs[0][1:]]
    discs = [_Disc(draft, part, arcs) for face in beside for part in faces.parts() if face in part]
    images = [disc for disc in discs if disc.is_empty]
    if not images or any(PERIODIC[pair.record.kind] < 0 for pair in pairs):
        raise _refusal(
            pairs[0].record,
            "joins two discs. That is read only as Kelvin's open boundary: a whole second disc of "
            "air, which may be magnetised uniformly, or with axisymmetry a half disc. It may hold "
            "no current and no boundary condition. Draw that, or use FEMM's open boundary builder.",
        )
    disc = max(images, key=lambda disc: disc.likelihood)
    for face in disc.part:
        face.label = None
    sides = sorted(pairs[0][1:], key=lambda side: not faces.meshed(side.halves[0]))
    middle, centre = (centre_of(sketch.points[a], sketch.points[b], t) for _, a, b, t in sides)
    inner, outer = sketch.points[sides[0].start] - middle, sketch.points[sides[1].end] - centre
    for z, record in disc.points:
        if record.number("A_re") or abs(z - centre) > 1e-6 * abs(outer):
            draft.warnings.append(
                f"A is fixed at the point {shown(z)} of the second disc. That is left out, since A "
                "is 0 at infinity here. B is the same, but A differs from FEMM's by a constant, "
                "and so does the linkage of a circuit whose turns do not cancel."
            )
    if len({record.number("A_re") for _, record in disc.points}) > 1:
        text = "Points of the second disc fix A at different values. Keep one of them."
        raise fault(disc.points[-1][1].line, text)
    if model.axisymmetric:
        given = [model.header.number(key) for key in ("extZo", "extRo", "extRi")]
        misses = abs(np.subtract(given, [centre.imag, abs(outer), abs(inner)]))
        if not all(disc.flags) or misses.max() > 1e-3 * abs(outer):
            draft.warnings.append(
                "The second half disc is not set up as an exterior region with its true centre "
                "and radii, so FEMM does not model open space with it. Here it is open space."
            )
    draft.held.append((set(), 0.0))
    table: Table = {"open": True}
    if disc.remanence:  # The pairing mirrors the second disc, which so gives a uniform field.
        table["applied"] = components_of(-(disc.remanence / inner).conjugate() * outer / 2)
    return sorted(half // 2 for half in arcs if faces.meshed(half)), table


def _remanence(label: Label, model: Model) -> complex | None:
    """None unless the label could belong to the second disc."""
    if not is_vacuum(label, magnetised=not model.axisymmetric):
        return None
    x, y = coercivity_of(label, model.metres) or (0, 0)
    return None if isinstance(x, str) or isinstance(y, str) else MU0 * complex(x, y)
