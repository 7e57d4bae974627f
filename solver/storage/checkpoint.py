"""Storing all that a run needs to go on, and restoring it. `formats` names the entries."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from meshes.distributed.domain import Domain, build
from meshes.distributed.exchange import fetch, global_numbers
from meshes.distributed.partition import balanced
from meshes.distributed.shapes import Shapes
from meshes.initial.data import Group, MeshData
from meshes.refine.transfer import cell_values, from_cell_values, lagrange
from meshes.simplex.curves import Curves
from meshes.slips import Remark, Slip, text_of
from solver.adapt.accuracy import Forecast
from solver.adapt.level import Level
from solver.adapt.records import LevelRecord, Step
from solver.adapt.run import Run
from solver.discrete.problem import DiscreteProblem
from solver.estimate.estimator import Indicators
from solver.input.files import ProblemFiles
from solver.linear.multigrid import Hierarchy
from solver.nonlinear.step import Pace, Update
from solver.physics.bh_table import BHTable
from solver.problem.slips import SLIPS
from solver.storage import checkpoint_files, formats
from solver.storage.tables import Json, by_name, row_of

if TYPE_CHECKING:
    import h5py


def write(folder: Path, run: Run, files: ProblemFiles) -> None:
    """Store the last finished level. Collective."""
    taken = Checkpoint.of(run, files)
    whole, source = _packed(files, files.mesh) if files.mesh else ({}, {})
    whole["state"] = np.frombuffer(json.dumps({"source": source} | taken.state).encode(), np.uint8)
    rows = {f"level/{name}": values for name, values in taken.rows.items()}
    rows |= {f"shapes/{name}": values for name, values in taken.shapes.items()}
    checkpoint_files.store(run.comm, folder, rows, whole)


def _state(run: Run, level: Level) -> Json:
    memory = {"pace": level.update.pace, "forecast": run.forecast}
    steps = (step for step in run.steps if step.level <= level.number)
    return {
        "settings": run.settings.as_dict(),
        "levels": [row_of(record, formats.LEVEL_COLUMNS) for record in run.levels],
        "steps": [row_of(step, formats.STEP_COLUMNS) for step in steps],
        "update": by_name(level.update, formats.UPDATE),
        "indicators": row_of(level.indicators, formats.INDICATORS),
        "floor": level.round_off,
        "memory": {
            key: getattr(memory[part], name) for key, (part, name) in formats.MEMORY.items()
        },
        "timings": dict(run.clock.timings),
        "intervals": run.goals.rows(len(run.levels)),
    }


def _packed(files: ProblemFiles, mesh: MeshData) -> tuple[dict[str, np.ndarray], Json]:
    arrays = {"initial/points": mesh.points, "initial/cells": mesh.cells}
    for name in formats.CURVES if mesh.curves else ():
        arrays[f"initial/curves/{name}"] = getattr(mesh.curves, name)
    source = by_name(files, formats.SOURCE) | by_name(mesh, formats.SOURCE_MESH)
    source |= {"accept": sorted(files.accept), "warnings": [*map(text_of, mesh.warnings)]}
    source["tables"] = {
        name: [table.b.tolist(), table.h.tolist(), table.reading, [*map(text_of, table.warnings)]]
        for name, table in files.tables.items()
    }
    remarks = [*mesh.warnings, *(w for table in files.tables.values() for w in table.warnings)]
    source["slips"] = {slip.text: slip.name for slip in remarks if isinstance(slip, Slip)}
    for kind in formats.GROUP_KINDS:
        groups = getattr(mesh, kind)
        source[kind] = [[group.name, group.tag] for group in groups]
        arrays |= {f"initial/{kind}/{i}": group.members for i, group in enumerate(groups)}
    return arrays, source


class Solution(NamedTuple):
    """A stored level in DOLFINx's terms. `fields` has the other arrays, by local cell."""

    domain: Domain
    u: fem.Function
    fields: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """One rank's view of a checkpoint. `rows` and `shapes` are its share of the level's arrays."""

    files: ProblemFiles | None  # None for a problem from code
    state: Json
    rows: dict[str, np.ndarray]
    shapes: dict[str, np.ndarray]

    @classmethod
    def of(cls, run: Run, files: ProblemFiles | None) -> "Checkpoint":
        """Of the last finished level. It holds nothing of DOLFINx's. Collective."""
        assert run.last
        domain, shapes = run.last.problem.domain, {}
        arrays = {
            "points": domain.points[: domain.node_map.size_local].copy(),
            "cells": global_numbers(domain.node_map)[domain.nodes],  # vertex order decides ties
            "cell_labels": domain.cell_labels,
            "facet_labels": domain.facet_labels,
            "u": cell_values(run.last.problem.u),
            "indicators": run.last.indicators.squares,
        }
        if own := domain.shapes:
            shapes = by_name(replace(own, places=own.numbers(run.comm)), formats.SHAPES)
        rows = {name: arrays[name] for name in (*formats.LEVEL_MESH, *formats.LEVEL_FIELDS)}
        return cls(files, _state(run, run.last), rows, shapes)

    @classmethod
    def read(cls, path: Path, comm: MPI.Comm) -> "Checkpoint":
        import h5py

        with h5py.File(path, locking=False) as content:
            state = json.loads(content["state"][()].tobytes())
            rows, shapes = (_share(content.get(name, {}), comm) for name in ("level", "shapes"))
            source = state["source"]
            mesh = _initial_mesh(content["initial"], source) if comm.rank == 0 else None
        tables = {
            name: _table(_named(formats.TABLE, row), source)
            for name, row in source["tables"].items()
        }
        given = {key: source[key] for key in formats.SOURCE if key in source}
        given["accept"] = frozenset(source.get("accept", SLIPS))
        return cls(ProblemFiles(**given, mesh=mesh, tables=tables), state, rows, shapes)

    def solution(self, comm: MPI.Intracomm) -> Solution:
        """Collective."""
        rows = self.rows
        shapes = Shapes(**self.shapes).fetched(comm, self.shapes["places"]) if self.shapes else None
        read = build(comm, **{name: rows[name] for name in formats.LEVEL_MESH}, shapes=shapes)
        domain = balanced(read)
        origin = read.mesh.topology.original_cell_index
        if domain is not read:
            origin = fetch(comm, origin, domain.mesh.topology.original_cell_index)
        fields = {k: fetch(comm, v, origin) for k, v in rows.items() if k not in formats.LEVEL_MESH}
        space = lagrange(domain, self.state["settings"]["degree"])
        return Solution(domain, from_cell_values(space, fields.pop("u")), fields)

    @property
    def records(self) -> tuple[list[LevelRecord], list[Step]]:
        levels = [LevelRecord(**_named(formats.LEVEL_COLUMNS, r)) for r in self.state["levels"]]
        return levels, [Step(**_named(formats.STEP_COLUMNS, row)) for row in self.state["steps"]]

    def restore(self, run: Run, solution: Solution) -> None:
        """Collective."""
        (domain, u, fields), state, (levels, steps) = solution, self.state, self.records
        run.goals.remember(state.get("intervals", []))
        for phase, seconds in state["timings"].items():
            run.clock.timings[phase] += seconds
        memory: dict[str, Json] = {"pace": {}, "forecast": {}}
        for key in formats.MEMORY.keys() & state["memory"].keys():
            part, name = formats.MEMORY[key]
            memory[part][name] = state["memory"][key]
        sizes = _named(formats.INDICATORS, state["indicators"])
        level = Level(
            number=len(levels) - 1,
            problem=DiscreteProblem(run.discretisation, domain, u),
            hierarchy=Hierarchy(run.comm),
            update=Update(**state["update"], pace=Pace(**memory["pace"])),
            indicators=Indicators(
                fields["indicators"], **sizes, weighted=run.method.product.weighted
            ),
            steps=levels[-1].steps,
            round_off=state["floor"],
        )
        run.resume(level, levels, steps, Forecast(**memory["forecast"]))


