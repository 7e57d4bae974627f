"""Values as people type them: in any letter case, with units, or not numbers at all."""

import datetime

import numpy as np
import pytest
import ufl
from problems import FAULTS, dolfinx_mesh, from_text, irregular, strip, toml

import solver
from solver.cli import arguments
from solver.input.description import read_description
from solver.input.sections.points import points_of
from solver.physics.curve import MU0
from solver.problem.settings import Settings

MAGNETIC = 'physics = "magnetostatics"\n'
AIR = "relative_permeability = 1\n"
STRIP = MAGNETIC + '[mesh]\nfile = "m.msh"\n[boundary.left]\ndirichlet = 0\n[region."*"]\n' + AIR


@pytest.fixture(scope="module")
def square():
    return dolfinx_mesh(*irregular(2))


def test_physics_with_a_capital():
    summary = solver.solve(solver.load(FAULTS / "c-physics.toml"), method="Newton").summary
    assert summary["probes"]["p"]["B"][1] == pytest.approx(-500 * MU0)


@pytest.mark.parametrize(
    ("name", "area"), [("capitals", 1e-6), ("inch", 6.4516e-4), ("micro", 1e-12)]
)
def test_units_of_the_samples(name, area):
    measure = solver.load(FAULTS / f"c-unit-{name}.toml")._loaded.model.measure
    assert measure == pytest.approx(area, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("unit", "metres"),
    [
        *((word, 1e-3) for word in ("Mm", "millimetre", "Millimeters", " mm ")),
        *((word, 1e-6) for word in ("µm", "UM", "Microns")),
        *[("M", 1), ("Inches", 0.0254), ("mil", 2.54e-5), ("FT", 0.3048), ("feet", 0.3048)],
    ],
)
def test_spellings_of_the_unit(unit, metres):
    text = toml("Quadrants").replace("[mesh]", f'[mesh]\nunit = "{unit}"')
    assert from_text(text)._loaded.model.measure == pytest.approx(4 * metres**2, rel=1e-12, abs=0)


def test_settings_in_any_letter_case():
    typed = {"method": "Kačanov", "damping": "PAPER", "split": "Longest", "fields": "None"}
    typed |= {"linear_solver": "AMG", "initial_guess": "Zero", "bound": "True"}
    plain = {key: value.lower() for key, value in typed.items()}
    assert Settings().overridden(typed) == Settings(**plain | {"method": "kacanov", "bound": True})
    assert read_description(toml() + "[solver]\nbound = True # yes\n", {}).settings.bound is True


def test_examples_commands_and_files_in_any_letter_case():
    assert solver.load("L-Shape")._loaded.model.measure == pytest.approx(3)
    parsed = arguments.parse(["Examples", "C_CORE"])
    assert (parsed.command, parsed.name) == ("examples", "c-core")
    assert from_text(STRIP, {"M.MSH": strip()})._loaded.model.measure == pytest.approx(1)


def test_words_of_formulas_in_any_letter_case_unless_a_parameter_has_the_name():
    text = '[parameters]\nPI = 3\na = "SIN(Pi/2) + Sqrt(4) + (1 AND NOT 0) + PI + Ln(1) * π"'
    assert read_description(toml(rest=text), {}).parameters["a"] == pytest.approx(7)
    with pytest.raises(solver.InputError, match="'T' is not known"):
        from_text(toml(region='mu = "1 + T"'))


def test_exact_in_any_letter_case(square):
    rest = '[boundary."*"]\ndirichlet = "EXACT"\n[exact]\nu = "x^2"'
    from_file = from_text(toml(region='mu = 1\nsource = "Exact"', rest=rest))
    from_code = solver.Problem(
        square, mu=1, source="Exact", dirichlet="EXACT", exact=lambda x: x[0] ** 2
    )
    for problem in (from_file, from_code):
        assert solver.solve(problem, max_levels=1).levels[0].error < 1e-10


