"""Tables inside other programs' input: lists in GetDP, MATLAB, Python or JSON, and Elmer's curves.

Only the numbers are read. Nothing is evaluated.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

from solver.input.bh.cells import COMPUTED, ERROR_CELL, is_entry
from solver.input.bh.columns import UNITS, Column, Table, describe, named_series
from solver.input.bh.layout import columns_of, runs_across
from solver.runtime.errors import InputError

MOST_LISTS = 1000
_COMMENT = rf'(?s)("[^"\n]{{0,200}}")|/\*.*?(?:\*/|\Z)|(?!{ERROR_CELL})(?://|[#%!])[^\n]*'
_LIST = r"[\[{(](?=\s*+[\"']?(?i:[-+.]{0,2}[0-9]|np\.|nan|inf|n/a|null|none))([^][{}()]*+)[\]})]"
_LISTS = re.compile(rf"{_LIST}(?:[\s,;]*+{_LIST})*+")  # side by side, they are a matrix's rows
_NAME = r"(\"[^\"\n]+\"|'[^'\n]+'|[^\W\d][\w.]*)(?:\(\)|\[\w*\])?\s*(?::=|[=:]|<-)([^=:;,]*)\Z"
_CONSTRUCTOR = r"(?i)(?:[\s\[{(]|(?:\w+\.)?(?:\w*array|list|tuple|c|vector|matrix|float\d*)\b)*+"
_ARITHMETIC = re.compile(r"(?:[ \t']|[\s,]*[\])]|,\s*dtype ?= ?[\w.]+|\.T\b)*+(?:\.?[*/^]|[-+])")
_UPDATE = r"(?<![\w.])([\w.]++)(?:\(\))?\s*+(?:[-+*/]=|=(?=[^;\n]{0,160}[*/])[^;\n]{0,80}\b\1\b)"
_PLAIN_ROW = r"(?m)^[ \t\"|]*+[-+.]?[0-9][^ \t,;|\n]*+[ \t,;|\"]++[-+.]?[0-9]"


def elmer_curves(text: str) -> str:
    """Of an Elmer file, only the rows of its H-B curves, on their own lines. Else the text."""
    if not re.search(r"^[ \t]*+H-B Curve\s*+=?\s*Variable\b", text, flags=re.I | re.M):
        return text
    lines, inside = [], False
    for line in text.split("\n"):
        word = "".join(line.lower().split()[:1])
        inside = word == "h-b" or (inside and word != "end")
        if inside and word == "include":
            raise InputError(f"Its curve is in another file: {line.strip()!r:.60}. Name that file.")
        lines.append(line if inside and not word.startswith(("h-b", "variable", "real")) else "")
    return "\n".join(lines)


def listed_tables(text: str) -> list[Table]:
    """The tables that are written in brackets. None if the file also holds plain rows."""
    code = re.sub(_COMMENT, lambda match: match[1] or "\n" * match[0].count("\n"), text)
    code = re.sub(r"(?:\.\.\.|[\\&])[ \t]*\n", "\f", code)  # a line that is continued
    if len(re.findall(_PLAIN_ROW, rest := _LISTS.sub("_", code))) > 1:
        return []
    if re.search(r"(?:\A|[=:(])\s*+[\[{][\s_,]*+(?:[\[{]?\s*+[-+.]?[0-9][^][{}]*+|\[?)\Z", rest):
        raise InputError("A list has no closing bracket. The file may be truncated.")
    lines, around = text.split("\n"), _LISTS.sub("", text)[:20_000].split("\n")
    lists = list(_lists(code, lines))
    flat = [column for column, _ in lists if column.cells]
    longest = max((len(one.cells) for one in flat), default=0)
    series = named_series(flat + _records(code))
    series = series or [one for one in flat if len(one.cells) == longest > 2]
    if series[1:]:
        return [Table(series, around, [series[0].line], "in brackets")]
    tables = []
    for column, rows in lists:
        # A comment that names the columns stands above the bracket, or just inside it.
        near = "\n".join(line[:300] for line in lines[max(0, column.line - 5) : column.line + 1])
        columns = columns_of(rows, re.findall(r"(?://|[#%!]).*", near), " ", [])
        if runs_across(rows):
            columns = [Column(label=f"list {k}", cells=row) for k, row in enumerate(rows, 1)]
        if rows[1:] and columns[1:] and not (column.cells and (column.named or lists[1:])):
            tables.append(Table(columns, around, [column.line], "in brackets"))
    return tables


def _lists(code: str, lines: list[str]) -> Iterator[tuple[Column, list[list[str]]]]:
    """Each as a column, which is empty unless the list is flat; and as the rows of a matrix."""
    changed, line, last = set(re.findall(_UPDATE, code)), 1, 0
    for match in islice(_LISTS.finditer(code), MOST_LISTS):
        bodies = re.findall(_LIST, match[0])
        parts = bodies if bodies[1:] else re.split(r";|(?<!,)\n", bodies[0])
        parts = [part for text in parts if (part := re.sub("[\"']", "", text).strip().rstrip(","))]
        rows = [re.split(r"\s*+,\s*|\s+", part) for part in parts]
        if sum(is_entry(c) for row in rows for c in row) < max(2, sum(map(len, rows)) / 2):
            continue
        assigned = re.search(_NAME, code[max(last, match.start() - 120) : match.start()])
        name, before = assigned.groups() if assigned else ("", "")
        first = line + len(re.findall("[\n\f]", code[last : match.start()]))
        line, last = first + len(re.findall("[\n\f]", match[0])), match.end()
        is_plain = re.fullmatch(_CONSTRUCTOR, before) and not _ARITHMETIC.match(code, last)
        if name in changed or not is_plain:
            rows = [[COMPUTED] * len(row) for row in rows]
        cells = [cell for row in rows for cell in row]
        if len(rows) in (1, len(cells)):  # as a matrix, its pairs follow one another
            rows = [cells[i : i + 2] for i in range(0, len(cells), 2)]
        elif bodies[1:] or ";" in bodies[0]:
            cells = []
        column = _described(name.strip("\"'"), lines[line - 1])
        yield column._replace(cells=[] if "bh" in name.lower() else cells, line=first), rows


def _described(name: str, last_line: str) -> Column:
    """By the last part of a name such as M19_B or bData that is a symbol, and a unit after it."""
    suffix = r"(?i)[_ ]?(data|val(ue)?s?|list|vec|points|pts|tab(le)?|array|curve)$"
    prefix = r".*(?:[_.]|(?<=[a-z]{2})(?=[HBJ]$))(?=(?i:[hbj]|b2|[mn]ur?)(?:$|_))"
    column = describe(
        re.sub(r"(?i).*magnetic.?field$", "H", re.sub(f"{suffix}|^(?-i:{prefix})", "", name))
    )
    remark = re.search(r"[\]})][;,' )]*(?://|[#%!])(.{1,60})$", last_line[-100:])
    unit = column.unit or (describe(remark[1]).unit if remark and column.named else "")
    return column._replace(unit=unit if column.unit or unit in UNITS["H"] else "", label=repr(name))


def _records(code: str) -> list[Column]:
    """The values of a table whose points are written as {"H": 50, "B": 0.3}."""
    values = defaultdict(list)
    for name, value in re.findall(r"[\"']([^\"']{1,60})[\"']\s*+:\s*+[\"']?([^][\s,\"'{}]+)", code):
        values[name].append(value)
    names = [name for name in values if values[name][1:]][:MOST_LISTS]
    return [describe(n)._replace(cells=values[n], label=repr(n), line=1) for n in names]
