"""Reading B-H tables as people keep them."""

import numpy as np
import pytest
from bh_tables import parse_table, remarks
from hypothesis import given, settings
from hypothesis import strategies as st

from solver.physics.curve import MU0
from solver.runtime.errors import InputError

H, B = [0, 50.5, 120, 1500, 30000], [0, 0.4, 1.1, 1.55, 2.0]
ROWS = "50.5,0.4\n120,1.1\n1500,1.55\n30000,2\n"


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        "0.4 50.5\n1.1   120\n1.55\t1500\n2 3e4",
        "# Magnetic Flux Density [T], Magnetic Field Strength [A/m]\n"
        "0.4, 50.5\n1.1, 120\n1.55, 1500\n2, 30000",
        "Grade:\tM 270\nDensity:\t7600\tkg/m^3\nH[A/m]\tB[T]\tJ[T]\n50,5\t0,4\t0,3\n120\t1,1\t1\n"
        "1500\t1,55\t1,5\n30000\t2\t1,9\n\nf=50 Hz\nB[T]\tP[W/kg]\n0,1\t0,01\n0,2\t0,06\n",
        "B (T),P (W/kg)\n1,1.1\n1.5,2.5\n\nH (A/m),B (T)\n" + ROWS,
        "H (kA/m);B (mT)\n0,0505;400\n0,12;1100\n1,5;1550\n30;2000",
        "H  B\nA/cm  G\n0.505 4000\n1.2 11000\n15 15500\n300 20000",
        "H_A_per_m,B_T\n" + ROWS,
        'No,H,B,Note\n1,"50,5","0,4",first\n2,120,"1,1",\n3,1500,"1,55",knee\n4,30000,2,',
        "H;B\n50,5;0,4\n120;1,1\n1.500;1,55\n30.000,0;2",
        "H\tB\n50.5\t0.4\n120\t1.1\n1,500\t1.55\n30,000\t2",
        "H,B\n0,0\n0,0\n50.5,0.4\n50.5,0.4\n\n120,1.1 # knee\n"
        "% saturated\n1500,1.55\nH,B\n30000,2\nEnd",
        "30000,2\n1500,1.55\n120,1.1\n50.5,0.4\n0,0",
        "-120,-1.1\n-50.5,-0.4\n0,0\n" + ROWS,
        "| H (A/m) | B (T) |\n|---|---|\n"
        + "".join(f"| {h} | {b} |\n" for h, b in zip(H, B, strict=True)),
        "4\n" + ROWS,
        "H (kA/m),B (T)\nannealed,annealed\n0.0505,0.4\n0.12,1.1\n1.5,1.55\n30,2",
        "# Units: kA/m, T\nH,B\n0.0505,0.4\n0.12,1.1\n1.5,1.55\n30,2",
        ROWS.replace("\n", "\n# knee\n", 1),
        "T (C),H (A/m),B (T)\n" + "".join(f"20,{row}\n" for row in ROWS.split()),
        "Sheet 0.35 mm, 50 Hz\nDensity 7650 at 20 C\n\nH B\n"
        + ROWS.replace(",", " ")
        + "\nPage 1 of 2",
    ],
    ids=range(21),
)
def test_the_same_curve_however_it_is_written(text):
    table = parse_table(text)
    assert table.h == pytest.approx(H) and table.b == pytest.approx(B) and not table.warnings


@pytest.mark.parametrize("name", ["J", "Jpk", "J50", "Ĵ", "Bi", "I", "Intrinsic induction"])
def test_names_of_the_polarisation(name):
    assert parse_table(f"H (A/m),{name} (T)\n" + ROWS).b == pytest.approx(B + MU0 * np.array(H))


