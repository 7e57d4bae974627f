"""A table of the solution along each of a problem's lines."""

import numpy as np

from solver.discrete.solution import Solution
from solver.output.fields import named
from solver.physics import Physics
from solver.problem.lines import Line
from solver.problem.model import Model
from solver.quantities.sampling import at_points
from solver.storage.folder import file_names


def files_of(model: Model) -> dict[str, str]:
    """By the line's name."""
    return {name: f"line-{safe}.csv" for name, safe in file_names(model.lines).items()}


def table(solution: Solution, physics: Physics, line: Line) -> tuple[list[str], list[list]]:
    """The header and the rows, with empty cells outside the domain. Collective."""
    fields, vector = (
        named(at_points(solution, line.points), solution.space.model, physics),
        physics.vector,
    )
    columns = {"distance": line.distances, "angle": line.angles}
    columns |= dict(zip("xyz", line.points.T, strict=False)) | {"u": fields["u"]}
    for name in (vector, physics.flux):
        columns |= {f"{name}_{axis}": v for axis, v in zip("xyz", fields[name].T, strict=False)}
        columns[f"|{name}|"] = np.linalg.norm(fields[name], axis=1)
        for side, ways in (("normal", line.normals), ("tangential", line.tangents)):
            columns[f"{name}_{side}"] = None if ways is None else (fields[name] * ways).sum(axis=1)
    kept = {name: values + 0.0 for name, values in columns.items() if values is not None}
    values = np.column_stack([*kept.values()])
    return list(kept), np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]