def test_a_current_with_its_unit():
    with pytest.raises(solver.InputError, match=r"current: '5 kA' .* plain number in SI"):
        solver.load(FAULTS / "c-kiloamp.toml")
    with pytest.raises(solver.InputError, match=r"current: '5 kA' .* plain number in SI"):
        solver.load("c-core", {"current": "5kA"})


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('remanence = [0, "1.2 T"]', "'1.2 T' has a unit"),
        ('remanence = [0, "900 kA/m"]', "plain number in SI .* It is in T"),
        ('current_density = "2 * 3.5 A/mm^2"', "'3.5 A' has a unit"),
        ('current = "5k"', "plain number in SI"),
        ('current = "5 mm"', "plain number in SI"),
        ('fill = "97 %"', "plain number in SI"),
        ("current = 5 kA", "plain and in SI units"),
        ("[probe]\np = [3 mm, 0]", 'in quotes: "25 mm"'),
        ('[probe]\np = ["3 kg", 0]', "'3 kg' has a unit"),
        ('[probe]\np = ["0.1 + 3 mm", 0]', "Put the sum in brackets"),
        ('[probe]\np = ["1 cm + 3 mm", 0]', "'1 cm' has a unit"),
        ('[probe]\np = ["0,5 mm", 0]', "Decimals take a point"),
        ('[boundary.lid]\nwhere = "x > 3 mm"\nneumann = 0', "plain number in SI"),
        ('[parameters]\ngap = "0.5 mm"', "plain number in SI"),
        ('current = "2a"\n[parameters]\na = 1', r"Products need a \*"),
        ('current_density = "2x"', r"Products need a \*"),
        ("current = -inf", "-inf is not finite"),
        ("current = NaN", "nan is not finite"),
        ('current = "NaN"', "NaN is not finite"),
        ("alpha = nan", "nan is not finite"),
        ("current = 2024-05-01", "is a date"),
        ("remanence = [true, 0]", "needs a number"),
        ("[boundary.lid]\nwhere = nan\nneumann = 0", "where: .* not finite"),
        ("[probe]\np = [nan, 0]", "not finite"),
        ("[solver]\nrtol = nan", "positive number, not nan"),
        ("[solver]\nlam = 1\nlambda = 2", "same setting"),
    ],
)
def test_values_that_are_not_plain_numbers(line, message):
    with pytest.raises(solver.InputError, match=message):
        read_description(STRIP + line, {})


@pytest.mark.parametrize(
    "value", [np.nan, "inf", True, np.True_, 1j, 10**400, datetime.date(2024, 5, 1), [1]], ids=type
)
def test_parameters_that_are_not_numbers(value):
    with pytest.raises(solver.InputError, match=r"current: .*(not finite|needs a number|a date)"):
        solver.load("c-core", {"current": value})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"source": np.nan}, "source .* not finite"),
        ({"source": lambda x: np.nan * x[0]}, "source .* not finite"),
        ({"mu": lambda x, t: ufl.min_value(1 + t, np.inf)}, "mu .* not finite"),
        ({"mu": lambda x, t: None}, "mu .* not None"),
        ({"dirichlet": False}, "dirichlet .* not False"),
        ({"source": 1j}, "source .* real numbers"),
        ({"alpha": np.nan}, "alpha .* not finite"),
        ({"lipschitz": np.inf}, "lipschitz .* not finite"),
        ({"lipschitz": 0}, "lipschitz must be one positive number"),
        ({"probes": {"p": [0.5, True]}}, "Probe 'p' needs real numbers"),
        ({"probes": {"p": ["3mm", 0]}}, "Probe 'p' needs real numbers"),
    ],
)
def test_arguments_that_are_not_numbers(square, given, message):
    with pytest.raises(solver.InputError, match=message):
        solver.Problem(square, **{"mu": 1, "dirichlet": 0} | given)


@pytest.mark.parametrize(
    ("typed", "metres"),
    [
        *(
            (text, 0.025)
            for text in ("25 mm", "25mm", " 2.5e1 MM ", "2.5\xa0cm", "25000 µm", "0.025")
        ),
        *[
            ("3/8 in", 0.009525),
            ("-2mm", -0.002),
            ("a mm", 0.004),
            ("(a + 1)mm", 0.005),
            ("2*am", 6),
        ],
    ],
)
def test_a_length_may_carry_its_unit(typed, metres):
    text = toml(rest=f'[parameters]\na = 4\nam = 3\n[probe]\np = ["{typed}", 0]')
    assert read_description(text, {}).probes["p"] == pytest.approx([metres, 0], rel=1e-15)


def test_every_length_may_carry_its_unit():
    text = f"""depth = "8 cm"\n{STRIP}[point.w]\nat = ["25 cm", 0.5]\ncurrent = 1\nradius = "1 dm"
    [line.s]\nfrom = ["1 mm", 0]\nto = [0, "2 mm"]\n[line.a]\ncenter = ["5 dm", 0]\nradius = "3 mm"
    [quantity.b]\nB = ["75 cm", 0.5]\n[quantity.t]\ntorque = "west"\nabout = ["25 mm", "0 mm"]"""
    model = from_text(text, {"m.msh": strip()})._loaded.model
    assert (model.depth, *model.requests["b"].point) == (0.08, 0.75, 0.5)
    assert model.requests["t"].about.tolist() == [0.025, 0]
    assert model.lines["s"].points[[0, -1]].tolist() == [[0.001, 0], [0, 0.002]]
    assert model.lines["a"].points[0].tolist() == [0.503, 0]
    (wire,) = points_of(read_description(text, {}))[0]
    assert (*wire.at, wire.radius) == (0.25, 0.5, 0.1)


def test_repeated_petsc_options_add_up():
    parsed = arguments.parse(["--petsc-options", "-ksp_type cg", "--petsc-options=-pc_type sor"])
    assert arguments.settings_of(parsed) == {"petsc_options": "-ksp_type cg -pc_type sor"}
