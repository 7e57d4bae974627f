"""Boundaries that a condition selects, on exact and on rounded coordinates."""

import re
from itertools import permutations

import numpy as np
import pytest
from problems import from_text, gmsh

import solver
from meshes.simplex.geometry import measures
from meshes.slips import Slip


def grid(d, n=4):
    """The unit square or cube."""
    index = np.indices((n + 1,) * d).reshape(d, -1).T
    bases = np.flatnonzero((index < n).all(axis=1))
    paths = [np.cumsum([0, *steps]) for steps in permutations((n + 1) ** np.arange(d))]
    return index / n, (bases[:, None, None] + paths).reshape(-1, d + 1)


def ring(n=12):
    """Between the radii 0.5 and 1."""
    angles, i = np.arange(n) * 2 * np.pi / n, np.arange(n)
    rim, j = np.column_stack([np.cos(angles), np.sin(angles)]), (i + 1) % n
    cells = np.vstack([np.column_stack([i, j, n + j]), np.column_stack([i, n + j, n + i])])
    return np.vstack([rim / 2, rim]), cells


def ball():
    points, cells = grid(3, 4)
    points = 2 * points - 1
    radii = np.linalg.norm(points, axis=1, keepdims=True)
    centred = np.abs(points).max(axis=1, keepdims=True) / np.maximum(radii, 1e-9)
    return points * centred, cells


def medit(points, cells, form):
    d = points.shape[1]
    lines = ["MeshVersionFormatted 2", f"Dimension {d}", f"Vertices {len(points)}"]
    lines += [" ".join([*map(form, point), "0"]) for point in points.tolist()]
    lines += [f"{('Triangles', 'Tetrahedra')[d - 2]} {len(cells)}"]
    return "\n".join([*lines, *(" ".join(map(str, [*cell + 1, 1])) for cell in cells), "End"])


def selected(where, mesh, form=repr, rest=""):
    """The measure of the boundary, and the texts of the slips."""
    text = (
        'accept = ["empty_where", "snapped_where"]\n[mesh]\nfile = "m.mesh"\n[region."*"]\nmu = 1\n'
    )
    text += f'[boundary.part]\nwhere = "{where}"\ndirichlet = 0\n{rest}'
    model = from_text(text, {"m.mesh": medit(*mesh, form)})._loaded.model
    warnings = tuple(slip.text for slip in model.warnings if isinstance(slip, Slip))
    return measures(model.domain.facet_corners(model.domain.labelled)).sum(), warnings


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(
    ("where", "measure"),
    [
        ("y > 0.999", 1),
        ("y > 0.975", 1),
        ("x < 1e-6", 1),
        ("abs(x - 1) < 1e-3 or not x > 0", 2),
        ("x == 1 and y <= 0.5", 0.5),
        ("x > 0.999 and 0.2499 < y < 0.7501", 0.5),
        ("x*(1 - x) == 0", 2),
        ("x > 0 and log(x) >= 0", 1),
        ("where(x > 0.5, sqrt(x - 0.5) > 0.707, 0)", 1),
    ],
)
def test_ordinary_conditions_are_no_slip(d, where, measure):
    assert selected(where, grid(d)) == (pytest.approx(measure), ())


@pytest.mark.parametrize("mesh", [ring(7), ring(48), ball()], ids=["7", "48", "ball"])
@pytest.mark.parametrize("test", ["r == 1", "r > 0.99", "abs(r - 1) < 1e-6", "0.999 < r < 1.001"])
def test_chords_of_a_curved_boundary_are_no_slip(mesh, test):
    radius = "hypot(x, y)" if mesh[0].shape[1] == 2 else "sqrt(x^2 + y^2 + z^2)"
    measure, warnings = selected(test.replace("r ", radius), mesh)
    assert measure == pytest.approx(2 * np.pi * (mesh[0].shape[1] - 1), rel=0.07) and not warnings


