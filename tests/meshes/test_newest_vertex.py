"""Newest-vertex bisection: conformity, shapes, and independence of the ranks."""

from mpi4py import MPI

import devices
import numpy as np
import pytest
from problems import irregular

import solver
from meshes.distributed import partition
from meshes.distributed.domain import build
from meshes.distributed.facets import exterior
from meshes.refine import newest
from meshes.simplex.geometry import edge_lengths, measures


def meshes_on(comm, split, levels=7):
    """An irregular mesh of the unit square, refined towards a curve."""
    points, cells = (part[: None if comm.rank == 0 else 0] for part in irregular(2))
    domain = build(comm, points, cells, np.arange(len(cells)), 0 * cells)
    for level in range(levels):
        x, y = domain.corners().mean(axis=1).T
        marked = np.flatnonzero(abs(y - x * x) < 0.3 * 0.6**level)
        domain = partition.balanced(newest.refined(domain, marked, split, None, not level).fine)
        yield domain


def joined(domain, rows):
    return np.concatenate(domain.comm.allgather(rows))


@pytest.mark.parametrize("split", ["all", "longest"])
@pytest.mark.any_ranks
def test_meshes_conform_and_do_not_depend_on_the_ranks(split):
    pairs = zip(meshes_on(MPI.COMM_WORLD, split), meshes_on(MPI.COMM_SELF, split), strict=True)
    for shared, alone in pairs:
        # A hanging node would leave an inner edge with one cell.
        outline = joined(shared, shared.facet_corners(np.argwhere(exterior(shared))))
        assert measures(outline).sum() == pytest.approx(4)
        assert measures(joined(shared, shared.corners())).sum() == pytest.approx(1)
        own, other = (joined(d, d.corners()).reshape(-1, 6) for d in (shared, alone))
        assert np.array_equal(np.unique(own, axis=0), np.unique(other, axis=0))
        assert shared.node_map.size_global == len(np.unique(own.reshape(-1, 2), axis=0))
    assert alone.total_cells > 100


def test_each_initial_cell_gives_at_most_four_shapes():
    *_, domain = meshes_on(MPI.COMM_WORLD, "all")
    lengths = np.sort(edge_lengths(domain.corners()), axis=1)
    rows = joined(domain, np.column_stack([domain.cell_labels, lengths[:, :2] / lengths[:, 2:]]))
    counts = np.bincount(np.unique(rows.round(7), axis=0)[:, 0].astype(int))
    assert counts.max() == 4 and len(rows) > 2000


@pytest.mark.parametrize(
    "make", [lambda: devices.open_sector("antiperiodic"), lambda: devices.torus(2)]
)
@pytest.mark.any_ranks
def test_with_seams_and_curved_cells(make):
    problem, energy = make()
    settings = {"refinement": "newest-vertex", "linear_solver": "multigrid", "accuracy": 5e-3}
    result = solver.solve(problem, **settings)
    devices.assert_holds(result.summary, energy)
    assert result.summary["stopped_by"] == "accuracy" and len(result.levels) > 1
    assert max(step.linear_iterations for step in result.steps[1:]) <= 6
