"""Reading FEMM's files: as people save them, damaged, and with names that look like code."""

import errno
import math
import re
import resource
import tempfile
import tomllib
from pathlib import Path

import femm_models as models
import numpy as np
import pytest
from femm_fuzz import STEEL
from femm_models import TRIALS, Fem, from_text
from launching import ROOT, cli, refusal

import solver
from solver.input.femm import lua
from solver.input.femm.translation import translate
from solver.input.formulas.evaluation import constant
from solver.input.formulas.formula import parse
from solver.runtime.errors import InputError


@pytest.mark.parametrize(
    ("encoding", "end"), [("cp1252", "\r\n"), ("utf-8-sig", "\r"), ("utf-16", "\r\n\r\n")]
)
def test_encodings_line_ends_and_letter_case(here, encoding, end):
    text = models.tube("Wicklung ü").text
    shouted = re.sub(r"\[\w+\]|<\w+>|meters", lambda found: found[0].upper(), text)
    (here / "m.fem").write_bytes(shouted.replace("\n", end).encode(encoding))
    assert translate(here / "m.fem") == from_text(text)


def test_unused_nonsense_short_rows_and_a_solution_are_passed_over():
    model = models.tube()
    clean = from_text(model.text)
    model.add("Block", "unused", [(-1, "1.#INF"), ("x", 0)], Mu_x="-1.#IND")
    model.arcs = [row[:5] for row in model.arcs] + model.arcs[:1]
    assert from_text(model.text + "[Solution]\n3\n1 2 3\n") == clean


@pytest.mark.parametrize("name", ['a"; SystemCall "x"; //', "pi", "*[?]\\n\x7f", "EndIf ]]\t#"])
def test_names_stay_text(name):
    model = models.tube(name)
    problem = tomllib.loads(from_text(model.text).files["problem.toml"])
    ((coil, table),) = problem["coil"].items()
    assert coil == re.sub("[\x7f\t]", "_", name) and problem["parameters"] == {table["current"]: 2}
    assert model.load()._loaded.model.coils[coil].current == 2


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("theta+180", 180 + math.degrees(math.atan2(4, -3))),
        ("-2^2*R + r - z;", -27),
        ("deg(ATAN2(y, x)) - rad(PI)", math.degrees(math.atan2(4, -3)) - math.radians(math.pi)),
        ("floor(x/2) + 10*ceil(y/3) + mod(x, 2) + min(1e-001, .5)", 17.1),
        ("floor(4/2) + 10*ceil(-3) + 100*mod(4, 2) + 1000*floor(720)", 719_972),
        ("mod(floor(y/10 + 2.5), 2) + 10*floor(floor(y/10 + 2.5)/2) + mod(-7, 4)", 7),
        ("sinh(x) + cosh(y)*tanh(1) -- remark", math.sinh(-3) + math.cosh(4) * math.tanh(1)),
        ("max(1, x, y, 2) + min(y, 0, x) + ldexp(3, 02) + 2^3^2/2^-1", 1037),
        ("arg((x + I*y)/(2*I)) + abs(conj(x + I*y) + 8*I)", math.atan2(3, 4) + 5),
        ("im(exp(I*y)*(1 - I)) + (x + I)*I", math.sin(4) - math.cos(4) - 1),
        ("((x > 0) and 90 or 270) + (y ~= 0 and 1 or 2)", 271),
    ],
)
def test_lua(text, value):
    result = constant(parse(lua.translated(text, 1e-3)), {"x": -3e-3, "y": 4e-3})
    assert result == pytest.approx(value)


def changed(model, old, new):
    assert old in model.text
    return model.text.replace(old, new, 1)


def edited(model, edit):
    edit(model)
    return model.text


def thrice(model):
    model.box(9j, 1 + 10j, (3, 0, 0, 0))


def two_potentials():
    model = Fem()
    model.box(0j, 1 + 1j)
    model.label(0.5 + 0.5j, model.air)
    for x in (0, 1):
        model.point(x, model.add("Point", "p", A_re=x))
    return model.text


def fixed(model, at, value):
    model.point(at, model.add("Point", "fixed", A_re=value))
    return model


def squeezed():
    """FEMM's polygon may leave the two sides of the wire joined, so the default would be wrong."""
    model = Fem()
    model.box(-2 - 1j, 2 + 1j)
    model.circle(0j, 1, step=60)
    model.label(0j, model.air, flags=2)
    model.label(1.5 + 0j, model.add("Block", "iron", Mu_x=9, Mu_y=9))
    return model.text


