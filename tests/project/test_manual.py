"""The manual's links hold, and its tables match the code."""

import re
from dataclasses import fields

import pytest
from launching import ROOT, cli, rows, summary
from pages import PAGES, blocks, commands, page
from problems import from_text

import solver
from solver.cli import arguments
from solver.input.description import TOP
from solver.input.formulas.formula import ALIASES, FUNCTIONS
from solver.input.tables import LineTable
from solver.input.units import UNITS
from solver.physics import PHYSICS
from solver.problem import conditions
from solver.problem.settings import KINDS, Settings, spelt
from solver.problem.slips import SLIPS
from solver.quantities import kinds
from solver.studies.plan import combinations


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_commands_parse_and_references_exist(path):
    text = path.read_text(encoding="utf-8")
    for _, words in commands(text):
        parsed = arguments.parse(words)
        combinations("", arguments.settings_of(parsed), {})  # checks each value
    for link in re.findall(r'(?:\]\(|src=")([^)#"]+)', text):
        assert (path.parent / link).exists(), link
    for file, anchor in re.findall(r"\]\(([^)#]*)#([^)]+)\)", text):
        target = (path.parent / file if file else path).read_text(encoding="utf-8")
        titles = re.findall(r"^#+ (.*)", target.lower(), flags=re.M)
        assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], anchor
    for names, file in re.findall(r"((?:`\w+`(?:, )?)+) in `(\S+\.py)`", text):
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(def |class |\n){name}\b", (ROOT / file).read_text()), name


def test_each_slip_is_listed_with_its_upgrade_step():
    assert re.findall(r"^\| `(\w+)` \|", page("slips.md"), flags=re.M) == list(SLIPS)
    assert set(re.findall(r"\| `(\w+)` \|$", page("changelog.md"), flags=re.M)) == set(SLIPS)


def test_the_example_problem_file():
    text = page("problem-files.md")
    value = solver.solve(from_text(blocks(text, "toml")[0])).summary["probes"]["centre"]["u"]
    assert f"u is {value:.3f} at" in text


def test_the_example_device(here):
    cli("examples", "motor", ".")
    (here / "pole.toml").write_text(blocks(page("magnetostatics.md"), "toml")[0])
    found = solver.solve(solver.load("pole.toml"), max_levels=1).summary
    assert found["geometry"]["sector"] == pytest.approx(90)
    assert found["quantities"].keys() == {"shaft", "a"}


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
    boundary = [key for kind in conditions.KINDS.values() for key in kind.keys]
    wanted = {
        "problem-files.md": [
            *TOP,
            *boundary,
            *kinds.KINDS,
            *(key.rstrip("_") for key in LineTable.__annotations__),
            *UNITS,
            *FUNCTIONS,
            *ALIASES,
        ],
        "quantities.md": [key for kind in kinds.KINDS.values() for key in kind.keys],
    }
    for physics in PHYSICS.values():
        name = f"{physics.name or 'problem-files'}.md"
        wanted.setdefault(name, []).extend(key.name for key in physics.keys)
    for name, keys in wanted.items():
        assert set(re.findall(r"\w+", page(name))) >= set(keys), name
