"""Storing all that a run needs to go on, and restoring it. `formats` names the entries."""

import json
from collections.abc import Iterable
from dataclasses import replace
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
from meshes.records import frozen
from meshes.refine.transfer import from_cell_values, lagrange
from meshes.simplex.curves import Curves
from meshes.slips import Remark, Slip, text_of
from solver.adapt.forecast import Forecast
from solver.adapt.history import History
from solver.adapt.level import Level
from solver.adapt.outcome import Outcome
from solver.adapt.records import LevelRecord, Step
from solver.discrete.discretisation import Discretisation
from solver.discrete.solution import Solution
from solver.discrete.space import Space
from solver.estimate.estimator import Indicators
from solver.input.files import ProblemFiles
from solver.linear.multigrid import Hierarchy
from solver.nonlinear import methods
from solver.nonlinear.step import Pace, Update
from solver.physics.bh_table import BHTable
from solver.problem.model import Model
from solver.problem.settings import Settings
from solver.storage import checkpoint_files, formats
from solver.storage.migrations import upgraded_checkpoint
from solver.storage.tables import Json, by_name, row_of
from solver.witnesses.level import Aids

if TYPE_CHECKING:
    import h5py


def write(folder: Path, outcome: Outcome, files: ProblemFiles) -> None:
    """Store the last finished level. Collective."""
    taken = Checkpoint.of(outcome, files)
    whole, source = _packed(files, files.mesh) if files.mesh else ({}, {})
    whole["state"] = np.frombuffer(json.dumps({"source": source} | taken.state).encode(), np.uint8)
    rows = {f"level/{name}": values for name, values in taken.rows.items()}
    rows |= {f"shapes/{name}": values for name, values in taken.shapes.items()}
    checkpoint_files.store(outcome.model.comm, folder, rows, whole)


