"""Places where a law is not smooth, and which are easily overlooked. The flux q is affine in x."""

import numpy as np
import pytest
import ufl
from answers import assert_inside
from devices import AIR, MU0, PLANAR, on_square
from problems import dolfinx_mesh, drawn, from_text, irregular, strip
from scipy.optimize import brentq

import solver

SLOPE = '[boundary.left]\ndirichlet = 0\n[quantity.slope]\nmean = "ux"\n'


def solved(mu, source, rest=""):
    problem = on_square(f'mu = "{mu}"\nsource = {source}', SLOPE + rest, "")
    return solver.solve(problem, degree=1, max_levels=1).summary["quantities"]


def test_a_jump_at_the_middle_of_the_examined_range():
    """u' is q up to 1, and stays there."""
    found = solved("where(sqrt(t) < 1, 1, 1 + 1/sqrt(t))", 1, "[boundary.right]\nneumann = 0.1")
    assert_inside(found, {"slope": (0.595, 0)})
    assert not solved("where(sqrt(t) < 1, 1, 0.97)", 0.1)["slope"]["guaranteed"]


def test_a_jump_that_falls_for_only_some_x():
    falling, rising = (solved(f"where(t < 1, 1, {c} + x)", 0.5) for c in (0.96, 1.1))
    assert "monotone" in falling["slope"]["reason"]
    assert_inside(rising, {"slope": (0.25, 0)})


@pytest.mark.parametrize(
    "mu",
    [
        "1 - 0.01*sign(t - 1)",
        "1 + 0.01*sign(0.7 - t)",
        "where(sqrt(t) < 1.2, 1, 0.98 + (t - 1.44)^1.5)",
        "where(sqrt(max(t, 1)) > 1, 0.98, 1)",
    ],
)
def test_a_fall_is_found_however_it_is_written(mu):
    assert "monotone" in solved(mu, 0.5)["slope"]["reason"]


def test_a_knee_below_the_examined_range():
    assert "change the unit" in solved("10 - 9/(1 + t/1e-36)", 3e-18)["slope"]["reason"]


@pytest.mark.parametrize(
    "step", [lambda d: ufl.conditional(d > 0, 0.2, 0), lambda d: -0.1 * abs(d) / d]
)
def test_a_jump_of_a_general_flux_with_one_tangent(step):
    def flux(x, g):
        return ufl.as_vector([g[0] + step(g[0] - 1.095), g[1]])

    problem = solver.Problem(dolfinx_mesh(*irregular(2)), flux=flux, source=1, dirichlet=0)
    assert "jumps" in solver.solve(problem, max_levels=1, bound=True).summary["bound"]["reason"]


def test_a_steep_source_far_from_the_origin():
    k, w, start = 1e9, 1e-3, 1000.1
    rest = f'{AIR}current_density = "{k}*(x - {start})"\n[quantity.b]\nmean = "By"\n'
    rest += f'[boundary.left]\nwhere = "x < {start + 1e-7}"\ndirichlet = 0'
    problem = drawn(f"Rectangle(1) = {{{start}, {start}, 0, {w}, {w}}};", rest, PLANAR)
    result = solver.solve(problem, degree=3, max_levels=1).summary
    assert_inside(result["quantities"], {"b": (-MU0 * k * w**2 / 3, 0)})
    assert_inside(result, {"bound": (-MU0 * k**2 * w**6 / 15, 0)})


def assert_slab_holds(b, h, first, last, steel='bh_curve = "t.csv"'):
    """With a table, and H falling from `first` to `last`."""
    text = f'{PLANAR}\naccept = ["table_units", "extrapolation"]\n[mesh]\nfile = "m.msh"\n'
    text += f'[region."*"]\n{steel}\ncurrent_density = {first - last}\n'
    text += f"[boundary.left]\ndirichlet = 0\n[boundary.right]\nneumann = {last}\n"
    rows = "".join(f"{x:.17g},{y:.17g}\n" for x, y in zip(b, h, strict=True))
    files = {"m.msh": strip(2), "t.csv": "B (T),H (A/m)\n" + rows}
    problem = from_text(text + '[quantity.b]\nmean = "By"', files)
    table = problem._loaded.model.materials[0].law.table

    def inverse(q):
        return brentq(lambda b: table.field(np.array([b]))[0][0] - q, 0, 99, xtol=1e-22, rtol=1e-15)

    # The integral of B over H is the coenergy, which is even.
    coenergies = [
        q * (v := inverse(q)) - table.density(np.array([v * v]))[0] for q in np.abs([first, last])
    ]
    mean = (coenergies[1] - coenergies[0]) / (first - last)
    found = solver.solve(problem, degree=2, max_levels=1, lam=1e-6).summary["quantities"]
    assert_inside(found, {"b": (mean, 1e-14 * abs(mean))})


def test_a_tables_origin_inside_a_cell():
    for zero in np.linspace(0.505, 0.995, 40).tolist():
        assert_slab_holds([0, 0.3, 0.9, 1.2, 1.6], [0, 90, 320, 650, 4000], zero, zero - 1)


@pytest.mark.parametrize("excess", [1e-5, 1e-3])
def test_a_tables_tail_as_a_thin_layer(excess):
    h = (b := np.arange(5) / 2) / MU0 * (1 - excess)
    for factor in np.geomspace(2, 20, 12):
        assert_slab_holds(b, h, float(factor * h[-1]), float(1.001 * h[-1]))


def test_a_sharp_bend_in_a_spline_or_in_a_formula_with_fill():
    h = 400 * (b := np.linspace(0, 2, 101)) + (np.arange(101) == 50)
    assert_slab_holds(
        b, h, 564.35, 24.68, 'bh_curve = { file = "t.csv", interpolation = "spline" }'
    )
    for mu in ("500", "max(500, 1e6*min(t, 0.0025))/5"):  # the kink lies far below the field
        bump = f'reluctivity = "{mu}*(1 + 0.001*exp(-((t - 1)/0.01)^2))"\nfill = 0.95'
        assert_slab_holds(b, h, 571, 206, bump)
