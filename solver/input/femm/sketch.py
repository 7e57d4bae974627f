"""A model's points and edges as a plane graph.

Half-edge 2 e runs along edge e, and 2 e + 1 runs back. What it bounds lies on its left.
"""

from collections import defaultdict
from collections.abc import Container, Iterator

import numpy as np

from meshes.simplex.locating import within_boxes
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


def _around(
    points: np.ndarray, centres: np.ndarray, radii: np.ndarray | float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of points' rows, each with the row of a disc that holds it."""
    radii = np.broadcast_to(radii, centres.shape)
    corners = points, centres - radii * (1 + 1j), centres + radii * (1 + 1j)
    for point, disc in within_boxes(*(np.column_stack([z.real, z.imag]) for z in corners)):
        holds = abs(points[point] - centres[disc]) <= radii[disc]
        yield point[holds], disc[holds]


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
        places, first, which = np.unique(points, return_index=True, return_inverse=True)
        least = first.copy()
        for point, other in _around(places, places, SAME * self.extent):
            np.minimum.at(least, point, first[other])
        numbers = least[which]
        while (numbers[numbers] != numbers).any():
            numbers = numbers[numbers]
        marked = [(int(numbers[k]), record) for k, (_, record) in enumerate(model.points) if record]
        self.marked = [(k, record) for k, record in marked if points[k].real or not self._radial]
        edges: dict[tuple[int, int, float], Edge] = {}
        ends, kept = numbers[np.array([edge[:2] for edge in model.edges])], np.unique(numbers)
        middles, chords = points[ends].mean(axis=1), abs(np.diff(points[ends]))[:, 0]
        angles, passes = np.array([edge.angle for edge in model.edges]), np.zeros(len(ends), bool)
        for row, k in _around(points[kept], middles, 0.6 * chords + SAME * self.extent):
            rows = ~passes[k] & (ends[k] != kept[row, None]).all(axis=1)
            row, k = row[rows], k[rows]
            start, end = points[ends[k]].T
            passes[k[self._passing(start, end, angles[k], points[kept[row]])[0]]] = True
        bent = 0.0
        for n, (edge, (a, b)) in enumerate(zip(model.edges, ends.tolist(), strict=True)):
            parts, miss, chord = [edge._replace(start=a, end=b)], 0.0, chords[n]
            if passes[n]:
                near = kept[abs(points[kept] - middles[n]) <= chord]
                parts, miss = self._divided(parts[0], np.setdiff1d(near, [a, b]))
            for part in parts if a != b else ():
                angle = part.angle if part.angle > STRAIGHT else 0.0
                key = *(part[:2] if angle else (min(part[:2]), max(part[:2]))), round(angle, 5)
                twin = edges.setdefault(key, part._replace(angle=angle))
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

    def _passing(
        self, start: np.ndarray, end: np.ndarray, angle: np.ndarray | float, z: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows in which an edge passes through a point; and for all, where and how nearly."""
        # By the angle from its middle, which needs no centre. A segment is a very flat arc.
        turn, middle = np.maximum(angle, 1e-100), along(start, end, angle, np.array(0.5))
        s = 0.5 + np.angle(1 + 2j * np.sin(turn / 2) * (z - middle) / (end - start)) / turn
        misses = abs(along(start, end, angle, s) - z)
        return np.flatnonzero((s > 0) & (s < 1) & (misses < SAME * self.extent)), s, misses

    def _divided(self, edge: Edge, others: np.ndarray) -> tuple[list[Edge], float]:
        """Its parts, and the most by which it misses a point between them."""
        start, end = self.points[edge.start], self.points[edge.end]
        on, s, misses = self._passing(start, end, edge.angle, self.points[others])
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
    for pair in _around(middles, middles, 2 * reaches):
        # Each pair once: it is found at least from the edge with the greater reach.
        (small, large), apart = reaches[[*pair]], abs(middles[pair[0]] - middles[pair[1]])
        once = ((small < large) | ((small == large) & (pair[0] < pair[1]))) & (
            apart < small + large
        )
        others, k = np.sort(pair, axis=0)[:, once]
        # Another edge is its middle plus t u / (1 - i kappa u / 2). Its signed distance from this
        # one's line or circle is about (a u² + b u + c) / (1 + (kappa u / 2)²).
        way, t, kappa = middles[others] - middles[k], tangents[others], curvatures[others]
        slope = t * (1j * tangents[k] - curvatures[k] * way).conj()
        c = (way / tangents[k]).imag - curvatures[k] * abs(way) ** 2 / 2
        a, b = c * kappa**2 / 4 - (slope.imag * kappa + curvatures[k]) / 2, slope.real
        square, slack = b * b - 4 * a * c, 2 * abs(a) * SAME * sketch.extent
        rows = np.flatnonzero(square > -slack)
        k, others, t, kappa, a, b, c = (each[rows] for each in (k, others, t, kappa, a, b, c))
        touch, root = square[rows] < slack[rows], -(b + np.copysign(np.sqrt(square[rows]), b)) / 2
        u = np.where(touch, -b / (2 * a), [c / root, root / a])
        z = middles[others] + t * u / (1 - 0.5j * kappa * u)
        meet = (abs(z - middles[k]) < reaches[k]) & (abs(z - middles[others]) < reaches[others])
        for corner in corners[k].T:  # rounding lets edges that leave it side by side cross near it
            near = abs(z - sketch.points[corner]) < np.minimum(lengths[k], lengths[others]) / 10
            meet &= ~(near & (corners[others] == corner[:, None]).any(axis=1))
        for branch, row in sorted(np.argwhere(meet & ~touch).tolist(), key=lambda at: k[at[1]]):
            raise fault(
                sketch.edges[k[row]].line,
                f"This edge crosses that of line {sketch.edges[others[row]].line} at "
                f"{shown(z[branch, row], sketch.extent)}, where there is no point. Add one there.",
            )
        contacts += z[0, meet[0]].tolist()
    return contacts
