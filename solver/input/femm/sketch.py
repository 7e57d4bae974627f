"""A model's points and edges as a plane graph.

Half-edge 2 e runs along edge e, and 2 e + 1 runs back. What it bounds lies on its left.
"""

from collections import defaultdict
from collections.abc import Container

import numpy as np
from scipy.spatial import KDTree

from solver.input.femm.reading import Edge, Model, Record, fault, shown
from solver.runtime.errors import InputError

SAME = 1e-8  # of the extent: points this close are one
STRAIGHT = np.radians(1e-4)  # the centre of a flatter arc is too far away for floating point

type Halves = np.ndarray | list[int]


def along(a: np.ndarray, b: np.ndarray, angle: np.ndarray | float, s: np.ndarray) -> np.ndarray:
    """The points at these shares of the way from a to b, on segments and arcs alike."""
    ratio = s * np.sinc(s * angle / (2 * np.pi)) / np.sinc(angle / (2 * np.pi))
    return a + (b - a) * ratio * np.exp(0.5j * (s - 1) * angle)


def centre_of[T: (complex, np.ndarray)](start: T, end: T, angle: np.ndarray | float) -> T:
    return (start + end) / 2 + 0.5j * (end - start) / np.tan(angle / 2)  # type: ignore[return-value]


class Sketch:
    """With twin points and edges merged, and edges divided at the points that lie on them.

    Attributes:
        marked: The number and the property of each point that has one, and is off the axis.
        contacts: The numbers of the points that were added where edges touch.
        deviation: How far the edges may lie from those of the model.
    """

    def __init__(self, model: Model) -> None:
        given, self._radial = np.array([z for z, _ in model.points]), model.axisymmetric
        self.extent = float(max(np.ptp(given.real), np.ptp(given.imag))) if model.edges else 0.0
        if not self.extent > 1e-12:
            raise InputError("The model has no geometry.")
        self._join(model, given)
        if contacts := _contacts(self):
            self._join(model, np.append(given, contacts))
        self.contacts = set(range(len(given), len(self.points)))

    def _join(self, model: Model, given: np.ndarray) -> None:
        self.points = points = given.copy()
        if model.axisymmetric:  # FEMM takes a millionth of the unit for zero
            zero = np.clip(1e-6, 1e-7 * self.extent, 1e-4 * self.extent)
            points.real[abs(points.real) <= zero] = 0
        tree = KDTree(np.column_stack([points.real, points.imag]))
        numbers = tree.query(tree.data, 8, distance_upper_bound=SAME * self.extent)[1].min(axis=1)
        while (numbers[numbers] != numbers).any():
            numbers = numbers[numbers]
        marked = [(int(numbers[k]), record) for k, (_, record) in enumerate(model.points) if record]
        self.marked = [(k, record) for k, record in marked if points[k].real or not self._radial]
        edges: dict[tuple[int, int, float], Edge] = {}
        bent = 0.0
        for edge in model.edges:
            a, b = int(numbers[edge.start]), int(numbers[edge.end])
            middle, chord = (points[a] + points[b]) / 2, abs(points[b] - points[a])
            near = numbers[tree.query_ball_point([middle.real, middle.imag], chord)]
            parts, miss = self._divided(edge._replace(start=a, end=b), np.setdiff1d(near, [a, b]))
            for part in parts if a != b else ():
                angle = part.angle if part.angle > STRAIGHT else 0.0
                ends = part[:2] if angle else (min(part[:2]), max(part[:2]))
                twin = edges.setdefault(key := (*ends, round(angle, 5)), part._replace(angle=angle))
                if not twin.property:
                    edges[key] = part._replace(angle=twin.angle)
                bent = max(bent, 1.5 * miss + chord * abs(part.angle - twin.angle) / 4)
            if len(edges) > len(model.edges) + 2 * len(points) + 1000:
                raise fault(edge.line, "Too many edges run through points without ending there.")
        if not edges:
            raise InputError("The model has no geometry.")
        # An arc moves by up to sqrt(2) times as much as its ends.
        self.deviation = float(1.5 * abs(points[numbers] - given).max() + bent)
        self.edges = list(edges.values())
        self.tails = np.ravel([edge[:2] for edge in self.edges])
        self.heads = self.tails[np.arange(len(self.tails)) ^ 1]
        self.angles = np.outer([edge.angle for edge in self.edges], [1, -1]).ravel()

    def _divided(self, edge: Edge, others: np.ndarray) -> tuple[list[Edge], float]:
        """Its parts, and the most by which it misses a point between them."""
        start, end, z = self.points[edge.start], self.points[edge.end], self.points[others]
        # By the angle from its middle, which needs no centre. A segment is a very flat arc.
        angle, middle = max(edge.angle, 1e-100), along(start, end, edge.angle, np.array(0.5))
        s = 0.5 + np.angle(1 + 2j * np.sin(angle / 2) * (z - middle) / (end - start)) / angle
        misses = abs(along(start, end, edge.angle, s) - z)
        on = np.flatnonzero((s > 0) & (s < 1) & (misses < SAME * self.extent))
        on = on[np.argsort(s[on])]
        stops = [edge.start, *others[on].tolist(), edge.end]
        turned = edge.angle * np.array([0, *s[on], 1])
        rows = zip(stops, stops[1:], np.diff(turned).tolist(), turned.tolist(), strict=False)
        parts = [edge._replace(start=a, end=b, angle=t, phase=phase) for a, b, t, phase in rows]
        return parts, misses[on].max(initial=0)

    @property
    def lengths(self) -> np.ndarray:
        chords = abs(self.points[self.heads] - self.points[self.tails])
        return chords / np.sinc(self.angles / (2 * np.pi))

    def at(self, halves: Halves | slice, s: np.ndarray | list[float]) -> np.ndarray:
        """[half-edge, share of the way]."""
        a, b = self.points[self.tails[halves], None], self.points[self.heads[halves], None]
        return along(a, b, self.angles[halves, None], np.asarray(s))

    def edges_with(self, kinds: Container[int]) -> dict[Record, list[int]]:
        """Those of each boundary property of these types."""
        numbers = defaultdict(list)
        for number, edge in enumerate(self.edges):
            if edge.property and edge.property.kind in kinds:
                numbers[edge.property].append(number)
        return numbers

    def on_axis(self, half: int) -> bool:
        return self._radial and all(abs(self.at([half], [0, 0.5, 1])[0].real) < SAME * self.extent)


