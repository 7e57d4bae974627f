"""The sheets of an Excel workbook, as text with tabs between the cells."""

import warnings
import zipfile
from contextlib import closing
from io import BytesIO
from itertools import zip_longest
from typing import Any

from solver.input.bh.cells import UNSAVED
from solver.problem.spelling import chosen
from solver.runtime.errors import InputError, suggestion

MAX_UNPACKED_MEGABYTES = 30
MAX_CELLS = 3_000_000  # empty ones too, which cost nothing in the file


def is_workbook(data: bytes) -> bool:
    """Of any kind: a zip archive, or Microsoft's older container."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheets(data: bytes, wanted: str | None) -> dict[str, str]:
    """By name, with hidden sheets last. Line n is row n."""
    if not data.startswith(b"PK"):
        raise InputError(
            "This is an .xls workbook, or one with a password. Save it as .xlsx or CSV, with none."
        )
    try:
        _check_archive(data)
        with warnings.catch_warnings(action="ignore"):  # about styles that openpyxl leaves out
            return _read(data, wanted)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            f"The workbook is damaged or truncated ({error!s:.80}). Save it again, or as CSV."
        ) from None


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(BytesIO(data)) as archive:
        # zipfile never unpacks more than the size that is declared here.
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_MEGABYTES * 2**20:
            raise InputError(
                f"Unpacked, it is larger than the limit of {MAX_UNPACKED_MEGABYTES} MB. Save the "
                "table in a file of its own."
            )
        if not any(n.startswith("xl/workbook") and n.endswith(".xml") for n in archive.namelist()):
            raise InputError(
                "This is an archive, or a spreadsheet such as .ods or .xlsb that cannot be read. "
                "Save the table as .xlsx or CSV."
            )


def _read(data: bytes, wanted: str | None) -> dict[str, str]:
    from openpyxl import load_workbook  # slow to import

    # A formula that was never calculated looks like an empty cell, until both views are compared.
    with (
        closing(load_workbook(BytesIO(data), read_only=True, data_only=True)) as values,
        closing(load_workbook(BytesIO(data), read_only=True)) as formulas,
    ):
        names = [s.title for s in sorted(values, key=lambda s: s.sheet_state != "visible")]
        if wanted is not None:
            if not (name := wanted if wanted in names else chosen(wanted, names)):
                raise InputError(f"It has no sheet '{wanted:.40}'. {suggestion(wanted, names)}")
            names = [name]
        texts, cells = {}, 0
        for name in names:
            lines = []
            for sheet in (values[name], formulas[name]):
                sheet.reset_dimensions()  # some programs record a wrong extent
            for row, typed in zip(values[name].rows, formulas[name].values, strict=True):
                if (cells := cells + len(row) + 1) > MAX_CELLS:
                    raise InputError(
                        f"It spans more than the limit of {MAX_CELLS} cells. Set sheet, or save "
                        "the table in a file of its own."
                    )
                lines.append("\t".join(_text(*pair) for pair in zip_longest(row, typed)).rstrip())
            texts[name] = _padded("\n".join(lines).rstrip().split("\n"))
    return texts


def _text(cell: Any, typed: Any) -> str:
    if cell.value is None:
        return UNSAVED if typed and cell.data_type == "n" else ""  # else a formula that gave ""
    return " ".join(str(cell.value).replace('"', "'").split())


def _padded(lines: list[str]) -> str:
    """Give each row all the columns, as a CSV file has them."""
    width = min(max(line.count("\t") for line in lines), 100)
    return "\n".join(line and line + "\t" * (width - line.count("\t")) for line in lines)
