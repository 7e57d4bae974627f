"""Every example of the manual works as it is typed, and prints what is shown."""

import re
import shutil
import tomllib
from pathlib import Path

import pytest
from in_process import command
from launching import ROOT, cli, rows
from pages import PAGES, blocks, commands_of, examples_in, page

import solver
from solver import examples
from solver.input.bh.reading import table_of

# These are followed step by step. In the others, the commands are only parsed.
FOLLOWED = ["README.md", "python.md", *(p.name for p in PAGES if p.name.startswith("tutorial"))]
_ANSWER = re.compile(r"(.+) = .*?([-\d.]+)\)? ± ([\d.]+) [\w ]+, guaranteed\.")


def assert_shows(shown, said):
    """Another Gmsh may mesh differently, so intervals need only overlap and be alike."""
    printed = {m[1]: m for m in map(_ANSWER.fullmatch, said.splitlines()) if m}
    for line in shown.splitlines():
        if not (answer := _ANSWER.fullmatch(line)):
            assert line in said.splitlines()
            continue
        assert answer[1] in printed, said
        (value, radius), (found, width) = (
            map(float, m.groups()[1:]) for m in (answer, printed[answer[1]])
        )
        assert abs(value - found) <= radius + width and radius / 4 <= width <= 4 * radius, said


def follow(name, capfd):
    for action, file, language, block in examples_in(page(name)):
        if language == "text":
            assert_shows(block, capfd.readouterr().out)
        elif language == "python":
            capfd.readouterr()
            exec(block, {})
        elif language == "sh":
            for ranks, words in commands_of(block):
                command(*words) if ranks == 1 else print(cli(*words, ranks=ranks).stdout)
        else:
            with Path(file).open({"file": "w", "append to": "a"}[action], encoding="utf-8") as own:
                own.write(f"\n{block}" if action == "append to" else block)


@pytest.mark.parametrize("name", FOLLOWED)
def test_following_a_page(here, capfd, name):
    shutil.copy(ROOT / "docs/relay.fem", here)
    follow(name, capfd)
    if "--output curve" in page(name):
        curve = rows("curve", "study.csv")
        force = "lift.y" if "lift.y" in curve[0] else "pull.y"
        assert [row[f"{force}.guaranteed"] for row in curve] == ["True"] * 4
        ends = [float(row[f"{force}.{end}"]) for row in curve for end in ("low", "high")]
        assert ends == sorted(ends) and ends[-1] < 0  # it falls as the gap opens
        assert "data:image/png" in (here / "curve/report.html").read_text()


@pytest.mark.parametrize("name", [p.name for p in PAGES if p.name not in FOLLOWED])
def test_the_files_and_fragments_of_a_page_load(here, name):
    for example in examples.names():
        for file in examples.files(example):
            shutil.copy(file, here)
    found = [block for block in examples_in(page(name)) if block[2] not in ("sh", "text")]
    assert all(action for action, *_ in found) and not blocks(page(name), "python")
    for action, file, _, block in found:
        if action == "file":
            Path(file).write_text(block, encoding="utf-8")
    for action, file, language, block in found:
        if action == "adds to":
            content = tomllib.loads(examples.path(file).read_text())
            for key, value in tomllib.loads(block).items():
                merged = isinstance(value, dict) and key != "mesh"
                content[key] = content.get(key, {}) | value if merged else value
            solver.load(content)
        elif language == "toml":
            solver.load(file)
        elif language == "csv":
            assert len(table_of(Path(file).read_bytes(), {}).b) > 1
        else:
            command("inspect", file)
