"""B-H tables as pandas and data sheets give them, and those that are unclear or too large."""

import random
import time
import tracemalloc

import numpy as np
import pytest
from bh_tables import edited, parse_table, read_table, remarks, rows, workbook

from solver.physics.curve import MU0
from solver.runtime.errors import InputError

H, B = [0.0, 50.5, 120.0, 1500.0, 30000.0], [0.0, 0.4, 1.1, 1.55, 2.0]
MAGNET = 1e3 * np.array([-50, -45, -40, -10, 0]), np.array([0, 0.8, 1.0, 1.22, 1.25])
INDICES = [None, range(5), range(1, 6), [0, 20, 40, 700, 2000], [4, 2, 9, 0, 1]]


def assert_read(table, h=H, b=B):
    assert table.h == pytest.approx(h) and table.b == pytest.approx(b) and not table.warnings


@pytest.mark.parametrize("index", INDICES, ids=str)
@pytest.mark.parametrize("headings", [(0, 1), ("H", "B"), ("H [A/m]", "B [T]")], ids=str)
def test_a_table_as_pandas_saves_it(tmp_path, index, headings):
    for h, b in (H, B), (np.array(MAGNET).tolist()):
        columns = [*([["", *index]] if index else []), [headings[0], *h], [headings[1], *b]]
        for separator in ",;\t ":
            text = rows(*columns, separator=separator)
            assert_read(parse_table(text), h, b)
            assert_read(parse_table(text, ["H", "B"], ["A/m", "T"]), h, b)
        cells = [
            [None if cell == "" else cell for cell in row] for row in zip(*columns, strict=True)
        ]
        assert_read(read_table(workbook(tmp_path / "t.xlsx", Sheet1=cells)), h, b)


def test_further_forms_of_an_index():
    assert_read(parse_table(rows(range(5), B, H)))
    assert_read(parse_table(rows([0, 2, 3, 7, 9], H, B)))
    assert_read(parse_table(",0,1\n" + rows(range(5), B, H)))
    assert_read(parse_table(",Unnamed: 0,0,1\n" + rows(range(5), range(5), H, B)))
    assert_read(parse_table(",H,B\n" + rows(range(5), H, B), ["", "H", "B"]))
    for names in ("01", "HB"):
        assert_read(parse_table(rows(["", *names], *zip(range(5), H, B, strict=True))))


def test_a_remanence_of_one_tesla_is_not_a_row_of_headings():
    assert_read(parse_table("0,1\n-4e5,0.48\n-7e5,0"), [-7e5, -4e5, 0], [0, 0.48, 1])


@pytest.mark.parametrize("header", ["", "H,B\n", "H (A/m),B (T)\n"])
@pytest.mark.parametrize(
    "far", [(1e6, 3.3), (1e6, 3), (1e7, 14.5), (1e7, 10), (1e8, 100), (1e7, 40)]
)
def test_a_far_rough_point(header, far):
    table = parse_table(header + rows([*H, far[0]], [*B, far[1]]))
    assert np.interp([*H, far[0]], table.h, table.b) == pytest.approx([*B, far[1]])
    assert not table.warnings


def test_femms_spline_gets_only_the_given_points():
    text = rows([*H, 1e7], [*B, 14.5])
    assert_read(parse_table(text, interpolation="Spline"), [*H, 1e7], [*B, 14.5])


def test_a_magnets_curve_in_any_form():
    (h, b), oersted = MAGNET, 1000 / (4 * np.pi)
    for text in (
        rows(h[::-1], b[::-1]),
        "H (A/m),J (T)\n" + rows(h, b - MU0 * h),
        "Hd (Oe),Bd (G)\n" + rows(h / oersted, b * 1e4),
        "-H (kOe),4πM (kG)\n" + rows(-h / oersted / 1000, (b - MU0 * h) * 10),
        "Demagnetizing field (kA/m),B (T)\n" + rows(-h[::-1] / 1000, b[::-1]),
    ):
        assert_read(parse_table(text), h, b)
    for text, message in (
        ("H,B\n" + rows(h / 1000, b), "units are in doubt"),
        ("H (A/m),B (T)\n" + rows([-1e6, -9e5, 0], [0, 1.2, 1.25]), "polarisation J"),
        (rows([*h, *h[::-1]], [*b, *b[::-1] - 0.1]), "does not rise"),
    ):
        with pytest.raises(InputError, match=message):
            parse_table(text)


