"""What a checkpoint holds: all that a run needs to go on.

Released formats must open for good. A change of content needs a new `checkpoint_files.VERSION`, and
a reader for the old one.
"""

import json
from dataclasses import asdict, astuple, dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from meshes.data import Group, MeshData
from meshes.domain import build
from meshes.exchange import fetch, global_numbers
from meshes.partition import balanced
from meshes.transfer import cell_values, from_cell_values, lagrange
from solver.adapt.context import Memory
from solver.adapt.level import Level
from solver.adapt.records import LevelRecord, Step
from solver.adapt.run import Run
from solver.estimate.estimator import Indicators
from solver.input.files import Source
from solver.input.tables.reading import BHTable
from solver.linear.multigrid import Hierarchy
from solver.nonlinear.step import Update
from solver.output import checkpoint_files


def write(folder: Path, run: Run, source: Source) -> None:
    """Store the last finished level. Collective."""
    level = run.last
    assert level
    domain, indicators = level.domain, level.indicators
    arrays = {
        "level/points": domain.points[: domain.node_map.size_local],
        "level/cells": global_numbers(domain.node_map)[domain.nodes],  # vertex order decides ties
        "level/cell_labels": domain.cell_labels,
        "level/facet_labels": domain.facet_labels,
        "level/u": cell_values(level.u),
        "level/indicators": indicators.squares,
    }
    whole, described = _packed(source, source.mesh) if source.mesh else ({}, {})
    state = {
        "source": described,
        "settings": run.settings.as_dict(),
        "levels": [astuple(record) for record in run.levels],
        "steps": [astuple(step) for step in run.steps if step.level <= level.number],
        "update": asdict(level.update),
        "indicators": [indicators.total, indicators.flux, indicators.noise],
        "floor": level.progress.floor,
        "memory": asdict(run.last_memory),
        "timings": run.context.timings,
    }
    whole["state"] = np.frombuffer(json.dumps(state).encode(), np.uint8)
    checkpoint_files.store(run.comm, folder, arrays, whole)


def _packed(source: Source, mesh: MeshData) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    arrays = {"initial/points": mesh.points, "initial/cells": mesh.cells}
    described: dict[str, Any] = {
        "name": source.name,
        "text": source.text,
        "parameters": source.parameters,
        "warnings": mesh.warnings,
        "precision": mesh.precision,
        "unit": mesh.unit,
        "tables": {
            name: [t.b.tolist(), t.h.tolist(), t.reading, t.warnings]
            for name, t in source.tables.items()
        },
    }
    for kind, groups in (("regions", mesh.regions), ("boundaries", mesh.boundaries)):
        described[kind] = [[group.name, group.tag] for group in groups]
        arrays |= {f"initial/{kind}/{i}": group.members for i, group in enumerate(groups)}
    return arrays, described


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """One rank's view of a checkpoint. `rows` is its share of the level's arrays."""

    source: Source
    state: dict[str, Any]
    rows: dict[str, np.ndarray]

    @classmethod
    def read(cls, path: Path, comm: MPI.Comm) -> "Checkpoint":
        import h5py

        with h5py.File(path, locking=False) as content:
            state = json.loads(content["state"][()].tobytes())
            rows = {}
            for name, values in content["level"].items():
                start, end = (len(values) * (comm.rank + i) // comm.size for i in (0, 1))
                rows[name] = values[start:end]
            described = state["source"]
            mesh = _initial_mesh(content["initial"], described) if comm.rank == 0 else None
        tables = {
            name: BHTable(np.array(b), np.array(h), reading, tuple(warnings))
            for name, (b, h, reading, warnings) in described["tables"].items()
        }
        source = Source(described["name"], described["text"], described["parameters"], mesh, tables)
        return cls(source, state, rows)

    def restore(self, run: Run) -> None:
        """Collective."""
        comm, state, context, rows = run.comm, self.state, run.context, self.rows
        parts = (rows.pop(name) for name in ("points", "cells", "cell_labels", "facet_labels"))
        read = build(comm, *parts)  # type: ignore[arg-type]
        domain = balanced(read)
        origin = read.mesh.topology.original_cell_index
        if domain is not read:
            origin = fetch(comm, origin, domain.mesh.topology.original_cell_index)
        values, squares = (fetch(comm, rows.pop(name), origin) for name in ("u", "indicators"))
        u = from_cell_values(lagrange(domain, run.settings.degree), values)
        context.memory = Memory(**state["memory"])
        for phase, seconds in state["timings"].items():
            context.timings[phase] += seconds
        level = Level(context, len(state["levels"]) - 1, domain, u, Hierarchy(comm))
        level.update = Update(**state["update"])
        level.indicators = Indicators(squares, *state["indicators"])
        level.progress.floor = state["floor"]
        levels = [LevelRecord(*row) for row in state["levels"]]
        run.resume(level, levels, [Step(*row) for row in state["steps"]])


def _initial_mesh(stored: Any, described: dict[str, Any]) -> MeshData:
    regions, boundaries = (
        tuple(
            Group(name, tag, stored[f"{kind}/{i}"][()])
            for i, (name, tag) in enumerate(described[kind])
        )
        for kind in ("regions", "boundaries")
    )
    warnings = tuple(described["warnings"])
    optional = {key: described[key] for key in ("precision", "unit") if key in described}
    points, cells = stored["points"][()], stored["cells"][()]
    return MeshData(points, cells, regions, boundaries, warnings, **optional)
