"""The text of the Gmsh drawing."""

from collections.abc import Iterable
from functools import cache
from itertools import count, pairwise

from solver.input.femm.faces import Face
from solver.input.femm.sketch import Sketch, centre_of

LONGEST = 2.1  # radians. Gmsh's arcs must stay well below a half circle


def listed(numbers: Iterable[object]) -> str:
    return "{" + ", ".join(map(str, numbers)) + "}"


def written(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


class Drawing:
    """Points and curves are written when first needed. Points keep their numbers, plus 1."""

    def __init__(self, sketch: Sketch) -> None:
        self.lines: list[str] = []
        self._sketch, self._new_points = sketch, count(len(sketch.points) + 1)
        self._new_curves, self._new_loops, self._new_surfaces = count(1), count(1), count(1)
        # One of the sketch's points, and the curves of one of its edges.
        self.corner = cache(lambda k: self.point(complex(sketch.points[k]), k + 1))
        self._curves = cache(self._edge)

    def point(self, at: complex | str, tag: int | None = None) -> int:
        """At a place, or at the formulas "x, y"."""
        tag = tag or next(self._new_points)
        place = at if isinstance(at, str) else f"{written(at.real)}, {written(at.imag)}"
        self.lines.append(f"Point({tag}) = {{{place}, 0}};")
        return tag

    def curve(self, *points: int) -> int:
        tag, kind = next(self._new_curves), "Line" if len(points) == 2 else "Circle"
        self.lines.append(f"{kind}({tag}) = {listed(points)};")
        return tag

    def curves(self, halves: Iterable[int]) -> list[int]:
        """Signed, in the half-edges' direction."""
        signed = []
        for half in halves:
            tags = self._curves(int(half) // 2)
            signed += [-tag for tag in tags[::-1]] if half % 2 else tags
        return signed

    def _edge(self, number: int) -> list[int]:
        sketch, (start, end, *_) = self._sketch, self._sketch.edges[number]
        ends = [self.corner(start), self.corner(end)]
        if not (angle := sketch.angles[2 * number]):
            return [self.curve(*ends)]
        centre = self.point(centre_of(sketch.points[start], sketch.points[end], angle))
        if angle > LONGEST:
            ends.insert(1, self.point(sketch.at([2 * number], [0.5])[0, 0]))
        return [self.curve(p, centre, q) for p, q in pairwise(ends)]

    def surface(self, loops: list[list[int]]) -> int:
        tags = {next(self._new_loops): loop for loop in loops}
        self.lines += [f"Curve Loop({tag}) = {listed(loop)};" for tag, loop in tags.items()]
        self.lines.append(f"Plane Surface({(tag := next(self._new_surfaces))}) = {listed(tags)};")
        return tag

    def face(self, face: Face, needed: set[int]) -> int:
        """Of its loose edges, only those that are `needed` are kept."""
        tag = self.surface([self.curves(loop) for loop in face.loops])
        if loose := self.curves(2 * edge for edge in face.loose if edge in needed):
            self.lines.append(f"Curve{listed(loose)} In Surface{{{tag}}};")
        return tag

    def group(self, kind: str, name: str, tags: Iterable[int]) -> None:
        self.lines.append(f'Physical {kind}("{name}") = {listed(sorted(map(abs, tags)))};')