@pytest.mark.parametrize(
    ("text", "slip", "keys"),
    [
        ("1,0.5\n2,1\n10,1.5\n500,2", "table_units", (None, ["Oe", "T"])),
        ("H,B\n-3000,0\n0,0.4", "table_units", (None, ["Oe", "T"])),
        ("H,M\n" + rows(H, B), "table_units", (None, ["A/m", "T"])),
        (rows([*H, 1e6], [*B, 2.02]), "table_columns", (["H", "J"],)),
        ("H (A/m),B (T) M270,B (T) M800\n" + rows(H, B, B), "table_columns", (["H", "", "B"],)),
        ("H (A/m),B (T),B (mT)\n" + rows(H, B, 900 * np.array(B)), "table_columns", (["H", "B"],)),
        ("Polarisation curve\n" + rows(H, B), "table_columns", (["H", "J"],)),
        (
            f'{{"a": {{"H": {H}, "B": {B}}}, "b": {{"H": {H}, "B": {B}}}}}',
            "table_columns",
            (["", "", "H", "B"],),
        ),
    ],
    ids=range(8),
)
def test_a_key_settles_each_slip(text, slip, keys):
    assert remarks(text).startswith(slip) and not remarks(text, *keys)


def test_what_the_file_says_is_no_slip():
    assert not remarks("H (A/m),B\n1,0.2\n4,0.6\n100,0.75")
    assert not remarks("H (A/m),B (T),B (G)\n" + rows(H, B, 1e4 * np.array(B)))
    assert not remarks("50 Hz\n" + rows(H[1:], B[1:], separator=" "))
    assert remarks("H,B\n" + rows([*H, 9e4], [*B, 2.001])).startswith("Its last slope")


def test_tables_that_are_too_large_are_refused_at_once(tmp_path):
    path = workbook(tmp_path / "t.xlsx", S=[[1, 2], [3, 4]])
    unplaced = b'<row r="1000000">' + b"<c><v>1</v></c>" * 3 + b"</row></sheetData>"
    for content in (
        "".join(",".join([str(k % 9 + 1)] * 2400) + "\n" for k in range(1000)),
        ("1," * 300 + "\n") * 300,
        edited(workbook(tmp_path / "u.xlsx", S=[[1]]), b"</sheetData>", unplaced).read_bytes(),
        edited(path, b'r="B2"', b'r="XFD1048576"').read_bytes(),
    ):
        start = time.process_time()
        with pytest.raises(InputError, match="limit"):
            parse_table(content)
        assert time.process_time() - start < 2


def test_damaged_files_give_a_rising_curve_or_a_message(tmp_path):
    pieces = [
        *"019.,;-e \t\n\"#HB[]{}()=:'|",
        "nan",
        "mu_r",
        "1e300",
        "(Oe)",
        "\n0,1\n",
        "\n\n",
        "vs",
    ]
    samples = [
        "Steel 1010\n,H (A/m),B (T)\n" + rows(range(5), H, B),
        rows(B, H, separator=" "),
        rows(*zip(["H", *H], ["B", *B], strict=True), separator=";"),
        "B,mu_r\n0,nan\n1,4000\n2,30",
        f"H = {H} # A/m\nB = {B}",
        "t = [0 0; 50 0.4; 900 1.5]",
        '[{"H": -5e4, "B": 0}, {"H": 0, "B": 1.2}]',
    ]
    chance, read = random.Random(0), 0
    tracemalloc.start()
    for _ in range(700):
        text = chance.choice(samples)
        for _ in range(chance.randint(1, 5)):
            at = chance.randrange(len(text) + 1)
            text = text[:at] + chance.choice(pieces) + text[at + chance.choice([0, 1, 1, 9]) :]
        start = time.process_time()
        try:
            table = parse_table(text)
        except InputError as error:
            assert len(str(error)) > 10
        else:
            read += 1
            assert (np.diff(table.b) > 0).all() and (np.diff(table.h) > 0).all()
            assert table.b[0] == table.h[0] == 0 or table.h[-1] <= 0
        assert time.process_time() - start < 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert read > 30 and peak < 50e6
