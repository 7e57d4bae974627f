"""A model's points and edges as a plane graph.

Half-edge 2 e runs along edge e, and 2 e + 1 runs back. What it bounds lies on its left.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from solver.input.femm.records import Edge, Model, fault
from solver.runtime.errors import InputError, place

SAME = 1e-8  # of the extent: points this close are one


def shown(point: complex) -> str:
    return place([point.real, point.imag])


def along(start: np.ndarray, end: np.ndarray, angle: np.ndarray, s: np.ndarray) -> np.ndarray:
    """The points at these shares of the way, on segments and arcs alike."""
    ratio = s * np.sinc(s * angle / (2 * np.pi)) / np.sinc(angle / (2 * np.pi))
    return start + (end - start) * ratio * np.exp(0.5j * (s - 1) * angle)


def centre_of(start: complex, end: complex, angle: float) -> complex:
    return (start + end) / 2 + 0.5j * (end - start) / np.tan(angle / 2)


@dataclass(frozen=True, eq=False)
class Sketch:
    """`numbers` has the place in `points` of each of the model's own."""

    points: np.ndarray
    edges: list[Edge]
    numbers: np.ndarray
    extent: float

    @cached_property
    def tails(self) -> np.ndarray:
        return np.array([edge[:2] for edge in self.edges], int).ravel()

    @cached_property
    def heads(self) -> np.ndarray:
        return self.tails.reshape(-1, 2)[:, ::-1].ravel()

    @cached_property
    def angles(self) -> np.ndarray:
        return np.outer([edge.angle for edge in self.edges], [1, -1]).ravel()

    @property
    def lengths(self) -> np.ndarray:
        chords = abs(self.points[self.heads] - self.points[self.tails])
        return chords / np.sinc(self.angles / (2 * np.pi))

    def at(self, halves: np.ndarray, s: np.ndarray) -> np.ndarray:
        """[half-edge, share of the way]."""
        ends = (self.points[own[halves], None] for own in (self.tails, self.heads))
        return along(*ends, self.angles[halves, None], s)  # type: ignore[call-arg]

    def on_axis(self, half: int) -> bool:
        return bool(
            abs(self.at(np.array([half]), np.arange(3) / 2).real).max() < SAME * self.extent
        )


def sketch_of(model: Model) -> Sketch:
    """With twin points and edges merged, and edges divided at the points that lie on them."""
    points = np.array([point.at for point in model.points])
    if not model.edges or not (extent := max(np.ptp(points.real), np.ptp(points.imag))) > 1e-12:
        raise InputError("The model has no geometry.")
    if model.axisymmetric:  # FEMM takes a millionth of the unit for zero
        points.real[abs(points.real) <= np.clip(1e-6, 1e-7 * extent, 1e-4 * extent)] = 0
    tree, near = KDTree(np.column_stack([points.real, points.imag])), SAME * extent
    numbers = tree.query(tree.data, 8, distance_upper_bound=near)[1].min(axis=1)
    while (numbers[numbers] != numbers).any():
        numbers = numbers[numbers]
    edges: dict[tuple[int, int, float], Edge] = {}
    for edge in model.edges:
        whole = edge._replace(start=int(numbers[edge.start]), end=int(numbers[edge.end]))
        for part in (
            _divided(whole, points, numbers, tree, near) if whole.start != whole.end else ()
        ):
            ends = part[:2] if part.angle else (min(part[:2]), max(part[:2]))
            if (key := (*ends, round(part.angle, 5))) not in edges or not edges[key].property:
                edges[key] = part
        if len(edges) > 2 * len(model.edges) + 1000:
            raise fault(edge.line, "Too many edges run through points without ending there.")
    if not edges:
        raise InputError("The model has no geometry.")
    sketch = Sketch(points, list(edges.values()), numbers, float(extent))
    _refuse_crossings(sketch)
    return sketch


def _divided(
    edge: Edge, points: np.ndarray, numbers: np.ndarray, tree: KDTree, near: float
) -> list[Edge]:
    start, end = points[edge.start], points[edge.end]
    middle = (start + end) / 2
    others = np.unique(numbers[tree.query_ball_point([middle.real, middle.imag], abs(end - start))])
    others = others[(others != edge.start) & (others != edge.end)]
    if edge.angle:  # by the angle at the circumference, which needs no centre
        s = 1 + 2 * np.angle((points[others] - start) / (end - start)) / edge.angle
        if edge.angle > 0.1:
            centre = centre_of(start, end, edge.angle)
            s = np.angle((points[others] - centre) / (start - centre)) / edge.angle
    else:
        s = ((points[others] - start) / (end - start)).real
    on = (
        (s > 0)
        & (s < 1)
        & (abs(along(start, end, np.array(edge.angle), s) - points[others]) < near)
    )
    order = np.argsort(s[on])
    stops, shares = [edge.start, *others[on][order].tolist(), edge.end], [0, *s[on][order], 1]
    return [
        edge._replace(start=a, end=b, angle=edge.angle * float(share))
        for a, b, share in zip(stops, stops[1:], np.diff(shares), strict=False)
    ]


def _refuse_crossings(sketch: Sketch) -> None:
    """Arcs are taken as fine polygons. Edges that share a point are left to the mesher."""
    halves = 2 * np.arange(len(sketch.edges))
    lines = sketch.at(halves, np.arange(33) / 32)
    x = np.array([lines.real, lines.imag])
    low, high, ends = x.min(axis=2), x.max(axis=2), sketch.tails.reshape(-1, 2)
    for k, line in enumerate(lines):
        near = ((low[:, :k] <= high[:, k, None]) & (low[:, k, None] <= high[:, :k])).all(axis=0)
        others = np.flatnonzero(near)
        others = others[~np.isin(ends[others], ends[k]).any(axis=1)]
        own = line if sketch.edges[k].angle else line[::32]
        a, b = own[:-1, None, None], own[1:, None, None]
        c, d = lines[others, :-1], lines[others, 1:]
        crossed = _apart(a, b, c, d) & _apart(c, d, a, b)
        for _, row, step in np.argwhere(crossed):
            other = sketch.edges[others[row]]
            # Chords of concentric arcs may cross where the arcs themselves do not.
            if _truly_cross(sketch, 2 * k, 2 * int(others[row]), int(step)):
                raise fault(
                    sketch.edges[k].line,
                    f"This edge crosses that of line {other.line} near {shown(c[row, step])}, "
                    "where there is no point. Add one there.",
                )


def _apart(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> np.ndarray:
    """Whether c and d lie on either side of the line through a and b."""
    return (((c - a) / (b - a)).imag > 1e-12) != (((d - a) / (b - a)).imag > 1e-12)


def _truly_cross(sketch: Sketch, first: int, second: int, step: int) -> bool:
    start, end = sketch.points[[sketch.tails[first], sketch.heads[first]]]
    ends = sketch.at(np.array([second]), np.array([step, step + 1]) / 32)[0]
    if angle := sketch.angles[first]:
        centre = centre_of(start, end, angle)
        sides = abs(ends - centre) - abs(start - centre)
    else:
        sides = ((ends - start) / (end - start)).imag * abs(end - start)
    return bool(sides[0] * sides[1] <= 0 and abs(sides).max() > SAME * sketch.extent)