def test_chords_that_dip_into_the_condition_are_no_slip():
    assert selected("hypot(x, y) < 0.99", ring(12)) == (pytest.approx(12 * np.sin(np.pi / 12)), ())


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(
    ("where", "measure", "words"),
    [
        ("x == 1 and y <= 0.4", 0.25, r"left out, as around \(1, 0\.3.* (59|60|61)\.?\d* %"),
        ("x == 1 and y <= 0.3", 0.25, "left out"),
        ("x == 1 and y <= 0.51", 0.5, "left out"),
        ("x == 1 and y < 0.5", 0.25, "left out.*<= or >="),
        ("x > 0.8", 1, "left out"),
        ("x == 1 and (y <= 0.25 or y >= 0.5)", 1, r"taken, as around \(1, 0\.[34]"),
        ("x == 1 and not 0.3 < y < 0.4", 1, "taken"),
        ("x == 0 or x == 1 and 0.3 < y < 0.4", 1, "alternative 2 of 2"),
        ("x == 0 or x == 100 or x == 1", 2, "alternative 2 of 3 selects no facet"),
        ("y <= 0.5 and (x == 7 or x == 1)", 0.5, "alternative 1 of 2"),
    ],
)
def test_what_whole_facets_cannot_follow_is_a_slip(d, where, measure, words):
    found, warnings = selected(where, grid(d))
    assert found == pytest.approx(measure)
    assert re.search(r"^\[boundary\.part\] where .*" + words, warnings[0])


def test_a_facet_between_two_chosen_sides_is_a_slip():
    measure, (warning,) = selected("x == 0 or x == 1", grid(2, 1))
    assert measure == 4 and "taken" in warning


def test_a_chamfer_between_two_chosen_sides_is_a_slip():
    points = np.array([[0, 0], [1, 0], [1, 0.8], [0.8, 1], [0, 1]])
    _, (slip,) = selected("x == 1 or y == 1", (points, np.array([[0, 1, 2], [0, 2, 3], [0, 3, 4]])))
    assert "taken, as around (0.9, 0.9)" in slip


def test_an_end_on_an_arc_is_a_slip():
    assert "left out" in selected("hypot(x, y) > 0.9 and y >= 0.2", ring(12))[1][0]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("sqrt(x - 0.5) > 0.7", r"not a number at \(0"),
        ("not log(y - 0.5) < 0", "not a number"),
        ("x == 0 or max(sqrt(-1), x) == 1", "not a number"),
        ("where(sqrt(x - 0.5), 1, 1)", "not a number"),
        ("x == 1 and 0.3 < y < 0.4", r"only on parts of facets, as at \(1, 0\.3"),
        ("x == 1.00001", "No boundary facet"),
    ],
)
def test_refusals(where, message):
    with pytest.raises(solver.InputError, match=message):
        selected(where, grid(2, 16 if "1.0" in where else 4))


FORMS = {
    "single": lambda x: repr(float(np.float32(x))),
    "single, printed short": lambda x: str(np.float32(x)),
    "%g": "{:g}".format,
    "%.4f": "{:.4f}".format,
    "%.9e": "{:.9e}".format,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_tolerances_follow_the_precision(form):
    points, cells = grid(2, 6)
    mesh, probe = (points * [0.7, 1 / 3], cells), '[probe]\np = [0.7, "1/3"]'
    for where, measure in {
        "x == 0 or x == 0.7": 2 / 3,
        "y == 1/3": 0.7,
        "y >= 1/3 and x <= 0.7/3": 0.7 / 3,
        "x < 1e-9": 1 / 3,
        "x > 0.7 - 1e-9": 1 / 3,
        "abs(x - 0.7) < 1e-9": 1 / 3,
        "max(x/0.7, 3*y) == 1": 0.7 + 1 / 3,
        "sign(x) == 0": 1 / 3,
    }.items():
        assert selected(where, mesh, form, probe) == (pytest.approx(measure, rel=1e-3), ())
    for where in ("hypot(x, y) == 1", "abs(x^2 + y^2 - 1) < 1e-9"):
        assert selected(where, ring(48), form) == (pytest.approx(2 * np.pi, rel=1e-3), ())
    with pytest.raises(solver.InputError, match="outside the mesh"):
        selected("x == 0", mesh, form, "[probe]\np = [0.701, 0.1]")


def test_names_in_another_case():
    def model(names, tables):
        file = gmsh(*grid(2, 1), names, {"Left": [[0, 1]]})
        text = '[mesh]\nfile = "m.msh"\n[region."*"]\nmu = 1\n[boundary.LEFT]\ndirichlet = 0\n'
        summary = solver.solve(from_text(text + tables, {"m.msh": file}), max_levels=1).summary
        return summary["source_integral"]

    first = model(["iron", "air"], "[region.iron]\nsource = 1")
    assert first != pytest.approx(model(["iron", "air"], "[region.air]\nsource = 1"))
    for names, name in [(["Iron", "air"], "IRON"), (["iron", "IRON"], "iron"), (["I1", "a"], "i*")]:
        assert model(names, f'[region."{name}"]\nsource = 1') == pytest.approx(first)
    with pytest.raises(solver.InputError, match="could be 'iron' or 'IRON'"):
        model(["iron", "IRON"], "[region.Iron]\nsource = 1")
