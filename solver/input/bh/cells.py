"""The cells of one line of a table: numbers, what stands for a missing one, and comments."""

import csv
import math
import re

UNSAVED = "#UNSAVED!"  # stands for a workbook's formula that has no stored value
ERROR_CELL = (
    r"#(?:(?:REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC|WERT|ZAHL|BEZUG|VALEUR|NOMBRE|UNSAVED)!|"
    r"N/[ABD]\b|NV\b|NAME\?)"
)
_OVERFLOW = r"##+(?=[,;\t]|$)"
MISSING = re.compile(
    rf"[-+]?(?:(?:np\.)?(?:nan|inf)|infinity|∞|n/?a|null|none|Err:\d+|{ERROR_CELL})", flags=re.I
)
NUMBER_LIKE = re.compile(rf"[-+(\[~<>≈*?]*[.,]?(?!4 ?(?:π|pi))[0-9]|{ERROR_CELL}|{_OVERFLOW}")
_COMMENT = re.compile(
    rf"^\s*(?!{ERROR_CELL}|{_OVERFLOW}[,;\t]\s*(?:##|.*[0-9]))"
    r"(#+|%+|//|!|\*(?![0-9.])|--(?!\d)|;(?=\s*[^\W\d]))"
)
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]+)?")
_GROUPED = r"[-+]?[1-9][0-9]{0,2}(?:[%s '’][0-9]{3})+(?:[%s][0-9]*)?"


def number(text: str, decimal: str) -> float:
    """NaN unless the text is a number with this decimal mark and, perhaps, grouped thousands."""
    other = "," if decimal == "." else "."
    if re.fullmatch(_GROUPED % (other, decimal), text):
        text = re.sub(f"[{other} '’]", "", text)
    if other in text or text.endswith(",") or not _PLAIN.fullmatch(text := text.replace(",", ".")):
        return math.nan
    value = float(text.lower().replace("d", "e"))
    return value if math.isfinite(value) else math.nan


def split(line: str, separator: str) -> list[str]:
    if separator == " ":  # a unit in brackets stays with its name
        cells = re.findall(r'"[^"]*"|[^\s(\[]*\s*[(\[][^)\]]*[)\]]|\S+', line)
    elif separator == ", ":
        cells = line.split(separator)
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip().strip("\"'").strip() for cell in cells]


def value_of(text: str) -> float:
    value = number(text, ".")
    return number(text, ",") if math.isnan(value) else value


def is_number(text: str) -> bool:
    return not math.isnan(value_of(text))


def is_entry(text: str) -> bool:
    """A number, or what a program writes where it has none."""
    return is_number(text) or bool(MISSING.fullmatch(text))


def uncommented(line: str) -> str:
    """The line without its comment."""
    return "" if _COMMENT.match(line) else re.sub(rf"\s(?!{ERROR_CELL})(#|//|!|%).*", "", line)


def unmarked(line: str) -> str:
    """The line's text, without the mark that makes it a comment."""
    return _COMMENT.sub("", line)
