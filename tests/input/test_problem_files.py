"""Problem files: what they mean, and what their mistakes are answered with."""

import re
import time
from random import Random

import numpy as np
import pytest
from caps import memory_cap
from problems import from_text, gmsh, strip, toml

import solver
from solver.input.description import read_description

STRIP = '[mesh]\nfile = "m.msh"\n'
LAW = '[region."*"]\nmu = 1\n'
FIXED = "[boundary.left]\ndirichlet = 0\n"
MAGNETIC = 'physics = "magnetostatics"\n' + STRIP + FIXED + '[region."*"]\n'
LINE = "[line.n{}]\nfrom = [0, 0]\nto = [1, 1]\npoints = 1e5\n"


def solved(text, **settings):
    return solver.solve(from_text(text, {"m.msh": strip()}), **settings).summary


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("[mesh\n", "not valid TOML.*line 1"),
        (STRIP + "[region.*]\nmu = 1", "Put the name in quotes"),
        (STRIP + '[region."*"]\nmu = “1”', "straight quotes"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("[probe]\n" + "a . 'b'." * 10_000 + "a = 1", "the limit is 20 dotted parts"),
        ("[" + "a." * 10_000 + "a]", "the limit is 20 dotted parts"),
        ("depth = 0x" + "f" * 9000, "limit of 1000 characters"),
        ('geometry = "axisymmetric"\n' + STRIP, "neumann and robin by the radius"),
        (STRIP + LAW + FIXED + "".join(map(LINE.format, range(21))), "2000000 in all"),
        ("#" * 2**21, "limit of 1 MB"),
        (LAW + FIXED, r"\[mesh\]: Give either file"),
        ('[mesh]\nfile = "none.msh"', "none.msh.*no such file"),
        (STRIP + 'unit = "furlong"', "no unit 'furlong'"),
        (STRIP + "[regoin.west]\nmu = 1", "Did you mean 'region'"),
        (STRIP + "[region]\nmu = 1", "needs a name"),
        (STRIP + LAW + FIXED + "[region.wset]\nmu = 2", "Did you mean 'west'"),
        (STRIP + LAW + FIXED + '[region."q*"]\nmu = 2', "no region that matches"),
        (STRIP + FIXED + "[region.west]\nmu = 1", "Region 'east' has no law"),
        (STRIP + FIXED + '[region."*"]\nmu = "1 + tt"', r"mu: .*Did you mean 't'"),
        (STRIP + FIXED + LAW + 'source = "t"', "only in a law"),
        (STRIP + FIXED + LAW + 'source = "z"', "three-dimensional"),
        (STRIP + FIXED + LAW + 'source = "x/0"', "cannot be evaluated"),
        (STRIP + FIXED + LAW + "source = nan", "not finite"),
        (STRIP + FIXED + LAW + "source = true", "needs a number or a formula"),
        (STRIP + FIXED + LAW + 'source = "exact"', r"table \[exact\]"),
        (STRIP + FIXED + LAW + "current = 1", "needs physics"),
        (STRIP + FIXED + LAW + "alpha = 3\nlipschitz = 2", "alpha <= lipschitz"),
        (STRIP + LAW + "source = 1", "no Dirichlet boundary"),
        (STRIP + LAW + FIXED + "neumann = 1", "either dirichlet, neumann"),
        (STRIP + LAW + FIXED + "[boundary.middle]\nneumann = 1", "inside the domain"),
        (STRIP + LAW + '[boundary.lid]\nwhere = "y > 2"\ndirichlet = 0', "No boundary facet"),
        (STRIP + LAW + '[boundary.left]\ndirichlet = "1/y"', "Dirichlet data .* not finite"),
        (STRIP + LAW + FIXED + "[probe]\np = [2, 0]", "'p' at .2, 0. lies outside"),
        (STRIP + LAW + FIXED + "[probe]\np = [0.5]", "needs 2 finite coordinates"),
        (STRIP + LAW + FIXED + "[solver]\nthetta = 1", "Did you mean 'theta'"),
        (STRIP + LAW + FIXED + "[solver]\ntheta = 0", "above 0 and at most 1"),
        (STRIP + LAW + FIXED + "[solver]\ndegree = 2.5", "from 1 to 8"),
        (STRIP + LAW + FIXED + "[parameters]\nx = 1", "cannot be the name"),
        (MAGNETIC + "mu = 1", "mu is refused"),
        (MAGNETIC + "relative_permeability = 0", "must be positive"),
        (MAGNETIC + "relative_permeability = 1\nreluctivity = 1", "alternatives"),
        (MAGNETIC + 'bh_curve = "none.csv"', "none.csv: Cannot read"),
        (MAGNETIC + "relative_permeability = 1\nremanence = 1", "two components"),
    ],
    ids=lambda value: value[-25:],
)
def test_mistakes(text, message):
    with pytest.raises(solver.InputError, match=message):
        solved(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MAGNETIC + "relative_permeability = 1\ncoercivity = [0, 955]", "Is it in kA/m"),
        (MAGNETIC + "relative_permeability = 1\nremanence = [0, 1200]", "Is it in mT"),
        (MAGNETIC + 'relative_permeability = "mu0"', "factor mu0"),
        (MAGNETIC + "reluctivity = 1", "factor mu0"),
    ],
)
def test_likely_slips_are_warned_of(text, message):
    assert any(message in warning for warning in solved(text)["warnings"])


