"""Meshes and boundary tables that are probably slips, and the ways to say what is meant."""

import re

import meshio
import numpy as np
import pytest
from problems import FAULTS, from_text, gmsh, strip

import solver
from meshes.distributed.seams import Pairing
from meshes.slips import Slip
from solver.problem.sector import Sector
from solver.problem.slips import SLIPS

TRIALS = FAULTS.parent / "trials"
MAGNETIC, ROUND = 'physics = "magnetostatics"\n', 'geometry = "axisymmetric"\n'


def varied(path, more="", top="", files=None, **replaced):
    """A sample with further tables, and with words replaced in it and in its mesh file."""
    text = path.read_text()
    name = re.search(r'file = "(.*)"', text)[1]
    texts = {"p.toml": text, name: path.with_name(name).read_text()}
    for old, new in replaced.values():
        assert any(old in text for text in texts.values())
        texts = {key: text.replace(old, new) for key, text in texts.items()}
    return from_text(top + texts.pop("p.toml") + more, texts | (files or {}))


def slips(rest, file, top="", name="m.msh"):
    """The names of those that would be refused."""
    law = "relative_permeability" if MAGNETIC in top else "mu"
    text = f'accept = {list(SLIPS)}\n{top}[region."*"]\n{law} = 1\n[mesh]\nfile = "{name}"\n{rest}'
    warnings = from_text(text, {name: file})._loaded.model.warnings
    return [warning.name for warning in warnings if isinstance(warning, Slip)]


def table(name, condition="dirichlet = 0", where=None):
    return f'[boundary."{name}"]\n{condition}\n' + (f'where = "{where}"\n' if where else "")


def at_p(problem, **settings):
    summary = solver.solve(problem, **{"max_levels": 1, "proof": False} | settings).summary
    assert not summary["warnings"]
    return summary["probes"]["p"]["u"]


@pytest.mark.parametrize(
    ("name", "slip", "words"),
    [
        ("trials/defaults/unjoined", "crack", r"crack: near \(1, "),
        ("trials/defaults/either", "empty_where", "alternative 2 of 2"),
        ("trials/defaults/third", "sector", "120 degrees"),
        ("trials/defaults/rotor", "turned_sides", "turn by 15 degrees"),
        ("trials/defaults/strip", "unread", "different thicknesses"),
        ("trials/defaults/linked", "unread", r"\*EQUATION"),
        ("trials/intervals/outer-with-interface", "inner_dirichlet", "CombinedBoundary"),
        ("trials/intervals/off-axis", "off_axis", "x = 1e-09 m"),
        ("faults/b-frame", "incomplete_mesh", r"no cells for Surface 2 around \(0.5, 0.5, 0\)"),
        ("faults/b-wrap", "unpaired_sides", "Periodic pairs on 'left', 'right'"),
        ("faults/b-tube", "axisymmetric_elements", r"\(DCAX3\)"),
        ("faults/b-tube-stress", "axisymmetric_elements", r"\(CAX3\)"),
        ("faults/b-cut", "incomplete_mesh", "only one partition.*partition 2"),
        ("faults/b-inlet", "snapped_where", r"\(1, 0.325\)"),
    ],
)
def test_samples_are_refused(name, slip, words):
    with pytest.raises(solver.InputError, match=rf'{words}.*\n.*accept = \["{slip}"\]'):
        solver.load(FAULTS.parent / f"{name}.toml")


def squares(gap=0.0, start=0.0):
    """Two unit squares with nodes of their own."""
    square = np.array([[start, 0], [1, 0], [1, 1], [start, 1]])
    sides = {"left": [[0, 3]], "a": [[1, 2]], "b": [[4, 7]], "right": [[5, 6]]}
    sides["all"] = [[k + i, k + (i + 1) % 4] for k in (0, 4) for i in range(4)]
    points = np.vstack([square, np.add(square, [1 + gap, 0])])
    return gmsh(points, [[0, 1, 2], [0, 2, 3], [4, 5, 6], [4, 6, 7]], ["air"] * 4, sides)


ENDS, INSULATED = table("left") + table("right", "dirichlet = 1"), "neumann = 0"


