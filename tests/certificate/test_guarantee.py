"""Intervals hold the exact energy for rough laws and data, and still get narrow."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import mesh
from launching import BARE, cli, summary
from one_dimension import Case, check
from problems import FAULTS, dolfinx_mesh, facet_tags, fault, irregular, on_square
from scipy.integrate import cumulative_trapezoid, quad

import solver


def holds(result, exact, slack=0.0):
    bound = result["bound"]
    low, high = bound["interval"]
    assert bound["guaranteed"], bound["reason"]
    assert low - slack <= exact <= high + slack
    # Unlike the interval and the printed sentence, bound.energy leaves out round-off.
    assert abs(result["energy"] - exact) <= bound["energy"] + slack + 1e-13 * abs(exact)


KNEE = 4 * (112.5 + 150 * 5e-4 + 5e-4**2 / 2 / (4e-7 * np.pi))
YIELD = -(1.002**3 / 6 + 999 * 0.002**3 / 6) / 1.002
STRIP = -(0.25 * 5e-4**2 + 5e-4**3 / 3) / 2


@pytest.mark.parametrize(
    ("name", "exact", "settings"),
    [
        *[("a-jump", -0.3515, {"degree": 1, "max_dofs": n}) for n in (25, 3000)],
        ("a-knee", KNEE, {"max_dofs": 2000}),
        *[("a-yield", YIELD, {"max_dofs": n}) for n in (25, 500)],
        *[("a-strip-source", STRIP, {"degree": 1, "max_dofs": n}) for n in (25, 2000)],
        ("a-step-source", -(0.37**3) / 6, {"degree": 3, "max_dofs": 1000}),
    ],
)
def test_claims_that_were_false(name, exact, settings):
    result = solver.solve(fault(name), bound=True, **settings).summary
    holds(result, exact)
    assert (result["stopped_by"] == "exact") == (name == "a-knee")
    assert any("Mesh the interface" in w for w in result["warnings"]) == (name == "a-jump")


EDGE = np.log(2) / 600  # where exp(600 x) = 2
PULLED = "[boundary.right]\nneumann = 1"


def capped_pole():
    """The source min(1/(x - c)^2, 400), whose pole lies next to the centre of a cell."""
    c, x = 0.3333333, np.linspace(0, 1, 2_000_001)
    load = cumulative_trapezoid(1 / np.maximum((x - c) ** 2, 1 / 400), x, initial=0)
    return -np.trapezoid((load[-1] - load) ** 2, x) / 2


@pytest.mark.parametrize(
    ("mu", "source", "rest", "exact"),
    [
        (1, "1e3*(exp(600*x) < 2)", "", -1e6 * EDGE**3 / 6),
        (1, "500*(((x - 0.3)/1e-3)^12 < 1)", "", -(0.299 + 0.002 / 3) / 2),
        (1, "min(1/(x - 0.3333333)^2, 400)", "", capped_pole()),
        ("where(exp(600*x) < 2, 1e-3, 1)", 0, PULLED, -(1 + 999 * EDGE) / 2),
    ],
)
def test_a_switch_that_is_huge_elsewhere_in_its_cell_is_not_round_off(mu, source, rest, exact):
    holds(solver.solve(on_square(mu, source, rest), bound=True, max_levels=1).summary, exact)


@pytest.mark.parametrize("kind", ["neumann", "dirichlet"])
def test_nor_is_such_a_switch_in_boundary_data(kind):
    rest = f'[boundary.right]\n{kind} = "500*((y - 0.3)^12 < 1e-3^12)"'
    result = solver.solve(on_square(1, 0, rest), bound=True, max_levels=1).summary
    assert result["stopped_by"] != "exact" and result["bound"]["guaranteed"] == (kind == "neumann")
    # The load is 1, so u = x already has the energy -1/2.
    assert kind == "dirichlet" or result["bound"]["interval"][0] < -0.5


@pytest.mark.parametrize(
    ("function", "order"), [(ufl.bessel_J, 0.5), (ufl.bessel_I, 0), (ufl.bessel_K, 1)]
)
def test_bessel_functions_that_c_lacks_are_refused(function, order):
    msh = dolfinx_mesh(*irregular(2))
    with pytest.raises(solver.InputError, match="J and Y of a whole order"):
        solver.Problem(msh, mu=1, source=lambda x: function(order, 1 + x[0]), dirichlet=0)


def test_a_thin_source_is_found_without_the_bound():
    result = solver.solve(fault("a-strip-source"), degree=1, max_dofs=3000)
    assert result.summary["energy"] == pytest.approx(STRIP, rel=1e-3)


def test_the_printed_sentences_are_true(here):
    out = cli("run", FAULTS / "a-jump.toml", *BARE, "--bound", "--max-dofs", 300, "--output", "r")
    low, high = map(float, out.stdout.partition("lies in [")[2].partition("]")[0].split(","))
    at_most = float(out.stdout.partition("energy is at most ")[2].partition(",")[0])
    stored = summary("r")
    assert (
        low <= stored["bound"]["interval"][0] <= -0.3515 <= stored["bound"]["interval"][1] <= high
    )
    assert abs(stored["energy"] + 0.3515) <= at_most


@pytest.mark.parametrize(
    ("law", "part", "dimension"),
    [
        ("linear", "factor", 2),
        ("knee", "", 2),
        ("step", "", 2),
        ("root", "factor", 2),
        ("table", "", 2),
        ("knee", "", 3),
    ],
)
def test_random_problems_in_one_dimension(law, part, dimension):
    """`scripts/benchmark intervals` runs 2,000 of these. The seeds here all have degree 2."""
    results = [check(Case(seed, law, part, dimension)) for seed in range(1, 37, 6)]
    assert all(result["bound"]["guaranteed"] for result in results)


def integral(function, *points):
    return quad(function, 0, 1, points=points, epsabs=0, epsrel=1e-12, limit=400)[0]


def past_knee(q, a=1):
    """W* of a(x) times the law with slope 1 up to 0.5, and 100 from there."""
    return a * ((q / a) ** 2 - 0.99 * max(q / a - 0.5, 0) ** 2) / 2


@pytest.mark.parametrize(
    ("mu", "source", "exact"),
    [
        ("1", "x < 0.37", -(0.37**3) / 6),
        ("where(x < 0.5, 100, 1)", "1", -(7 / 100 + 1) / 48),
        ("where(t < 0.25, 1, 100 - 49.5/sqrt(t))", "1", -integral(lambda x: past_knee(1 - x), 0.5)),
        (
            "(1 + x) * where(t < 0.25, 1, 100 - 49.5/sqrt(t))",
            "1",
            -integral(lambda x: past_knee(1 - x, 1 + x), 1 / 3),
        ),
        (
            "2 + tanh((x - 0.3)/0.01)",
            "1",
            -integral(lambda x: (1 - x) ** 2 / (4 + 2 * np.tanh((x - 0.3) / 0.01)), 0.3),
        ),
        (
            "1/sqrt(1 + t)",
            "sin(x)",
            -integral(lambda x: 1 - np.sqrt(1 - (np.cos(x) - np.cos(1)) ** 2)),
        ),
    ],
)
def test_these_reach_a_guaranteed_accuracy(mu, source, exact):
    result = solver.solve(on_square(mu, source), accuracy=1e-3, max_dofs=30_000).summary
    assert result["stopped_by"] in ("accuracy", "exact") and not result["warnings"]
    holds(result, exact, 1e-12)
    assert np.ptp(result["bound"]["interval"]) < 3e-6 * abs(exact)


def test_a_source_that_jumps_along_a_circle():
    result = solver.solve(on_square(1, "hypot(x - 0.4, y - 0.3) < 0.2"), accuracy=3e-3).summary
    coarse = solver.solve(on_square(1, "hypot(x - 0.4, y - 0.3) < 0.2"), max_levels=1, bound=True)
    assert result["bound"]["guaranteed"] and result["stopped_by"] == "accuracy"
    holds(coarse.summary, result["energy"])
    # Testing the equation with x - x^2/2 gives the integral of u.
    area = np.pi * 0.04
    mean = area * (0.4 - (0.16 + 0.01) / 2)
    assert result["regions"]["domain"]["integral_u"] == pytest.approx(mean, rel=1e-4)


@pytest.mark.parametrize(
    "condition", ["(x - 0.5)*(y - 0.5) > 0", "abs(x - 0.5) < 0.25", "sin(4*pi*x) > 0"]
)
def test_jumps_along_facets_cost_nothing(condition):
    problem = on_square(f"where({condition}, 10, 1)", 1)
    result = solver.solve(problem, max_levels=2, bound=True).summary
    assert result["bound"]["guaranteed"] and not result["warnings"]
    assert result["bound"]["interval"][1] == pytest.approx(result["energy"], rel=1e-11)


@pytest.mark.parametrize(
    ("mu", "source", "rest"),
    [
        (1, "1 + 1e-3*exp(-((x - 0.3123)/1e-5)^2)", ""),
        ("1 + 1e-3*(abs(x - 0.3123) < 1e-5)", 1, ""),
        ("1 + 1e-3*(1 + tanh((t - 0.999)/1e-5))", 1, ""),
        (1, 1, '[boundary.right]\nneumann = "abs(y - 0.3123) < 1e-5"'),
        (1, 0, '[boundary.right]\ndirichlet = "1 + (abs(y - 0.3123) < 1e-5)"'),
    ],
)
def test_a_hidden_feature_is_not_called_exact(mu, source, rest):
    result = solver.solve(on_square(mu, source, rest), max_levels=2, bound=True).summary
    assert result["stopped_by"] == "max_levels"
    assert result["bound"]["guaranteed"] == ("dirichlet" not in rest)


@pytest.mark.parametrize(
    ("mu", "reason"),
    [
        ("where(abs(t - 7.001) < 1e-5, 1.001, 1)", "not monotone"),
        ("1 + 0.01*exp(-((t - 7.001)/1e-5)^2)", "not monotone"),
        ("1 - 2*exp(-(hypot(x - 0.31, y - 0.42)/1e-5)^2)", "monotone"),
        ("1 + 1/hypot(x - 0.31, y - 0.42)", "could not be bounded"),
    ],
)
def test_a_fault_of_the_law_between_the_samples_ends_the_guarantee(mu, reason):
    bound = solver.solve(on_square(mu, 1), max_levels=1, bound=True).summary["bound"]
    assert not bound["guaranteed"] and reason in bound["reason"]


def test_a_general_flux_with_a_knee():
    def flux(x, g):
        return ufl.as_vector([g[0] + 99 * ufl.max_value(g[0] - 0.999, 0), (1 + g[1] ** 2) * g[1]])

    square = mesh.create_unit_square(MPI.COMM_SELF, 3, 3)
    tags = facet_tags(square, left=lambda x: x[0] == 0)
    problem = solver.Problem(square, flux=flux, source=1, dirichlet={1: 0}, facet_tags=tags)
    result = solver.solve(problem, max_levels=1, bound=True).summary
    assert result["stopped_by"] == "max_levels"
    holds(result, -(1 - 0.99 * 1e-9) / 6)
