"""The faces of a sketch, and the label that each takes."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from meshes.simplex.graphs import components
from solver.input.femm.records import Label, Model, fault
from solver.input.femm.sketch import Sketch, shown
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
        self._sketch, everything = sketch, np.arange(len(sketch.tails))
        cycles = np.zeros(len(everything), int)
        for number, cycle in enumerate(_cycles(sketch, everything)):
            cycles[cycle] = number
        loose = cycles == cycles[everything ^ 1]
        loops = [
            loop for cycle in _cycles(sketch, everything[~loose]) for loop in _simple(sketch, cycle)
        ]
        areas = np.array([integrals(sketch, np.array(loop))[0] for loop in loops])
        self.all = [Face([loops[k]]) for k in np.argsort(areas, kind="stable") if areas[k] > 0]
        self._halves = np.array([half for face in self.all for half in face.loops[0]], int)
        self._owners = np.repeat(np.arange(len(self.all)), [len(f.loops[0]) for f in self.all])
        for loop in (loop for loop, area in zip(loops, areas, strict=True) if area <= 0):
            # What lies on its right is inside it, and so does not hold it.
            inner = self._owners[np.isin(self._halves, np.array(loop) ^ 1)]
            if face := self.holding(sketch.at(np.array(loop[:1]), np.array([0.5]))[0, 0], inner):
                face.loops.append(loop)
        self.left: list[Face | None] = [None] * len(everything)
        for face in self.all:
            for half in face.halves:
                self.left[half] = face
        for half in everything[::2][loose[::2]]:
            if face := self.holding(sketch.at(np.array([half]), np.array([0.5]))[0, 0]):
                face.loose.append(int(half) // 2)
                self.left[half] = self.left[half + 1] = face

    def holding(self, point: complex, but: np.ndarray | None = None) -> Face | None:
        """The smallest face whose outline winds round the point."""
        sketch, halves = self._sketch, self._halves
        tails, heads = (
            sketch.points[ends[halves]] - point for ends in (sketch.tails, sketch.heads)
        )
        seen, angles = np.angle(heads * tails.conj()), sketch.angles[halves]
        # Between an arc and its chord, the arc is seen to go round the other way.
        between = (seen * angles < 0) & (abs(seen) > np.pi - abs(angles) / 2)
        windings = np.bincount(self._owners, seen + 2 * np.pi * np.sign(angles) * between)
        if but is not None:
            windings[but] = 0
        return next((self.all[k] for k in np.flatnonzero(windings > 4)), None)

    def _inside(self, face: Face) -> complex:
        before, after = self._sketch.at(face.halves[:1], np.array([0.49, 0.51]))[0]
        trials = (before + after) / 2 + 1j * (after - before) * 0.5 ** np.arange(-3, 12)
        return complex(next((z for z in trials if self.holding(z) is face), before))

    def meshed(self, half: int) -> Face | None:
        face = self.left[half]
        return face if face and face.label else None

    def outward(self, edge: int) -> int | None:
        """If only one side of an edge is meshed, the half-edge that has it on its left."""
        halves = [half for half in (2 * edge, 2 * edge + 1) if self.meshed(half)]
        return halves[0] if len(halves) == 1 else None

    def joined_to(self, face: Face) -> list[Face]:
        """All meshed faces that edges connect with this one."""
        numbers = {id(own): k for k, own in enumerate(self.all)}
        sides = zip(*(map(self.meshed, range(k, len(self.left), 2)) for k in (0, 1)), strict=True)
        links = [(numbers[id(a)], numbers[id(b)]) for a, b in sides if a and b]
        first, second = np.array(links, int).reshape(-1, 2).T
        roots = components(len(self.all), first, second)
        return [self.all[k] for k in np.flatnonzero(roots == roots[numbers[id(face)]])]

    def label(self, model: Model, empty: list[Face | None]) -> list[str]:
        """Give each face its label, but for holes and the `empty` ones. Returns warnings."""
        holes, warnings = {*empty, *map(self.holding, model.holes)}, []
        for label in model.labels:
            if not (face := self.holding(label.at)):
                if not label.default:
                    warnings.append(
                        f"The label at {shown(label.at)} lies in no face, and is unused."
                    )
            elif face.label and _effect(face.label) != _effect(label):
                raise fault(
                    label.line,
                    f"The label at {shown(label.at)} lies in the same face as that of line "
                    f"{face.label.line}, and differs from it. Remove one, or close the face.",
                )
            elif face not in holes:
                face.label = face.label or label
        defaults = [label for label in model.labels if label.default]
        default = next(iter(defaults), None)
        rival = next((a for a in defaults if _effect(a) != _effect(defaults[0])), None)
        for face in (face for face in self.all if face not in holes):
            if rival and not face.label:
                raise fault(
                    rival.line,
                    f"This default label differs from that of line {defaults[0].line}, and a face "
                    "depends on which counts. Keep only one as the default.",
                )
            face.label = face.label or default
            if not face.label:
                raise fault(
                    self._sketch.edges[face.loops[0][0] // 2].line,
                    f"The face beside this edge, around {shown(self._inside(face))}, has no label. "
                    "Give it a material, or <No Mesh>.",
                )
            if not face.label.material:
                raise fault(
                    face.label.line, f"The label at {shown(face.label.at)} has no material."
                )
        if not any(face.label for face in self.all):
            raise InputError("The model has no closed face with a material.")
        return warnings


def _effect(label: Label) -> tuple[object, ...]:
    magnet = label.material and label.material.number("H_c")
    return (
        label.material,
        label.circuit and (label.circuit, label.turns),
        magnet and label.direction,
    )


def integrals(sketch: Sketch, halves: np.ndarray, inverse: bool = False) -> tuple[float, float]:
    """The area that loops enclose; and if `inverse`, the integral of 1 / x over it."""
    tails, heads = sketch.points[sketch.tails[halves]], sketch.points[sketch.heads[halves]]
    angles, origin = sketch.angles[halves], tails[0]
    lens = np.where(
        abs(angles) > 1e-2, angles - np.sin(angles), angles**3 / 6 * (1 - angles**2 / 20)
    )
    lens *= abs(heads - tails) ** 2 / (8 * np.sin(np.where(angles, angles, 1) / 2) ** 2)
    area = float((((tails - origin).conj() * (heads - origin)).imag / 2 + lens).sum())
    if not inverse:
        return area, 0.0
    s, weights = np.polynomial.legendre.leggauss(200)
    ways = (heads - tails)[:, None] * np.exp(0.5j * s * angles[:, None])
    rises = ways.imag / np.sinc(angles / (2 * np.pi))[:, None]
    return area, float((np.log(sketch.at(halves, (s + 1) / 2).real) * rises @ weights).sum() / 2)


def _cycles(sketch: Sketch, halves: np.ndarray) -> list[Loop]:
    """Each goes round a face, by always taking the sharpest turn to the left."""
    tails, lengths, angles = sketch.tails[halves], sketch.lengths[halves], sketch.angles[halves]
    # Edges that leave in one direction are told apart a little way along.
    reach = np.full(len(sketch.points), np.inf)
    np.minimum.at(reach, tails, lengths / 10)
    chords = sketch.points[sketch.heads[halves]] - sketch.points[tails]
    directions = np.angle(chords * np.exp(0.5j * angles * (reach[tails] / lengths - 1)))
    around = defaultdict(list)
    for k in np.argsort(directions, kind="stable"):
        around[tails[k]].append(int(halves[k]))
    following = {half ^ 1: fan[k - 1] for fan in around.values() for k, half in enumerate(fan)}
    cycles = []
    for half in halves.tolist():
        cycle = []
        while half in following:
            cycle.append(half)
            half = following.pop(half)
        cycles += [cycle] * bool(cycle)
    return cycles


def _simple(sketch: Sketch, cycle: Loop) -> list[Loop]:
    """A cycle, cut apart at the points that it passes more than once."""
    loops: list[Loop] = []
    path: Loop = []
    places: dict[int, int] = {}
    for half in cycle:
        places[sketch.tails[half]] = len(path)
        path.append(half)
        if (start := places.get(sketch.heads[half])) is not None:
            loops.append(path[start:])
            del path[start:]
            for done in loops[-1]:
                del places[sketch.tails[done]]
    return loops
