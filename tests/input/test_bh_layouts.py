"""B-H tables in rows, lists, workbooks and other programs' files, and below titles."""

import datetime
import json
import zipfile

import numpy as np
import pytest
from bh_tables import edited, parse_table, read_table, remarks, rows, workbook
from problems import FAULTS

import solver
from solver.physics.curve import MU0
from solver.runtime.errors import InputError

H, B = np.array([0, 50.5, 120, 1500, 30000]), np.array([0, 0.4, 1.1, 1.55, 2.0])
MU = np.append(0, B[1:] / H[1:])
HS, BS = "0, 50.5, 120, 1500, 30000", "0, 0.4, 1.1, 1.55, 2"
PAIRS = np.column_stack([H, B]).tolist()


def assert_clean(table):
    assert table.h == pytest.approx(H) and table.b == pytest.approx(B) and not table.warnings


@pytest.mark.parametrize(
    "name",
    ["-titled.txt", "-rows.csv", "-lists.pro", "-mur.csv", ".xlsx", "-tail.txt", "-material.sif"],
)
def test_the_samples(name):
    table = read_table(FAULTS / f"steel{name}")
    assert table.h[:9] == pytest.approx([0, 50, 100, 200, 400, 1000, 3000, 10000, 50000])
    assert table.b[:9] == pytest.approx([0, 0.3, 0.65, 1, 1.22, 1.4, 1.56, 1.74, 2])
    assert not table.warnings


TITLES = [
    *("# B-H curve", "B-H data", "# H-B curve", "BH curve", "B(H) curve", "# B-H, M270", "M 270"),
    *("# Magnetization curve", "DC magnetization", "Table I", "Grade G", "Steel 1010", "# B vs H"),
    *("# Steel, annealed", "M19 steel", "Material 1", "# T = 20 C, f = 50 Hz", "Flux density"),
    *("B-H curve (A/m)", "# J. Smith", "B (T) versus H (A/m)", "Low loss steel", "B - H curve"),
    *(
        "Hc=50A/m Br=1.2T",
        "# Saturation polarisation: 2.0 T",
        "Steel, M 270",
        "# B-H magnetisation",
    ),
]


@pytest.mark.parametrize("title", TITLES)
def test_titles_are_not_headings(title):
    for separator in (" ", ",", "\t"):
        for columns in ((H, B), (B, H)):
            assert_clean(parse_table(f"{title}\n{rows(*columns, separator=separator)}"))
        assert_clean(
            parse_table(f"{title}\n" + rows(["H", *H], ["B (T)", *B], separator=separator))
        )


@pytest.mark.parametrize(
    "header", ["H,B-H", "H (A/m),B - µ0 H (T)", "# J vs H", "Feld,J", "Field strength,B-H"]
)
def test_headings_of_the_polarisation(header):
    assert parse_table(f"{header}\n{rows(H, B - MU0 * H)}").b == pytest.approx(B)


@pytest.mark.parametrize(
    "text",
    [
        f"{HS}\n{BS}",
        f"Steel 1010\nB: {BS}\nH: {HS}",
        f"# H (A/m)\n{HS}\n# B (T)\n{BS}",
        "Field strength H [kA/m] 0.0505 0.12 1.5 30\nB [T] 0.4 1.1 1.55 2",
        "H;A/m;50,5;120;1500;30000;;\nB;mT;400;1100;1550;2000;;\nP;W/kg;1;2;3;4;5;6",
        f"Function {{\n nu = Region[{{1, 2}}];\n M19_b() = {{{BS}}}; /* T */\n"
        f" M19_h() = {{{HS}}};\n"
        " M19_b2() = M19_b()^2;\n nu[n] = 1/(4e-7*Pi);\n}",
        f"Mat_bh = {{{', '.join(str(v) for pair in PAIRS for v in pair)}}};",
        "H = [0 .0505 .12 ...\n 1.5 30]'; % in kA/m\nB = [0; 0.4; 1.1; 1.55; 2];\nplot(H, B)",
        f"import numpy as np\nHdata = np.array([{HS}], dtype=float)\nb_values = ({BS},)",
        f"h <- c({HS})\nb <- c({BS})",
        "% H (kA/m)  B (T)\nBH = [0 0; 0.0505 0.4\n0.12 1.1; 1.5 1.55; 30 2];",
        f"curve = [ % H B\n{rows(H, B, separator=' ')}];",
        json.dumps({"name": "M19", "range": [20, 80], "B": B.tolist(), "H": H.tolist()}, indent=1),
        json.dumps({"H [kA/m]": (H / 1000).tolist(), "B [T]": B.tolist()}),
        json.dumps({"points": PAIRS}, indent=1),
        json.dumps([B.tolist(), H.tolist()]),
        json.dumps([{"H": h, "B": b} for h, b in PAIRS]),
        "\n".join(str(tuple(pair)) for pair in PAIRS),
        "Material 2\n Heat Capacity = Variable Temperature\n  Real\n   1 400\n   2 500\n  End\n"
        f' H-B Curve = Variable "dummy"\n  Real Cubic\n{rows(B, H, separator=" ")}  End\nEnd',
        f"H (A/m),mu_r\n{rows(H, MU / MU0)}",
        f"B,Relative permeability\n0,#DIV/0!\n{rows(B[1:], MU[1:] / MU0)}",
        f"µr,B\n-,mT\n{rows(MU / MU0, 1000 * B)}",
        f"B [T],µ [mH/m]\n{rows(B, 1000 * MU)}",
        f"B (T) relative permeability\n{rows(B, MU / MU0, separator=' ')}",
        f"2024\n{rows(H, B)}",
        f"H (K A/M),B [m T]\n{rows(H / 1000, B * 1000)}",
        f"H,B\n{rows(H, B)}".replace("5", "５"),
        f"B,mu\n{rows(B, MU)}",
        f"J (T),mu_r\n{rows(B - MU0 * H, MU / MU0)}",
        f"B (T),Reluctivity (m/H)\n{rows(B[1:], 1 / MU[1:])}",
        f"B2 nu\n0 100\n{rows(B[1:] ** 2, 1 / MU[1:], separator=' ')}",
        f"B (T),mu_r\n1,5000\n1.5,900\n\nH,B,mu_r\n{rows(H, B, ['#DIV/0!', 1, 1, 1, 1])}",
    ],
    ids=lambda text: text[:20],
)
def test_the_same_curve_in_any_layout(text):
    assert_clean(parse_table(text))


