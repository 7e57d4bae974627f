"""Integrals over the domain and over its regions. Everything is collective."""

import numpy as np

from solver.discrete.solution import Solution
from solver.discrete.state import stored_energy


def source_integral(u: Solution) -> float:
    return u.space.dot(u.space.loads.source, u.owned)


def regions(u: Solution) -> dict[str, dict[str, float | None]]:
    model, has_energy = u.space.model, u.space.discretisation.symmetric
    columns = {
        "measure": u.space.basis_integrals.sum(axis=1),
        "integral_u": u.cell_integrals(),
    }
    if has_energy:
        columns["stored_energy"] = stored_energy(u)
    labels, count = u.space.domain.cell_labels, len(model.materials)
    sums = {k: u.space.comm.allreduce(np.bincount(labels, v, count)) for k, v in columns.items()}
    return {
        name: {key: float(values[members].sum()) for key, values in sums.items()}
        | ({} if has_energy else {"stored_energy": None})
        for name, members in model.regions.items()
    }
