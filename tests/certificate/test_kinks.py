"""Places where a law is not smooth, and which are easily overlooked. The flux q is affine in x."""

import numpy as np
import pytest
from answers import assert_inside
from devices import MU0, PLANAR, on_square
from problems import from_text, strip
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


def test_a_knee_below_the_examined_range():
    assert "change the unit" in solved("10 - 9/(1 + t/1e-36)", 3e-18)["slope"]["reason"]


def assert_slab_holds(b, h, first, last):
    """With a table, and H falling from `first` to `last`."""
    text = f'{PLANAR}\naccept = ["table_units", "extrapolation"]\n[mesh]\nfile = "m.msh"\n'
    text += f'[region."*"]\nbh_curve = "t.csv"\ncurrent_density = {first - last}\n'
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