def test_ratios_by_key():
    assert_clean(parse_table(rows(MU / MU0, B * 10), ["MU_R", "b"], ["", "KG"]))


def test_long_rows_and_lists():
    h = np.linspace(0, 1e5, 2000)
    b = np.tanh(h / 1000) + MU0 * h
    across = f"H,{','.join(map(str, h))}\nB,{','.join(map(str, b))}"
    for text in (across, json.dumps({"H": h.tolist(), "B": b.tolist()})):
        assert parse_table(text).b == pytest.approx(b)


@pytest.mark.parametrize("header", ["", "H,B\n"])
def test_a_tail_with_the_slope_mu0_settles_columns_and_units(header):
    h, b = np.append(H, 30000 + 48 / MU0), np.append(B, 50)
    table = parse_table(header + rows(h, b))
    assert np.interp(h, table.h, table.b) == pytest.approx(b) and not table.warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# J-H curve\n" + rows(H, B), "although 'J-H curve' stands above"),
        (f"a_h = {{{HS}}}; a_b = {{{BS}}};\nc_h = {{0, 9}}; c_b = {{0, 1}};", "not only 'a_h'"),
        (f"H (A/m),{HS}\nM270,{BS}\nM400,{BS}", "Several columns"),
        ("# H,B\n20,\n" + rows(H[1:], B[1:]), "table_rows: Line 2 holds only one"),
        ("H,mu_r\n" + rows(H / 1000, MU / MU0), "H is very small"),
    ],
    ids=lambda text: text[:20],
)
def test_doubts(text, message):
    assert message in remarks(text)


@pytest.mark.parametrize("cell", ["nan", "-inf", "#N/A", "#DIV/0!", "#WERT!", "None"])
@pytest.mark.parametrize("separator", [",", " ", "\t", "; "])
def test_cells_that_are_not_numbers_are_never_dropped(cell, separator):
    for row in (0, 2, 4):
        for damaged in ([0], [1], [0, 1]):
            cells = np.array(PAIRS, object)
            cells[row, damaged] = cell
            with pytest.raises(InputError, match=f"line {row + 2} has '{cell}'"):
                parse_table(f"H{separator}B\n{rows(*cells.T, separator=separator)}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"H = [{HS}]\nB = [{BS}, 2.1]", "'H' has 5 values, but 'B' has 6"),
        (f"H,{HS}\nB,0,0.4,,1.55,2", "number 3 .* has nothing in 'B'"),
        ("H,,120,1500,30000\nB,0.4,1.1,1.55,", "has 4 values, but"),
        (f'{{"H": [{HS}], "B": [0, 0.4, null, 1.55, 2]}}', "number 3 .* has 'null'"),
        (f"H = [{HS}]*10;\nB = [{BS}];", "computes with.* in 'H'"),
        (f"B = [{BS}]\nH = 10 * np.array([{HS}])", "computes with.* in 'H'"),
        (f"H = [{HS}];\nB = [{BS}];\nH = H*79.6;", "computes with.* in 'H'"),
        (f'{{"H": [{HS}], "B": [{BS}], "unit": "Oe"}}', "units are in doubt"),
        ("H-B Curve = Variable B\n Real\n  Include steel.dat\n End", "in another file"),
        (f"H = [{HS}]\nB = [0, 0.4", "no closing bracket"),
        ("[[100, 0.65], [1000, 1.4], [3000,", "no closing bracket"),
        ("H,B\n20,\n" + rows(H[1:], B[1:]), "line 2 has nothing"),
        ("H,B\n20,about 0.2\n" + rows(H[1:], B[1:]), "line 2 has 'about 0.2'"),
        ("B,mu_r\n0.5,3000\n1,0", "line 3 has mu_r <= 0"),
        ("B,mu_r\n0.5,1000\n1,4000", "does not rise"),
        ("B,mu_r (x1000)\n0.5,3\n1,2", "other quantities"),
    ],
    ids=lambda text: text[-20:],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse_table(text)


