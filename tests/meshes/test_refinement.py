"""Refinement, partitioning and transfer."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from problems import dolfinx_mesh, facet_tags, irregular

import solver
from meshes.distributed import partition
from meshes.distributed.domain import build
from meshes.distributed.exchange import fetch
from meshes.distributed.facets import exterior
from meshes.refine import bisection, transfer
from meshes.simplex.geometry import measures

comm = MPI.COMM_WORLD


@pytest.mark.parametrize("degree", [1, 2, pytest.param(3, marks=pytest.mark.any_ranks), 4])
@pytest.mark.parametrize("d", [2, 3])
def test_transfer_is_exact(d, degree):
    """A random discrete function keeps its integrals, and a polynomial its values."""

    def polynomial(x):
        return (0.3 + x[0] - 2 * x[1] + x[2]) ** degree

    def integrals(u):
        x = ufl.SpatialCoordinate(u.function_space.mesh)
        forms = fem.form((ufl.inner(ufl.grad(u), ufl.grad(u)) + u * x[0]) * ufl.dx)
        return comm.allreduce(fem.assemble_scalar(forms))

    domain = solver.Problem(dolfinx_mesh(*irregular(d, 2)), mu=1, dirichlet=0)._loaded.model.domain
    rough, smooth = (fem.Function(transfer.lagrange(domain, degree)) for _ in range(2))
    rough.interpolate(lambda x: np.sin(50 * x[0] + 70 * x[1] ** 2 + 90 * x[2]))
    rough.x.scatter_forward()
    smooth.interpolate(polynomial)
    before = integrals(rough)
    for split in ("all", "longest", "all"):
        marked = np.flatnonzero(domain.corners().mean(axis=1)[:, 0] < 0.3)
        edges = bisection.edges_of(domain, marked, split)
        traced = bisection.bisect(domain, edges)
        space = transfer.lagrange(traced.fine, degree)
        element = space.element.basix_element
        both = (transfer.prolonged(transfer.portable(u), traced, element) for u in (rough, smooth))
        rough, smooth = (transfer.from_portable(space, values) for values in both)
        domain = partition.balanced(traced.fine)
        if domain is not traced.fine:
            space = transfer.lagrange(domain, degree)
            rough, smooth = (transfer.moved(u, domain, space) for u in (rough, smooth))
    assert integrals(rough) == pytest.approx(before, rel=1e-12)
    assert smooth.x.array == pytest.approx(
        polynomial(space.tabulate_dof_coordinates().T), abs=1e-12
    )


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.any_ranks
def test_labels_follow_refinement_and_repartitioning(d):
    msh = dolfinx_mesh(*irregular(d, 2))
    tags = facet_tags(msh, left=lambda x: np.isclose(x[0], 0))
    domain = solver.Problem(msh, mu=1, dirichlet={1: 0}, facet_tags=tags)._loaded.model.domain
    for _ in range(5 - d):
        marked = np.flatnonzero(domain.corners().mean(axis=1)[:, 1] < 0.4)
        edges = bisection.edges_of(domain, marked, "all")
        domain = partition.balanced(bisection.bisect(domain, edges).fine)
    corners = domain.facet_corners(domain.labelled)
    assert (corners[..., 0] == 0).all()
    assert comm.allreduce(measures(corners).sum()) == pytest.approx(1)
    rim = domain.facet_corners(np.argwhere(exterior(domain)))
    assert comm.allreduce(measures(rim).sum()) == pytest.approx(2 * d)
    assert domain.local_cells <= 1.5 * domain.total_cells / comm.size


@pytest.mark.any_ranks
def test_ranks_without_cells_take_part_in_bisection():
    whole = np.eye(3)[:, 1:], np.arange(3)[None]
    points, cells = (part[: None if comm.rank == 0 else 0] for part in whole)
    domain = build(comm, points, cells, np.arange(len(cells)), 0 * cells)
    fine = bisection.bisect(domain, domain.entities(1).ravel()).fine
    assert (fine.total_cells, fine.node_map.size_global) == (4, 6)


@pytest.mark.any_ranks
def test_fetch_finds_rows_on_any_rank():
    rows = np.arange(10 * comm.rank, 10 * comm.rank + 10)[:, None] * [1, -1]
    wanted = np.random.default_rng(comm.rank).integers(0, 10 * comm.size, 25 * comm.rank + 3)
    assert (fetch(comm, rows, wanted) == wanted[:, None] * [1, -1]).all()
