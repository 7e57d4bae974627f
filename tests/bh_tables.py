"""Reading B-H tables without a problem file."""

import zipfile

import openpyxl

from meshes.slips import Slip
from solver.input.bh.reading import table_of


def parse_table(content, columns=None, units=None, **keys):
    data = content.encode() if isinstance(content, str) else content
    return table_of(data, {"columns": columns, "units": units, **keys})


def read_table(path, **keys):
    return parse_table(path.read_bytes(), **keys)


def remarks(*given):
    """One on each line, and a slip's after its name."""
    warnings = parse_table(*given).warnings
    return "\n".join(": ".join(w) if isinstance(w, Slip) else w for w in warnings)


def rows(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        for row in content:
            sheet.append(row)
    book.save(path)
    return path


def edited(path, old, new):
    """The workbook with a change to its XML."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(old, new))
    return path