def _state(outcome: Outcome, level: Level) -> Json:
    memory = {"pace": level.update.pace, "forecast": level.forecast}
    steps = (step for step in outcome.steps if step.level <= level.number)
    return {
        "settings": outcome.settings.as_dict(),
        "levels": [row_of(record, formats.LEVEL_COLUMNS) for record in outcome.levels],
        "steps": [row_of(step, formats.STEP_COLUMNS) for step in steps],
        "update": by_name(level.update, formats.UPDATE),
        "indicators": row_of(level.indicators, formats.INDICATORS),
        "floor": level.round_off,
        "memory": {k: getattr(memory[part], name) for k, (part, name) in formats.MEMORY.items()},
        "timings": dict(outcome.timings),
        "intervals": list(outcome.history.rows),
        "quantities": outcome.history.best,
        "bodies": list(level.aids.cutoffs),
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


class StoredLevel(NamedTuple):
    """A stored level in DOLFINx's terms. `fields` has the other arrays, by local cell."""

    domain: Domain
    u: fem.Function
    fields: dict[str, np.ndarray]


@frozen()
class Checkpoint:
    """One rank's view of a checkpoint. `rows` and `shapes` are its share of the level's arrays."""

    files: ProblemFiles | None  # None for a problem from code
    state: Json
    rows: dict[str, np.ndarray]
    shapes: dict[str, np.ndarray]

    @classmethod
    def of(cls, outcome: Outcome, files: ProblemFiles | None) -> "Checkpoint":
        """Of the last finished level. It holds nothing of DOLFINx's. Collective."""
        last = outcome.last
        assert last
        domain, shapes = last.solution.space.domain, {}
        rows = {
            "points": domain.points[: domain.node_map.size_local].copy(),
            "cells": global_numbers(domain.node_map)[domain.nodes],  # vertex order decides ties
            "cell_labels": domain.cell_labels,
            "facet_labels": domain.facet_labels,
            "u": last.solution.values(),
            "indicators": last.indicators.squares,
        }
        if last.aids.linearised:
            rows["linearised"] = last.aids.linearised.values()
        rows |= {f"cutoff_{k}": v.values() for k, v in enumerate(last.aids.cutoffs.values())}
        if curved := domain.shapes:
            shapes = by_name(replace(curved, places=curved.numbers(domain.comm)), formats.SHAPES)
        return cls(files, _state(outcome, last), rows, shapes)

    @classmethod
    def read(cls, path: Path, comm: MPI.Comm) -> "Checkpoint":
        import h5py

        with h5py.File(path, locking=False) as content:
            state = upgraded_checkpoint(json.loads(content["state"][()].tobytes()))
            rows, shapes = (_share(content.get(name, {}), comm) for name in ("level", "shapes"))
            source = state["source"]
            mesh = _initial_mesh(content["initial"], source) if comm.rank == 0 else None
        tables = {
            name: BHTable(np.array(b), np.array(h), reading, _remarks(warnings, source))
            for name, (b, h, reading, warnings) in source["tables"].items()
        }
        given = {key: source[key] for key in formats.SOURCE}
        given["accept"] = frozenset(source["accept"])
        files = ProblemFiles(**given, mesh=mesh, tables=tables, is_stored=True)
        return cls(files, state, rows, shapes)

    def level(self, comm: MPI.Intracomm) -> StoredLevel:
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
        return StoredLevel(domain, from_cell_values(space, fields.pop("u")), fields)

    def outcome(self, model: Model, stored: StoredLevel) -> Outcome:
        """As it stood after that level, but for its certificate. Collective."""
        state, (domain, u, fields) = self.state, stored
        settings = Settings().overridden(state["settings"])
        settings = settings.completed(model.dimension, model.has_constants)
        levels = [LevelRecord(**_named(formats.LEVEL_COLUMNS, row)) for row in state["levels"]]
        steps = [Step(**_named(formats.STEP_COLUMNS, row)) for row in state["steps"]]
        memory: dict[str, Json] = {"pace": {}, "forecast": {}}
        for key, (part, name) in formats.MEMORY.items():
            memory[part][name] = state["memory"][key]
        with np.errstate(all="ignore"):
            space = Space(Discretisation(model, settings.degree), domain, u.function_space)
        sizes = _named(formats.INDICATORS, state["indicators"])
        weighted = methods.named(settings.method).product.weighted

        def solution(name: str) -> Solution:
            return Solution.of(
                space, from_cell_values(u.function_space, fields[name]).x.array[: space.owned]
            )

        cutoffs = {body: solution(f"cutoff_{k}") for k, body in enumerate(state["bodies"])}
        level = Level(
            number=len(levels) - 1,
            solution=Solution.of(space, u.x.array[: space.owned]),
            hierarchy=Hierarchy(model.comm),
            update=Update(**state["update"], pace=Pace(**memory["pace"])),
            indicators=Indicators(fields["indicators"], **sizes, weighted=weighted),
            steps=levels[-1].steps,
            round_off=state["floor"],
            aids=Aids(cutoffs, solution("linearised") if "linearised" in fields else None),
            forecast=Forecast(**memory["forecast"]),
        )
        history = History(tuple(state["intervals"]), state["quantities"])
        timings, seconds = state["timings"], levels[-1].seconds
        return Outcome(model, settings, levels, steps, level, history, timings, seconds)


def _share(group: "h5py.Group", comm: MPI.Comm) -> dict[str, np.ndarray]:
    return {
        name: rows[len(rows) * comm.rank // comm.size : len(rows) * (comm.rank + 1) // comm.size]
        for name, rows in group.items()
    }


def _named(names: Iterable[str], row: Iterable[object]) -> Json:
    return dict(zip(names, row, strict=True))


def _remarks(texts: list[str], source: Json) -> tuple[Remark, ...]:
    names = source["slips"]
    return tuple(Slip(names[text], text) if text in names else text for text in texts)


def _initial_mesh(stored: "h5py.Group", source: Json) -> MeshData:
    given = {key: source[key] for key in formats.SOURCE_MESH}
    given["warnings"] = _remarks(given["warnings"], source)
    for kind in formats.GROUP_KINDS:
        groups = enumerate(source[kind])
        given[kind] = tuple(Group(name, tag, stored[kind][str(i)][()]) for i, (name, tag) in groups)
    if "curves" in stored:
        given["curves"] = Curves(*(stored["curves"][name][()] for name in formats.CURVES))
    return MeshData(stored["points"][()], stored["cells"][()], **given)
