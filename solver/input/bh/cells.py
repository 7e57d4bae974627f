"""The cells of one line of a table: numbers, what stands for a missing one, and comments."""

import math
import re
from functools import lru_cache

UNSAVED, COMPUTED = "#UNSAVED!", "#COMPUTED!"  # our own error cells
IN_WORDS = {
    "": "nothing",
    UNSAVED: "a formula without a stored value, which saving it from Excel would give,",
    COMPUTED: "a value that the file computes with, although nothing is evaluated,",
}
ERROR_CELL = r"#(?:[A-Z/0]{3,8}!(?=[\s,;|\"]|$)|N/[ABD]\b|NV\b|NAME\?)"
_OVERFLOW = r"##+(?=[,;\t]|$)"  # a spreadsheet's column was too narrow
MISSING = re.compile(
    rf"(?i:[-+]?(?:(?:np\.)?(?:nan|inf)|infinity|∞|n/?a|null|none|Err:\d+))|{ERROR_CELL}"
)
NUMBER_LIKE = re.compile(rf"[-+(\[~<>≈*?]*[.,]?(?!4 ?(?:π|pi))[0-9]|{_OVERFLOW}")
COMMENT_MARK = re.compile(
    rf"^\s*+(?!{ERROR_CELL}|{_OVERFLOW}[,;\t]\s*(?:##|.*[0-9]))"
    r"(#+|%+|//|!|\*(?![0-9.])|--(?!\d)|;(?=\s*[^\W\d]))"
)
_PLAIN = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eEdD][-+]?[0-9]+)?")
_GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{other} '’][0-9]{{3}})+(?:[{decimal}][0-9]*)?")
    for decimal, other in (".,", ",.")
}


def number(text: str, decimal: str) -> float:
    """NaN unless the text is a number with this decimal mark and, perhaps, grouped thousands."""
    other = "," if decimal == "." else "."
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(f"[{other} '’]", "", text)
    if other in text or text.endswith(",") or not _PLAIN.fullmatch(text := text.replace(",", ".")):
        return math.nan
    value = float(text.lower().replace("d", "e"))
    return value if math.isfinite(value) else math.nan


@lru_cache(maxsize=4096)
def value_of(text: str) -> float:
    value = number(text, ".")
    return number(text, ",") if math.isnan(value) else value


def is_number(text: str) -> bool:
    return not math.isnan(value_of(text))


def is_entry(text: str) -> bool:
    """A number, or what a program writes where it has none."""
    return is_number(text) or bool(MISSING.fullmatch(text))


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without its comment."""
    line = "" if COMMENT_MARK.match(line) else re.sub(rf"\s(?!{ERROR_CELL})(#|//|!|%).*", "", line)
    if separator == " ":  # a unit in brackets stays with its name
        cells = re.findall(r'"[^"]*"|[^\s(\[]{0,80}+\s{0,9}[(\[][^)\]]{0,80}+[)\]]|\S+', line)
    elif separator == ", " or '"' not in line:
        cells = line.split(separator)
    else:
        cells = re.findall(rf'[{separator}] *+((?:"[^"]*+")*+[^{separator}]*)', separator + line)
    return [cell.strip().strip("\"'").strip() for cell in cells]