def _contacts(sketch: Sketch) -> list[complex]:
    """Where two edges touch and have no point. Edges that cross there are refused."""
    starts, middles, ends = sketch.at(slice(None, None, 2), [0, 0.5, 1]).T
    angles, lengths, contacts = sketch.angles[::2], sketch.lengths[::2], []
    tangents, curvatures = (ends - starts) / abs(ends - starts), angles / lengths
    reaches, corners = abs(ends - middles), sketch.tails.reshape(-1, 2)
    for k, edge in enumerate(sketch.edges):
        others = np.flatnonzero(abs(middles[:k] - middles[k]) < reaches[:k] + reaches[k])
        # Another edge is its middle plus t u / (1 - i kappa u / 2). Its signed distance from this
        # one's line or circle is about (a u² + b u + c) / (1 + (kappa u / 2)²).
        way, t, kappa = middles[others] - middles[k], tangents[others], curvatures[others]
        slope = t * (1j * tangents[k] - curvatures[k] * way).conj()
        c = (way / tangents[k]).imag - curvatures[k] * abs(way) ** 2 / 2
        a, b = c * kappa**2 / 4 - (slope.imag * kappa + curvatures[k]) / 2, slope.real
        square, slack = b * b - 4 * a * c, 2 * abs(a) * SAME * sketch.extent
        rows = np.flatnonzero(square > -slack)
        others, t, kappa, a, b, c = (values[rows] for values in (others, t, kappa, a, b, c))
        touch, root = square[rows] < slack[rows], -(b + np.copysign(np.sqrt(square[rows]), b)) / 2
        u = np.where(touch, -b / (2 * a), [c / root, root / a])
        z = middles[others] + t * u / (1 - 0.5j * kappa * u)
        meet = (abs(z - middles[k]) < reaches[k]) & (abs(z - middles[others]) < reaches[others])
        for corner in edge[:2]:  # rounding lets edges that leave it side by side cross near it
            near = abs(z - sketch.points[corner]) < np.minimum(lengths[k], lengths[others]) / 10
            meet &= ~(near & (corners[others] == corner).any(axis=1))
        for branch, row in np.argwhere(meet & ~touch):
            raise fault(
                edge.line,
                f"This edge crosses that of line {sketch.edges[others[row]].line} at "
                f"{shown(z[branch, row], sketch.extent)}, where there is no point. Add one there.",
            )
        contacts += z[0, meet[0]].tolist()
    return contacts
