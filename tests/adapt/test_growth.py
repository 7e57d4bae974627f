"""Several refinements in a level, and newest-vertex bisection, in whole runs."""

import pytest
from launching import cli, column, summary
from problems import ENERGIES, named

import solver


def test_forecasts_reach_an_accuracy_in_few_levels_and_about_as_few_cells():
    plain, hurried = (
        solver.solve(named("l-shape-linear"), degree=3, accuracy=1e-4, theta=theta)
        for theta in (0.5, None)
    )
    assert (plain.summary["settings"]["growth"], hurried.summary["settings"]["growth"]) == (1, 3)
    assert len(hurried.levels) < len(plain.levels) / 2
    assert hurried.summary["cells"] < 1.6 * plain.summary["cells"]
    assert sum(level.cells for level in hurried.levels) < 3.5 * hurried.summary["cells"]
    low, high = hurried.summary["bound"]["interval"]
    assert low - 1e-12 <= ENERGIES["l-shape-linear"] <= high + 1e-12


def test_the_papers_rate_with_newest_vertex_bisection():
    result = solver.solve(
        solver.load("z-shape-singular"), refinement="newest-vertex", max_cells=2e4
    )
    assert result.summary["rate"] == pytest.approx(-0.5, abs=0.04)
    with pytest.raises(solver.InputError, match="for triangles"):
        solver.solve(solver.load("fichera"), refinement="newest-vertex")


@pytest.mark.parametrize(("levels", "before", "after"), [(1, 1, 2), (3, 3, 1)])
def test_both_resume_on_other_ranks(here, levels, before, after):
    settings = {"refinement": "newest-vertex", "growth": 2, "linear_solver": "direct", "degree": 2}
    words = [f"--{key.replace('_', '-')}={value}" for key, value in settings.items()]
    cli("run", "ring", *words, "--max-levels", levels, "--no-plots", "--output", "o", ranks=before)
    cli("resume", "o", "--max-levels", 4, "--no-plots", ranks=after)
    whole = solver.solve(solver.load("ring"), max_levels=4, **settings)
    assert column("o", "cells") == [level.cells for level in whole.levels]
    assert summary("o")["energy"] == pytest.approx(whole.summary["energy"], rel=1e-10)


def test_levels_in_3d_grow_by_forecast_unless_theta_is_given_and_end_near_the_budget():
    plain, hurried = (
        solver.solve(named("fichera-linear"), degree=2, max_dofs=6000, theta=theta)
        for theta in (0.5, None)
    )
    assert len(hurried.levels) < len(plain.levels) / 2 and 6000 <= hurried.summary["dofs"] < 9000
    errors = [run.summary["energy"] - ENERGIES["fichera-linear"] for run in (plain, hurried)]
    assert 0 < errors[1] < 1.6 * errors[0]
