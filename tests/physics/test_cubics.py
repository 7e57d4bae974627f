"""The interpolants of B-H tables, against SciPy's."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, PchipInterpolator

from solver.physics.cubics import Cubics, natural_slopes, pchip_slopes


def table(rows):
    steps = 10 ** np.random.default_rng(rows).uniform([[-3], [0]], [[-1], [4]], (2, rows - 1))
    return np.pad(steps.cumsum(axis=1), [(0, 0), (1, 0)])


@pytest.mark.parametrize("rows", [2, 3, 4, 30, 64, 500])
def test_the_slopes_are_those_of_scipy(rows):
    b, h = table(rows)
    natural = CubicSpline(b, h, bc_type="natural")(b, 1)
    assert natural_slopes(b, h) == pytest.approx(natural, rel=1e-11)
    pchip = PchipInterpolator(b, h)(b, 1)
    assert pchip_slopes(b, h).clip(0) == pytest.approx(pchip, rel=1e-12, abs=1e-7)


@pytest.mark.parametrize("rows", [3, 30])
def test_values_derivatives_integrals_and_turns_are_those_of_scipy(rows):
    b, h = table(rows)
    spline = CubicSpline(b, h, bc_type="clamped")
    cubics, x = Cubics(b, h, spline(b, 1)), np.append(b, np.linspace(0, b[-1], 300))
    ours = [cubics.integrals(x), *cubics.values_and_slopes(x), *cubics.bends(x)]
    theirs = [spline.antiderivative()(x), *(spline(x, order) for order in range(4))]
    for computed, expected in zip(ours, theirs, strict=True):
        assert computed == pytest.approx(expected, abs=1e-13 * abs(expected).max())
    turns = spline.derivative(2).roots(discontinuity=False, extrapolate=False)
    assert cubics.turns == pytest.approx(np.union1d(b, turns), rel=1e-12)