REFUSED = {
    "line 2: The frequency is 50 Hz": lambda: models.tube(Frequency=50).text,
    "previous solution": lambda: models.tube(PrevSoln='"a.ans"', PrevType=2).text,
    "heat flow": lambda: models.tube(ConductorProps=0).text,
    "before 3.0": lambda: "Frequency 0\n",
    "no FEMM model": lambda: "Point(1) = {0, 0, 0};",
    "line 3: LengthUnits must be": lambda: models.tube(LengthUnits="feet").text,
    "announces 2 rows, but only 1": lambda: models.tube().text.rsplit("\n", 2)[0],
    "ends without": lambda: models.tube().text.partition("[NumHoles]")[0],
    "belongs to no table": lambda: changed(STEEL, "[NumPoints] = 4", "[NumPoints] = 3"),
    "count up to 10,000": lambda: changed(STEEL, "[NumPoints] = 4", "[NumPoints] = 1e9"),
    "LamFill must be a number": lambda: changed(STEEL, "0.9", "0,9"),
    "no point 7": lambda: changed(STEEL, "0\t1\t-1", "0\t7\t-1"),
    "has no material": lambda: edited(Fem(), lambda m: (m.circle(0j, 1), m.label(0j, 0))),
    "has no label": lambda: edited(models.tube(), lambda m: m.labels.pop()),
    "the same face": lambda: edited(models.tube(), lambda m: m.label(-1.5j, m.air)),
    "crosses that of line": lambda: edited(models.tube(), lambda m: m.line(1.5j, 3j + 0.1)),
    "is on 3 edges": lambda: edited(models.compass(5), thrice),
    "two circles": lambda: edited(models.compass(5), lambda m: m.arcs.pop(1)),
    "fix A at different values": two_potentials,
    "0.01 and 0 Wb/m": (TRIALS / "defaults/corner.fem").read_text,
    "2 and 0 Wb/m": lambda: fixed(models.tube(), 5, 2).text,
    "3 and 0 Wb/m": lambda: fixed(models.compass(5, field=0), 0, 3).text,
    "4 and 0 Wb/m": lambda: fixed(models.in_open_space(Fem()), 1, 4).text,
    "5 and 0.01 Wb/m": lambda: fixed(models.compass(None), 2j + 1.5, 5).text,
    "second disc fix A": lambda: fixed(models.in_open_space(Fem()), 10.1j, 1).text,
    r"crosses that of line \d+ at \(-?3, 4\)": lambda: edited(
        models.tube(), lambda m: m.line(4j - 9, 4j + 9)
    ),
    r"touches another at \(0, -?1\)": squeezed,
    "positive depth": lambda: models.tube(Depth=-2).text,
    "max takes two": lambda: models.compass(5, "max(x)").text,
    "take I, not sin": lambda: models.compass(5, "sin(I)").text,
    "'execute' is not known": lambda: models.compass(5, "execute('ls')").text,
    "does not rise": lambda: models.slab(1, table=[(0, 0), (1, 5), (-1, 9)]).text,
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(InputError, match=message):
        from_text(REFUSED[message]())


def test_commands_refuse_by_name_and_overwrite_nothing(here):
    (here / "m.feh").write_text("")
    assert "heat flow" in refusal("convert", "m.feh", "o")
    with pytest.raises(InputError, match="solution by FEMM"):
        solver.load("m.ans")
    (here / "m.fem").write_text(STEEL.text)
    cli("convert", "m.fem", "o", fresh=True)
    (here / "o" / "problem.toml").write_text("edited")
    assert "differs from the translation" in refusal("convert", "m.fem", "o")
    assert (here / "o" / "problem.toml").read_text() == "edited"


def test_damage_gives_a_translation_or_one_message_within_limits():
    def limited():
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))

    program, env = [str(ROOT / "tests" / "femm_fuzz.py")], {"OPENBLAS_NUM_THREADS": "1"}
    cli(program=program, env=env, timeout=120, preexec_fn=limited)


@pytest.mark.parametrize(("at", "value", "warnings"), [(3, 0, 0), (1.5 + 2j, 0.01, 1)])
def test_a_fixed_point_that_agrees_with_the_boundary_is_left_out(at, value, warnings):
    translation = from_text(fixed(models.compass(None), at, value).text)
    assert "point" not in translation.problem and len(translation.warnings) == warnings


@pytest.mark.parametrize(("depth", "metres"), [(-1, 1), (1, 1e-3)])
def test_a_depth_of_minus_one_is_a_metre(depth, metres):
    model = models.tube(Depth=depth, LengthUnits="millimeters")
    assert from_text(model.text).problem["depth"] == metres


@pytest.mark.parametrize(("step", "y", "inside"), [(60, 0.87, 0), (60, 0.86, 1), (50, 0.99, 1)])
@pytest.mark.parametrize("divided", [False, True])
def test_a_hole_belongs_to_the_face_that_holds_it_in_femms_polygons(step, y, inside, divided):
    """Three chords reach the height sin 60°. Four, which a step of 50° gives, reach 1."""
    model = Fem()
    model.circle(0j, 1, step=step)
    model.circle(0j, 2, step=60)
    if divided:
        model.point(0.8 + 0.6j)
    model.holes.append(y * 1j)
    model.label(9 + 0j, model.air, flags=2)
    assert from_text(model.text).files["drawing.geo"].count("Curve Loop") == 1 + inside