def _share(group: "h5py.Group", comm: MPI.Comm) -> dict[str, np.ndarray]:
    return {
        name: rows[len(rows) * comm.rank // comm.size : len(rows) * (comm.rank + 1) // comm.size]
        for name, rows in group.items()
    }


def _named(names: Iterable[str], row: Iterable[object]) -> Json:
    return dict(zip(names, row, strict=True))


def _remarks(texts: list[str], source: Json) -> tuple[Remark, ...]:
    names = source.get("slips", {})
    return tuple(Slip(names[text], text) if text in names else text for text in texts)


def _table(stored: Json, source: Json) -> BHTable:
    b, h = np.array(stored["b"]), np.array(stored["h"])
    return BHTable(b, h, stored["reading"], _remarks(stored["warnings"], source))


def _initial_mesh(stored: "h5py.Group", source: Json) -> MeshData:
    given = {key: source[key] for key in formats.SOURCE_MESH if key in source}
    given["warnings"] = _remarks(given["warnings"], source)
    for kind in formats.GROUP_KINDS:
        groups = enumerate(source[kind])
        given[kind] = tuple(
            Group(name, tag, stored[f"{kind}/{i}"][()]) for i, (name, tag) in groups
        )
    if "curves" in stored:
        given["curves"] = Curves(*(stored["curves"][name][()] for name in formats.CURVES))
    return MeshData(stored["points"][()], stored["cells"][()], **given)
