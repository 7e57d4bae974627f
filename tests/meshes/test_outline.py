"""The extent and the holes of a mesh."""

from itertools import permutations

import numpy as np
import pytest
from problems import dolfinx_mesh

import solver
from meshes.files import describe
from meshes.initial.data import MeshData


def voxels(solid):
    """Points and simplices of the unit squares or cubes that are true in `solid`."""
    d = solid.ndim
    steps = np.eye(d, dtype=int)[list(permutations(range(d)))]
    paths = np.pad(steps.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])
    corners = (np.argwhere(solid)[:, None, None] + paths).reshape(-1, d)
    points, cells = np.unique(corners, axis=0, return_inverse=True)
    return points.astype(float), cells.reshape(-1, d + 1)


def block(shape, *removed):
    solid = np.ones(shape, bool)
    for index in removed:
        solid[index] = False
    return solid


S = np.s_
SHAPES = {
    "fewer cells than ranks": (block((1, 1)), (0, 0)),
    "frame": (block((3, 3), S[1, 1]), (1, 0)),
    "holes that touch": (block((4, 4), S[1, 1], S[2, 2]), (2, 0)),
    "parts that touch": (block((2, 2), S[0, 0], S[1, 1]), (0, 0)),
    "two frames": (block((7, 3), S[1, 1], S[3], S[5, 1]), (2, 0)),
    "island": (block((5, 5), S[1:4, 1], S[1:4, 3], S[1, 2], S[3, 2]), (1, 0)),
    "cavity": (block((3, 3, 3), S[1, 1, 1]), (1, 0)),
    "tunnel": (block((3, 3, 1), S[1, 1]), (0, 1)),
    "both": (block((5, 3, 3), S[1, 1, 1], S[3, 1]), (1, 1)),
    "two solids": (block((3, 1, 1), S[1]), (0, 0)),
    "solids on one edge": (block((2, 2, 1), S[0, 0], S[1, 1]), (0, 0)),
    "solids on their corners": (np.eye(3, dtype=bool) & np.eye(3, dtype=bool)[:, None], (0, 0)),
}


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.any_ranks
def test_extent_and_holes(name):
    solid, holes = SHAPES[name]
    points, cells = voxels(solid)
    found = solver.Problem(
        dolfinx_mesh(points / 2 - 7, cells), mu=1, dirichlet=0
    )._loaded.model.outline
    assert found.extent == tuple(n / 2 for n in solid.shape)
    assert found.holes == holes
    assert describe(MeshData(points, cells))["holes"] == sum(holes)


def test_the_summary_has_the_geometry():
    problem = solver.Problem(dolfinx_mesh(*voxels(block((4, 3), S[1, 1]))), mu=1, dirichlet=0)
    assert solver.solve(problem, max_levels=1).summary["geometry"] == {
        "extent": [4, 3],
        "holes": 1,
        "curved_cells": 0,
        "deviation": None,
        "depth": None,
        "sector": None,
        "builtin": False,
    }
    assert (
        str(problem._loaded.model.outline) == "The mesh's extent is 4 m x 3 m, and it has 1 hole."
    )
