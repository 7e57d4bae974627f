"""A process does no more at its start than its run needs."""

from in_process import command
from launching import BARE, cli

from solver.output import presentation

PROGRAM = """
import os, sys
from solver.runtime import environment
before = {name for name in os.environ if "UCX" in name}
environment.prepare()
assert before == {name for name in os.environ if "UCX" in name}
from forms.compile import jit
jit.requested = None
from solver.cli.main import main
assert not main(sys.argv[1:])
slow = {"scipy", "h5py", "matplotlib", "ffcx.compiler", "meshes.files.abaqus"}
print("loaded", slow & {*sys.modules})
"""


def test_a_second_run_builds_no_form_and_loads_only_what_it_needs(here):
    words = "run", "c-core-table", "--max-levels", "1", *BARE
    command(*words, "--output", "first")
    assert "loaded set()" in cli(*words, "--output", "second", program=("-c", PROGRAM)).stdout


def test_the_answers_are_printed_before_the_pictures_are_drawn(here, monkeypatch, capsys):
    printed = []

    def draw(*_):
        printed.append(capsys.readouterr().out)
        return []

    monkeypatch.setattr(presentation, "draw", draw)
    command("run", "l-shape", "--max-levels", 1, "--output", "o")
    assert "Reached max_levels" in printed[0] and "Reached" not in capsys.readouterr().out
