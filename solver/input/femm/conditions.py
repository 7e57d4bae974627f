"""Boundary and point properties, as the tables of a problem file."""

import math

import numpy as np

from solver.input.femm.draft import Draft, Names, Table
from solver.input.femm.reading import MIXED, PRESCRIBED, Model, Record, fault, shown
from solver.input.femm.sketch import Sketch

SPREAD = 2e-3  # of the extent: the most that a line current is spread out


def conditions_of(draft: Draft) -> dict[Record, list[int]]:
    """The edges of each prescribed or mixed property that acts on the field."""
    conditions, sketch = {}, draft.sketch
    for record, edges in sketch.edges_with(range(4)).items():
        edges = [e for e in edges if draft.faces.borders(e) and not sketch.on_axis(2 * e)]
        if edges and record.kind in (1, 3):
            draft.warnings.append(f"The boundary {record.name!r:.60} has no static effect.")
        elif edges and _table(record, draft.model):
            conditions[record] = edges
    return conditions


def add_condition(draft: Draft, record: Record, edges: list[int]) -> None:
    table, sketch = _table(record, draft.model), draft.sketch
    draft.tables["boundary"][draft.boundary(record.name, edges)] = table
    inside = [edge for edge in edges if draft.faces.outward(edge) is None]
    if record.kind == PRESCRIBED:
        draft.held.append(({k for e in edges for k in sketch.edges[e][:2]}, record))
        if 0 < len(inside) < len(edges):
            draft.accept.add("inner_dirichlet")
    elif inside:
        raise fault(sketch.edges[inside[0]].line, "A mixed condition needs an outer edge.")
    elif "robin" in table:
        draft.held.append((set(), table.get("neumann", 0) / table["robin"]))


def _table(record: Record, model: Model) -> Table:
    if record.kind == MIXED:
        if (factor := record.number("c0")) < 0:
            raise record.fault("c0", "With a negative c0, the problem may have no solution.")
        values = {"robin": factor, "neumann": -record.number("c1")}
        return {key: value for key, value in values.items() if value}
    first, *others = _coefficients(record)
    factors = [("x", model.metres), ("y", model.metres)]
    if model.polar:
        factors = [("hypot(x, y)", model.metres), ("atan2(y, x)", math.pi / 180)]
    terms = [f"{a / unit!r}*{name}" for a, (name, unit) in zip(others, factors, strict=True) if a]
    return {"dirichlet": " + ".join([repr(first), *terms] if first else terms) if terms else first}


def _coefficients(record: Record) -> list[float]:
    phase = math.cos(math.radians(record.number("Phi")))
    return [record.number(f"A_{k}") * phase if abs(phase) > 1e-15 else 0 for k in range(3)]


def add_points(draft: Draft) -> None:
    """Line currents; and the first fixed point, if nothing else holds A."""
    sketch, metres, names = draft.sketch, draft.model.metres, Names()
    for number, record in ((k, record) for k, record in sketch.marked if _share(draft, k)):
        z, current = sketch.points[number] * metres, record.number("I_re")
        if current:
            radius = float(f"{_clearance(sketch, number) * metres:.2g}")
            table = {"current": current / _share(draft, number), "radius": radius}
            draft.accept.add("partial_current")
        elif record.number("I_im") or _is_held(draft, number, record):
            continue
        else:
            table = {"u": record.number("A_re")}
            draft.held.append(({number}, table["u"]))
        draft.tables["point"][names.text(record.name)] = {"at": [z.real, z.imag]} | table


def _is_held(draft: Draft, number: int, record: Record) -> bool:
    """If so, a fixed point must agree with what holds A: at its place, or else everywhere."""
    z, value = draft.sketch.points[number], record.number("A_re")
    here = [a for points, a in draft.held if number in points]
    x = (1, abs(z), np.angle(z, deg=True)) if draft.model.polar else (1, z.real, z.imag)
    holders = here or [a for _, a in draft.held]
    values = [np.dot(_coefficients(a), x) if isinstance(a, Record) else a for a in holders]
    others = [a for a in values if not math.isclose(a, value, rel_tol=1e-6, abs_tol=1e-14)]
    if len(others) >= (len(here) or 1):
        raise fault(
            record.line,
            f"The point {shown(z)} and the rest of the model fix A at different values, "
            f"{value:.7g} and {others[0]:.7g} Wb/m. A point cannot hold a flux: its effect in FEMM "
            "fades as the mesh is refined. Prescribe A on an edge, or remove the point's property.",
        )
    if holders and not here:
        draft.warnings.append(
            f"A is fixed at the point {shown(z)}, though it is held elsewhere too. A single "
            "point has no effect on the exact field then, so it is left out. It does affect FEMM's."
        )
    return bool(holders)


def _share(draft: Draft, point: int) -> float:
    """The part of a small disc around the point that is meshed."""
    sketch, faces = draft.sketch, draft.faces
    if not len(halves := np.flatnonzero(sketch.tails == point)):
        return 1.0 if (face := faces.holding(sketch.points[point])) and face.label else 0.0
    chords = sketch.points[sketch.heads[halves]] - sketch.points[point]
    directions = np.angle(chords * np.exp(-0.499999j * sketch.angles[halves]))  # parts tangents
    order = np.argsort(directions)
    directions = (directions - 1e-6 * sketch.angles[halves])[order]
    widths = np.diff(directions, append=directions[0] + 2 * np.pi)
    return round(float(widths @ [faces.meshed(h) for h in halves[order]]) / (2 * np.pi), 14)


def _clearance(sketch: Sketch, point: int) -> float:
    """A radius within which no edge passes but those that end at the point."""
    z, lengths, most = sketch.points[point], sketch.lengths, 3 * SPREAD * sketch.extent
    ending = (sketch.tails == point) | (sketch.heads == point)
    near = np.flatnonzero(~ending & (abs(sketch.points[sketch.tails] - z) < most + lengths))
    distances = abs(sketch.at(near, np.arange(251) / 500) - z)
    return float(min(distances.min(initial=most), lengths[ending].min(initial=most)) / 3)
