"""The sheets of an Excel workbook, as text with tabs between the cells."""

import re
import zipfile
from io import BytesIO

from solver.input.bh.cells import UNSAVED
from solver.problem.spelling import chosen
from solver.runtime.errors import InputError, suggestion

SIGNATURES = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # a zip archive, or Microsoft's older container
MAX_UNPACKED_MEGABYTES = 30
MAX_CELLS = 2_000_000  # empty ones too, which cost nothing in the file
_SMALLER = "Save the table in a file of its own."
_PLACE = rb"""<(?:\w+:)?(row|c)\b(?:[^<>]{0,99}?\br=["']([A-Z]*)(\d+))?[^<>/]*+(/?)"""
_MARKED = rf'\1 t="str"><v>{UNSAVED}</v></c>'.encode()
_BARE_FORMULA = (
    rb'(<c r="\w+")(?![^>]{0,99}"str")[^<>]*+><f\b[^<]*+(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)


def sheets(data: bytes, wanted: str | None) -> dict[str, str]:
    """By name, with hidden sheets last. Line n is row n."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(_screened(data))
        ordered = sorted(book.sheets_metadata, key=lambda s: s.visible != SheetVisibleEnum.Visible)
        names = list(dict.fromkeys(sheet.name for sheet in ordered))
        if wanted is not None:
            if not (name := wanted if wanted in names else chosen(wanted, names)):
                raise InputError(f"It has no sheet '{wanted:.40}'. {suggestion(wanted, names)}")
            names = [name]
        read = (book.get_sheet_by_name(name, load_merged_cells=False) for name in names)
        tables = (sheet.to_python(False, preserve_errors=True) for sheet in read)
        texts = ("\n".join("\t".join(map(_text, row)) for row in rows) for rows in tables)
        return dict(zip(names, texts, strict=True))
    except InputError:
        raise
    except Exception as error:  # zipfile passes on whatever its decompressors raise
        raise InputError(
            f"It is not a sound .xlsx workbook ({error!s:.80}). It may be truncated, have a "
            "password, or have another format such as .xls or .ods. Save it as .xlsx or CSV."
        ) from None


def _screened(data: bytes) -> BytesIO:
    """A copy that is safe for calamine, which fills each sheet's whole rectangle with cells.

    It would also take a formula without a stored value for an empty cell, so those are marked.
    """
    copy = BytesIO()
    with zipfile.ZipFile(BytesIO(data)) as archive, zipfile.ZipFile(copy, "w") as target:
        # zipfile never unpacks more than the size that is declared here.
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_MEGABYTES * 2**20:
            limit = f"the limit of {MAX_UNPACKED_MEGABYTES} MB"
            raise InputError(f"Unpacked, it is larger than {limit}. {_SMALLER}")
        archive.getinfo("xl/workbook.xml")  # calamine would read other formats, unscreened
        parts = {name: archive.read(name) for name in set(archive.namelist())}
        for name, xml in parts.items():
            target.writestr(name, re.sub(_BARE_FORMULA, _MARKED, xml))
    # Each cell that refers to a shared text gets its own copy, which counts as further cells.
    longest = max(map(len, parts.get("xl/sharedStrings.xml", b"").split(b"si>")))
    cells = sum(_span(xml) + xml.count(b't="s"') * longest // 100 for xml in parts.values())
    if cells > MAX_CELLS:
        raise InputError(f"It spans more than the limit of {MAX_CELLS} cells. {_SMALLER}")
    return BytesIO(copy.getvalue())


def _span(xml: bytes) -> int:
    """The cells of a sheet from A1 to its last row and column with content."""
    width = height = row = column = 0
    for tag, letters, digits, is_empty in map(re.Match.groups, re.finditer(_PLACE, xml)):
        row = int(digits) if digits else row + (tag == b"row")
        given = sum((c - 64) * 26**k for k, c in enumerate(reversed(letters or b"")))
        column = 0 if tag == b"row" else given or column + 1
        if column and not is_empty:
            width, height = max(width, column), max(height, row)
    return width * height


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return " ".join(str(getattr(cell, "value", cell))[:200].replace('"', "'").split())
