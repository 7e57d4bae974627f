"""A run's summary, as plain data."""

import math
import platform

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from solver import __version__
from solver.adapt.records import rate
from solver.adapt.run import Run
from solver.output.answers import entries
from solver.physics import Physics
from solver.problem import slips
from solver.quantities import QUANTITIES
from solver.storage import formats
from solver.storage.tables import Json, by_name


def summarise(run: Run, physics: Physics) -> Json:
    """Collective."""
    last, outline = run.levels[-1] if run.levels else None, run.model.outline
    summary: Json = {
        "format_version": formats.SUMMARY_VERSION,
        "status": run.status,
        "stopped_by": None if run.status == "interrupted" else run.stopped_by,
        "iteration": run.iteration,
        "settings": run.settings.as_dict(),
        "dimension": run.model.dimension,
        "geometry": {
            "extent": outline.extent,
            "holes": outline.holes.total,
            "curved_cells": outline.curved_cells,
            "deviation": run.model.deviation,
            "depth": run.model.depth if physics.vacuum and not run.model.geometry.radial else None,
            "sector": run.model.sector and run.model.sector.angle,
        },
        "ranks": run.comm.size,
        "levels": len(run.levels),
        **{column: getattr(last, column, None) for column in formats.SUMMARY_OF_LEVEL},
        "rate": None if run.stopped_by == "exact" or run.distance else rate(run.levels),
        **{name: quantity.absent for name, quantity in QUANTITIES.items()},
        "cells_per_rank": [],
    }
    if run.last:
        problem = run.last.problem
        with run.clock.phase("summary"):
            summary |= {name: quantity.compute(problem) for name, quantity in QUANTITIES.items()}
            summary["cells_per_rank"] = run.comm.allgather(problem.domain.local_cells)
        for probe in summary["probes"].values():
            vector = physics.vector_of(run.model.geometry.sense * np.array(probe["gradient"]))
            probe.setdefault(physics.vector, (vector + 0.0).tolist())
    summary["quantities"] = entries(run.goals.known(run.last), run.model) if run.last else {}
    if run.bound:
        summary["bound"] = by_name(run.bound, formats.BOUND) | {"evaluations": run.bounds.count}
    if run.failure:
        summary["message"] = run.failure
    summary["warnings"] = list(run.warnings)
    summary["accepted"] = slips.by_name(run.accepted)
    summary["timings"] = run.comm.bcast({**run.clock.timings, "total": run.seconds})
    summary["versions"] = {
        "picard-afem": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()).strip("\0"),
        "numpy": np.__version__,
    }
    return {key: _strict(value) for key, value in summary.items()}


def _strict(value: object) -> object:
    """JSON has no infinity and no NaN."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
