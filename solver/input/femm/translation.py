"""From a model's records to the content of a problem file, a drawing and B-H tables."""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from meshes.drawings.staging import CheckedDrawing, load_drawing
from solver.input import toml
from solver.input.femm.conditions import add_condition, add_points, conditions_of
from solver.input.femm.draft import Draft, Table
from solver.input.femm.gaps import add_gap, add_torque, gaps_of
from solver.input.femm.pairs import add_pairs, made_congruent, open_space, pairs_of, periodic_edges
from solver.input.femm.reading import Model, parse
from solver.input.femm.regions import add_circuit, add_regions
from solver.input.femm.sketch import SAME
from solver.input.text import decode, read_bytes

MAX_MEGABYTES = 5
PROBLEM, DRAWING = "problem.toml", "drawing.geo"
FOR_QUANTITIES = {"degree": 4, "goal_rtol": 0.01, "goal_floor": 0.01, "goal_field": 0.02}
FOR_THE_FIELD = {"degree": 4, "accuracy": 0.015}
ROUND_OFF = 1e-13  # of the extent: a tenth of what the mesher allows itself
_HEADING = "Translated from a FEMM model. Lengths are in metres, but for the drawing's."


class Translation(NamedTuple):
    """`problem` is a problem file's content, and `sources` are the texts that it names."""

    problem: Table
    sources: dict[str, str]
    warnings: list[str]

    @property
    def text(self) -> str:
        return "".join(map(toml.comment, [_HEADING, *self.warnings])) + toml.document(self.problem)

    @property
    def drawing(self) -> CheckedDrawing:
        """Messages give it no file's name, since whoever runs a model has not seen that file."""
        return load_drawing(Path("its geometry"), self.sources[DRAWING])

    @property
    def files(self) -> dict[str, str]:
        return {PROBLEM: self.text} | self.sources


def translate(model: Path | bytes) -> Translation:
    """A .fem file, or its content."""
    return _translated(read_bytes(model, MAX_MEGABYTES) if isinstance(model, Path) else model)


@lru_cache(maxsize=1)  # the command line asks twice: first, to let Gmsh begin
def _translated(data: bytes) -> Translation:
    return from_records(parse(decode(data)))


@np.errstate(all="ignore")
def from_records(model: Model) -> Translation:
    draft = Draft(model)
    gaps, periodic, faces = gaps_of(draft), dict(periodic_edges(draft)), draft.faces
    # The inner arcs have the gap on their right, and the outer ones on their left.
    sides = [2 * arc + 1 - side for gap in gaps for side in (0, 1) for arc in gap.arcs[side]]
    draft.warnings += faces.label(model, sides)
    pairs = pairs_of(draft, periodic)
    kelvin = [pair for pair in pairs if min(pair.first.angle, pair.second.angle) > 0]
    rim = open_space(draft, kelvin) if kelvin else None
    motions = made_congruent(draft, [pair for pair in pairs if pair not in kelvin], gaps)
    conditions = conditions_of(draft)

    add_regions(draft, {edge for edges in conditions.values() for edge in edges})
    for circuit in model.circuits:
        add_circuit(draft, circuit)
    for record, edges in conditions.items():
        add_condition(draft, record, edges)
    if rim:
        draft.tables["boundary"][draft.boundary("rim", rim[0])] = rim[1]
    for motion in motions:
        add_pairs(draft, motion)
    for gap in gaps:
        add_gap(draft, gap)
        add_torque(draft, gap, {half for pair in pairs for s in pair[1:] for half in s.halves})
    if any(draft.sketch.on_axis(half) for half in range(len(faces.left)) if faces.meshed(half)):
        draft.held.append((set(), 0.0))
    add_points(draft)
    if len(faces.parts()) > 1 + len(gaps):
        draft.accept.add("separate_parts")
    problem, drawing = _problem(draft), "".join(f"{line}\n" for line in draft.drawing.lines)
    return Translation(problem, {DRAWING: drawing} | draft.files, [*dict.fromkeys(draft.warnings)])


def _problem(draft: Draft) -> Table:
    model, sketch = draft.model, draft.sketch
    problem: Table = {"accept": sorted(draft.accept), "physics": "magnetostatics"}
    if model.axisymmetric:
        problem["geometry"] = "axisymmetric"
    elif (depth := model.header.number("Depth", -1)) > 0 or depth == -1:  # FEMM's "not given"
        problem["depth"] = float(f"{depth * model.metres:.15g}") if depth > 0 else 1.0
    else:
        raise model.header.fault("Depth", "A planar model needs a positive depth.")
    problem["mesh"] = {"file": DRAWING, "unit": model.unit}
    if sketch.deviation > ROUND_OFF * sketch.extent:
        problem["mesh"]["deviation"] = float(f"{1.06 * sketch.deviation:.2g}")  # never rounded down
    if sketch.deviation > 100 * SAME * sketch.extent:
        draft.warnings.append(
            f"Edges were moved by up to {problem['mesh']['deviation']:g} {model.unit}, to match "
            "their periodic partners or the axis. That counts as a deviation of the mesh."
        )
    for kind in ("parameters", "region", "coil", "point", "boundary", "quantity"):
        problem[kind] = {name: keys for name, keys in draft.tables[kind].items() if keys != {}}
    problem["solver"] = FOR_QUANTITIES if problem["coil"] or problem["quantity"] else FOR_THE_FIELD
    return {key: value for key, value in problem.items() if value}
