"""CSV and JSON files that stay readable whenever the run is killed."""

import csv
import io
import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from solver.runtime.errors import InputError
from solver.storage.folder import naming, write_text

type Json = dict[str, Any]  # an object of JSON, whose values may be of any type

_RISKY = ("=", "+", "-", "@", "\t", "\r")


def row_of(record: object, names: Iterable[str]) -> list[object]:
    return [getattr(record, name) for name in names]


def by_name(record: object, names: Iterable[str]) -> Json:
    return {name: getattr(record, name) for name in names}


def _lines(rows: Iterable[Sequence[object]]) -> str:
    def cell(value: object) -> object:
        # A spreadsheet would run text that starts like a formula.
        risky = isinstance(value, str) and value.startswith(_RISKY)
        return f"'{value}" if risky else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    write_text(path, _lines([header, *rows]))


def append_row(path: Path, row: Sequence[object]) -> None:
    """In one write, and undone if the disk fills up on the way."""
    with naming(path), path.open("ab", buffering=0) as file:
        size, rest = file.tell(), _lines([row]).encode()
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except OSError:
            os.ftruncate(file.fileno(), size)
            raise


def read_columns(path: Path, numbers: Iterable[str], texts: Iterable[str] = ()) -> dict[str, list]:
    """As `write_table` was given them. With no `numbers` named, all columns are numbers."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *rows = filter(any, csv.reader(file))
        readers = dict.fromkeys(numbers or header, _number) | dict.fromkeys(texts, _text)
        places = {name: header.index(name) for name in readers}
        return {name: [read(row[places[name]]) for row in rows] for name, read in readers.items()}
    except (OSError, ValueError, IndexError, csv.Error) as error:
        raise InputError(f"{path} is not a table as a run writes it: {error}") from None


def _number(cell: str) -> float | None:
    return float(cell) if cell else None


def _text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_RISKY) else cell


def write_json(path: Path, content: Json) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def read_json(path: Path, version: int) -> Json:
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        newer = content["format_version"] > version
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is missing or damaged: {error}") from None
    if newer:
        raise InputError(f"{path} was written by a newer picard-afem. Upgrade to read it.")
    return content
