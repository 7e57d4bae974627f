"""Kelvin's second disc, which stands for open space."""

import numpy as np

from solver.input.femm.conditions import conditions_of
from solver.input.femm.draft import Draft, Table
from solver.input.femm.faces import Face
from solver.input.femm.materials import coercivity_of, components_of, is_vacuum
from solver.input.femm.pairs import Pair, refusal
from solver.input.femm.records import PERIODIC, fault, shown
from solver.input.femm.sketch import centre_of
from solver.physics.curve import MU0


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
        self.remanence, *others = {_remanence(draft, face) for face in part}
        self.is_empty = whole and not (self.remanence is None or others or held or driven)
        self.flags = [face.label.exterior for face in part if face.label]
        self.likelihood = sum(self.flags), bool(self.remanence), bool(self.points)


def open_space(draft: Draft, pairs: list[Pair]) -> tuple[list[int], Table]:
    """Take the second disc out of the faces. Returns the first one's rim, and its table."""
    model, sketch, faces = draft.model, draft.sketch, draft.faces
    arcs = {half for pair in pairs for side in pair[1:] for half in side.halves}
    beside = [faces.left[side.halves[0]] for side in pairs[0][1:]]
    discs = [_Disc(draft, part, arcs) for face in beside for part in faces.parts() if face in part]
    images = [disc for disc in discs if disc.is_empty]
    if not images or any(PERIODIC[pair.record.kind] < 0 for pair in pairs):
        raise refusal(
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


def _remanence(draft: Draft, face: Face) -> complex | None:
    """None unless the face could belong to the second disc."""
    if not (face.label and is_vacuum(face.label, magnetised=not draft.model.axisymmetric)):
        return None
    x, y = coercivity_of(face.label, draft.model.metres) or (0, 0)
    return None if isinstance(x, str) or isinstance(y, str) else MU0 * complex(x, y)
