"""Quantities that are asked of a finished result, and runs that leave the proof for later."""

import answers
import numpy as np
import pytest
from answers import assert_inside
from launching import cli, summary
from problems import dolfinx_mesh, irregular

import solver
from solver.quantities import answers as evidence


@pytest.mark.any_ranks
def test_a_quantity_is_asked_after_the_solve_and_refines_on_if_it_must():
    problem, truth = answers.one_wire()
    result = solver.solve(problem, max_levels=1)
    before, push = dict(result.summary), truth["push"][0][1]
    same = result.quantity(force="wire")
    assert np.array(same.interval) == pytest.approx(np.array(result.quantities["push"].interval))
    fine = result.quantity(force="wire", goal_rtol=1e-3)
    low, high = fine.interval[1]
    assert fine.guaranteed and low <= push <= high and high - low <= 2e-3 * abs(push)
    assert np.ptp(same.interval[1]) > 2e-3 * abs(push) and result.summary == before


@pytest.mark.any_ranks
def test_questions_share_the_witnesses_and_get_the_answers_that_they_would_alone(monkeypatch):
    problem, made = answers.one_wire()[0], []
    questions = [{"force": "wire"}, {"B": [0.1, 2]}, {"mean": "u"}, {"force": "wire"}]
    alone = [solver.solve(problem, max_levels=1).quantity(**keys) for keys in questions]
    result = solver.solve(problem, max_levels=1)
    for name in ("Witnesses", "Certificate"):
        kind = getattr(evidence, name)
        monkeypatch.setattr(evidence, name, lambda *a, kind=kind: made.append(kind) or kind(*a))
    for keys, expected in zip(questions, alone, strict=True):
        assert np.allclose(result.quantity(**keys).interval, expected.interval, 1e-9, 0)
    assert len(made) == 2
    result.quantity(mean="u", max_seconds=100, max_levels=1)
    assert len(made) == 4


def test_a_stored_run_can_be_asked_too_and_says_if_it_falls_short(here):
    cli("run", "ring", "--degree", 2, "--max-levels", 1, "--no-plots", "--output", "o")
    result = solver.read("o")
    with pytest.warns(UserWarning, match="not met: max_levels"):
        mean = result.quantity(mean="By", region="steel", goal_rtol=1e-3, max_levels=1)
    assert mean.guaranteed and mean.interval[0] <= 0 <= mean.interval[1]
    assert not result.quantity(mean="u", proof=False).guaranteed


def test_a_misasked_quantity_is_refused():
    result = solver.solve(answers.one_wire()[0], max_levels=1)
    for keys, message in [
        ({"force": "wyre"}, "Did you mean 'wire'"),
        ({"forse": "wire"}, "Did you mean 'force'"),
        ({"goal_rtol": 0.1}, "Give one of"),
        ({"torque": "wire", "about": [3000, 0]}, "far_pivot"),
    ]:
        with pytest.raises(solver.InputError, match=message):
            result.quantity(**keys)
    from_code = solver.Problem(dolfinx_mesh(*irregular(2)), mu=1, source=1, dirichlet=0)
    with pytest.raises(solver.InputError, match="loaded from a file"):
        solver.solve(from_code, max_levels=1).quantity(mean="u")


def test_without_the_proof_a_run_stops_on_estimates_and_resume_proves_them(here):
    words = "--degree", 2, "--goal-rtol", 1e-4, "--no-plots"
    said = cli("run", "ring", *words, "--no-proof", "--output", "o")
    guessed = summary("o")
    assert "only an estimate, because it was not proved" in said.stdout and not said.stderr
    assert guessed["stopped_by"] == "goal_rtol" and not guessed["bound"]["guaranteed"]
    assert not guessed["quantities"]["wire"]["inductance"]["guaranteed"]
    cli("resume", "o", "--proof", "--no-plots")
    assert_inside(summary("o")["quantities"], answers.ring()[1])
    assert summary("o")["levels"] == guessed["levels"] and summary("o")["bound"]["guaranteed"]
