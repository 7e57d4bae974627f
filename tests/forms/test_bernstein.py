"""Control points enclose their polynomial, on a simplex and on any part of it."""

import numpy as np
import pytest

from forms.bernstein import bernstein, lengths
from forms.quadrature import barycentric, rule


@pytest.mark.parametrize("degree", [1, 2, 5])
@pytest.mark.parametrize("d", [2, 3])
def test_control_points(d, degree):
    random, basis = np.random.default_rng(degree), bernstein(d, degree)
    factors = 1 + random.normal(0, 0.6, (d + 1, 2))
    corners, (points, weights) = random.dirichlet(np.ones(d + 1), d + 1), rule(d, degree + 1)
    points = barycentric(points)
    whole = (basis.from_lattice @ (basis.lattice @ factors) ** degree)[None]
    for control, at in (whole, points), (basis.restricted(whole, corners[None]), points @ corners):
        values = (at @ factors) ** degree
        assert basis.basis(points) @ control[0] == pytest.approx(values)
        assert control[0].mean(axis=0) == pytest.approx(weights @ values)
        (least,), (most,), sizes = *lengths(control), np.linalg.norm(values, axis=1)
        assert least <= sizes.min() and sizes.max() <= most
    masses = basis.basis(points).T * weights
    assert basis.centres == pytest.approx(masses @ points / masses.sum(axis=1, keepdims=True))
