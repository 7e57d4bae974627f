"""Kelvin's second disc, which stands for open space."""

from typing import NamedTuple, cast

import numpy as np

from solver.input.femm.conditions import has_effect
from solver.input.femm.faces import Face, Faces
from solver.input.femm.materials import is_vacuum, label_keys
from solver.input.femm.pairs import Pair, Side, sign_of
from solver.input.femm.records import Model, Record, fault
from solver.input.femm.sketch import Sketch, centre_of, shown
from solver.physics.curve import MU0


class Rim(NamedTuple):
    """The edges of an open boundary, and the uniform B that is applied from outside."""

    edges: list[int]
    applied: complex


class _Disc(NamedTuple):
    """One of the two parts that the periodic `arcs` join."""

    part: list[Face]
    arcs: set[int]
    model: Model
    sketch: Sketch
    faces: Faces

    @property
    def points(self) -> list[tuple[complex, Record]]:
        """Those in it that have a property, and are off the axis."""
        part, _, model, sketch, faces = self
        corners = {k for face in part for k in sketch.tails[face.halves].tolist()}
        return [
            (z, point.property)
            for point, k in zip(model.points, sketch.numbers.tolist(), strict=True)
            if point.property and ((z := complex(sketch.points[k])).real or not model.axisymmetric)
            if k in corners or faces.holding(z) in part
        ]

    @property
    def is_empty(self) -> bool:
        """Whether it is a whole disc of uniform air, in which nothing acts on the field."""
        part, arcs, model, sketch, faces = self
        rim = {h for face in part for h in face.halves.tolist() if not faces.meshed(h ^ 1)}
        plain = all(half in arcs or (model.axisymmetric and sketch.on_axis(half)) for half in rim)
        fields = {_remanence(face, model) for face in part}
        inner = (h for h, face in enumerate(faces.left) if face in part and h not in arcs)
        held = any(has_effect(half // 2, model, sketch) for half in inner)
        driven = any(record.number("I_re") for _, record in self.points)
        whole = plain and 2 * len(rim & arcs) == len(arcs)
        return whole and len(fields) == 1 and None not in fields and not (held or driven)

    @property
    def likelihood(self) -> tuple[int, bool, bool]:
        """If both discs are empty, the second is the one that is set up as such."""
        flags = sum(face.label.exterior for face in self.part if face.label)
        return flags, bool(_remanence(self.part[0], self.model)), bool(self.points)


def opened(
    model: Model, sketch: Sketch, faces: Faces, pairs: list[Pair]
) -> tuple[Rim, list[Pair], list[str]]:
    """Take Kelvin's disc out of the faces. Also returns the other pairs, and warnings."""
    kelvin = [pair for pair in pairs if min(pair.first.angle, pair.second.angle) > 0]
    if not kelvin:
        return Rim([], 0j), pairs, []
    arcs = {half for pair in kelvin for side in pair[1:] for half in side.halves}

    parts = [faces.joined_to(f) for s in kelvin[0][1:] if (f := faces.meshed(s.halves[0]))]
    discs = [_Disc(part, arcs, model, sketch, faces) for part in parts]
    images = [disc for disc in discs if disc.is_empty]
    if not images or any(sign_of(pair.property) < 0 for pair in kelvin):
        raise fault(
            kelvin[0].property.line,
            f"The periodic property {kelvin[0].property.name!r:.60} joins two discs. That is read "
            "only as Kelvin's open boundary: a whole second disc of air, which may be magnetised "
            "uniformly, or with axisymmetry a half disc. It may hold no current and no boundary "
            "condition. Draw that, or use FEMM's open boundary builder.",
        )
    disc = max(images, key=lambda disc: disc.likelihood)
    image, fixed = disc.part, disc.points
    flagged = all(face.label and face.label.exterior for face in image)
    remanence = _remanence(image[0], model) or 0j
    for face in image:
        face.label = None
    inside, outside = sorted(kelvin[0][1:], key=lambda side: not faces.meshed(side.halves[0]))
    (middle, inner), (centre, outer) = (_circle(sketch, side) for side in (inside, outside))
    # The pairing mirrors the second disc. Its magnetisation gives a uniform field in the first.
    mirror = (sketch.points[inside.start] - middle) / (
        sketch.points[outside.end] - centre
    ).conjugate()
    applied, warnings = complex(-(remanence / mirror).conjugate() / 2), []
    warnings += [
        f"A is fixed at the point {shown(z)} of the second disc. That is left out, since A is 0 at "
        "infinity here. B is the same, but A differs from FEMM's by a constant, and so does the "
        "linkage of a circuit whose turns do not cancel."
        for z, record in fixed
        if record.number("A_re") or abs(z - centre) > 1e-6 * outer
    ]
    if model.axisymmetric:
        given = [model.header.number(key) for key in ("extZo", "extRo", "extRi")]
        if not flagged or abs(np.subtract(given, [centre.imag, outer, inner])).max() > 1e-3 * outer:
            warnings.append(
                "The second half disc is not set up as an exterior region with its true centre "
                "and radii, so FEMM does not model open space with it. Here it is open space."
            )
    rim = sorted(half // 2 for half in arcs if faces.meshed(half))
    return Rim(rim, applied), [pair for pair in pairs if pair not in kelvin], warnings


def _remanence(face: Face, model: Model) -> complex | None:
    """None unless the face could belong to Kelvin's disc."""
    if not (face.label and is_vacuum(face.label, magnetised=not model.axisymmetric)):
        return None
    x, y = cast(
        list[float | str],
        label_keys(face.label._replace(exterior=False), model).get("coercivity", [0, 0]),
    )
    return None if isinstance(x, str) or isinstance(y, str) else MU0 * complex(x, y)


def _circle(sketch: Sketch, side: Side) -> tuple[complex, float]:
    centre = centre_of(sketch.points[side.start], sketch.points[side.end], side.angle)
    return centre, abs(sketch.points[side.start] - centre)
