"""Curved DOLFINx meshes, against solutions that depend on the radius alone."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from problems import arch, dolfinx_mesh, facet_tags, mapped
from scipy.integrate import quad

import solver

# -Laplace u = 1 between the radii 1 and 2, with u = 0 on both.
SLOPE = 0.75 / np.log(2)
ENERGY = -quad(lambda r: ((1 - r * r) / 4 + SLOPE * np.log(r)) * r, 1, 2, epsabs=1e-15)[0] / 2


def between_arcs(dimension=2, **arguments):
    msh = mapped(arch, 8 if dimension == 2 else 5, dimension, 2)
    inner, outer = (lambda x, r=r: abs(np.hypot(x[0], x[1]) - r) < 1e-9 for r in (1, 2))
    tags = facet_tags(msh, inner=inner, outer=outer)
    arguments = {"mu": 1, "source": 1, "dirichlet": {1: 0, 2: 0}} | arguments
    return solver.Problem(msh, facet_tags=tags, **arguments)


def assert_holds(summary, exact, slack=0.0):
    low, high = summary["bound"]["interval"]
    assert summary["bound"]["guaranteed"], summary["bound"]["reason"]
    assert low - slack <= exact <= high + slack


@pytest.mark.parametrize(("method", "degree"), [("picard", 1), ("kacanov", 2), ("newton", 2)])
@pytest.mark.any_ranks
def test_rate_bound_and_multigrid(method, degree):
    result = solver.solve(
        between_arcs(),
        method=method,
        degree=degree,
        max_dofs=4000,
        bound=True,
        linear_solver="multigrid",
        theta=0.7,
    )
    summary = result.summary
    assert summary["rate"] == pytest.approx(-degree / 2, rel=0.12)
    assert_holds(summary, ENERGY)
    assert summary["bound"]["energy"] < 1.1 * (summary["energy"] - ENERGY)
    assert summary["regions"]["0"]["measure"] == pytest.approx(1.5, rel=1e-11)
    assert summary["regions"]["0"]["integral_u"] == pytest.approx(summary["source_integral"])
    assert max(step.linear_iterations for step in result.steps) <= 8


def test_degree_8_reaches_round_off_on_a_coarse_mesh():
    summary = solver.solve(between_arcs(), degree=8, max_levels=2, bound=True).summary
    assert_holds(summary, ENERGY, 1e-14)  # the mesh is an arch only to that
    assert summary["bound"]["relative"] < 1e-6


def test_tetrahedra():
    summary = solver.solve(between_arcs(3), max_levels=3, bound=True).summary
    assert_holds(summary, ENERGY)
    assert summary["bound"]["energy"] < 1.5 * (summary["energy"] - ENERGY)


@pytest.mark.any_ranks
def test_the_result_lies_on_the_curved_mesh_and_probes_reach_the_arc():
    r, angle = 1.999, 0.27  # beyond the chord of the first edge
    problem = between_arcs(probes={"rim": (r * np.cos(angle), r * np.sin(angle))})
    result = solver.solve(problem, max_dofs=2000)
    probe = result.summary["probes"]["rim"]
    assert probe["u"] == pytest.approx((1 - r * r) / 4 + SLOPE * np.log(r), rel=1e-3)
    assert np.hypot(*probe["gradient"]) == pytest.approx(r / 2 - SLOPE / r, rel=1e-3)
    x = result.u.function_space.tabulate_dof_coordinates()
    radii = np.hypot(x[:, 0], x[:, 1])
    expected = (1 - radii**2) / 4 + SLOPE * np.log(radii)
    assert result.u.x.array == pytest.approx(expected, abs=1e-5)
    integral = fem.assemble_scalar(fem.form(result.u * ufl.dx(degree=8)))
    assert MPI.COMM_WORLD.allreduce(integral) == pytest.approx(result.summary["source_integral"])


def test_a_flux_through_an_arc_with_a_knee_in_the_law():
    """The flux is 3/r outwards, and passes the knee at r = 1.5."""
    problem = between_arcs(
        mu=lambda x, t: ufl.conditional(t < 4, 1, 10 - 18 / ufl.sqrt(t)),
        source=0,
        dirichlet={1: 0},
        neumann={2: lambda x, n: 3 * ufl.dot(x, n) / ufl.dot(x, x)},
    )
    conjugate = lambda q: (q * q - 0.9 * max(q - 2, 0) ** 2) / 2  # noqa: E731
    exact = -quad(lambda r: conjugate(3 / r) * r, 1, 2, points=[1.5], epsabs=1e-14)[0]
    for dofs in (20, 1500):
        summary = solver.solve(problem, max_dofs=dofs, bound=True).summary
        assert_holds(summary, exact)
    assert summary["bound"]["relative"] < 5e-3


def polygon(sides):
    angles = 2 * np.pi * np.arange(sides) / sides
    points = np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])])
    return dolfinx_mesh(points, np.array([[0, i + 1, (i + 1) % sides + 1] for i in range(sides)]))


@pytest.mark.any_ranks
def test_a_round_polygon_is_warned_of_or_fitted():
    def solved(msh, **arguments):
        problem = solver.Problem(msh, mu=1, source=1, dirichlet=0, **arguments)
        return solver.solve(problem, max_dofs=300, bound=True).summary

    (warning,) = solved(polygon(12))["warnings"]
    assert f"is {np.pi - 3:.3g}" in warning and 'curved="fit"' in warning
    assert not solved(polygon(6))["warnings"] and not solved(polygon(12), curved=False)["warnings"]
    fitted = solved(polygon(12), curved="fit")
    assert_holds(fitted, -np.pi / 16)
    assert fitted["geometry"]["extent"] == pytest.approx([2, 2]) and not fitted["warnings"]
    assert fitted["geometry"]["curved_cells"] == 12


@pytest.mark.any_ranks
def test_straightening_and_folds():
    summary = solver.solve(between_arcs(curved=False), max_levels=2).summary
    assert summary["regions"]["0"]["measure"] < 1.46 and "straightened" in summary["warnings"][0]

    def crumpled(x):
        return x + [0, 0.4] * np.sin(4 * np.pi * x[:, :1]) * np.cos(2 * np.pi * x[:, 1:])

    with pytest.raises(solver.InputError, match=r"cell around \(.*\) folds"):
        solver.Problem(mapped(crumpled, 4), mu=1, dirichlet=0)