def test_polarisation_and_units_by_key():
    table = parse_table("0.1,0.5\n1,1.5\n50,1.6", ["H", "J"], ["kA/m", "T"])
    assert table.b == pytest.approx(
        np.array([0, 0.5, 1.5, 1.6]) + MU0 * np.array([0, 100, 1e3, 5e4])
    )
    assert "H in kA/m from column 1 and J in T from column 2" in table.reading
    assert parse_table("H (Oe),B (kG)\n1,10\n100,18").h[1] == pytest.approx(79.57747)
    assert parse_table("H,B 50 Hz,B 400 Hz\n100,1,0.5\n900,1.5,1.4", ["H", "", "B"]).b[1] == 0.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROWS + "90000,2.001", "table_columns: Its last slope"),
        ("1,0.5\n3,1.2\n300,1.9", "table_units: H is very small"),
        ("H,B1 [T],B2 [T]\n100,1,0.5\n900,1.5,1.4", "Set columns"),
        ("H (A/m),Q (T)\n" + ROWS, "'Q (T)' was taken to mean B"),
        ("H,B\n" + ROWS + "\nH,B\n10,0.1\n20,0.3", "Another table starts on line 8"),
    ],
)
def test_doubts_name_the_key_that_settles_them(text, message):
    assert message in remarks(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("H,B\n50,0.4\n120,1.1\n1500,1.05\n3000,2", "line 4 .* does not rise"),
        ("H,B\n50,0.4\n120,1.1\n1500,1.1", "line 4 .* does not rise"),
        (ROWS + "\n20000,1.98\n1500,1.7", "line 6 .* does not rise"),
        ("H,B\n0,0.9\n120,1.1\n1500,1.5", "line 2 .* hysteresis"),
        ("H,B\n-50,0\n-20,0.5\n120,1.1", "line 2 .* hysteresis"),
        (ROWS.replace("1.55", "1.5S"), "line 3 has '1.5S'"),
        (ROWS.replace("1500", "l500"), "line 3 has 'l500'"),
        (ROWS.replace("1.55", ""), "line 3 has nothing"),
        (ROWS.replace("1.55", "nan"), "line 3 has 'nan'"),
        (ROWS + "4000", "line 5 has nothing"),
        ("B [T],P [W/kg]\n0.5,0.3\n1,1.1", "other quantities"),
        ("B [T],differential permeability\n0.5,3000\n1,4000", "other quantities"),
        ("0.05,0.4\n0.12,1.1\n1.5,1.55", "columns are in doubt"),
        ("0.05,0.4\n0.12,1.1\n30,2", "units are in doubt"),
        ("H,B\n50,4000\n120,11000", "units are in doubt"),
        ("H [furlong],B [T]\n" + ROWS, "no known unit"),
        ("H [10^3 A/m],B [T]\n0.1,1\n9,1.7", "no known unit"),
        ("H (A/cm),B (T)\nn/a,0\n" + ROWS, "line 2 has 'n/a'"),
        (ROWS.replace("1500", "approx 1500"), "line 3 has"),
        *(
            (ROWS + tail, "line [56] has")
            for tail in [
                "5e4*,2.1*",
                "(5e4),(2.1)",
                "~5e4,~2.1",
                "*5e4,2.1",
                "\n50k,2.1",
                "#REF!,2.1",
            ]
        ),
        ("H in 100 A/m,B in T\n1,0.5\n50,1.6", "no known unit"),
        ("Field in oersted\n" + ROWS, "'Oe' stands above"),
        ("H,B\n", "holds no table"),
        ("1,1\n" * 30_000, "limit of 20000 rows"),
    ],
    ids=lambda value: value[-20:],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse_table(text)


@settings(max_examples=40)
@given(
    rises=st.lists(st.tuples(st.integers(20, 9000), st.integers(20, 150)), min_size=2, max_size=20),
    dialect=st.sampled_from(
        [(",", "."), (", ", "."), (";", ","), ("\t", ","), ("\t", "."), ("  ", "."), (" ", ",")]
    ),
    swapped=st.booleans(),
    header=st.sampled_from(
        [None, ("H", "B"), ("H [A/m]", "B [T]"), ("Field (A/m)", "Induction (T)")]
    ),
    title=st.sampled_from(["", "Stahl Nr. 7, geglüht\n", "# measured 2024\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
)
def test_any_way_of_saving_gives_the_same_table(
    rises, dialect, swapped, header, title, encoding, newline
):
    h, b = np.cumsum(rises, axis=0).T / [[1], [1000]]
    rows = [[f"{v:g}".replace(".", dialect[1]) for v in row] for row in zip(h, b, strict=True)]
    lines = [dialect[0].join(row[:: 1 - 2 * swapped]) for row in [header] * bool(header) + rows]
    table = parse_table((title + "\n".join(lines)).replace("\n", newline).encode(encoding))
    assert table.h[1:] == pytest.approx(h) and table.b[1:] == pytest.approx(b)
