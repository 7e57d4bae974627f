"""A level's solution as arrays for viewing: on a mesh of straight cells, and along lines.

At degree p each cell is cut into p^d pieces whose corners are its dofs, so that nothing of the
solution is lost to a viewer that knows only linear cells.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cache, partial
from itertools import combinations

import basix
import numpy as np

from forms.compile.kernels import CellKernel
from forms.fields import shown
from forms.quadrature import barycentric, cell_type, facet_vertices, subdivision
from meshes.distributed.exchange import global_numbers
from meshes.distributed.facets import exterior
from solver.adapt.level import Level
from solver.discrete.discretisation import DiscreteMaterial
from solver.discrete.solution import Solution
from solver.physics import Physics
from solver.problem.lines import Line
from solver.problem.model import Model
from solver.quantities.sampling import Samples, at_points
from solver.storage.folder import file_name


@cache
def _even_nodes(dimension: int, degree: int) -> np.ndarray:
    even = basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, cell_type(dimension), degree, even).points


@cache
def _pieces(dimension: int, degree: int) -> np.ndarray:
    """The local dofs at the corners of each piece."""
    corners = subdivision(dimension, degree)[:, :, None]
    return abs(corners - _even_nodes(dimension, degree)).sum(axis=3).argmin(axis=2)


def _sides(dimension: int, degree: int, vertices: Sequence[int]) -> np.ndarray:
    """Likewise for the pieces' sides that fill the cell's edge or facet with these vertices."""
    pieces = _pieces(dimension, degree)
    on = (barycentric(_even_nodes(dimension, degree))[:, vertices].sum(axis=1) > 1 - 1e-9)[pieces]
    sides = pieces[on & (on.sum(axis=1, keepdims=True) == len(vertices))]
    return np.unique(np.sort(sides.reshape(-1, len(vertices))), axis=0)


def _state(material: DiscreteMaterial) -> CellKernel:
    """The gradient, the flux and mu at the pieces' centres."""
    f, d = material.functions, material.law.dimension
    nodes = f.u.ufl_element().basix_element.points
    centres = nodes[_pieces(d, f.degree)].mean(axis=1)
    return material.at_points(partial(shown, material.law, f), centres)


def named(samples: Samples, model: Model, physics: Physics) -> dict[str, np.ndarray]:
    """The fields by the names that the physics gives them."""
    sense = model.geometry.sense
    fields = physics.fields(sense * samples.gradient, sense * samples.flux, samples.mu)
    return {"u": samples.u, **fields}


def fields_of(level: Level, physics: Physics, bound: np.ndarray | None) -> dict[str, np.ndarray]:
    """This rank's rows of each array. `bound` is each cell's share of the error bound."""
    solution = level.solution
    space = solution.space
    domain, model, d, nodes = space.domain, space.model, space.dimension, space.element.points
    dofs, numbers = space.dofs, global_numbers(space.dof_map)
    cells, pieces, points = domain.cells(), _pieces(d, space.degree), np.zeros((len(numbers), 3))
    points[dofs, :d] = cells.points(barycentric(nodes))

    topology = numbers[dofs[:, pieces]]
    flipped = cells.mirrored  # ParaView gives such tetrahedra negative volumes
    topology[flipped, :, :2] = topology[flipped, :, 1::-1]

    state: np.ndarray = np.empty((domain.local_cells, len(pieces), 2 * d + 1))
    for material, block, given in solution.blocks():
        state[block] = material.cached(_state)(domain, block, given)
    real = model.real(domain)  # the image of open space would cover the device
    state = state[real].reshape(-1, 2 * d + 1)
    gradient, flux = (np.pad(state[:, i : i + d], [(0, 0), (0, 3 - d)]) for i in (0, d))

    by_cell = {
        "indicator": np.sqrt(level.indicators.squares),
        "region": np.array([*model.tags, 0], np.int32)[domain.cell_labels],
    }
    if bound is not None:
        by_cell["bound"] = bound / len(pieces)  # so that the field still sums to the bound
    sided = domain.labelled[real[domain.labelled[:, 0]]]
    arrays = {
        "points": points[: space.owned],
        "topology": topology[real].reshape(-1, d + 1),
        **named(Samples(solution.owned, gradient, flux, state[:, -1]), model, physics),
        **{name: np.repeat(values[real], len(pieces)) for name, values in by_cell.items()},
        # For the pictures: the undivided cells, and below the facets with their labels.
        "cells": numbers[dofs[real, : d + 1]],
    }
    if model.geometry.radial:  # its contours, and not those of u, are the flux lines
        arrays["flux_function"] = model.geometry.ring_length_at(arrays["points"]) * solution.owned
    sides = facet_vertices(d)[:, None]
    if domain.shapes:
        # Curves show only if the picture follows the pieces' sides along each cell's edges.
        sides = np.array([_sides(d, space.degree, face) for face in facet_vertices(d)])
        edges = np.array([_sides(d, space.degree, e) for e in combinations(range(d + 1), 2)])
        outer = exterior(domain).any(axis=1) if d == 3 else real
        arrays["edges"] = numbers[dofs[outer][:, edges]].reshape(-1, 2)
    facets = numbers[np.take_along_axis(dofs[sided[:, 0], None], sides[sided[:, 1]], axis=2)]
    labels = np.repeat(sided[:, 2], sides.shape[1])
    arrays["boundaries"] = np.column_stack([facets.reshape(-1, d), labels])
    arrays["dirichlet"] = arrays["boundaries"][model.fixes_value[labels], :-1]
    return arrays


def line_files(model: Model) -> dict[str, str]:
    """By the line's name. They differ also on a file system that ignores letter case."""
    counts = Counter(name.casefold() for name in model.lines)
    return {n: f"line-{file_name(n, counts[n.casefold()] > 1)}.csv" for n in model.lines}


def line_table(solution: Solution, physics: Physics, line: Line) -> tuple[list[str], list[list]]:
    """The header and the rows, with empty cells outside the domain. Collective."""
    fields = named(at_points(solution, line.points), solution.space.model, physics)
    columns = {"distance": line.distances, "angle": line.angles}
    columns |= dict(zip("xyz", line.points.T, strict=False)) | {"u": fields["u"]}
    for name in (physics.vector, physics.flux):
        columns |= {f"{name}_{axis}": v for axis, v in zip("xyz", fields[name].T, strict=False)}
        columns[f"|{name}|"] = np.linalg.norm(fields[name], axis=1)
        for side, ways in (("normal", line.normals), ("tangential", line.tangents)):
            columns[f"{name}_{side}"] = None if ways is None else (fields[name] * ways).sum(axis=1)
    present = {name: values + 0.0 for name, values in columns.items() if values is not None}
    values = np.column_stack([*present.values()])
    return list(present), np.where(np.isnan(values), None, values).tolist()  # type: ignore[call-overload]
