"""Many runs in one process, and runs that were stored earlier."""

import gc
import shutil

import numpy as np
import pytest
from dolfinx import mesh
from in_process import command
from launching import ROOT, summary

import solver
from forms.compile import jit
from solver.enclosures import convexity
from solver.results.retained import Retained


def beam(stiffness):
    return {
        "mesh": {"builtin": "l-shape"},
        "parameters": {"a": stiffness},
        "region": {"*": {"mu": "a + t", "source": 1}},
        "boundary": {"*": {"dirichlet": 0}},
        "quantity": {"level": {"mean": "u"}},
    }


def live_meshes():
    gc.collect()
    return sum(isinstance(thing, mesh.Mesh) for thing in gc.get_objects())


def test_kept_results_hold_no_meshes_and_compile_nothing():
    def solved(stiffness):
        return solver.solve(solver.load(beam(stiffness)), degree=2, max_levels=2)

    results = [solved(1.5)]
    before = live_meshes(), len(jit._loaded)
    results += [solved(stiffness) for stiffness in np.linspace(2, 4, 12)]
    assert (live_meshes(), len(jit._loaded)) == before
    means = [result.quantities["level"].value for result in results]
    assert (np.diff(means) < 0).all()
    assert results[1].evaluate([-0.5, 0.5], "mu") == pytest.approx(2, abs=0.01)
    del results
    assert live_meshes() == before[0]


def test_a_run_of_the_first_release_is_read_and_left_as_it_is(here):
    shutil.copytree(ROOT / "tests/fixtures/format-1/run", "old")
    before = {path: path.read_bytes() for path in here.glob("old/*")}
    result = solver.read("old")
    assert result.summary == summary("old") and result.quantities == {}
    assert result.u.x.array.size == result.levels[-1].dofs == summary("old")["dofs"]
    assert result.plot("regions").axes and result.status in ("budget", "converged")
    assert "<div>" in result._repr_html_() and repr(result)
    assert {path: path.read_bytes() for path in here.glob("old/*")} == before
    command("plot", "old")
    assert "data:image/png" in (here / "old/report.html").read_text()


def test_what_python_saves_can_be_resumed(here):
    solver.solve(solver.load(beam(2)), goal_rtol=1e-2, degree=2).save("o")
    command("resume", "o", "--goal-rtol", 1e-3, "--no-plots", "--quiet")
    whole = solver.read("o")
    low, high = whole.quantities["level"].interval
    assert (high - low) / 2 < 1e-3 * high
    levels = np.genfromtxt("o/intervals.csv", delimiter=",", skip_header=1, usecols=0)
    assert levels.tolist() == list(range(len(whole.levels)))


def test_results_are_evaluated_in_turn_without_being_set_up_again(monkeypatch):
    results = [solver.solve(solver.load(beam(a)), degree=2, max_levels=2) for a in (1, 2)]
    points = np.random.default_rng(0).uniform(-1, 1, (40, 2))
    together = [result.evaluate(points, "flux") for result in results]
    monkeypatch.delattr(Retained, "restored")
    alone = [[result.evaluate(point, "flux") for result in results] for point in points]
    assert np.swapaxes(alone, 0, 1) == pytest.approx(np.array(together), rel=1e-13, nan_ok=True)


def test_a_law_without_x_is_proved_monotone_once(monkeypatch):
    searches, run = [], convexity._Search.run
    monkeypatch.setattr(convexity._Search, "run", lambda self: searches.append(0) or run(self))
    convexity._without_x.cache_clear()
    for stiffness in (1.5, 1.5, 2.5):
        result = solver.solve(solver.load(beam(stiffness)), degree=2, max_levels=1)
        assert result.quantities["level"].guaranteed
    assert len(searches) == 2
