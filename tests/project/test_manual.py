"""The manual's examples work as typed, and its tables match the code."""

import re
import shlex
from dataclasses import fields

import pytest
from launching import ROOT, cli, rows, summary
from problems import from_text

import solver
from solver.cli import arguments
from solver.input.formula import ALIASES, FUNCTIONS
from solver.input.units import UNITS
from solver.physics import PHYSICS
from solver.problem import conditions
from solver.problem.settings import KINDS, Settings, spelt
from solver.studies.plan import combinations

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, flags=re.S)


def commands(text):
    """Each as its ranks and the words after the program's name."""
    program = r"(?:python -m solver|picard-afem|scripts/run)(?: -n \d+)?"
    pattern = rf"^\s*(?:mpirun -n (\d+) |srun )?{program}(.*)"
    found = re.findall(pattern, "".join(blocks(text, "sh")), flags=re.M)
    return [(int(ranks or 1), shlex.split(rest, comments=True)) for ranks, rest in found]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_commands_parse_and_references_exist(path):
    text = path.read_text(encoding="utf-8")
    for _, words in commands(text):
        parsed = arguments.parse(words)
        combinations("", arguments.settings_of(parsed), {})  # checks each value
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (path.parent / link).exists(), link
    for names, file in re.findall(r"((?:`\w+`(?:, )?)+) in `(\S+\.py)`", text):
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def |class |\n){name}\b", (ROOT / file).read_text()), name


def test_the_python_examples_print_what_is_shown(capsys):
    text = page("python.md")
    for code, output in zip(blocks(text, "python"), blocks(text, "text"), strict=True):
        exec(code, {})
        assert capsys.readouterr().out == output


def test_the_example_problem_file():
    text = page("problem-files.md")
    value = solver.solve(from_text(blocks(text, "toml")[0])).summary["probes"]["centre"]["u"]
    assert f"u is {value:.3f} at" in text


def test_the_tutorial(here):
    text = page("tutorial.md")
    (here / "magnet.toml").write_text(blocks(text, "toml")[0])
    said = "".join(cli(*words, ranks=ranks).stdout for ranks, words in commands(text))
    shown, printed = (re.search(r"At gap.* (\S+)\) T", t)[1] for t in (text, said))
    assert float(printed) == pytest.approx(float(shown), rel=1e-4)
    assert summary("magnet")["bound"]["relative"] <= 1e-3
    curve = {float(row["current"]): float(row["gap.|B|"]) for row in rows("curve", "study.csv")}
    assert [curve[i] for i in (500, 5000, 50000)] == pytest.approx(
        [0.2949, 1.2943, 1.7945], rel=5e-3
    )


def test_the_commands_of_the_reference(here):
    for ranks, words in commands(page("command-line.md")):
        cli(*words, "--no-plots", ranks=ranks)
    assert summary("first")["energy"] == pytest.approx(-0.054028964318, rel=2e-6)
    assert len(rows("sweep", "study.csv")) == 4


def test_every_setting_option_and_key_is_documented():
    text = page("command-line.md")
    for field in fields(Settings):
        default = "" if field.default is None else str(field.default).lower()
        kind, meaning = field.metadata["kind"].wanted, field.metadata["help"]
        assert f"| `{spelt(field.name)}` | {kind} | {default} | {meaning} |" in text
    for parser in arguments.build()[1].values():
        for action in parser._actions:
            assert action.dest in KINDS or all(o in text for o in action.option_strings[-1:])
    words = set(re.findall(r"\w+", page("problem-files.md")))
    keys = [key.name for physics in PHYSICS.values() for key in physics.keys]
    keys += [key for kind in conditions.KINDS.values() for key in kind.keys]
    assert words >= {*keys, *UNITS, *FUNCTIONS, *ALIASES}