def test_the_table_is_found_among_a_workbooks_sheets(tmp_path):
    steel = [["B-H curve"], ["Density", 7650], [], [None, "Field\n(A/m)", "B (T)", "Note"]]
    steel += [[None, h, b] for h, b in PAIRS]
    others = {"Empty": [], "Notes": [[1, 2], [3, 4]], "Loss": [["B", "P (W/kg)"], [1, 1], [2, 4]]}
    table = read_table(workbook(tmp_path / "t.XLSX", **others, Steel=steel))
    assert_clean(table)
    assert "lines 5 to 9 of sheet 'Steel'" in table.reading


def test_one_of_several_sheets_is_chosen_by_key(tmp_path):
    path = workbook(
        tmp_path / "t.xlsx", Iron=[["H", "B"], [100, 1], [900, 1.5]], Steel=[["H", *H], ["B", *B]]
    )
    assert "sheet 'Steel', besides that on line 2 of sheet 'Iron'. Set sheet" in remarks(
        path.read_bytes()
    )
    problem = (FAULTS / "c-table-xlsx.toml").read_text().replace("square.msh", "m.msh")
    (tmp_path / "m.msh").write_bytes((FAULTS / "square.msh").read_bytes())
    (tmp_path / "p.toml").write_text(
        problem.replace('"steel.xlsx"', '{ file = "t.xlsx", sheet = "steel" }')
    )
    assert (
        "5 points from the origin to 2 T" in solver.load(tmp_path / "p.toml")._loaded.model.notes[0]
    )
    with pytest.raises(InputError, match="Did you mean 'Steel'"):
        read_table(path, sheet="Stel")


def test_formulas_count_by_their_stored_values(tmp_path):
    path = workbook(tmp_path / "t.xlsx", S=[["H", "B"], *PAIRS[:-1], ["=A5*20", "=1+1"]])
    with pytest.raises(InputError, match="line 6 of sheet 'S' has a formula without a stored"):
        read_table(path)
    for formula, value in ((b"A5*20", b"30000"), (b"1+1", b"2")):
        for empty in (b"<v />", b"<v></v>", b"<v/>"):
            edited(path, formula + b"</f>" + empty, formula + b"</f><v>" + value + b"</v>")
    assert_clean(read_table(path))


@pytest.mark.parametrize("cell", [None, "#N/A", True, datetime.date(2024, 5, 1)])
def test_a_workbooks_cells_that_are_not_numbers(tmp_path, cell):
    path = workbook(tmp_path / "t.xlsx", S=[["H", "B"], *PAIRS[:3], [1500, cell], PAIRS[4]])
    with pytest.raises(InputError, match=r"line 5 of sheet 'S' has .* in column 2"):
        read_table(path)


def test_a_last_row_of_errors_is_not_dropped(tmp_path):
    path = workbook(tmp_path / "t.xlsx", S=[["H", "B"], *PAIRS, ["#REF!", "#REF!"]])
    with pytest.raises(InputError, match="line 7 of sheet 'S' has '#REF!'"):
        read_table(path)


def test_workbooks_that_cannot_be_read(tmp_path):
    path = workbook(tmp_path / "t.xlsx", S=PAIRS)
    (tmp_path / "cut.xlsx").write_bytes(path.read_bytes()[:900])
    (tmp_path / "t.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(500))
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as archive:
        archive.writestr("content.xml", "")
    edited(path, b"<sheetData>", b"<sheetData>" + b" " * 2**25)
    messages = {"cut.xlsx": "truncated", "t.xls": "as .xlsx", "t.ods": "as .xlsx"}
    for name, message in (messages | {"t.xlsx": "limit of 30 MB"}).items():
        with pytest.raises(InputError, match=message):
            read_table(tmp_path / name)
