"""Points are found wherever they lie, in the same cell whether they come alone or together."""

import basix
import numpy as np
import pytest
from problems import dolfinx_mesh, mapped

import solver
from meshes.distributed.locator import BATCH, Locator
from meshes.simplex.boxes import Boxes


@pytest.mark.parametrize("d", [2, 3])
def test_boxes_of_all_sizes_are_found_among_few_others(d):
    rng = np.random.default_rng(0)
    sizes = 10 ** rng.uniform(-12, 0, (2000, 1))
    low = 0.3 + 5 * sizes * rng.normal(size=(2000, d))
    high = low + sizes * rng.uniform(0.01, 1, low.shape)
    points = np.vstack([low[:500], high[:500], (low + high)[500:1000] / 2])
    rows, boxes = Boxes(low, high).near(points)
    holding = np.argwhere(((low <= points[:, None]) & (points[:, None] <= high)).all(axis=2))
    assert {*map(tuple, holding.tolist())} <= {*zip(rows.tolist(), boxes.tolist(), strict=True)}
    assert len(rows) < 0.05 * len(points) * len(low)


@pytest.mark.any_ranks
@pytest.mark.parametrize("d", [2, 3])
def test_every_point_of_a_bent_strip_is_found_once(d):
    def bent(x):
        x = x.copy()
        x[:, 1] = x[:, 1] + 0.5 * x[:, 0] ** 2
        return x

    domain = solver.Problem(mapped(bent, 4, d), mu=1, dirichlet=0)._loaded.model.domain
    rng, locator = np.random.default_rng(0), Locator(domain, np.arange(domain.local_cells))
    flat = np.vstack([rng.uniform(-0.1, 1.1, (2 * BATCH, d)), rng.integers(0, 5, (50, d)) / 4])
    points = np.vstack([bent(flat), np.full((2, d), [[np.nan], [np.inf]])])
    rows, cells, barycentric, slopes = locator.holders(points)
    inside = np.append((abs(flat - 0.5) <= 0.5).all(axis=1), [False, False])
    assert (domain.comm.allreduce(np.bincount(rows, minlength=len(points))) == inside).all()
    holders = domain.cells(locator.cells[cells])
    assert holders.points(barycentric)[:, 0] == pytest.approx(points[rows], abs=1e-13)
    products = slopes[..., 1:].swapaxes(1, 2) @ holders.jacobians(barycentric)[:, 0]
    assert abs(products - np.eye(d)).max(initial=0) < 1e-8
    for row in range(len(points) - 60, len(points)):
        assert locator.holders(points[[row]]).cells.tolist() == cells[rows == row].tolist()


@pytest.mark.parametrize("thickness", [0.3, 1e-2, 1e-3])
def test_a_crescent_holds_its_points(thickness):
    def bent(reference):
        x = reference @ [1, 0.5]
        return np.column_stack([x, thickness * reference[:, 1] + x * (1 - x) * (1 + x)])

    variant = basix.LagrangeVariant.gll_warped
    nodes = basix.create_element(basix.ElementFamily.P, basix.CellType.triangle, 3, variant).points
    cell = dolfinx_mesh(bent(nodes), np.arange(10)[None], order=3)
    domain = solver.Problem(cell, mu=1, dirichlet=0)._loaded.model.domain
    reference = np.random.default_rng(0).uniform(-0.2, 1, (2000, 2))
    inside = (reference.min(axis=1) > 0) & (reference.sum(axis=1) < 1)
    rows = Locator(domain, np.arange(1)).holders(bent(reference)).rows
    assert rows.tolist() == np.flatnonzero(inside).tolist()
