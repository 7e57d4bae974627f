"""The commands that solve nothing."""

import errno
import json
import os
from pathlib import Path

import pytest
from launching import ROOT, cli, refusal
from problems import gmsh, strip


def test_inspect_counts_and_measures(here):
    (here / "m.msh").write_text(strip(4, 2.0))
    facts = json.loads(cli("inspect", "m.msh", "--json").stdout)
    assert (facts["dimension"], facts["cells"], facts["measure"]) == (2, 8, 2)
    assert list(facts["regions"]) == ["west", "east"]
    assert facts["boundaries"]["middle"]["interior_facets"] == 1
    lines = [line.split() for line in cli("inspect", "m.msh").stdout.splitlines()]
    assert ["middle", "2", "1", "1", "(1", "inside)"] in lines and ["(untagged)", "8"] in lines
    (here / "m.msh").write_text(strip()[:200])
    assert "m.msh" in refusal("inspect", "m.msh")


@pytest.mark.parametrize("file", ["m.msh", "p.toml"])
def test_inspect_warns_of_a_slip_and_goes_on(here, file):
    points = [(0, 0), (1, 0), (0, 1), (1, 0), (1, 1), (0, 1)]
    (here / "m.msh").write_text(gmsh(points, [[0, 1, 2], [3, 4, 5]], ["a", "b"], {}))
    (here / "p.toml").write_text('[mesh]\nfile = "m.msh"\n[region."*"]\nmu = 1')
    warnings = json.loads(cli("inspect", file, "--json").stdout)["warnings"]
    assert "crack" in warnings[0] and all(isinstance(warning, str) for warning in warnings)
    assert cli("inspect", file).stderr.splitlines() == [f"Warning: {text}" for text in warnings]


@pytest.mark.parametrize(
    ("words", "room"),
    [
        (("convert", ROOT / "docs/relay.fem", "o"), 1),
        (("examples", "c-core-table", "o"), 2),
        (("inspect", "m.msh", "--picture", "o/groups.pdf"), 0),
        (("plot", "o"), 0),
    ],
)
def test_a_full_disk_leaves_all_as_it_was(here, monkeypatch, words, room):
    """There is room for so many files, and half of the next."""
    (here / "m.msh").write_text(strip())
    cli("run", "l-shape", "--max-levels", 1, "--no-plots", "--output", "o")
    before, written = {file: file.read_bytes() for file in here.glob("o/*")}, []
    write_bytes = Path.write_bytes

    def filling(path, content):
        written.append(path)
        if len(written) <= room:
            return write_bytes(path, content)
        write_bytes(path, content[: len(content) // 2])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", filling)
        message = refusal(*words, status=1)
    assert "Cannot write o/" in message and "No space" in message and "partial" not in message
    assert {file: file.read_bytes() for file in here.glob("o/*")} == before
    cli(*words)
