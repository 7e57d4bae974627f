"""A stop at any moment leaves a whole proof or none."""

import itertools

from mpi4py import MPI

import pytest
from answers import KNEE_ENERGY, assert_inside, knee
from launching import cli, summary

from solver.adapt.run import Run
from solver.cli.running import exit_status
from solver.output.summary import summarise
from solver.physics import GENERAL
from solver.runtime import clock

GOAL = {"degree": 1, "goal_rtol": 0.012}


def stopped(count, cause):
    """The summary of a run that the last rank alone is asked to stop, from that callback on."""
    posed, comm, calls = knee()[0]._loaded, MPI.COMM_WORLD, itertools.count()
    run = posed.run(posed.settings.overridden(GOAL | {"max_seconds": 1e6}))

    def asked():
        return comm.rank == comm.size - 1 and next(calls) >= count

    if cause == "signal":
        run.clock.signalled = asked
    else:
        run.clock._late, run.clock.overdue = asked, lambda: False
    for _ in run:
        pass
    return summarise(run.outcome(), GENERAL), comm.bcast(next(calls), comm.size - 1), run.outcome()


def alike(interval):
    """A parallel factorisation sums in no fixed order."""
    return pytest.approx(interval, rel=1e-13, abs=0)


def width(entry):
    return entry["interval"][1] - entry["interval"][0]


@pytest.mark.parametrize(
    "cause", [pytest.param("signal", marks=pytest.mark.any_ranks(only=2)), "time"]
)
def test_a_stop_at_every_callback_in_turn(monkeypatch, cause):
    monkeypatch.setattr(clock, "LEAST_GRACE", -1)
    monkeypatch.setattr(clock, "GRACE", -1)
    whole, callbacks, _ = stopped(10**9, cause)
    assert whole["status"] == "converged" and whole["levels"] > 1 and callbacks > 30
    endings = set()
    for count in range(callbacks):
        result, _, outcome = stopped(count, cause)
        endings.add((result["status"], *(q["guaranteed"] for q in result["quantities"].values())))
        assert result["status"] == "interrupted" or result["complete"] == (exit_status(result) == 0)
        for name, entry in result["quantities"].items():
            earlier = [row[5] - row[4] for row in outcome.history.rows if row[2] == name]
            assert width(entry) > 0 and (entry["guaranteed"] or width(entry) <= min(earlier))
            if entry["guaranteed"]:  # it is the very proof of the run that was not stopped
                assert entry["interval"] == alike(whole["quantities"][name]["interval"])
                assert_inside({name: entry}, {name: knee()[1][name]})
        if bound := result.get("bound"):
            assert bound["guaranteed"] and bound["interval"] == alike(whole["bound"]["interval"])
            assert bound["interval"][0] <= KNEE_ENERGY <= bound["interval"][1]
    status = "interrupted" if cause == "signal" else "budget"
    assert (status, False) in endings and any(True in ending for ending in endings)


@pytest.mark.any_ranks
def test_a_proof_gets_its_grace_once_the_time_is_up():
    result = stopped(0, "time")[0]
    assert (result["stopped_by"], result["levels"], result["complete"]) == ("max_seconds", 1, True)
    assert_inside(result["quantities"], knee()[1])


def test_an_interrupted_resume_keeps_the_interval_of_the_earlier_mesh(here, monkeypatch):
    def interrupt(self):
        raise clock.Interrupted

    words = "--degree", 2, "--no-plots"
    cli("run", "ring", *words, "--max-levels", 1, "--output", "o")
    before = summary("o")["quantities"]["wire"]
    monkeypatch.setattr(Run, "_conclude", interrupt)
    cli("resume", "o", "--max-levels", 2, "--no-plots", status=128)
    assert summary("o")["levels"] == 2 and "bound" not in summary("o")
    assert summary("o")["quantities"]["wire"] == before | {"level": 0} and before["guaranteed"]