@pytest.mark.parametrize(
    ("tables", "is_slip"),
    [
        (ENDS, True),
        (table("*") + ENDS, True),
        (table("all"), True),
        (ENDS + table("a", INSULATED), True),
        (ENDS + table("a", INSULATED) + table("b", INSULATED), False),
        (ENDS + table("slit", INSULATED, "x == 1"), False),
        (ENDS + table("a", 'periodic = "b"'), False),
    ],
)
def test_a_crack_needs_a_pairing_or_a_table_for_both_sides(tables, is_slip):
    assert slips(tables, squares()) == (["crack"] if is_slip else [])


def test_a_drawings_crack_with_a_condition_of_its_own():
    slit = table("slit", "dirichlet = 0.5", "x == 1")
    assert at_p(varied(TRIALS / "defaults/unjoined.toml", slit)) == pytest.approx(0.25)


def test_separate_parts():
    assert slips(ENDS, squares(0.1)) == []
    assert slips(ENDS, squares(0.1), MAGNETIC) == ["separate_parts"]
    assert slips(ENDS + table("a", 'periodic = "b"'), squares(0.1), MAGNETIC) == []
    alternating = table("left") + table("b", 'antiperiodic = "right"')
    assert slips(alternating, squares(0.1)) == ["separate_parts"]


def test_the_rotor_with_air_in_its_band():
    band = {"band": ("Surface{3}; Delete; };", "Surface{2}; };")}
    band["ring"] = ("{ Surface{2}; Delete; }{ Surface{1}; }", "{ Surface{2}; }{ Surface{1}; }")
    band["rest"] = (
        "BooleanIntersection",
        "Recursive Delete{ Surface{2, 3}; }\nBooleanIntersection",
    )
    problem = varied(TRIALS / "reports/rotor.toml", **band)
    result = solver.solve(problem, max_levels=1, degree=3, proof=False)
    assert result.quantities["shaft"].value == pytest.approx(-5.305, rel=0.01)


def test_ties_that_the_problem_pairs():
    sides = table("a", 'periodic = "b"', "x == 0.9") + table("b", "", "x == 1.1")
    assert at_p(varied(TRIALS / "defaults/linked.toml", sides)) == pytest.approx(0.5 / 1.8)
    others = table("a", 'periodic = "b"', "y == 0") + table("b", "", "y == 1")
    with pytest.raises(solver.InputError, match="ties nodes"):
        varied(TRIALS / "defaults/linked.toml", others)


def test_declared_pairs_need_a_table_for_each_side():
    path = FAULTS / "b-wrap.toml"
    with pytest.raises(solver.InputError, match="Periodic pairs"):
        varied(path, table("left", INSULATED))
    both = varied(path, table("left", INSULATED) + table("right", INSULATED))
    assert not both._loaded.model.warnings
    exact = (1 - 1 / np.cosh(np.pi)) / (4 * np.pi**2)
    paired = varied(path, table("left", 'periodic = "right"'))
    assert at_p(paired, degree=4) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("cards", ["*Surface, name=a\n1, S1\n3,\n", "*Nset, nset=a\n1, 2, 9\n"])
def test_a_boundary_that_is_partly_read_matters_only_if_it_is_named(cards):
    file = (FAULTS / "plate.inp").read_text() + cards
    assert slips(table("Set-1"), file, name="m.inp") == []
    assert slips(table("A*"), file, name="m.inp") == ["unread"]


def test_curves_that_are_not_read_need_curved_false():
    file = (FAULTS / "netgen.vol").read_text().replace("endmesh", "curvedelements\n1\nendmesh")
    assert slips(table("left"), file, name="m.vol") == ["unread"]
    assert slips("curved = false\n" + table("left"), file, name="m.vol") == []


def test_hidden_cells(tmp_path):
    cells = [("triangle", [[0, 1, 2], [0, 2, 3]])]
    hidden = {"vtkGhostType": [np.array([0, 32], np.uint8)]}
    square = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
    meshio.Mesh(square, cells, cell_data=hidden).write(tmp_path / "m.vtu")
    assert slips(table("*"), (tmp_path / "m.vtu").read_bytes(), name="m.vtu") == ["unread"]


