"""The errors that a datum claims for its integrals, and the slopes that a law claims."""

from mpi4py import MPI

import numpy as np
import pytest
from problems import finished_run, on_square

from forms.quadrature import barycentric, composite, orthonormal
from forms.symbols import symbols
from meshes.simplex.mapping import Simplices
from solver.enclosures.data import Datum
from solver.enclosures.subdivision import Effort
from solver.input.formulas.evaluation import to_ufl
from solver.input.formulas.formula import parse

FINE = composite(2, 6, 80)
DATA = {
    "sin(40*x*y)": lambda x, y: np.sin(40 * x * y),
    "exp(-((x - 0.31)/0.02)^2)": lambda x, y: np.exp(-(((x - 0.31) / 0.02) ** 2)),
    "abs(x^2 + y^2 - 0.3)^1.5": lambda x, y: abs(x * x + y * y - 0.3) ** 1.5,
    "1/(1.02 - x)": lambda x, y: 1 / (1.02 - x),
}


@pytest.mark.parametrize("pieces", [1, 20_000])
@pytest.mark.parametrize("text", DATA)
def test_the_errors_of_a_projection_are_bounded(text, pieces):
    corners = np.array([[[0, 0], [1, 0], [0.2, 0.9]], [[0.25, 0.4], [0.4, 0.4], [0.3, 0.5]]])
    cells, x = Simplices(MPI.COMM_SELF, np.arange(2), corners), symbols(2).x
    datum = Datum(to_ufl(parse(text), {"x": x[0], "y": x[1]}, {}, 2), cells, "It is")
    found = datum.project(cells, 2, Effort(1e-5, 0, total=pieces, each=1))
    values = DATA[text](*np.moveaxis(cells.points(barycentric(FINE.points)), 2, 0))
    left, slack = values - found.moments @ orthonormal(2, FINE.points), 1e-8
    assert (abs(left @ FINE.weights) <= found.mean_error + slack).all()
    for test in barycentric(FINE.points).T ** 2:
        assert (abs(left * test @ FINE.weights) <= found.load_error + slack).all()
    rest = np.sqrt(left**2 @ FINE.weights)
    assert (rest <= found.rest + slack).all()
    assert pieces == 1 or (found.load_error.max() < 1e-4 and found.rest[0] < 1.05 * rest[0])


@pytest.mark.parametrize(
    ("mu", "least"),
    [
        ("1 + exp(-t)", 1 - 2 * np.exp(-1.5)),
        ("(2 + sin(9*x))*(1 + t)", 1),
        ("where(t < 4, 1, 0.01 + 1.98/sqrt(t))", 0.01),
    ],
)
def test_the_proved_slope_is_below_the_least_and_near_it(mu, least):
    run = finished_run(on_square(mu, 0.1), degree=1, max_levels=1)
    assert (
        least / 3
        < run.last.solution.space.discretisation.materials[0].examined.alpha
        <= least * (1 + 1e-12)
    )


def test_the_local_slope_bounds_the_growth_of_the_energy():
    """W = t/2 + t^2/4, and W(h) - W(g) - W'(g) (h - g) >= alpha (h - g)^2 / 2."""
    run = finished_run(on_square("1 + t", 0.1), degree=1, max_levels=1)
    g = np.array([0.1, 3, 100, 1e4])
    alpha, h = (
        run.last.solution.space.discretisation.materials[0].examined.local_alpha(g),
        np.linspace(-3, 3, 61),
    )
    least = 1 + (np.outer(h, g) ** 2 + 2 * np.outer(h, g) * g + 3 * g * g).min(axis=0) / 2
    assert (alpha <= least).all() and (alpha > least / 200).all()
