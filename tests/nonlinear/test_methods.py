"""Newton and Kačanov, higher degrees, 3D, and laws that cannot be used."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import mesh
from problems import ENERGIES, assembled, c_core, finished_run, from_text, named, toml
from scipy.sparse import csr_array

import solver
from meshes.simplex.geometry import edge_lengths, measures
from solver import examples
from solver.nonlinear.methods.newton import Newton

STEEL = "H [A/m],B [T]\n4000,1.413\n8010,1.594\n24020,1.839\n96080,2.073\n"


@pytest.mark.parametrize(
    ("name", "degree", "cells"),
    [
        ("z-shape-singular", 2, 4000),
        ("z-shape-arctan", 2, 12_000),
        ("z-shape-arctan", 3, 12_000),
        ("z-shape-singular", 4, 40_000),  # before that, degree 4 falls faster than its rate
    ],
)
def test_rates_are_optimal_at_each_degree(name, degree, cells):
    result = solver.solve(named(name), degree=degree, damping="optimal", max_cells=cells)
    assert result.summary["rate"] == pytest.approx(-degree / 2, rel=0.1)


@pytest.mark.parametrize("method", ["picard", "kacanov", "newton"])
def test_each_method_reaches_the_z_shape_energy(method):
    settings = {"degree": 3, "damping": "optimal", "atol": 1.5e-4}
    result = solver.solve(named("z-shape-arctan"), method=method, **settings)
    assert min(level.energy for level in result.levels) > ENERGIES["z-shape-arctan"] - 1e-11
    assert result.levels[-1].energy < ENERGIES["z-shape-arctan"] + 1e-9
    assert result.summary["source_integral"] == pytest.approx(0.23558983106, abs=1e-6)


def test_kellogg():
    result = solver.solve(named("kellogg"), max_cells=60_000)
    assert result.summary["rate"] == pytest.approx(-0.5, rel=0.1)
    assert 2 * result.levels[-1].energy == pytest.approx(0.319238044578542, rel=5e-3)
    assert max(step.linear_iterations for step in result.steps) <= 15


@pytest.mark.parametrize(("theta", "levels"), [(0.5, 30), (None, 10)])
def test_fichera_has_the_optimal_rate_and_keeps_its_cell_quality(theta, levels):
    def worst(domain):
        corners = domain.corners()
        return (measures(corners) / edge_lengths(corners).max(axis=1) ** 3).min()

    run = finished_run(named("fichera"), degree=1, max_cells=80_000, theta=theta)
    cells, estimators = np.log([(r.cells, r.estimator) for r in run.levels if r.cells > 5000]).T
    assert np.polyfit(cells, estimators, 1)[0] == pytest.approx(-1 / 3, rel=0.1)
    assert len(run.levels) > levels
    assert worst(run.last.solution.space.domain) > worst(run.model.domain) / 2


def test_linear_fichera_reaches_its_energy():
    result = solver.solve(named("fichera-linear"), max_dofs=40_000)
    assert 0 < result.levels[-1].energy - ENERGIES["fichera-linear"] < 1e-4


def anisotropic():
    return solver.Problem(
        mesh.create_unit_square(MPI.COMM_SELF, 3, 3),
        flux=lambda x, g: ufl.as_vector([g[0] + g[0] ** 3 + g[1] / 2, (2 + x[0]) * g[1]]),
        source=20,
        dirichlet=0,
    )


@pytest.mark.parametrize(
    "make",
    [lambda: named("c-core"), lambda: named("fichera"), lambda: c_core(STEEL, 1e5), anisotropic],
    ids=["formula", "3d", "table", "flux"],
)
def test_the_jacobian_passes_a_taylor_test(make):
    u = finished_run(make(), max_levels=1).last.solution
    direction = np.random.default_rng(0).normal(size=len(u.owned)) * abs(u.owned).max()
    u.space.constraints.prolonged(direction)
    values, columns, starts = assembled(u, Newton.product).getValuesCSR()[::-1]
    slope = csr_array((values, columns, starts)) @ direction
    remainders = []
    for size in (1e-5, 5e-6, 2.5e-6):
        change = u.plus(size, direction).residual - u.residual
        remainders.append(np.linalg.norm(change - size * slope))
    assert np.log2(np.divide(remainders[:-1], remainders[1:])) == pytest.approx(2, abs=0.1)


def test_newton_converges_quadratically():
    steps = list(solver.iterate(named("c-core"), lam=1e-10, max_levels=1, linear_solver="direct"))
    residuals = np.array([step.residual for step in steps]) / steps[0].residual
    late = residuals[(residuals < 1e-2) & (residuals > 1e-12)]
    assert len(late) >= 3 and (late[1:] < 100 * late[:-1] ** 2).all()


@pytest.mark.parametrize("name", ["z-shape-arctan", "c-core", "c-core-table"])
def test_nested_newton_takes_at_most_three_steps(name):
    result = solver.solve(named(name), method="newton", max_dofs=10_000)
    assert max(level.steps for level in result.levels[3:]) <= 3


@pytest.mark.parametrize("method", ["kacanov", "newton"])
def test_meshes_and_steps_do_not_depend_on_units(method):
    text = toml(region='mu = "s * (1 + atan(t))"\nsource = "s"') + "[parameters]\ns = 1\n"
    for load in (lambda s: from_text(text, s=s), lambda s: solver.load("kellogg", {"scale": s})):
        runs = [solver.solve(load(s), method=method, max_dofs=1000) for s in (1, 1e6, 1e-6)]
        histories = [[(level.cells, level.steps) for level in run.levels] for run in runs]
        assert histories[0] == histories[1] == histories[2]


@pytest.mark.parametrize("method", ["picard", "kacanov", "newton"])
@pytest.mark.parametrize(
    ("mu", "flux"),
    [
        ("1 + t^2", 34),
        ("1 + sqrt(t)", 6),
        ("exp(t)", 2 * np.exp(4)),
        ("1 + tanh(t)", 2 + 2 * np.tanh(4)),
    ],
)
def test_increasing_laws_converge_from_zero(method, mu, flux):
    """The flux that belongs to u = 2x + 2 is given on the right."""
    rest = '[boundary.left]\nwhere = "x == -1"\ndirichlet = 0\n'
    rest += f'[boundary.right]\nwhere = "x == 1"\nneumann = {flux}\n[exact]\nu = "2*x + 2"'
    text = toml("quadrants", f'mu = "{mu}"', rest)
    result = solver.solve(from_text(text), method=method, degree=1, rtol=1e-6, max_levels=6)
    assert result.status == "converged" and result.levels[-1].error < 1e-4


def test_picard_samples_its_constants():
    problem = from_text(toml(region='mu = "1 + atan(t)"\nsource = 1'))
    step = next(s for s in solver.iterate(problem, method="picard", damping="paper"))
    assert step.damping == pytest.approx(1 / (1 + 3**0.5 / 2 + np.pi / 3) ** 2, rel=2e-3)


def test_contradicted_constants_are_warned_of():
    text = toml(region='mu = "1 + atan(t)"\nsource = 1\nalpha = 1.5\nlipschitz = 2')
    first, second = solver.solve(from_text(text), max_levels=1).summary["warnings"]
    assert "alpha = 1.5" in first and "lipschitz = 2" in second and "2.91" in second
    for name in examples.names():
        assert not solver.solve(named(name), max_levels=1, lam=0.01).summary["warnings"]


@pytest.mark.parametrize(
    ("mu", "message"),
    [
        ("-1", "not positive at t = 0"),
        ("t", "not positive at t = 0"),
        ("sqrt(t - 1)", "not finite at t = 0"),
        ("x", r"not positive at t = 0, x = \(-"),
    ],
)
def test_a_law_that_is_wrong_from_the_start_is_refused(mu, message):
    with pytest.raises(solver.InputError, match=f"region 'domain' is {message}"):
        solver.solve(from_text(toml(region=f'mu = "{mu}"\nsource = 1')))


@pytest.mark.parametrize("method", ["picard", "kacanov", "newton"])
@pytest.mark.parametrize("mu", ["1 / (1 + t)", "where(t < 1, 2, 1)"])
def test_a_law_fails_when_the_solution_leaves_its_monotone_range(mu, method):
    text = toml("quadrants", f'mu = "{mu}"\nsource = "f"') + "[parameters]\nf = 1\n"
    message = "is not monotone at t = 1"
    gentle = solver.solve(from_text(text, f=0.1), method=method, rtol=0.05)
    assert gentle.status == "converged" and message in gentle.summary["warnings"][0]
    with pytest.raises(solver.SolverError, match=message):
        solver.solve(from_text(text, f=30), method=method, rtol=0.05)


@pytest.mark.parametrize("lam", [0.1, 100])
def test_divergence_is_a_failure(lam):
    with pytest.raises(solver.SolverError, match="diverge"):
        solver.solve(named("z-shape-arctan"), damping=3, lam=lam)


def test_a_wild_step_fails_at_once():
    text = toml(region='mu = "1 + t"\nsource = 100\nalpha = 1\nlipschitz = 1')
    with pytest.raises(solver.SolverError, match="diverge"):
        solver.solve(from_text(text), max_levels=2)


def test_stalling_is_a_failure():
    with pytest.raises(solver.SolverError, match="stalled"):
        solver.solve(named("z-shape-arctan"), damping=1e-6, lam=1e-9)


def test_tiny_steps_do_not_pass_for_convergence():
    result = solver.solve(named("c-core"), method="picard", damping="paper", rtol=0.3, max_levels=8)
    assert (result.status, result.stopped_by) == ("budget", "max_levels")
    slow = solver.solve(named("z-shape-arctan"), damping=1e-6, max_cells=3000)
    assert "linearisation" in slow.summary["warnings"][0]


def test_a_jump_of_mu_along_the_mesh_needs_no_regions():
    rest = '[boundary."*"]\ndirichlet = "where(x > 0, x/10, x)"'
    problem = from_text(toml("quadrants", 'mu = "where(x > 0, 10, 1)"', rest))
    assert solver.solve(problem, max_levels=2).stopped_by == "exact"


def test_the_dirichlet_data_alone_drive_refinement():
    """u = 0 at every node of the first mesh, and the harmonic solution is known."""
    rest = '[boundary."*"]\ndirichlet = "exact"\n[exact]\nu = "sin(pi*x) * exp(pi*y)"'
    result = solver.solve(from_text(toml("quadrants", "mu = 1", rest)), degree=1, max_cells=5000)
    assert all(level.error < level.estimator for level in result.levels)
    assert result.levels[-1].error < 0.05 * result.levels[0].error


@pytest.mark.parametrize("method", ["picard", "kacanov", "newton"])
def test_the_dirichlet_term_has_the_unit_of_the_others(method):
    rest = '[boundary."*"]\ndirichlet = "sin(2*x) * exp(2*y)"\n[parameters]\nk = 1'
    text, settings = toml("quadrants", 'mu = "k"', rest), {"degree": 1, "max_levels": 7}
    runs = [solver.solve(from_text(text, k=k), method=method, **settings) for k in (1, 1e-6, 1e6)]
    first, *others = ([level.cells for level in run.levels] for run in runs)
    assert others == [first, first]


def test_a_solution_just_short_of_a_pole_of_the_law():
    """Fröhlich's law: H = 500 B / (1 - B/2), so that H = 1e6 has B = 2000/1001."""
    rest = '[boundary.left]\nwhere = "x == -1"\ndirichlet = 0\n[probe]\np = [0, 0.3]\n'
    rest += '[boundary.right]\nwhere = "x == 1"\nneumann = 1e6'
    problem = from_text(toml("quadrants", 'mu = "500/(1 - sqrt(t)/2)"', rest))
    probe = solver.solve(problem, max_levels=3, lam=1e-3).summary["probes"]["p"]
    assert probe["u"] == pytest.approx(2000 / 1001, rel=1e-6)


def test_cells_at_the_limit_of_floating_point_stop_the_run():
    rest = '[boundary."*"]\ndirichlet = "x > 0.3"'
    result = solver.solve(from_text(toml(region="mu = 1", rest=rest)), degree=1, rtol=1e-3)
    assert (result.status, result.stopped_by) == ("budget", "precision")
    assert np.isfinite(result.u.x.array).all()


@pytest.mark.parametrize("theta", [0.15, 1])
def test_multigrid_stays_linear_whatever_theta_is(theta):
    settings = {"theta": theta, "max_cells": 25_000, "petsc_options": "-ksp_rtol 1e-8"}
    run = finished_run(named("z-shape-arctan"), linear_solver="multigrid", lam=10, **settings)
    assert 3 < max(step.linear_iterations for step in run.steps) <= 16
    rows = sum(matrix.getSize()[0] for matrix in run.last.hierarchy.steps)
    assert 0 < rows < 1.5 * run.levels[-1].dofs