@pytest.mark.parametrize(
    ("tables", "top", "expected"),
    [
        (table("left") + table("all", "dirichlet = 1", "x == 0"), "", ["overridden"]),
        (table("*") + table("left", "dirichlet = 1"), "", []),
        (table("rigth", where="x == 1"), "", ["boundary_name"]),
        (table("right") + table("right2", where="y == 1"), "", []),
        (table("left", "dirichlet = 1e-6"), MAGNETIC + ROUND, ["overridden"]),
        (table("rim", 'dirichlet = "y"', "x == 0 or y == 1"), MAGNETIC + ROUND, ["overridden"]),
        (table("left", 'dirichlet = "2 * x"'), MAGNETIC + ROUND, []),
        (table("*", "dirichlet = 1e-6"), MAGNETIC + ROUND, ["overridden"]),
        (table("left", "neumann = 1"), MAGNETIC + ROUND, []),
        (table("[lm]*"), MAGNETIC, ["inner_dirichlet"]),
        (table("[lm]*"), "", []),
        (table("left") + table("middle"), MAGNETIC, []),
    ],
)
def test_boundary_tables(tables, top, expected):
    assert slips(tables, strip(), top) == expected


@pytest.mark.parametrize(
    ("start", "tables", "is_slip"),
    [
        (1e-12, "", False),
        (1e-8, "", True),
        (5e-4, table("*", INSULATED), True),
        (5e-4, table("*"), False),
        (5e-4, table("bore", INSULATED, "x < 0.001"), False),
        (0.01, "", False),
    ],
)
def test_a_mesh_that_misses_the_axis(start, tables, is_slip):
    points = [[start, 0], [1, 0], [1, 1], [start, 1]]
    file = gmsh(points, [[0, 1, 2], [0, 2, 3]], ["air"] * 2, {"rim": [[1, 2]]})
    assert slips(tables + table("rim"), file, MAGNETIC + ROUND) == (["off_axis"] if is_slip else [])


def test_a_thin_bore_with_a_condition_is_sound():
    assert not solver.load(TRIALS / "intervals/thin-bore.toml")._loaded.model.warnings


def test_putting_a_drawing_on_the_axis_adds_to_its_deviation():
    nearer = {"start": ("{1e-06, -30", "{2e-09, -30")}
    model = varied(TRIALS / "intervals/off-axis.toml", **nearer)._loaded.model
    assert model.deviation == pytest.approx(2e-12, rel=1e-3)


def test_only_a_mesh_file_leaves_the_shape_unknown():
    model = solver.load("c-core")._loaded.model
    assert model.deviation is None and not model.builtin
    assert solver.load("l-shape")._loaded.model.builtin


def test_where_that_ends_on_a_drawn_circle():
    path = TRIALS / "defaults/third.toml"
    sound = {"sign": ("antiperiodic", "periodic")}
    assert not varied(
        path, table("tip", where="hypot(x, y) == 0.005"), **sound
    )._loaded.model.warnings
    with pytest.raises(solver.InputError, match="left out"):
        varied(path, table("tip", where="hypot(x, y) == 0.005 and y <= 0.004"), **sound)


def test_a_screw_need_not_make_up_the_circle():
    turn = np.array([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]])
    for pitch, count in [(0, 1), (0.1, 0)]:
        pairing = Pairing((1, 2), turn, np.array([1, 0, pitch]), 1)
        assert len(Sector(pairing, pairing.angle).slips(1)) == count


def test_steel_that_touches_at_a_corner_is_warned_of():
    path = TRIALS / "reports/keeper-b.toml"
    (warning,) = solver.load(path)._loaded.model.warnings
    assert re.search(r"only at a corner, at \(0, 0\)\..*gap", warning)
    assert not varied(path, air=("= 2000", "= 1.05"))._loaded.model.warnings
    assert not varied(path, side=("{0, 0, 0, 10, 10}", "{-1, 0, 0, 10, 10}"))._loaded.model.warnings
