"""What `solve` and `read` return."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh
from numpy.typing import ArrayLike

from meshes.distributed.tags import tags_on
from solver.adapt.records import LevelRecord, Step
from solver.discrete.solution import Solution
from solver.output import pages, presentation, verdict
from solver.output.fields import fields_of, named
from solver.output.locked_folder import LockedFolder
from solver.output.problem_json import describe
from solver.output.writer import ResultWriter, Wanted
from solver.quantities.sampling import Sampler, at_nodes
from solver.results.asking import asked
from solver.results.quantity import Quantities, Quantity, quantity_of
from solver.results.retained import Retained
from solver.runtime.collective import large, on_root, together
from solver.runtime.errors import InputError, suggestion
from solver.storage.formats import STUDY
from solver.storage.migrations import read_problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """A finished run. Its methods are collective. `summary` is the content of summary.json."""

    def __init__(
        self,
        levels: list[LevelRecord],
        steps: list[Step],
        summary: dict[str, Any],
        comm: MPI.Intracomm,
        retained: Retained | str,
        folder: Path | None = None,
    ) -> None:
        """`retained` may be the reason why there is no solution. `folder` is where it was read."""
        self.levels, self.steps, self.summary = levels, steps, summary
        self._comm, self._source, self._folder = comm, retained, folder
        if comm.size > 1 and isinstance(retained, Retained):
            _ = self.u, self.cell_tags, self.facet_tags  # a single rank may ask for these

    @property
    def status(self) -> str:
        return self.summary["status"]

    @property
    def stopped_by(self) -> str:
        return self.summary["stopped_by"]

    @property
    def quantities(self) -> dict[str, Quantity]:
        entries = self.summary["quantities"]
        return Quantities({name: quantity_of(entry) for name, entry in entries.items()})

    @property
    def _retained(self) -> Retained:
        if isinstance(self._source, str):
            raise InputError(self._source)
        return self._source

    @cached_property
    def u(self) -> fem.Function:
        return self._retained.mesh.function(self._retained.level.u)

    @cached_property
    def cell_tags(self) -> mesh.MeshTags:
        """The regions' tags, on the mesh of `u`."""
        retained = self._retained
        tags = retained.mesh.rows(retained.tags[retained.level.domain.cell_labels])
        return mesh.meshtags(
            retained.mesh.mesh, retained.mesh.mesh.topology.dim, np.arange(len(tags)), tags
        )

    @cached_property
    def facet_tags(self) -> mesh.MeshTags:
        """The boundaries' tags, on the mesh of `u`."""
        retained = self._retained
        return retained.mesh.facet_tags(tags_on(retained.level.domain, retained.tagged))

    def quantity(self, **keys: object) -> Quantity:
        """One more, by the keys of a [quantity] table. With `goal_rtol`, or the other settings that
        stop a run, it refines on from this result's mesh if it must. The result stays as it is."""
        with self._retained.restored() as restored:
            return asked(*restored, keys)

    @contextmanager
    def _solution(self) -> Iterator[Solution]:
        with self._retained.restored() as restored:
            yield restored.kept.u

    def evaluate(self, points: ArrayLike, name: str = "u") -> np.ndarray:
        """A field at points in metres, whose coordinates run along the last axis. NaN outside."""
        sampler, physics = self._sampler, self._retained.physics
        if self._comm.size > 1:
            points = self._agreed(points, sampler.dimension)
        x = _coordinates(points, sampler.dimension)
        rows, key = x.reshape(-1, sampler.dimension), name if isinstance(name, str) else None
        sense = sampler.geometry.sense
        # The usual fields are quicker without the others.
        if key == "u":
            values = sampler.at(rows, 1)[0]
        elif key == physics.vector:
            values = physics.vector_of(sense * sampler.at(rows, 2)[1])
        elif key == physics.flux:
            values = physics.vector_of(sense * sampler.at(rows, 3)[2])
        else:
            u, g, flux, mu = sampler.at(rows)
            values = _chosen({"u": u, **physics.fields(sense * g, sense * flux, mu)}, name)
        return values.reshape(x.shape[:-1] + values.shape[1:])

    @cached_property
    def _sampler(self) -> Sampler:
        with self._solution() as u:
            return Sampler(u, np.flatnonzero(u.space.model.real(u.space.domain)))

    def _agreed(self, points: ArrayLike, dimension: int) -> np.ndarray:
        with together(self._comm):
            x = _coordinates(points, dimension)
        first = large(self._comm).bcast(x.ravel())
        if not all(self._comm.allgather(np.array_equal(first, x.ravel(), equal_nan=True))):
            raise InputError("evaluate needs the same points on every rank.")
        return x

    def field(self, name: str) -> fem.Function:
        """On the mesh of `u`, in discontinuous elements of its degree."""
        if name == "u":
            return self.u
        with self._solution() as u:
            nodes, count = u.space.element.points, u.space.domain.local_cells
            values = _chosen(named(at_nodes(u), u.space.model, self._retained.physics), name)
        values = values.reshape(count, len(nodes), *values.shape[1:])
        return self._retained.mesh.discontinuous(values, u.space.degree, name)

    def plot(self, name: str | None = None) -> "Figure | None":
        """A field, "mesh" or "regions". The default is that of solution.png. None but on rank 0."""
        from solver.output.pictures.run import figures  # matplotlib is slow to import
        from solver.output.pictures.scene import Scene

        scene, figure = None, None
        if not (self._folder and isinstance(self._source, str)):
            retained = self._retained
            with retained.restored() as (loaded, outcome, _):
                assert outcome.last
                problem = describe(
                    outcome.last.solution, loaded.physics, outcome.settings, loaded.files
                )
                local = fields_of(outcome.last, loaded.physics, retained.level.fields.get("bound"))
            if parts := large(self._comm).gather(local):
                scene = Scene(
                    {k: np.concatenate([part[k] for part in parts]) for k in local}, problem
                )
        with together(self._comm):
            if self._comm.rank == 0:
                if not scene:
                    assert self._folder
                    problem = read_problem(self._folder)
                    scene = Scene.read(self._folder / "solution.h5", problem)
                (figure,) = figures(scene, [name or scene.physics.pictured])
        return figure

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write what the command line writes. A folder that holds files needs `overwrite`."""
        comm, source = self._comm, self._folder
        if on_root(comm, Path(folder, STUDY).exists):
            raise InputError(f"{folder} holds a study. Give this run a folder of its own.")
        with LockedFolder(comm, Path(folder), "", overwrite, python=True) as target:
            if source:
                on_root(comm, lambda: presentation.copy_run(source, target, self.summary))
                return
            retained = self._retained
            with retained.restored() as (loaded, outcome, _):
                ResultWriter(target, loaded.physics, loaded.files, Wanted()).finish(
                    replace(outcome, steps=self.steps),
                    copy.deepcopy(self.summary),
                    retained.level.fields.get("bound"),
                )

    def __repr__(self) -> str:
        parts = (
            verdict.share,
            verdict.probes,
            verdict.quantities,
            verdict.warnings,
            verdict.accepted,
        )
        lines = (line for part in parts for line in part(self.summary))
        return "\n".join([verdict.outcome(self.summary), *lines])

    def _repr_html_(self) -> str:
        return pages.render("notebook.html", summary=self.summary)


def _coordinates(points: ArrayLike, dimension: int) -> np.ndarray:
    """DOLFINx's own points have three coordinates in the plane too."""
    try:
        x = np.asarray(points)
        x = x.astype(float, copy=False) if x.dtype.kind in "iuf" else np.zeros(())
    except ValueError:
        x = np.zeros(())
    if x.shape == (0,):
        return x.reshape(0, dimension)
    if x.shape[-1:] == (dimension,):
        return x
    if not x.ndim or not dimension <= x.shape[-1] <= 3 or x[..., dimension:].any():
        raise InputError(
            f"Each point needs {dimension} coordinates in metres, as a row: "
            f"[{[0.0] * dimension}, {[0.01] * dimension}]."
        )
    return x[..., :dimension]


def _chosen(fields: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    if not isinstance(name, str) or name not in fields:
        raise InputError(f"There is no field {name!r:.60}. {suggestion(str(name), fields)}")
    return fields[name]