def test_the_hole_in_an_air_gap_needs_no_fine_polygons():
    """FEMM cuts these arcs finer than the file says. The file's chords would pass at 1.73."""
    model = models.compass(None)
    clean = from_text(model.text)
    for row in model.arcs:
        row[3] = 60 if row[4] == 1 else 5
    model.holes.append(1.9j)
    assert from_text(model.text) == clean


def wedge(degrees, kind, stretch=1):
    model, turn = Fem(), np.exp(1j * np.radians(degrees))
    side = model.add("Bdry", "side", BdryType=kind)
    model.line(0j, 1, side)
    model.line(0j, stretch * turn, side)
    model.arc(1, turn**0.5 if degrees <= 180 else -(turn**0.5), degrees / 2)
    model.arc(turn**0.5 if degrees <= 180 else -(turn**0.5), stretch * turn, degrees / 2)
    model.label(0.5 + 0.1j, model.air)
    return model


def axis_missed():
    model = models.slab(1, top={"ProblemType": "axisymmetric"})
    model.points = {z if z.real else z + 9e-7: entry for z, entry in model.points.items()}
    return model


MOVED = {
    "a longer side": (lambda: wedge(60, 4, 1.0001), 1e-4),
    "a rounded side": (lambda: wedge(60, 4, 1.00001), 0),
    "the axis": (axis_missed, 9e-7),
    "a twin point": (lambda: edited(models.tube(), lambda m: m.line(3, 5 + 5e-8)), 5e-8),
    "a bent edge": (lambda: edited(models.slab(1), lambda m: m.point(0.5 + 5e-9j)), 5e-9),
    "a flat arc": (lambda: edited(models.tube(), lambda m: m.arc(3, 4, 9e-5)), 1.96e-7),
    "nothing": (lambda: models.compass(5), 0),
}


@pytest.mark.parametrize("name", MOVED)
def test_what_is_moved_counts_as_deviation(name):
    model, moved = MOVED[name][0](), MOVED[name][1]
    mesh = from_text(getattr(model, "text", model)).problem["mesh"]
    assert moved <= mesh.get("deviation", 0) <= 3 * moved


def test_a_full_temporary_folder_is_named(here, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (here / "m.fem").write_text(STEEL.text)
    monkeypatch.setattr(Path, "write_bytes", full)
    assert f"folder {tempfile.gettempdir()}: No space" in refusal("inspect", "m.fem")


def parted(model):
    model.box(9j, 1 + 10j, (1, 0, 0, 0))
    model.label(0.5 + 9.5j, 2)
    return model


def held_inside(model):
    model.line(3, 4, 1)
    return model


def on_the_edge(model):
    model.point(1, model.add("Point", "wire", I_re=1))
    return model


def exterior(model):
    model.header |= {"ProblemType": "axisymmetric", "extRo": 2, "extRi": 1, "extZo": -1}
    model.labels[0][8] = 1
    return model


ACCEPTED = {
    "extrapolation": lambda: STEEL,
    "fill_with_coercivity": lambda: models.slab(1, Mu_x=2, Mu_y=2, LamFill=0.9, H_c=5),
    "inner_dirichlet": lambda: held_inside(models.tube()),
    "overridden": lambda: exterior(models.slab(1)),
    "partial_current": lambda: on_the_edge(models.slab(1)),
    "sector": lambda: wedge(120, 5),
    "separate_parts": lambda: parted(models.slab(1)),
}


@pytest.mark.parametrize("name", ACCEPTED)
def test_a_model_accepts_what_femm_means(name):
    model = ACCEPTED[name]()
    assert from_text(model.text).problem["accept"] == [name] and model.load()


@pytest.mark.parametrize(("degrees", "kind"), [(120, 4), (90, 5), (270, 4), (50, 4)])
@pytest.mark.parametrize("order", [1, -1])
def test_only_a_sector_that_does_not_close_is_accepted(degrees, kind, order):
    model = wedge(degrees, kind)
    model.segments = model.segments[::order]
    assert ("accept" in from_text(model.text).problem) == bool(360 % degrees)


def test_a_message_of_the_mesher_names_no_file_of_the_translation(here, monkeypatch):
    (here / "m.fem").write_text(STEEL.text)
    monkeypatch.setenv("PICARD_AFEM_GMSH_SECONDS", "0")
    with pytest.raises(InputError, match=r"^m\.fem: its geometry: PICARD_AFEM_GMSH_SECONDS must"):
        solver.load("m.fem")


def test_two_default_labels_that_differ():
    model = models.tube()
    model.label(20 + 0j, model.add("Block", "iron", Mu_x=100, Mu_y=100), flags=2)
    with pytest.raises(solver.InputError, match="This default label differs"):
        model.load()
