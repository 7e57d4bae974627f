"""The ring and other round things, from drawing to interval."""

import shutil

import gmsh
import numpy as np
import pytest
import pyvista as pv
from launching import BARE, cli, column, summary
from problems import drawn

import solver
from solver import examples

# By one-dimensional quadrature, to 12 digits: the energy, and |B| at the probe.
RING = {100: (-0.859320339824, 1.180801295), 2000: (-31.8207747379, 1.753992910)}
POISSON = '[region."*"]\nmu = 1\nsource = 1\n[boundary."*"]\ndirichlet = 0\n'


def assert_is_the_ring(result, current):
    energy, b = RING[current]
    low, high = result["bound"]["interval"]
    assert result["bound"]["guaranteed"] and result["stopped_by"] == "accuracy"
    assert low <= energy <= high and result["dofs"] < 20_000 and not result["warnings"]
    assert np.hypot(*result["probes"]["steel"]["B"]) == pytest.approx(b, rel=1e-4)


@pytest.mark.parametrize(("current", "ranks"), [(100, 1), (2000, 3)])
def test_the_ring(here, current, ranks):
    cli("run", "ring", "--set", f"current={current}", "--no-plots", "--output", "o", ranks=ranks)
    assert_is_the_ring(summary("o"), current)
    geometry = summary("o")["geometry"]
    assert geometry["curved_cells"] > 0 and geometry["deviation"] < 1e-12 * 0.08
    grid = pv.read("o/solution.xdmf")
    assert np.linalg.norm(grid.points, axis=1).max() == pytest.approx(0.04, rel=1e-11)
    assert grid.area == pytest.approx(np.pi * 0.04**2, rel=1e-3)


def test_sixteen_sides_are_warned_of_or_fitted(here):
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(examples.path("ring").with_suffix(".geo")))
        for _, curve in gmsh.model.getEntities(1):
            gmsh.model.mesh.setTransfiniteCurve(curve, 17)
        gmsh.model.mesh.generate(2)
        gmsh.write("ring.msh")
    finally:
        gmsh.finalize()
    text = examples.path("ring").read_text()
    (here / "polygon.toml").write_text(text.replace('"ring.geo"', '"ring.msh"'))
    (warning,) = solver.solve(solver.load("polygon.toml"), max_levels=1).summary["warnings"]
    assert "bound are for the polygon" in warning
    (here / "fit.toml").write_text(text.replace('"ring.geo"', '"ring.msh"\ncurved = "fit"'))
    for current in RING:
        assert_is_the_ring(
            solver.solve(solver.load("fit.toml", {"current": current})).summary, current
        )


def test_resuming_needs_neither_the_drawing_nor_gmsh(here):
    words = "--linear-solver", "direct", "--no-plots"
    cli("run", "ring", "--max-levels", 5, *BARE, *words, "--output", "whole")
    cli("examples", "ring", "input")
    cli("run", "input/ring.toml", "--max-levels", 3, *words, "--output", "parts", ranks=2)
    shutil.rmtree("input")
    (here / "gmsh.py").write_text("raise ImportError")
    cli("resume", "parts", "--max-levels", 5, "--bound", "--no-plots", fresh=True)
    assert column("parts", "cells") == column("whole", "cells")
    assert column("parts", "energy") == pytest.approx(column("whole", "energy"), rel=1e-12)
    assert summary("parts")["geometry"] == summary("whole")["geometry"]
    assert summary("parts")["bound"]["guaranteed"]


def test_the_ball():
    result = solver.solve(
        drawn("Sphere(1) = {0, 0, 0, 1};", POISSON), max_levels=2, bound=True
    ).summary
    low, high = result["bound"]["interval"]
    # The guarantee is for the mesh's ball, and the energy goes with the radius to the fifth.
    slack = 5 * result["geometry"]["deviation"] * 2 * np.pi / 45
    assert result["bound"]["guaranteed"] and low - slack <= -2 * np.pi / 45 <= high
    assert high - low < 1e-4 and result["geometry"]["extent"] == pytest.approx([2, 2, 2], rel=1e-6)
