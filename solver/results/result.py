"""What `solve` and `read` return."""

import copy
from collections.abc import Mapping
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
from solver.output import presentation, verdict
from solver.output.claim import claimed
from solver.output.copying import copy_run
from solver.output.description import describe
from solver.output.fields import fields_of, named
from solver.output.report import page
from solver.output.report.run import answers
from solver.output.writer import ResultWriter, Wanted
from solver.quantities.sampling import at_points, in_cells
from solver.results.quantity import Quantities, Quantity, quantity_of
from solver.results.revival import Kept
from solver.runtime.collective import on_root, together
from solver.runtime.errors import InputError, suggestion
from solver.storage.formats import STUDY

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
        kept: Kept | str,
        folder: Path | None = None,
    ) -> None:
        """`kept` may be the reason why there is no solution. `folder` is where it was read."""
        self.levels, self.steps, self.summary = levels, steps, summary
        self._comm, self._source, self._folder = comm, kept, folder
        if comm.size > 1 and isinstance(kept, Kept):
            _ = self.u, self.cell_tags, self.facet_tags  # a single rank may ask for these

    @property
    def status(self) -> str:
        return self.summary["status"]

    @property
    def stopped_by(self) -> str:
        return self.summary["stopped_by"]

    @property
    def quantities(self) -> dict[str, Quantity]:
        entries = self.summary.get("quantities", {})
        return Quantities({name: quantity_of(entry) for name, entry in entries.items()})

    @property
    def _kept(self) -> Kept:
        if isinstance(self._source, str):
            raise InputError(self._source)
        return self._source

    @cached_property
    def u(self) -> fem.Function:
        return self._kept.mesh.function(self._kept.solution.u)

    @cached_property
    def cell_tags(self) -> mesh.MeshTags:
        """The regions' tags, on the mesh of `u`."""
        kept = self._kept
        tags = kept.mesh.rows(kept.tags[kept.solution.domain.cell_labels])
        return mesh.meshtags(
            kept.mesh.mesh, kept.mesh.mesh.topology.dim, np.arange(len(tags)), tags
        )

    @cached_property
    def facet_tags(self) -> mesh.MeshTags:
        """The boundaries' tags, on the mesh of `u`."""
        kept = self._kept
        return kept.mesh.facet_tags(tags_on(kept.solution.domain, kept.tagged))

    def evaluate(self, points: ArrayLike, name: str = "u") -> np.ndarray:
        """A field at points in metres, whose coordinates run along the last axis. NaN outside."""
        with self._kept.run() as run:
            assert run.last
            with together(self._comm):
                x = _coordinates(points, run.model.dimension)
            rows = x.reshape(-1, x.shape[-1])
            first = self._comm.bcast(rows)
            if not all(self._comm.allgather(np.array_equal(first, rows, equal_nan=True))):
                raise InputError("evaluate needs the same points on every rank.")
            samples = at_points(run.last.problem, rows)
            values = _chosen(named(samples, run.model, self._kept.physics), name)
        return values.reshape(x.shape[:-1] + values.shape[1:])

    def field(self, name: str) -> fem.Function:
        """On the mesh of `u`, in discontinuous elements of its degree."""
        if name == "u":
            return self.u
        with self._kept.run() as run:
            assert run.last
            problem = run.last.problem
            nodes, count = problem.element.points, problem.domain.local_cells
            cells = np.repeat(np.arange(count), len(nodes))
            samples = in_cells(problem, cells, np.tile(nodes, (count, 1)))
            values = _chosen(named(samples, run.model, self._kept.physics), name)
        values = values.reshape(count, len(nodes), *values.shape[1:])
        return self._kept.mesh.discontinuous(values, problem.degree, name)

    def plot(self, name: str | None = None) -> "Figure | None":
        """A field, "mesh" or "regions". The default is that of solution.png. None but on rank 0."""
        from solver.output.pictures.run import figures  # matplotlib is slow to import
        from solver.output.pictures.scene import Scene

        scene, figure = None, None
        if not (self._folder and isinstance(self._source, str)):
            kept = self._kept
            with kept.run() as run:
                assert run.last
                problem = describe(run.last.problem, kept.physics, run.settings, kept.stored.files)
                own = fields_of(run.last, kept.physics, kept.solution.fields.get("bound"))
            if parts := self._comm.gather(own):
                scene = Scene(
                    {k: np.concatenate([part[k] for part in parts]) for k in own}, problem
                )
        with together(self._comm):
            if self._comm.rank == 0:
                if not scene:
                    assert self._folder
                    problem = presentation.stored(self._folder)[1]
                    scene = Scene.read(self._folder / "solution.h5", problem)
                (figure,) = figures(scene, [name or scene.physics.pictured])
        return figure

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write what the command line writes. A folder that holds files needs `overwrite`."""
        comm, source = self._comm, self._folder
        if on_root(comm, Path(folder, STUDY).exists):
            raise InputError(f"{folder} holds a study. Give this run a folder of its own.")
        with claimed(comm, Path(folder), "", overwrite, python=True) as target:
            if source:
                on_root(comm, lambda: copy_run(source, target, self.summary))
                return
            kept = self._kept
            with kept.run() as run:
                run.steps = self.steps
                results = ResultWriter(
                    target, run, kept.physics, kept.stored.files, Wanted(afresh=True)
                )
                results.shares = kept.solution.fields.get("bound")
                results.finish(copy.deepcopy(self.summary))

    def __repr__(self) -> str:
        summary = self.summary
        said = verdict.quantities(summary)
        lines = [verdict.outcome(summary), *verdict.share(summary), *verdict.probes(summary), *said]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in summary["warnings"])])

    def _repr_html_(self) -> str:
        warnings = page.listed(f"Warning: {warning}" for warning in self.summary["warnings"])
        return page.markup(page.element("div", *answers(self.summary), *warnings))


def _coordinates(points: ArrayLike, dimension: int) -> np.ndarray:
    """DOLFINx's own points have three coordinates in the plane too."""
    try:
        x = np.asarray(points)
        x = x.astype(float) if x.dtype.kind in "iuf" else np.zeros(())
    except ValueError:
        x = np.zeros(())
    if x.shape == (0,):
        return x.reshape(0, dimension)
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
