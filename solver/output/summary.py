"""A run's summary, as plain data."""

import math
import platform

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from solver import __version__
from solver.adapt.outcome import Outcome
from solver.adapt.records import rate
from solver.physics import Physics
from solver.problem import slips
from solver.quantities import QUANTITIES
from solver.storage import formats
from solver.storage.tables import Json, by_name


def summarise(outcome: Outcome, physics: Physics) -> Json:
    """Collective."""
    model, comm = outcome.model, outcome.model.comm
    last = outcome.levels[-1] if outcome.levels else None
    summary: Json = {
        "format_version": formats.SUMMARY_VERSION,
        "status": outcome.status,
        "stopped_by": None if outcome.status == "interrupted" else outcome.stopped_by,
        "iteration": outcome.iteration,
        "complete": outcome.complete,
        "settings": outcome.settings.as_dict(),
        "dimension": model.dimension,
        "geometry": {
            "extent": model.outline.extent,
            "holes": model.outline.holes.total,
            "curved_cells": model.outline.curved_cells,
            "builtin": model.builtin,
            "deviation": model.deviation,
            "depth": model.depth if physics.is_device and not model.geometry.radial else None,
            "sector": model.sector and model.sector.angle,
        },
        "ranks": comm.size,
        "levels": len(outcome.levels),
        **{column: getattr(last, column, None) for column in formats.SUMMARY_OF_LEVEL},
        "rate": None if outcome.stopped_by == "exact" or outcome.distance else rate(outcome.levels),
        **{name: quantity.absent for name, quantity in QUANTITIES.items()},
        "cells_per_rank": [],
    }
    if outcome.last:
        u = outcome.last.solution
        summary |= {name: quantity.compute(u) for name, quantity in QUANTITIES.items()}
        summary["cells_per_rank"] = comm.allgather(u.space.domain.local_cells)
        for probe in summary["probes"].values():
            vector = physics.vector_of(model.geometry.sense * np.array(probe["gradient"]))
            probe.setdefault(physics.vector, (vector + 0.0).tolist())
    summary["quantities"] = outcome.quantities
    if outcome.bound:
        summary["bound"] = by_name(outcome.bound, formats.BOUND)
        summary["bound"]["evaluations"] = outcome.evaluations
    if outcome.failure:
        summary["message"] = outcome.failure
    summary["warnings"] = list(outcome.warnings)
    summary["accepted"] = slips.by_name(outcome.accepted)
    summary["timings"] = comm.bcast({**outcome.timings, "total": outcome.seconds})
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
