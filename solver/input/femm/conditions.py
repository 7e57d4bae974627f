"""Boundary and point properties, as the tables of a problem file."""

import math

import numpy as np

from solver.input.femm.faces import Faces
from solver.input.femm.records import Model, Point, Record, fault
from solver.input.femm.sketch import Sketch, shown

PRESCRIBED, MIXED = 0, 2  # values of BdryType
SPREAD = 2e-3  # of the extent: the most that a line current is spread out

type Table = dict[str, object]


def boundaries_of(
    model: Model, sketch: Sketch, faces: Faces
) -> tuple[dict[Record, tuple[Table, list[int]]], list[str]]:
    """The table and the edges of each prescribed or mixed property that has an effect."""
    found: dict[Record, tuple[Table, list[int]]] = {}
    warnings = []
    for number, (*_, record, line) in enumerate(sketch.edges):
        if not (record and (faces.meshed(2 * number) or faces.meshed(2 * number + 1))):
            continue
        if (kind := record.number("BdryType")) not in range(8):
            raise record.fault("BdryType", f"There is no type of boundary {kind:g}.")
        if model.axisymmetric and sketch.on_axis(2 * number):
            continue
        if kind in (1, 3):
            warnings.append(f"The boundary property {record.name!r:.60} has no static effect.")
        if table := _table(record, kind, model):
            if kind == MIXED and faces.outward(number) is None:
                raise fault(line, "This edge has a mixed condition, but lies inside the model.")
            found.setdefault(record, (table, []))[1].append(number)
    return found, list(dict.fromkeys(warnings))


def has_effect(edge: int, model: Model, sketch: Sketch) -> bool:
    """Whether an edge has a prescribed or mixed condition that acts on the field."""
    if not (record := sketch.edges[edge].property):
        return False
    on_axis = model.axisymmetric and sketch.on_axis(2 * edge)
    return not on_axis and bool(_table(record, record.number("BdryType"), model))


def _table(record: Record, kind: float, model: Model) -> Table:
    if kind == MIXED:
        if (factor := record.number("c0")) < 0:
            raise record.fault("c0", "With a negative c0, the problem may have no solution.")
        values = {"robin": factor, "neumann": -record.number("c1")}
        return {key: value for key, value in values.items() if value}
    if kind != PRESCRIBED:
        return {}
    phase = math.cos(math.radians(record.number("Phi")))
    first, *others = (record.number(f"A_{k}") * phase * (abs(phase) > 1e-15) for k in range(3))
    factors = [("x", model.metres), ("y", model.metres)]
    if model.header.text("Coordinates").lower() == "polar":
        factors = [("hypot(x, y)", model.metres), ("atan2(y, x)", math.pi / 180)]
    terms = [f"{a / unit!r}*{name}" for a, (name, unit) in zip(others, factors, strict=True) if a]
    return {"dirichlet": " + ".join([repr(first)] * bool(first) + terms) if terms else first}


def points_of(
    model: Model, sketch: Sketch, faces: Faces, held: set[int] | None
) -> tuple[list[tuple[str, Table]], list[str]]:
    """Line currents and the gauge, by name; and warnings.

    Args:
        held: The points at which edges or symmetry fix A. None if nothing holds A anywhere.
    """
    tables, fixed, warnings = [], [], []
    for point, number in zip(model.points, sketch.numbers.tolist(), strict=True):
        if not (point.property and (share := _share(sketch, faces, number))):
            continue
        z = sketch.points[number] * model.metres
        at: Table = {"at": [float(z.real), float(z.imag)]}
        on_axis = model.axisymmetric and not z.real
        if current := point.property.number("I_re"):
            radius = _clearance(sketch, number) * model.metres
            spread: Table = {"current": current / share, "radius": float(f"{radius:.2g}")}
            tables += [(point.property.name, at | spread)] * (not on_axis)
        elif not (point.property.number("I_im") or on_axis or number in (held or ())):
            fixed.append((point, at | {"u": point.property.number("A_re")}))
    for point, table in fixed[1:] if held is None else ():
        if table["u"] != fixed[0][1]["u"]:
            raise fault(
                point.line,
                f"This point and that of line {fixed[0][0].line} fix A at different values. Points "
                "cannot hold a flux between them: FEMM's result would fade as its mesh is refined. "
                "Prescribe A on edges.",
            )
    if fixed and held is None:
        point, table = fixed.pop(0)
        tables.append((point.property.name if point.property else "", table))
    warnings += [_idle(point) for point, _ in fixed]
    return tables, warnings


def _idle(point: Point) -> str:
    return (
        f"A is fixed at the point {shown(point.at)}, though it is held elsewhere too. A single "
        "point has no effect on the exact field then, so it is left out. It does affect FEMM's."
    )


def _share(sketch: Sketch, faces: Faces, point: int) -> float:
    """The part of a small disc around the point that is meshed."""
    halves = np.flatnonzero(sketch.tails == point)
    if not len(halves):
        face = faces.holding(sketch.points[point])
        return float(bool(face and face.label))
    chords = sketch.points[sketch.heads[halves]] - sketch.points[point]
    directions = np.angle(chords * np.exp(-0.499999j * sketch.angles[halves]))
    order = np.argsort(directions)
    widths = np.diff(directions[order], append=directions[order[0]] + 2 * np.pi)
    return round(float(widths @ [bool(faces.meshed(h)) for h in halves[order]]) / (2 * np.pi), 6)


def _clearance(sketch: Sketch, point: int) -> float:
    """A radius within which no edge passes but those that end at the point."""
    halves = np.arange(0, len(sketch.tails), 2)
    own = (sketch.tails[halves] == point) | (sketch.heads[halves] == point)
    distances = abs(sketch.at(halves[~own], np.arange(501) / 500) - sketch.points[point])
    nearest = min(distances.min(initial=np.inf), sketch.lengths[halves[own]].min(initial=np.inf))
    return float(min(nearest / 3, SPREAD * sketch.extent))
