"""Numbers derived from a level's solution. Everything is collective."""

from typing import Any

import numpy as np

from meshes.search import locate
from solver.discrete.problem import DiscreteProblem, as_slice
from solver.nonlinear.monotonicity import largest_t


def stored_energy(problem: DiscreteProblem) -> np.ndarray:
    """The integral of W(grad u) over each local cell."""
    d, means = problem.forms.dimension, np.empty(problem.domain.local_cells)
    for material, cells, values in problem.blocks():
        state = material.state(problem.domain.mesh, cells, values)
        rows = state.reshape(-1, state.shape[-1])
        law = material.constitution
        density = law.potential.density(law.at(rows[:, -d:]), rows[:, :d] - law.law.origin)
        means[as_slice(cells)] = density.reshape(len(cells), -1).dot(material.energy_rule.weights)
    return means * problem.volumes


def energy(problem: DiscreteProblem) -> float:
    stored = stored_energy(problem).sum()
    return problem.comm.allreduce(float(stored - problem.loads[1] @ problem.iterate))


def error(problem: DiscreteProblem) -> float:
    """The L2 norm of grad(u_exact - u)."""
    forms, total = problem.forms, 0.0
    for _, cells, values in problem.blocks():
        squares = forms.error(problem.domain.mesh, cells, values)[..., 0]
        total += problem.volumes[cells] @ squares @ forms.error_rule.weights
    return float(problem.comm.allreduce(total) ** 0.5)


def regions(problem: DiscreteProblem, has_energy: bool) -> dict[str, dict[str, float | None]]:
    forms, domain = problem.forms, problem.domain
    volumes = problem.volumes
    columns = {"measure": volumes, "integral_u": volumes * problem.means()}
    if has_energy:
        columns["stored_energy"] = stored_energy(problem)
    count = len(forms.model.materials)
    sums = {
        key: problem.comm.allreduce(np.bincount(domain.cell_labels, values, count))
        for key, values in columns.items()
    }
    return {
        name: {key: float(values[labels].sum()) for key, values in sums.items()}
        | ({} if has_energy else {"stored_energy": None})
        for name, labels in forms.model.regions.items()
    }


def probes(problem: DiscreteProblem) -> dict[str, dict[str, Any]]:
    domain, found = problem.domain, {}
    element = problem.u.function_space.element.basix_element
    for name, point in problem.forms.model.probes.items():
        location = locate(domain, point)
        assert location, "the model has checked its probes"
        rank, cell, reference = location
        values: Any = None
        if problem.comm.rank == rank:
            cells = np.array([cell])
            u, *slopes = element.tabulate(1, reference[None])[:, 0, :, 0] @ problem.values(cells)[0]
            corners = domain.corners(cells)[0]
            gradient = np.linalg.solve(corners[1:] - corners[0], slopes).tolist()
            values = {"u": float(u), "gradient": gradient}
            if problem.forms.model.magnetic:
                values["B"] = [gradient[1], -gradient[0]]
        found[name] = problem.comm.bcast(values, rank)
    return found


def beyond_tables(problem: DiscreteProblem) -> list[str]:
    """A warning for each region whose field lies past the end of its table."""
    materials = problem.forms.materials
    tabulated = [i for i, material in enumerate(materials) if material.law.table]
    return [
        _beyond(materials[i].name, t**0.5, table.end**0.5, any(materials[i].law.origin))
        for i, t in zip(tabulated, largest_t(problem, tabulated), strict=True)
        if (table := materials[i].law.table) and t > table.end * (1 + 1e-4)  # not by round-off
    ]


def _beyond(region: str, reached: float, end: float, magnet: bool) -> str:
    if magnet:
        return (
            f"In region '{region}', B departs from the remanence by {reached:.4g} T, past the "
            f"last point of its B-H table, which covers {end:.4g} T. The curve is extrapolated "
            "there, towards the slope mu0; a real magnet may be demagnetised. Extend the table."
        )
    return (
        f"In region '{region}', B reaches {reached:.4g} T, past the last point of its B-H table "
        f"at {end:.4g} T. The curve is extrapolated there, towards the slope mu0."
    )
