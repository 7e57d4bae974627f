"""The faces of a sketch, and the label that each takes."""

from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from meshes.simplex.graphs import components
from solver.input.femm.reading import Label, Model, fault, shown
from solver.input.femm.sketch import Halves, Sketch, centre_of
from solver.runtime.errors import InputError

type Loop = list[int]  # of half-edges


@dataclass(eq=False)
class Face:
    """Its first loop is the outline, and the others are islands. `loose` edges lie inside."""

    loops: list[Loop]
    loose: list[int] = field(default_factory=list)
    label: Label | None = None

    @property
    def halves(self) -> np.ndarray:
        return np.concatenate(self.loops)


class Faces:
    """`left` has the face on the left of each half-edge, or None outside."""

    def __init__(self, sketch: Sketch) -> None:
        self._sketch, walks = sketch, _loops(sketch)
        loops = [loop for loop in walks if loop[0] != loop[-1] ^ 1]
        areas = np.array([area(sketch, loop) for loop in loops])
        self.all = [Face([loops[k]]) for k in np.argsort(areas, kind="stable") if areas[k] > 0]
        self._halves = np.array([half for face in self.all for half in face.loops[0]], int)
        self._owners = np.repeat(np.arange(len(self.all)), [len(f.loops[0]) for f in self.all])
        for loop in (loop for loop, size in zip(loops, areas, strict=True) if size <= 0):
            # What lies on its right is inside it, and so does not hold it.
            inner = self._owners[np.isin(self._halves, np.array(loop) ^ 1)]
            if face := self.holding(sketch.at(loop[:1], [0.5])[0, 0], inner):
                face.loops.append(loop)
        faces = {half: face for face in self.all for half in face.halves.tolist()}
        self.left = [faces.get(half) for half in range(len(sketch.tails))]
        for half in sorted(min(loop) for loop in walks if loop[0] == loop[-1] ^ 1):
            if face := self.holding(sketch.at([half], [0.5])[0, 0]):
                face.loose.append(half // 2)
                self.left[half] = self.left[half + 1] = face

    def holding(
        self, point: complex, but: Container[int] = (), chords: ArrayLike = ()
    ) -> Face | None:
        """The smallest face, `but` for some, whose outline winds round the point.

        The half-edges `chords` have the point on their other side once they are cut into chords.
        """
        sketch, halves = self._sketch, self._halves
        tails, heads = sketch.points[[sketch.tails[halves], sketch.heads[halves]]] - point
        seen, angles = np.angle(heads * tails.conj()), sketch.angles[halves]
        # Between an arc and its chord, the arc is seen to go round the other way.
        between = (seen * angles < 0) & (abs(seen) > np.pi - abs(angles) / 2)
        turns = np.sign(angles) * (between.astype(int) - np.isin(halves, chords))
        windings = np.bincount(self._owners, seen + 2 * np.pi * turns)
        return next((self.all[k] for k in np.flatnonzero(windings > 4) if k not in but), None)

    def _in_polygons(self, points: list[complex], round_arcs: list[int]) -> list[Face | None]:
        """The faces that hold these points in FEMM, which cuts arcs into chords."""
        sketch, faces = self._sketch, []
        steps, phases = np.array([(edge.step, edge.phase) for edge in sketch.edges]).T
        steps[round_arcs] = 0
        arcs = np.flatnonzero(steps * sketch.angles[::2])
        (starts, ends), angles = sketch.at(2 * arcs, [0, 1]).T, sketch.angles[2 * arcs]
        centres, steps, phases = centre_of(starts, ends, angles), steps[arcs], phases[arcs]
        for point in points:
            z = (point - centres) / (starts - centres)
            turned = np.angle(z)
            beyond = abs(z) * np.cos((turned + phases) % steps - steps / 2) > np.cos(steps / 2)
            passed = arcs[(turned > 0) & (turned < angles) & (abs(z) < 1) & beyond]
            faces.append(self.holding(point, chords=np.append(2 * passed, 2 * passed + 1)))
        return faces

    def meshed(self, half: int) -> bool:
        return bool((face := self.left[half]) and face.label)

    def borders(self, edge: int) -> bool:
        return self.meshed(2 * edge) or self.meshed(2 * edge + 1)

    def outward(self, edge: int) -> int | None:
        """If only one side of an edge is meshed, the half-edge that has it on its left."""
        halves = [half for half in (2 * edge, 2 * edge + 1) if self.meshed(half)]
        return halves[0] if len(halves) == 1 else None

    def parts(self) -> list[list[Face]]:
        """The meshed faces, in the groups that edges connect."""
        numbers = {face: k for k, face in enumerate(self.all) if face.label}
        sides = np.array([numbers.get(face, -1) if face else -1 for face in self.left])
        links = sides.reshape(-1, 2)[np.minimum(sides[::2], sides[1::2]) >= 0]
        roots, parts = components(len(self.all), *links.T), defaultdict(list)
        for face, k in numbers.items():
            parts[roots[k]].append(face)
        return list(parts.values())

    def label(self, model: Model, gap_sides: list[int]) -> list[str]:
        """Give each face its label, but for holes and the left of air gaps. Returns warnings."""
        # FEMM cuts the arcs of an air gap as finely as its width needs.
        points, sketch = [label.at for label in model.labels] + model.holes, self._sketch
        holders, warnings = self._in_polygons(points, [half // 2 for half in gap_sides]), []
        holes = {*holders[len(model.labels) :], *(self.left[half] for half in gap_sides)}
        for label, face in zip(model.labels, holders, strict=False):
            subject = f"The label at {shown(label.at)}"
            if not face:
                warnings += [] if label.default else [f"{subject} lies in no face, and is unused."]
            elif face.label and _effect(face.label) != _effect(label):
                raise fault(
                    label.line,
                    f"{subject} lies in the same face as that of line {face.label.line}, and "
                    "differs from it. Remove one, or close the face.",
                )
            elif face not in holes:
                face.label = face.label or label
        defaults = [label for label in model.labels if label.default]
        for face in (face for face in self.all if face not in holes):
            face.label = label = face.label or self._default(face, defaults)
            if not label.material:
                raise fault(label.line, f"The label at {shown(label.at)} has no material.")
        if not any(face.label for face in self.all):
            raise InputError("The model has no closed face with a material.")
        for half in (half for half in gap_sides if not self.meshed(half ^ 1)):
            raise fault(sketch.edges[half // 2].line, "This arc of an air gap borders no material.")
        return warnings

    def _default(self, face: Face, defaults: list[Label]) -> Label:
        sketch = self._sketch
        # FEMM's chords may not touch, and the face would then take its neighbour's label.
        for half in (half for half in face.halves if sketch.tails[half] in sketch.contacts):
            raise fault(
                sketch.edges[half // 2].line,
                f"This edge touches another at {shown(sketch.at([half], [0])[0, 0], sketch.extent)}"
                ", where there is no point. Add one there, and a label in each face beside it.",
            )
        if not defaults:
            a, b = sketch.at(face.halves[:1], [0.49, 0.51])[0]
            trials = (a + b) / 2 + 1j * (b - a) * 0.5 ** np.arange(-3, 12)
            inside = next((z for z in trials if self.holding(z) is face), a)
            raise fault(
                sketch.edges[face.loops[0][0] // 2].line,
                f"The face beside this edge, around {shown(inside, sketch.extent)}, has no label. "
                "Give it a material, or <No Mesh>.",
            )
        for rival in (label for label in defaults if _effect(label) != _effect(defaults[0])):
            raise fault(
                rival.line,
                f"This default label differs from that of line {defaults[0].line}, and a face "
                "depends on which counts. Keep only one as the default.",
            )
        return defaults[0]


def _effect(label: Label) -> tuple[object, ...]:
    magnet = label.material and label.material.number("H_c") and label.direction
    return label.material, label.circuit and (label.circuit, label.turns), magnet


def area(sketch: Sketch, halves: Halves) -> float:
    """That which loops enclose."""
    tails, heads = sketch.points[[sketch.tails[halves], sketch.heads[halves]]]
    t, origin = sketch.angles[halves], tails[0]
    lens = np.where(abs(t) > 1e-2, t - np.sin(t), t**3 / 6 * (1 - t**2 / 20))
    lens *= abs(heads - tails) ** 2 / (8 * np.sin(np.where(t, t, 1) / 2) ** 2)
    return float((((tails - origin).conj() * (heads - origin)).imag / 2 + lens).sum())


def _loops(sketch: Sketch) -> list[Loop]:
    """Walk round each face by always turning left, and cut the walk wherever it meets itself.

    A loose edge so becomes a loop of its own, there and back.
    """
    tails, heads, lengths = sketch.tails, sketch.heads, sketch.lengths
    # Edges that leave in one direction are told apart a little way along.
    reach = np.full(len(sketch.points), np.inf)
    np.minimum.at(reach, tails, lengths / 10)
    chords = sketch.points[heads] - sketch.points[tails]
    directions = np.angle(chords * np.exp(0.5j * sketch.angles * (reach[tails] / lengths - 1)))
    around, loops = defaultdict(list), []
    for half in np.argsort(directions, kind="stable").tolist():
        around[tails[half]].append(half)
    following = {half ^ 1: fan[k - 1] for fan in around.values() for k, half in enumerate(fan)}
    for half in range(len(tails)):
        path: dict[int, int] = {}  # by the point that each half-edge leaves
        while half in following:
            path[tails[half]] = half
            loops.append(loop := list[int]())
            while heads[half] in path:
                loop.append(path.popitem()[1])
            half = following.pop(half)
    return [loop[::-1] for loop in loops if loop]
