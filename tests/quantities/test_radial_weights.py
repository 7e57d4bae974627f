"""The loads of B at a point give that of any field without sources, to round-off."""

import numpy as np
import pytest
from problems import dolfinx_mesh, irregular

import solver
from forms.geometry import Axisymmetric, Cartesian
from forms.quadrature import barycentric, rule
from solver.enclosures import projection
from solver.enclosures.subdivision import Effort
from solver.quantities import radial_weights
from solver.quantities.kinds.mean import field_directions

# The potential, and its B.
PLANAR = lambda x, y: x**3 - 3 * x * y**2 + y, lambda x, y: (1 - 6 * x * y, 3 * y**2 - 3 * x**2)
RINGS = (
    lambda r, z: r * z**2 - r**3 / 4 + r * z,
    lambda r, z: (-2 * r * z - r, 2 * z**2 - r**2 + 2 * z),
)


@pytest.mark.any_ranks
@pytest.mark.parametrize(
    ("geometry", "r"), [(Cartesian(2), 0.5), *((Axisymmetric(2), r) for r in (0, 0.01, 0.1, 0.6))]
)
def test_one_subdivision_gives_both_components_within_their_errors(geometry, r, monkeypatch):
    calls = []

    def counted(*arguments):
        calls.append(arguments)
        return projection.project_each(*arguments)

    monkeypatch.setattr(radial_weights, "project_each", counted)
    problem = solver.Problem(dolfinx_mesh(*irregular(2, 3)), mu=1, dirichlet=0)
    cells, point = problem._loaded.model.domain.cells(), np.array([r, 0.45])
    (potential, field), exact = RINGS if geometry.radial else PLANAR, rule(2, 6)
    u = potential(*np.moveaxis(cells.points(barycentric(exact.points)), 2, 0))
    weights = radial_weights.Weights(point, 0.35, field_directions(geometry.sense), geometry)
    for source, b in zip(weights.sources(cells), field(*point), strict=True):
        if source:
            found = source.project(cells, 3, Effort(1e-10, 1e-10, 60_000, 48), weighted=True)
            means = (found.moments * projection.fitted(u, 3, exact)[0]).sum(axis=1)
            value, error = cells.comm.allreduce([means, found.load_error] @ cells.measures)
            assert abs(value - b) < 2 * error + 1e-13 < 1e-7
        assert source or b == 0
    assert len(calls) == 1
