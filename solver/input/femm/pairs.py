"""Periodic edges: their pairs, grouped by the motion that takes one side to the other."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solver.input.femm.draft import Draft
from solver.input.femm.gaps import Gap
from solver.input.femm.records import PERIODIC, Record, fault

NEAR = 2e-4  # of the extent: how far points are moved, at most, to make paired sides congruent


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


def refusal(record: Record, text: str) -> Exception:
    return fault(record.line, f"The periodic property {record.name!r:.60} {text}")


def periodic_edges(draft: Draft) -> Iterator[tuple[Record, list[list[int]]]]:
    """Each property, with the parts of each of the file's edges that have it."""
    for record, edges in draft.sketch.edges_with(PERIODIC).items():
        lines = dict.fromkeys(draft.sketch.edges[edge].line for edge in edges)
        if len(lines) > 2:
            raise refusal(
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
            raise refusal(record, f"lies inside the model, in line {sketch.edges[edges[0]].line}.")
        halves = halves[:: -1 if halves[0] % 2 else 1]
        ends = int(sketch.tails[halves[0]]), int(sketch.heads[halves[-1]])
        return Side(halves, *ends, float(sketch.angles[halves].sum()))

    for record, both in periodic.items():
        if sum(faces.borders(parts[0]) for parts in both) == 2:
            first, second = (side(record, parts) for parts in both)
            if abs(abs(first.angle) - abs(second.angle)) > 1e-4 + 1e-3 * abs(first.angle):
                raise refusal(record, "needs two segments, or arcs of one angle.")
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
    sketch.deviation += float(abs(sketch.at(slice(None), np.arange(5) / 8) - before).max())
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
    raise refusal(pair.record, "is on two edges that differ in length.")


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
