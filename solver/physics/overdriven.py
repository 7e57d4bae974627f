"""Warnings of fields that have left a material's curve. Everything is collective."""

import numpy as np

from forms.laws.potential import dot
from meshes.slips import Remark
from solver.discrete.parts import MaterialPart
from solver.discrete.problem import DiscreteProblem
from solver.discrete.state import at_centres, largest_t
from solver.physics import Physics
from solver.runtime.errors import place


def beyond_tables(problem: DiscreteProblem, physics: Physics) -> list[Remark]:
    """A warning for each region whose field lies past an end of its table, and not just on it."""
    tabulated = [part for part in problem.parts if part.material.law.table]
    warnings: list[Remark] = []
    reached = largest_t(problem, [part.material for part in tabulated])
    for part, t in zip(tabulated, reached, strict=True):
        law, g = part.material.examined, at_centres(problem, part)[1]
        assert law.table
        if t > law.table.end * (1 + 1e-6):
            where, areas = _greatest(problem, part, dot(g, g))[1], problem.volumes[part.cells]
            sums = np.array([areas @ (dot(g, g) > law.table.end), areas.sum()])
            share = float(np.divide(*problem.comm.allreduce(sums)))
            detail = physics.beyond_table(law, t**0.5, law.table.end**0.5, where)
            whole = f"the {'area' if problem.dimension == 2 else 'volume'} of region '{law.name}'"
            if share >= 0.01:
                detail = (
                    f"The results depend on how a table is continued, since {100 * share:.0f} % "
                    f"of {whole} lies past it. {detail}"
                )
            elif not law.shift:  # the greatest value only tells how fine the mesh is there
                detail = (
                    f"Under 1 % of {whole} is past the last point of its table, as happens at "
                    f"sharp corners. One is near {where}."
                )
            warnings.append(detail)
        if law.offset:
            offset = law.offset_at(problem.domain.cells(part.cells).centres)
            lengths = np.maximum(np.linalg.norm(offset, axis=-1), 1e-300)
            against, where = _greatest(problem, part, -dot(g, offset) / lengths)
            if against > 1e-6 * law.table.end**0.5:
                warnings.append(
                    f"In region '{law.name}', B is reversed by {against:.3g} T near {where}, so "
                    "the magnet is past the end of its curve. A real one may be demagnetised."
                )
    return warnings


def _greatest(
    problem: DiscreteProblem, part: MaterialPart, values: np.ndarray
) -> tuple[float, str]:
    """The greatest of the cells' values, and its place."""
    rows = np.argsort(values)[-1:]
    own = list(
        zip(values[rows], problem.domain.cells(part.cells[rows]).centres.tolist(), strict=True)
    )
    value, point = max(best for found in problem.comm.allgather(own) for best in found)
    return float(value), place(point)
