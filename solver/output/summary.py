"""A run's summary, as plain data."""

import math
import platform
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from solver import __version__
from solver.adapt.records import SUMMARY_VERSION, rate
from solver.adapt.run import Run
from solver.quantities import regions as quantities


def summarise(run: Run) -> dict[str, Any]:
    """Collective."""
    last = run.levels[-1] if run.levels else None
    columns = ("cells", "dofs", "estimator", "residual", "energy", "error")
    summary: dict[str, Any] = {
        "format_version": SUMMARY_VERSION,
        "status": run.status,
        "stopped_by": None if run.status == "interrupted" else run.stopped_by,
        "iteration_converged": run.distance is None,
        "settings": run.settings.as_dict(),
        "dimension": run.model.dimension,
        "geometry": {"extent": run.model.outline.extent, "holes": run.model.outline.holes.total},
        "ranks": run.comm.size,
        "levels": len(run.levels),
        **{column: getattr(last, column, None) for column in columns},
        "rate": None if run.stopped_by == "exact" or run.distance else rate(run.levels),
        "source_integral": None,
        "regions": {},
        "probes": {},
        "cells_per_rank": [],
    }
    if run.last:
        problem = run.last.problem
        with run.context.timer("summary"):
            summary["source_integral"] = problem.dot(problem.loads[0], problem.iterate)
            summary["regions"] = quantities.regions(problem, run.context.laws.symmetric)
            summary["probes"] = quantities.probes(problem)
            summary["cells_per_rank"] = run.comm.allgather(problem.domain.local_cells)
    if bound := run.bound:
        keys = ("energy", "relative", "interval", "guaranteed", "reason", "defect")
        summary["bound"] = {key: getattr(bound, key) for key in keys}
        summary["bound"]["evaluations"] = run.context.bounds_computed
    if run.failure:
        summary["message"] = run.failure
    summary["warnings"] = list(run.warnings)
    summary["timings"] = {**run.context.timings, "total": run.seconds}
    summary["versions"] = {
        "picard-afem": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()).strip("\0"),
        "numpy": np.__version__,
    }
    return _strict(summary)


def _strict(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
