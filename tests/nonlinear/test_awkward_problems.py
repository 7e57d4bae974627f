"""Degenerate laws, holes in formulas, and runs that must not look like a success."""

import time

import numpy as np
import pytest
from launching import BARE, cli, summary
from problems import FAULTS, fault, from_text, gmsh, named, on_square

import solver
from solver.discrete.discretisation import Discretisation
from solver.physics.curve import MU0
from solver.runtime import clock


def at_probe(result):
    return result.summary["probes"]["p"]["u"]


@pytest.mark.parametrize("name", ["a-tanh-source", "a-max", "a-min", "a-where-law"])
def test_formulas_without_a_value_are_refused(name):
    with pytest.raises(solver.InputError, match=r"is not finite at \(-"):
        solver.solve(fault(name), max_dofs=300)


@pytest.mark.parametrize(
    ("mu", "source", "rest"),
    [
        (1, "sqrt(hypot(x - 0.31, y - 0.42) - 1e-4) > 0", ""),
        (1, "sign(log(x - 1e-4))", ""),
        (1, "min(1, max(x - 0.5, 0)/max(x - 0.5, 0))", ""),
        ("max(sqrt(t - 1), 1)", 1, ""),
        (1, 1, '[boundary.right]\nneumann = "max(0, asin(1.001*y))"'),
        (1, 1, '[boundary.right]\ndirichlet = "not acos(1.001*y) > 1"'),
        (1, "max(sqrt(-1), 1)", ""),
        (1, "where(sqrt(-1) > 0, 1, 2)", ""),
    ],
)
def test_no_operation_hides_a_nan(mu, source, rest):
    with pytest.raises(solver.InputError, match="not finite"):
        solver.solve(on_square(mu, source, rest), max_levels=1)


@pytest.mark.parametrize(
    "source", ["where(x > 0.5, sqrt(x - 0.5), 0) > 0.5", "x > 0.5 and sqrt(x - 0.5) > 0.5"]
)
def test_a_nan_that_is_never_used_is_no_fault(source):
    result = solver.solve(on_square(1, source), max_levels=1, bound=True).summary
    low, high = result["bound"]["interval"]
    assert low < -(0.75 / 16 + 1 / 192) / 2 < high < low + 1e-9


@pytest.mark.parametrize(
    ("name", "value", "tolerance"),
    [
        ("c-p6", 5 / 6, 2e-4),
        ("c-ramp-law", 2, 1e-12),
        ("c-ramp-mu", 0.844614, 1e-5),
        ("c-log", 1, 1e-12),
        ("c-origin", 0.545562, 2e-5),
    ],
)
def test_ordinary_formulas(name, value, tolerance):
    result = solver.solve(fault(name), max_dofs=2000)
    assert at_probe(result) == pytest.approx(value, abs=tolerance)
    assert not result.summary["warnings"]


@pytest.mark.parametrize("b", [1e-7, 3e-3, 2])
@pytest.mark.parametrize(
    ("mu", "function"),
    [
        ("1 + (1 - exp(-t))/t", lambda b: 1 - np.expm1(-b * b) / b**2),
        ("1 + (sqrt(1 + t) - 1)/t", lambda b: 1 + 1 / (np.sqrt(1 + b * b) + 1)),
        ("1 + atan(sqrt(t))/sqrt(t)", lambda b: 1 + np.arctan(b) / b),
    ],
)
def test_removable_singularities_in_t(mu, function, b):
    rest = '[boundary.right]\nneumann = "q"\n[probe]\np = [1, 0.5]\n[parameters]\nq = 1'
    result = solver.solve(on_square(mu, 0, rest, q=b * function(b)), max_levels=1, bound=True)
    assert at_probe(result) == pytest.approx(b, rel=1e-8)
    assert result.summary["bound"]["guaranteed"]


@pytest.mark.parametrize("data", ["sin(y - 0.5)/(y - 0.5)", "2*(1 - cos(y - 0.5))/(y - 0.5)^2"])
def test_removable_singularities_in_x(data):
    rest = f'[boundary.right]\ndirichlet = "{data}"\n[probe]\np = [1, 0.5]'
    assert at_probe(solver.solve(on_square(1, 0, rest), max_levels=2)) == pytest.approx(1, abs=1e-6)
    assert solver.solve(on_square(1, data), max_levels=1, bound=True).summary["bound"]["guaranteed"]


@pytest.mark.parametrize("method", ["newton", "kacanov"])
@pytest.mark.parametrize("p", [3, 10])
def test_the_p_laplacian(p, method):
    problem = on_square("(1e-8 + t)^((p - 2)/2)", 1, "[parameters]\np = 2", p=p)
    result = solver.solve(problem, method=method, accuracy=2e-3).summary
    q = p / (p - 1)
    assert result["energy"] == pytest.approx(-1 / (q * (q + 1)), rel=1e-5)
    assert result["bound"]["guaranteed"] and not result["warnings"]


def test_the_p_laplacian_at_a_corner():
    result = solver.solve(fault("c-p6-corner"), max_dofs=6000)
    assert result.summary["energy"] == pytest.approx(-0.4457, abs=5e-5)


@pytest.mark.parametrize("kind", ["auto", "amg"])
def test_a_tiny_unit_of_mu_is_no_zero_pivot(kind):
    result = solver.solve(on_square(1e-18, "1e-18*x"), linear_solver=kind, max_dofs=3000)
    assert result.summary["energy"] == pytest.approx(-1e-18 / 15, rel=1e-6, abs=0)