def test_dots_in_text_and_comments_are_no_keys():
    formula = "-".join(["1.5"] * 50)
    text = toml(rest=f"# {'a.' * 50}\n[parameters]\na = '{formula}'\nb = '''\n{formula}'''")
    assert read_description(text, {}).parameters == {"a": -72, "b": -72}


def test_parameters_take_linear_time():
    chain = "".join(f'p{k + 1} = "p{k} + 1"\n' for k in range(10_000))
    start = time.process_time()
    description = read_description(toml(rest=f"[parameters]\np0 = 0\n{chain}"), {})
    assert description.parameters["p10000"] == 10_000 and time.process_time() - start < 2


@pytest.mark.timeout(60)
@memory_cap()
def test_any_damage_to_a_file_gives_a_model_or_a_message():
    text = (
        MAGNETIC
        + """relative_permeability = [1, "a"]\nfill = 1\ncurrent = 1
    [region.east]\nreluctivity = "1 + t"\nremanence = [0, "x"]\n[parameters]\na = 2
    [coil.c]\nturns = { west = 1 }\ndensity = { east = "y" }\ncurrent = "a"\natol = 1
    [point.w]\nat = [0.2, 0.5]\ncurrent = 1\nradius = 0.1\n[probe]\np = [0.5, "1 mm"]
    [line.s]\nfrom = [0, 0]\nto = [1, 1]\n[line.a]\nradius = 1\nangles = [0, 90]
    [quantity.t]\ntorque = "west"\nabout = [0, 1]\ngoal = true\n[solver]\ndegree = 1"""
    )
    text = 'depth = 1\naccept = ["crack"]\n' + text
    values = [
        "0",
        "-1",
        "1e308",
        "1e-320",
        "true",
        '""',
        '"*"',
        '"x"',
        "[]",
        "[[1], 2]",
        "{}",
        "[1, 2, 3]",
    ]
    values += ["{ a = [] }", "2024-05-01", "[1e308, -1e308]", '["a", {}]', "9" * 400, '"1 mm"', "]"]
    random, outcomes = Random(0), set()
    places = list(re.finditer(r"(?<== ).*|(?<== )[^,}\n]+|\w+(?= =|[].])", text))
    for _ in range(150):
        place = random.choice(places)
        damaged = text[: place.start()] + random.choice(values) + text[place.end() :]
        try:
            outcomes.add(type(from_text(damaged, {"m.msh": strip()})))
        except solver.InputError as error:
            outcomes.add(type(error))
    assert outcomes == {solver.Problem, solver.InputError}


def test_an_unknown_parameter_is_refused():
    with pytest.raises(solver.InputError, match="Did you mean 'current'"):
        solver.load("c-core", {"curent": 1})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(encoding, newline):
    text = toml() + "[probe]\n'Fühler' = [0.5, 0.5]\n"
    saved = from_text(text.replace("\n", newline).encode(encoding))
    found, clean = (
        solver.solve(p, max_levels=1).summary["probes"] for p in (saved, from_text(text))
    )
    assert found == clean and list(found) == ["Fühler"]


def test_later_tables_override_and_the_star_comes_first():
    """Two layers in series: u(1) = g (1/2 / mu_west + 1/2 / mu_east)."""
    text = 'accept = ["overridden"]\n'
    text += STRIP + '[region."w*"]\nmu = 9\n[region.4]\nmu = "k"\n[region."*"]\nmu = 4\n'
    text += "[boundary.right]\ndirichlet = 7\n[boundary.lid]\nwhere = 'x > 0.99'\nneumann = 3\n"
    text += FIXED + '[boundary."*"]\nneumann = 0\n[parameters]\nk = 2\n[probe]\nend = [1, 1]\n'
    summary = solved(text)
    assert summary["probes"]["end"]["u"] == pytest.approx(3 * (0.5 / 2 + 0.5 / 4))
    assert summary["stopped_by"] == "exact" and list(summary["regions"]) == ["west", "east"]


def test_a_ring_with_different_data_on_its_two_boundaries():
    """On a ring of 48-gons, u is near the logarithm that solves the problem on circles."""
    n, angles = 48, np.arange(48) * np.pi / 24
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    edges = np.column_stack([np.arange(n), (np.arange(n) + 1) % n])
    cells = [c for a, b in edges for c in ([a, b, a + n], [b, b + n, a + n])]
    ring = gmsh(np.vstack([rim, 2 * rim]), cells, ["ring"] * 2 * n, {"in": edges, "out": edges + n})
    text = STRIP + LAW + "[boundary.in]\ndirichlet = 1\n[boundary.out]\nneumann = 0.5\n"
    result = solver.solve(from_text(text + "[probe]\np = [1.5, 0]", {"m.msh": ring}), rtol=1e-2)
    assert result.summary["probes"]["p"]["u"] == pytest.approx(1 + np.log(1.5), rel=3e-3)
    assert result.status == "converged" and len(result.levels) > 3


def test_stop_rules_replace_those_of_the_file_but_max_seconds_adds():
    text = toml() + "[solver]\nrtol = 0.5\nmax_levels = 2\n"
    replaced, added = (
        solved(text, max_cells=10)["settings"],
        solved(text, max_seconds=99)["settings"],
    )
    assert (replaced["rtol"], replaced["max_levels"], replaced["max_cells"]) == (None, None, 10)
    assert (added["rtol"], added["max_levels"], added["max_dofs"]) == (0.5, 2, None)
    timed = solved(toml(), max_seconds=1e-9)
    assert (timed["settings"]["max_dofs"], timed["stopped_by"], timed["levels"]) == (
        50_000,
        "max_seconds",
        1,
    )
