"""Much finer sampling of the data, to find what the quadrature misses."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from forms.kernels import chunks
from forms.quadrature import Rule, barycentric, composite, orthonormal, rule
from meshes.geometry import measures
from solver.algorithm.compiled import MaterialForms
from solver.algorithm.discrete import DiscreteProblem, Piece

SAMPLES = {2: 200_000, 3: 1_000_000}  # at least so many points cover the domain

# Of rows and barycentric points: the values [row, point, component].
type Data = Callable[[np.ndarray, np.ndarray], np.ndarray]


def fine_rules(
    problem: DiscreteProblem, corners: np.ndarray, degree: int, least: int
) -> Iterator[tuple[np.ndarray, Rule]]:
    """Blocks of rows of `corners`, each with a rule that cuts edges in `least` parts or more."""
    d, order = problem.forms.dimension, corners.shape[1] - 1
    spacing = (problem.forms.model.measure / SAMPLES[d]) ** (1 / d)
    wanted = (measures(corners) / len(rule(order, degree).weights)) ** (1 / order) / spacing
    parts = np.clip(np.ceil(wanted), least, 4000 ** (1 / order) * 4).astype(int)
    for count in np.flatnonzero(np.bincount(parts)):
        rows, fine = np.flatnonzero(parts == count), composite(order, degree, int(count))
        for block in chunks(len(rows), len(fine.weights)):
            yield rows[block], fine


def missed(problem: DiscreteProblem) -> np.ndarray:
    """For each local cell, the squared indicator of the data that its quadrature does not see."""
    domain, forms = problem.domain, problem.forms
    d = forms.dimension
    sizes = problem.volumes ** (1 / d)
    squares, weights = np.zeros(len(sizes)), np.ones(len(sizes))
    for material, cells in problem.parts:
        corners = domain.corners(cells)
        g = material.state(domain.mesh, cells, problem.values(cells))[..., :d].mean(axis=1)
        if forms.weighted:
            weights[cells] = material.weight_at(corners.mean(axis=1), g)[:, 0]
        if material.source_varies:
            source = partial(source_data, material, corners)
            squares[cells] += sizes[cells] ** 2 * _unseen(problem, corners, source)
        if material.law.varies:
            squares[cells] += _unseen(problem, corners, partial(_flux, material, corners, g))
    for piece in problem.pieces:
        if piece.forms.varies:
            cells, corners = piece.pairs[:, 0], domain.facet_corners(piece.pairs)
            scale = weights[cells] ** 2 / sizes[cells] if piece.forms.dirichlet else sizes[cells]
            unseen = _unseen(problem, corners, partial(boundary_data, problem, piece))
            np.add.at(squares, cells, scale * unseen)
    return squares / weights


def _unseen(problem: DiscreteProblem, corners: np.ndarray, data: Data) -> np.ndarray:
    """The squared L2 norm by which the usual rule misjudges the data on each simplex."""
    degree, order = problem.forms.data_degree, corners.shape[1] - 1
    usual, squares = rule(order, degree), np.zeros(len(corners))
    for rows, fine in fine_rules(problem, corners, degree, 2 if order == 3 else 3):
        moments, sizes = [], []
        for points, weights in (usual, fine):
            values = np.nan_to_num(data(rows, barycentric(points)), posinf=0, neginf=0)
            moments.append((orthonormal(1, points) * weights) @ values)
            sizes.append(np.sqrt((weights @ values**2).sum(axis=1)))
        # Data can also hide by having no moments, as a narrow dipole does.
        hidden = np.maximum(0, sizes[1] - 2 * sizes[0]) ** 2
        squares[rows] = ((moments[1] - moments[0]) ** 2).sum(axis=(1, 2)) + hidden
    return squares * measures(corners)


def source_data(
    material: MaterialForms, corners: np.ndarray, rows: np.ndarray, points: np.ndarray
) -> np.ndarray:
    return material.source_at(points @ corners[rows])


def _flux(
    material: MaterialForms,
    corners: np.ndarray,
    g: np.ndarray,
    rows: np.ndarray,
    points: np.ndarray,
) -> np.ndarray:
    x = points @ corners[rows]
    return material.law.flux_at(x, np.broadcast_to(g[rows, None], x.shape))


def boundary_data(
    problem: DiscreteProblem, piece: Piece, rows: np.ndarray, points: np.ndarray
) -> np.ndarray:
    return piece.data(problem.domain, points, rows)[..., None]
