"""Keys that are each valid must not combine into another problem than the one that was stated."""

import pytest
from devices import AIR, MU0, PLANAR, ROUND, STRIP, in_air
from problems import drawn, from_text

import solver

BELOW = '[boundary.bottom]\ndirichlet = 0\n[quantity.b]\nmean = "Bx"\nregion = "low"\n'


def solved(rest, drawing=STRIP, top=PLANAR, **settings):
    return solver.solve(drawn(drawing, rest, top), **{"max_levels": 1, "proof": False} | settings)


def said(result):
    return " ".join(result.summary["warnings"])


def test_an_optional_pair_that_where_selects_is_kept():
    problem = from_text("""[mesh]\nbuiltin = "quadrants"\n[region."*"]\nmu = 1\nsource = "x"
    [boundary.left]\nwhere = "x == -1"\n[quantity.m]\nmean = "ux"
    [boundary.right]\nwhere = "x == 1"\nperiodic = "left"\noptional = true""")
    found = solver.solve(problem, degree=3, max_levels=1).quantities["m"]
    assert found.interval == pytest.approx([0, 0], abs=1e-10)


@pytest.mark.parametrize(
    ("density", "height"), [('"mid*" = 5', 0.99), ("mid_and_high = 5, high = 0", 0.2)]
)
def test_of_densities_that_overlap_the_later_counts(density, height):
    result = solved(f"{AIR}{BELOW}[coil.c]\ndensity = {{ {density} }}\ncurrent = 1000")
    assert result.quantities["b"].value == pytest.approx(MU0 * 5000 * height, rel=1e-9)


def test_totals_for_a_pattern_whose_regions_overlap():
    with pytest.raises(solver.InputError, match="'mid' and 'mid_and_high', which overlap"):
        solved(f'{AIR}{BELOW}[coil.c]\nturns = {{ "mid*" = 1 }}')
    with pytest.raises(solver.InputError, match=r"(?s)which overlap.*partial_current"):
        solved(f'{AIR}{BELOW}[region."mid*"]\ncurrent = 1')


def test_an_applied_field_goes_with_its_replaced_table():
    rest = f'{AIR}[boundary."*"]\nopen = true\napplied = [1, 0]\n\n'
    rest += '[boundary.rim]\nwhere = "x < 100"\nopen = true\n'
    drawing = in_air("Disk(1) = {0.5, 0, 0, 1};", ["rod"])
    result = solved(rest + "[probe]\np = [0, 0]", drawing, degree=1)
    assert result.summary["probes"]["p"]["B"] == [0, 0]


def test_a_line_current_that_reaches_beyond_the_mesh():
    def wire(x):
        return solved(f"{AIR}{BELOW}[point.w]\nat = [{x}, 0.5]\ncurrent = 1000\nradius = 0.04")

    half = wire(0)
    assert "about 500 A of its 1000 A" in said(half)
    assert half.quantities["b"].value == pytest.approx(MU0 * 500, rel=1e-3)
    with pytest.raises(solver.InputError, match="lies outside the mesh"):
        wire(1.05)


def test_data_on_the_axis():
    rest = f"{AIR}[boundary.right]\ndirichlet = 1\n[boundary.left]\ndirichlet = "
    assert not drawn(STRIP, f"{rest}0", ROUND)._loaded.model.warnings
    with pytest.raises(solver.InputError, match=r"(?s)no effect on the axis.*overridden"):
        drawn(STRIP, f"{rest}1", ROUND)


def test_a_current_that_cannot_change_alone_has_no_incremental_inductance():
    coils = {"go": ("low = 1", 1), "back": ("high = 1", -1), "loop": ("low = 1, high = -1", 0)}
    rest = "".join(f"[coil.{k}]\nturns = {{ {t} }}\ncurrent = {i}\n" for k, (t, i) in coils.items())
    found = solved(AIR + rest).quantities["loop"].incremental
    assert found == {"loop": pytest.approx(MU0 * (0.2 + 0.8 / 3), rel=1e-6)}


def test_a_run_says_what_is_easily_overlooked():
    coil = "[coil.c]\nturns = { low = 5, high = 5 }\ncurrent = 3\n"
    problem = drawn(STRIP, f'unit = "mm"\n{AIR}{BELOW}{coil}', f"{PLANAR}\ndepth = 15")
    notes, result = " ".join(problem._loaded.model.notes), solver.solve(problem, max_levels=1)
    assert "add up to 30 A" in notes and "Where the boundary has no condition" in notes
    assert "always in metres" in said(result) and "for a depth of 15 m" in repr(result)
    with pytest.raises(KeyError, match=r"no quantity 'bb'.*'b'"):
        result.quantities["bb"]

    rest = f'{AIR}[boundary."*"]\ndirichlet = 0\n{coil.replace("high = 5", "high = -5")}'
    sound = drawn(STRIP, f'unit = "mm"\n{rest}', f"{PLANAR}\ndepth = 0.015")._loaded.model
    assert not sound.warnings and len(sound.notes) == 1
