"""A stack carries fill B + (1 - fill) mu0 H at each H, where B is that of its solid steel."""

import numpy as np
import pytest
from problems import FAULTS, from_text, strip

import solver
from solver.physics.curve import MU0, Curve
from solver.physics.stack import Stack

STEEL = Curve(np.array([0, 0.5, 1, 1.2, 1.3, 2]), np.array([0, 400, 450, 3e3, 3.1e3, 2e5]))
FLUX = np.append(np.random.default_rng(0).uniform(0, 3, 2000), np.geomspace(1e-9, 900, 200))


def field_and_slope(table, b):
    mu, change, t = table.segment(b.ravel() ** 2).T
    return mu.reshape(b.shape) * b, (mu + 2 * t * change).reshape(b.shape)


def test_the_interval_holds_the_linkage_of_a_laminated_ring():
    """The truth is by quadrature, with H = I / (2 pi r)."""
    problem = solver.load(FAULTS.parent / "trials/intervals/fill-table.toml")
    linkage = solver.solve(problem, degree=4, goal_rtol=1e-5).summary["quantities"]["w"]
    assert (
        linkage["guaranteed"] and linkage["interval"][0] < 0.01362658131785 < linkage["interval"][1]
    )


@pytest.mark.parametrize("fill", [0.97, 0.5, 1e-3])
def test_a_table_is_mixed_exactly_and_its_bounds_are_true_and_sharp(fill):
    stack, h = Stack(STEEL, fill), field_and_slope(STEEL, FLUX)[0]
    mixed = fill * FLUX + (1 - fill) * MU0 * h
    assert field_and_slope(stack, mixed)[0] == pytest.approx(h, rel=1e-13, abs=0)

    points = np.append(stack.points, stack.points[-1] * np.array([1.2, 2]))
    ends = np.append(np.linspace(points[:-1], points[1:], 40, endpoint=False).T, points[-1])
    low, high = ends[:-1], ends[1:]
    b = np.linspace(low + 1e-9 * (high - low), high, 101)
    (h, slopes), (least, most) = field_and_slope(stack, b), stack.slopes_between(low, high)
    assert np.trapezoid(slopes, b, axis=0) == pytest.approx(h[-1] - h[0], rel=1e-2)
    assert np.trapezoid(h, b, axis=0) == pytest.approx(np.diff(stack.density(ends**2)), rel=1e-4)
    for ratios in (slopes.min(axis=0) / least, most / slopes.max(axis=0)):
        assert ratios.min() > 1 - 1e-7 and ratios.max() < 1.01
    assert stack.slopes == pytest.approx((least.min(), max(most.max(), 1 / MU0)))
    bends = abs(np.diff(slopes, axis=0) / np.diff(b, axis=0)).max(axis=0)
    ratios = (stack.bends_between(low, high) / np.maximum(bends, 1e-300))[bends > 1e-3 * least]
    assert ratios.min() > 1 - 1e-4 and np.median(ratios) < 1.1

    knots = stack.points[1:]
    left, middle, right = field_and_slope(stack, np.outer([1 - 1e-8, 1, 1 + 1e-8], knots))[1]
    jumps = abs(left + right - 2 * middle) / (1e-8 * knots)
    assert stack.jumps_between(0.999 * knots, 1.001 * knots) == pytest.approx(jumps, rel=1e-2)


@pytest.mark.parametrize(
    ("formula", "reluctivity"),
    [
        ("(5e-4 + t^4/(t^4 + 6000))/mu0", lambda t: (5e-4 + t**4 / (t**4 + 6000)) / MU0),
        ("3.8*exp(2.17*t) + 396", lambda t: 3.8 * np.exp(2.17 * t) + 396),
        ("200 + 5e4*max(0, t - 2)", lambda t: 200 + 5e4 * np.maximum(0, t - 2)),
        (
            "max(400, (600 + (sqrt(t) - 1.5)/mu0)/sqrt(t))",
            lambda t: np.maximum(400, (600 + (t**0.5 - 1.5) / MU0) / t**0.5),
        ),
    ],
)
def test_a_formula_is_mixed_to_eleven_digits(formula, reluctivity):
    text = 'physics = "magnetostatics"\n[mesh]\nfile = "m.msh"\n[region."*"]\nfill = 0.9\n'
    model = from_text(f'{text}reluctivity = "{formula}"', {"m.msh": strip()})._loaded.model
    table, b = model.materials[0].law.table, FLUX[FLUX < 2.9]
    h = reluctivity(b * b) * b
    assert field_and_slope(table, 0.9 * b + 0.1 * MU0 * h)[0] == pytest.approx(h, rel=1e-11, abs=0)
    assert len(table.points) < 5000
