"""Control points enclose their polynomial, on a simplex and on any part of it."""

from math import comb

import numpy as np
import pytest

from forms.quadrature import barycentric, rule
from meshes.simplex.bernstein import bernstein, least, lengths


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


@pytest.mark.parametrize("d", [1, 2, 3])
def test_slopes_faces_elevation_and_taylors_terms(d):
    random, basis = np.random.default_rng(d), bernstein(d, 5)
    factors, corners = random.normal(0, 1, d + 1), random.dirichlet(np.ones(d + 1), (1, d + 1))
    control = (basis.from_lattice @ (basis.lattice @ factors) ** 5)[None, :, None]
    points = random.dirichlet(np.ones(d + 1), 7)
    slopes = 5 * np.outer((points @ factors) ** 4, factors[1:] - factors[0])
    assert bernstein(d, 4).values(basis.slopes(control), points)[0] == pytest.approx(slopes)
    higher = bernstein(d, 7).values(basis.elevated(control, 7), points)
    assert higher.ravel() == pytest.approx((points @ factors) ** 5)
    edge = bernstein(1, 5).values(control[:, basis.face([d, 0])], np.array([[0.3, 0.7]]))
    assert edge.item() == pytest.approx((0.3 * factors[d] + 0.7 * factors[0]) ** 5)
    values = corners[0] @ factors
    centre, changes = values.mean(), values - values.mean()
    tangent, bounds = basis.expansion(basis.restricted(control, corners))
    assert tangent.ravel() == pytest.approx(centre**5 + 5 * centre**4 * changes)
    terms = [comb(5, k) * abs(centre) ** (5 - k) * abs(changes).max() ** k for k in range(2, 6)]
    assert bounds.ravel() == pytest.approx(terms, abs=1e-12)


def test_the_least_value_is_enclosed():
    basis = bernstein(2, 4)
    x, y = basis.lattice[:, 1:].T
    control = basis.from_lattice @ ((x - 0.3) ** 2 + (y - 0.2) ** 4 + 0.01)
    (low,), (taken,) = least(control[None], 2, 0, 0.01)
    assert 0.0099 <= low <= 0.01 <= taken <= 0.0101
