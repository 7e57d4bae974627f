"""Whole runs against references and closed forms."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from problems import (
    C_CORE,
    ENERGIES,
    dolfinx_mesh,
    facet_tags,
    from_text,
    irregular,
    named,
    strip,
    toml,
)

import solver

comm = MPI.COMM_WORLD
UNIFORM = {
    0.1: (
        [1, 1, 4, 4, 3],
        [1.3228756555, 0.66810984579, 0.40817989359, 0.27282568814, 0.17975773357],
    ),
    1e-3: (
        [1, 30, 29, 28, 27],
        [1.3228756555, 1.0265385148, 0.62581700362, 0.37024353835, 0.2247340565],
    ),
}


@pytest.mark.parametrize("lam", [pytest.param(0.1, marks=pytest.mark.any_ranks), 1e-3])
def test_uniform_refinement_matches_ngsolve(lam):
    result = solver.solve(named("z-shape-arctan"), theta=1, lam=lam, max_levels=5)
    steps, estimators = UNIFORM[lam]
    assert [level.cells for level in result.levels] == [7, 28, 112, 448, 1792]
    assert [level.steps for level in result.levels] == steps
    assert [level.estimator for level in result.levels] == pytest.approx(estimators, rel=1e-10)
    assert result.levels[-1].work == np.dot(steps, [7, 28, 112, 448, 1792])


@pytest.mark.parametrize("degree", [1, 2, 3, pytest.param(4, marks=pytest.mark.any_ranks)])
@pytest.mark.parametrize("d", [2, 3])
def test_polynomials_are_reproduced(d, degree):
    msh = dolfinx_mesh(*irregular(d, 2, seed=degree))
    problem = solver.Problem(
        msh,
        mu=2.5,
        exact=lambda x: (1 + x[0] - 2 * x[d - 1]) ** degree + x[1] ** degree,
        source="exact",
        dirichlet={"*": "exact"},
        neumann={1: "exact"},
        facet_tags=facet_tags(msh, top=lambda x: np.isclose(x[1], 1)),
    )
    result = solver.solve(problem, degree=degree, max_levels=3)
    assert (result.status, result.stopped_by, len(result.levels)) == ("converged", "exact", 1)
    assert result.levels[0].error < 1e-11


@pytest.mark.parametrize("method", ["picard", "kacanov", "newton"])
def test_each_method_reaches_the_l_shape_energy(method):
    result = solver.solve(named("l-shape"), method=method, degree=3, theta=0.7, atol=2e-4)
    assert all(level.energy > ENERGIES["l-shape"] - 1e-12 for level in result.levels)
    assert result.levels[-1].energy < ENERGIES["l-shape"] + 1e-9


@pytest.mark.parametrize("kind", ["amg", "multigrid"])
@pytest.mark.any_ranks
def test_iterative_solvers_keep_rate_and_boundary_values(kind):
    result = solver.solve(named("l-shape"), linear_solver=kind, theta=0.7, max_dofs=15_000)
    assert result.summary["rate"] == pytest.approx(-1, abs=0.1)
    assert 0 < result.levels[-1].energy - ENERGIES["l-shape"] < 1e-7
    assert max(step.linear_iterations for step in result.steps) < 10
    shares = result.summary["cells_per_rank"]
    assert max(shares) < 1.15 * np.mean(shares)


def test_c_core_matches_ngsolve():
    summary = solver.solve(solver.load("c-core", {"current": 5000})).summary
    gap = summary["probes"]["gap"]
    found = summary["source_integral"], gap["u"], gap["B"][1]
    assert found == pytest.approx(C_CORE[5000], rel=1e-4)
    assert summary["bound"]["guaranteed"] and summary["stopped_by"] == "accuracy"


@pytest.mark.parametrize(("name", "degree"), [("z-shape-arctan", 2), ("fichera-linear", 2)])
@pytest.mark.any_ranks
def test_the_bound_is_above_the_error_and_sharp(name, degree):
    result = solver.solve(named(name), degree=degree, method="newton", max_dofs=3000, bound=True)
    bound, error = result.summary["bound"], result.levels[-1].energy - ENERGIES[name]
    assert bound["guaranteed"] and bound["defect"] < 1e-7
    assert error <= bound["energy"] <= 1.5**2 * error


@pytest.mark.any_ranks
def test_the_bound_with_ranks_that_have_no_cells():
    summary = solver.solve(named("z-shape-arctan"), max_levels=1, bound=True).summary
    assert summary["cells_per_rank"] == [7] + [0] * (comm.size - 1)
    assert summary["bound"]["interval"][0] < ENERGIES["z-shape-arctan"] < summary["energy"]


@pytest.mark.any_ranks
def test_dirichlet_data_on_an_interior_line():
    """-u'' = 2 with u = 0, 1, 0 at x = 0, 1/2, 1 has a kink, and is quadratic on each side."""
    text = '[mesh]\nfile = "m.msh"\n[region."*"]\nmu = 1\nsource = 2\n[probe]\np = [0.25, 0.3]\n'
    text += "[boundary.left]\ndirichlet = 0\n[boundary.right]\ndirichlet = 0\n"
    text += "[boundary.middle]\ndirichlet = 1\n"
    result = solver.solve(from_text(text, {"m.msh": strip(16)}), bound=True)
    assert result.stopped_by == "exact"
    assert result.summary["probes"]["p"]["u"] == pytest.approx(0.5 + 1 / 16)
    assert result.summary["probes"]["p"]["gradient"] == pytest.approx([2, 0], abs=1e-11)
    assert result.summary["regions"]["west"] == pytest.approx(
        {"measure": 0.5, "integral_u": 0.25 + 1 / 48, "stored_energy": 1 + 1 / 48}
    )
    assert result.summary["bound"]["energy"] < 1e-20


@pytest.mark.any_ranks
def test_a_source_that_the_quadrature_misses_is_found():
    disc = 'mu = 1\nsource = "where((x - 0.62)^2 + (y - 0.36)^2 < 0.05^2, 1, 0)"'
    result = solver.solve(from_text(toml(region=disc)), degree=1, rtol=0.2)
    assert result.steps[0].estimator > 0
    assert result.stopped_by == "rtol" and len(result.levels) > 5
    # Near a small disc of total source q, u is q/(2 pi) times log(1/r), plus something smooth.
    q = np.pi * 0.05**2
    assert result.summary["source_integral"] == pytest.approx(q**2 / (2 * np.pi) * 2.45, rel=0.15)


def test_a_flux_without_potential():
    skew = ufl.as_matrix([[2, 1], [-1, 1]])
    problem = solver.Problem(
        mesh.create_unit_square(comm, 3, 3),
        flux=lambda x, g: skew * g + ufl.atan(ufl.inner(g, g)) * g,
        exact=lambda x: ufl.sin(2 * x[0]) * ufl.exp(x[1]),
        source="exact",
        dirichlet="exact",
    )
    result = solver.solve(problem, theta=0.8, max_dofs=4000, bound=True)
    assert result.summary["rate"] == pytest.approx(-1, abs=0.15)
    assert result.levels[-1].error < 1e-3 and result.levels[-1].energy is None
    assert "no potential" in result.summary["bound"]["reason"]
    assert max(level.steps for level in result.levels[2:]) <= 3
    picard = solver.solve(problem, method="picard", lam=1e-3, max_levels=1)
    assert picard.levels[0].error == pytest.approx(result.levels[0].error, rel=0.05)
    assert picard.steps[0].damping < 0.07  # alpha / L^2, although "optimal" is the default
    with pytest.raises(solver.InputError, match="kacanov"):
        solver.solve(problem, method="kacanov")


@pytest.mark.any_ranks
def test_an_anisotropic_flux_on_a_communicator_of_ones_own():
    """Each rank solves its own problem. The constant is read when the run starts."""
    msh = mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
    stiffness = fem.Constant(msh, np.eye(2))
    tags = facet_tags(msh, left=lambda x: np.isclose(x[0], 0), right=lambda x: np.isclose(x[0], 1))
    problem = solver.Problem(
        msh,
        flux=lambda x, g: stiffness * g,
        dirichlet={1: 0},
        neumann={2: lambda x, n: 3 * n[0]},
        facet_tags=tags,
    )
    stiffness.value = np.diag([2.0 + comm.rank, 7.0])
    result = solver.solve(problem)
    assert result.stopped_by == "exact"
    assert result.levels[0].energy == pytest.approx(-4.5 / (2 + comm.rank))


@pytest.mark.any_ranks
def test_a_part_without_dirichlet_data_is_refused():
    points, cells = irregular(2)
    apart = np.vstack([points, points + 2]), np.vstack([cells, cells + len(points)])
    msh = dolfinx_mesh(*apart)
    tags = facet_tags(msh, left=lambda x: np.isclose(x[0], 0))
    with pytest.raises(solver.InputError, match=r"around \(2\.\d+, 2\.\d+\) has no Dirichlet"):
        solver.Problem(msh, mu=1, dirichlet={1: 0}, facet_tags=tags)
