"""The tables along lines."""

import numpy as np
import pytest
from in_process import command
from launching import BARE, cli, rows
from problems import from_text, toml

import solver

LINES = """
[line.round]
radius = "(inner + outer) / 2"
angles = [90, -45]
points = 28
[line."../out <b>"]
from = [0, 0]
to = [0.03, 0.04]
points = 11
"""


def columns(folder, name, *keys):
    table = rows(folder, name)
    return np.array([[float(row[key] or "nan") for row in table] for key in keys])


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_field_around_a_wire(here, ranks):
    command("examples", "ring", ".")
    with (here / "ring.toml").open("a") as file:
        file.write(LINES)
    cli("run", "ring.toml", *BARE, "--output", "o", ranks=ranks)
    keys = "angle", "distance", "x", "H_tangential", "H_normal"
    angle, distance, x, along, across = columns("o", "line-round.csv", *keys)
    assert angle == pytest.approx(np.linspace(90, -45, 28))
    assert (x[-1], distance[-1]) == pytest.approx((0.015 * 0.5**0.5, 0.015 * 0.75 * np.pi))
    assert along == pytest.approx(np.full(28, -100 / (2 * np.pi * 0.015)), rel=2e-3)
    assert abs(across).max() < 2

    (other,) = {path.name for path in here.glob("o/line-*")} - {"line-round.csv"}
    r, right = columns("o", other, "distance", "H_normal")
    assert np.isnan(right[9:]).all()  # beyond the rim
    assert right[1:9] == pytest.approx(-100 / (2 * np.pi * r[1:9]), rel=1e-2)


def test_a_line_in_3d_and_its_files_go_with_their_run(here):
    rest = '[boundary."*"]\ndirichlet = "x + 2*y - z"\n'
    line = "[line.a]\nfrom = [-1, -1, -1]\nto = [-1, 1, -1]\n"
    line += "[line.A]\nfrom = [0, 0, 0]\nto = [0, 0, -1]"
    (here / "p.toml").write_text(toml("fichera", "mu = 3", rest + line))
    command("run", "p.toml", *BARE, "--output", "o")
    found = sorted(columns("o", p.name, "flux_tangential").mean() for p in here.glob("o/line-*"))
    assert found == pytest.approx([3, 6])
    (here / "o/line-mine.csv").touch()
    command("run", "l-shape", "--max-levels", 1, *BARE, "--output", "o", "--overwrite")
    assert [path.name for path in here.glob("o/line-*")] == ["line-mine.csv"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("from = [0, 0]", "Give from and to"),
        ("from = [0, 0]\nto = [1, 0]\nradius = 1", "Give from and to"),
        ("from = [0, 0]\nto = [0, 0]", "same point"),
        ("from = [0, 0, 0]\nto = [1, 0]", "from: A point needs 2 coordinates"),
        ("radius = 24.5", "lies outside the mesh.*metres"),
        ('radius = "3 kg"', "has a unit"),
        ("radius = -1", "must be positive"),
        ("radius = 0.5\nangles = 90", "two different angles"),
        ("radius = 0.5\npoints = 2.5", "whole number"),
        ("radus = 0.5", "Did you mean 'radius'"),
    ],
)
def test_faults(keys, message):
    with pytest.raises(solver.InputError, match=message):
        from_text(f"{toml()}[line.a]\n{keys}")