def test_a_regularisation_that_governs_the_law_is_warned_of():
    (warning,) = solver.solve(fault("b-p-low"), max_dofs=500).summary["warnings"]
    assert "the 1e-08 governs" in warning


@pytest.mark.parametrize("method", ["newton", "kacanov", "picard"])
def test_a_problem_without_a_solution_says_so(method):
    with pytest.raises(solver.SolverError, match=r"no solution.*stays below 1,"):
        solver.solve(fault("c-overload"), method=method, max_dofs=2000)


def test_an_overload_beside_a_sound_law_says_so():
    with pytest.raises(solver.SolverError, match="no solution"):
        solver.solve(on_square("where(x < 0.5, 1/sqrt(1 + t), 1)", 2), max_dofs=2000)


def test_a_very_sharp_knee_has_a_bound():
    coarse, fine = (solver.solve(fault("c-sharp"), max_dofs=n, bound=True) for n in (300, 2000))
    assert coarse.summary["bound"]["guaranteed"] and fine.summary["bound"]["guaranteed"]
    lows, highs = np.transpose([r.summary["bound"]["interval"] for r in (coarse, fine)])
    assert lows.max() < highs.min() and fine.summary["bound"]["relative"] < 0.4


def test_a_huge_contrast_is_named():
    result = solver.solve(fault("c-stiff"), max_dofs=2000)
    assert at_probe(result) == pytest.approx(0.5, abs=1e-6)
    assert "contrast of 1e+12" in result.summary["warnings"][0]


def test_an_exact_solution_that_solves_another_problem_is_warned_of():
    (warning,) = solver.solve(fault("a-abs"), rtol=1e-2).summary["warnings"]
    assert "does not solve this problem" in warning


def test_a_slow_iteration_is_no_success(here):
    words = "--method", "picard", "--max-dofs", 2000, "--output", "r", *BARE
    run = cli("run", FAULTS / "b-slow-steps.toml", *words, status=3)
    assert "has not converged" in run.stdout and "has not converged" in run.stderr
    assert "Fitted rate" not in run.stdout and summary("r")["iteration"] == "slow"
    result = solver.solve(fault("b-slow-steps"), max_dofs=2000).summary
    assert result["probes"]["p"]["B"][1] == pytest.approx(-0.501981, abs=1e-4)
    assert result["iteration"] == "converged"


def test_a_budget_of_a_few_steps_is_warned_of_but_is_no_failure(here):
    run = cli("run", "z-shape-arctan", "--max-levels", 3, "--output", "r", *BARE)
    assert "limits the accuracy" in run.stderr and summary("r")["iteration"] == "unfinished"


def test_a_damping_that_gets_nowhere_is_slow():
    problem = solver.load("z-shape-arctan")
    assert (
        solver.solve(problem, damping=1e-4, theta=0.1, max_levels=50).summary["iteration"] == "slow"
    )


@pytest.mark.parametrize("rule", [{"max_dofs": 6000}, {"rtol": 0.5}])
def test_a_small_residual_of_a_slow_method_is_not_trusted(rule):
    problem = solver.load("c-core", {"current": 500})
    result = solver.solve(problem, method="picard", degree=2, **rule)
    assert result.status == "budget" and result.summary["iteration"] == "slow"


@pytest.mark.parametrize(("levels", "theta"), [(2, 0.5), (3, 1), (6, 0.1)])
def test_no_rate_is_fitted_to_too_few_levels(levels, theta):
    assert solver.solve(named("l-shape"), max_levels=levels, theta=theta).summary["rate"] is None


@pytest.mark.parametrize("calls", [40, 55, 70])
def test_time_runs_out_in_any_phase(monkeypatch, calls):
    """Time is counted in looks at the clock, so the test does not depend on the machine."""
    looks = iter(range(10**6))
    start = time.perf_counter()

    class Counted:
        monotonic = time.monotonic

        @staticmethod
        def perf_counter():
            return start + 1000 * next(looks) / calls

    monkeypatch.setattr(clock, "time", Counted)
    result = solver.solve(fault("c-sharp"), max_seconds=1000, max_dofs=10**6, bound=True)
    assert result.stopped_by == "max_seconds" and next(looks) < 1.5 * calls
    assert "bound" in result.summary or "no time left" in result.summary["warnings"][0]


def test_regions_that_differ_only_in_their_current_share_their_kernels():
    x, y = np.meshgrid(np.linspace(0, 1, 21), np.linspace(0, 1, 11), indexing="ij")
    first = (11 * np.arange(20)[:, None] + np.arange(10)).ravel()
    cells = [c for k in first for c in ([k, k + 11, k + 12], [k, k + 12, k + 1])]
    names = [f"wire_{k // 2}" for k in range(400)]
    text = 'physics = "magnetostatics"\n[mesh]\nfile = "m.msh"\n[region."*"]\n'
    text += 'relative_permeability = 1\n[boundary.left]\nwhere = "x == 0"\ndirichlet = 0\n'
    text += "".join(f"[region.wire_{k}]\ncurrent = {k // 10}\n" for k in range(200))
    problem = from_text(text, {"m.msh": gmsh(np.c_[x.ravel(), y.ravel()], cells, names, {})})
    assert len(Discretisation(problem._loaded.model, 2).materials) == 1
    h = 10 * np.append(np.cumsum(np.arange(20)[::-1])[::-1], 0)  # the current beyond each x
    exact = -MU0 / 2 * (h[:-1] ** 2 + h[:-1] * h[1:] + h[1:] ** 2).mean() / 3
    result = solver.solve(problem)
    assert result.stopped_by == "exact" and result.summary["energy"] == pytest.approx(exact)
