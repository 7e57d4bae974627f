"""Each PETSc option is honoured, refused or warned of."""

import numpy as np
import pytest
from launching import BARE, cli, summary
from petsc4py import PETSc
from problems import FAULTS

import solver
from solver.problem.settings import checked


def solved(options, name="b-sine", max_dofs=2500, **settings):
    problem = solver.load(FAULTS / f"{name}.toml")
    settings |= {"max_dofs": max_dofs, "petsc_options": options, "theta": 0.8}
    return solver.solve(problem, **settings).summary


def is_right(result):
    if result["probes"]:  # b-smooth
        return result["error"] < 2e-2 and result["probes"]["p"]["u"] == pytest.approx(1, abs=1e-3)
    return result["error"] < 4e-3 and result["energy"] == pytest.approx(-(np.pi**2) / 4, rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        "-pc_type none",
        "-PC_TYPE Jacobi",
        "-pc_type asm",
        "-pc_type mg",
        "-pc_type gamg -pc_gamg_threshold 0.02",
        "-pc_type lu",
        "-ksp_type gmres",
        "-ksp_type preonly",
        "-ksp_max_it 1",
        "-ksp_type cg -ksp_norm_type none -ksp_max_it 3",
        "-ksp_atol 1e30",
        "-ksp_diagonal_scale",
    ],
)
def test_options_that_can_work_give_the_solution_without_a_warning(options):
    result = solved(options)
    assert is_right(result) and not result["warnings"]


def test_a_preconditioner_alone_iterates():
    result, direct = (solved(options, "b-smooth", 1000) for options in ("-pc_type jacobi", None))
    assert is_right(result) and result["error"] == pytest.approx(direct["error"], rel=0.05)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("b-smooth", "-ksp_norm_type none"),
        ("b-sine", "-ksp_type cg -ksp_norm_type none"),
        ("b-sine", "-ksp_type cg -ksp_convergence_test skip"),
    ],
)
def test_an_iteration_that_could_not_end_gets_a_test(name, options):
    result = solved(options, name)
    (warning,) = result["warnings"]
    assert is_right(result) and f"did not use {options.split()[-2]} of" in warning


@pytest.mark.parametrize(
    "options",
    [
        "-ksp_type preonly -pc_type jacobi",
        "-pc_type jacobi -ksp_rtol 0.99",
        "-pc_type none -ksp_atol 1e30",
        "-pc_type jacobi -ksp_max_it 1",
        "-pc_type jacobi -ksp_convergence_test skip -ksp_max_it 2",
        "-mg_levels_ksp_max_it 0",
    ],
)
def test_inexact_solves_are_warned_of(options):
    warnings = solved(options, lam=1)["warnings"]
    assert sum(options in warning and "far off" in warning for warning in warnings) == 1


def test_a_huge_estimator_does_not_hide_inexact_solves():
    settings = {"method": "picard", "petsc_options": "-ksp_type preonly -pc_type none"}
    warnings = solver.solve(solver.load("c-core"), max_dofs=3000, **settings).summary["warnings"]
    assert any("-pc_type none" in warning for warning in warnings)


@pytest.mark.parametrize(
    "options",
    [
        "-ksp_max_it 0",
        "-ksp_max_it 1.5",
        "-ksp_rtol abc",
        "-ksp_rtol nan",
        "-ksp_rtol 1e30",
        "-ksp_atol -inf",
        "-pc_type",
        "-pc_type nonsense",
        "-ksp_monitor --pc_type",
    ],
)
def test_bad_values_are_refused_by_name(options):
    with pytest.raises(solver.InputError, match=options.split()[0]):
        solved(options)


def test_a_solver_that_diverges_is_named():
    with pytest.raises(solver.SolverError, match="-ksp_type richardson -pc_type none"):
        solved("-ksp_type richardson -pc_type none")


def test_an_option_that_only_the_larger_levels_use_is_not_taken_for_a_misspelt_one():
    (warning,) = solved("-mg_levels_ksp_max_it 2 -pc_tpye sor")["warnings"]
    assert "-pc_tpye" in warning and "mg_levels" not in warning
    (warning,) = solved("-mg_levels_ksp_max_it 2", max_dofs=100)["warnings"]
    assert "-mg_levels_ksp_max_it" in warning


@pytest.mark.parametrize("options", ["-pc_type gamg", "-pc_type mg", "-pc_type sor"])
def test_a_contrast_causes_no_false_alarm(options):
    result = solver.solve(solver.load("c-core"), petsc_options=options, theta=0.8, max_dofs=3000)
    assert not result.summary["warnings"]


def test_the_last_of_two_values_counts():
    given = checked("petsc_options", "-pc_type lu -ksp_monitor -PC_TYPE sor")
    assert given == {"pc_type": "sor", "ksp_monitor": ""}


def test_the_options_of_another_solver_are_left_alone():
    database = PETSc.Options()
    database["ksp_type"] = "richardson"
    try:
        PETSc.KSP().create().setFromOptions()
        before = database.getAll()
        assert not solved("-pc_type jacobi", max_dofs=100)["warnings"]
        assert database.getAll() == before
    finally:
        del database["ksp_type"]


def test_options_from_the_environment_and_misspelt_ones_are_named_once(here):
    (here / ".petscrc").write_text("-ksp_type preonly\n")
    words = "--max-dofs", 1000, "--petsc-options", "-pc_tpye jacobi", *BARE, "--output", "o"
    env = {"PETSC_OPTIONS": "-pc_type none"}
    said = cli("run", FAULTS / "b-smooth.toml", *words, env=env).stderr
    assert is_right(summary("o"))
    for text in (said, " ".join(summary("o")["warnings"])):
        assert text.count("-pc_tpye") == text.count("-ksp_type, -pc_type") == 1
