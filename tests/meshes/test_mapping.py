"""Cells and facets in space, against the divergence theorem and linear functions."""

import numpy as np
import pytest
from problems import dolfinx_mesh, irregular

import solver
from meshes.facets import exterior

pytestmark = pytest.mark.any_ranks


@pytest.fixture(params=[2, 3])
def domain(request):
    points, cells = irregular(request.param, 2)
    stretched = points * [2, 3, 5][: request.param]
    return solver.Problem(dolfinx_mesh(stretched, cells), mu=1, dirichlet=0)._posed.model.domain


def test_measures_and_normals(domain):
    volume, rim = [6, 30][domain.dimension - 2], domain.facets(np.argwhere(exterior(domain)))
    assert domain.comm.allreduce(domain.cells().measures.sum()) == pytest.approx(volume)
    outflow = rim.measures @ (rim.centres * rim.normals).sum(axis=1)
    assert domain.comm.allreduce(outflow) == pytest.approx(domain.dimension * volume)


def test_gradients_and_fluxes_keep_their_product(domain):
    cells, d = domain.cells(), domain.dimension
    slope = np.array([1.0, -2, 0.5])[:d]
    values = cells.points(np.eye(d + 1)) @ slope
    on_reference = (values[:, 1:] - values[:, :1])[:, None]
    assert cells.gradients(on_reference) == pytest.approx(np.tile(slope, (len(cells), 1, 1)))
    flux = np.ones((len(cells), 1, d))
    work = cells.fluxes(flux)[:, 0] @ slope * cells.measures * [2, 6][d - 2]
    assert work == pytest.approx(on_reference.sum(axis=(1, 2)))
