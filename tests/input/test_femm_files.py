"""Reading FEMM's files: as people save them, damaged, and with names that look like code."""

import math
import re
import resource
import tomllib

import femm_models as models
import pytest
from femm_fuzz import STEEL
from femm_models import Fem
from launching import ROOT, cli, refusal

import solver
from solver.input.femm import lua
from solver.input.femm.translation import from_text, translate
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
    assert model.load()._posed.model.coils[coil].current == 2


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("theta+180", 180 + math.degrees(math.atan2(4, -3))),
        ("-2^2*R + r - z;", -27),
        ("deg(ATAN2(y, x)) - rad(PI)", math.degrees(math.atan2(4, -3)) - math.radians(math.pi)),
        ("floor(x/2) + 10*ceil(y/3) + mod(x, 2) + min(1e-001, .5)", 17.1),
        ("floor(4/2) + 10*ceil(-3) + 100*mod(4, 2) + 1000*floor(720)", 719_972),
        ("mod(floor(y/10 + 2.5), 2) + 10*floor(floor(y/10 + 2.5)/2) + mod(-7, 4)", 7),
    ],
)
def test_lua(text, value):
    found = constant(parse(lua.translated(text, 1e-3)), {"x": -3e-3, "y": 4e-3})
    assert found == pytest.approx(value)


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
    cli("convert", "m.fem", "o")
    (here / "o" / "problem.toml").write_text("edited")
    assert "differs from the translation" in refusal("convert", "m.fem", "o")
    assert (here / "o" / "problem.toml").read_text() == "edited"


def test_damage_gives_a_translation_or_one_message_within_limits():
    def limited():
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))

    program, env = [str(ROOT / "tests" / "femm_fuzz.py")], {"OPENBLAS_NUM_THREADS": "1"}
    cli(program=program, env=env, timeout=120, preexec_fn=limited)


def test_two_default_labels_that_differ():
    model = models.tube()
    model.label(20 + 0j, model.add("Block", "iron", Mu_x=100, Mu_y=100), flags=2)
    with pytest.raises(solver.InputError, match="This default label differs"):
        model.load()
