"""Tables inside other programs' input: lists in GetDP, MATLAB, Python or JSON, and Elmer's curves.

Only the numbers are read. Nothing is evaluated.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from solver.input.bh.cells import ERROR_CELL, is_entry
from solver.input.bh.columns import UNITS, Column, Table, describe, pair_among
from solver.input.bh.header import columns_of
from solver.input.bh.layout import runs_across
from solver.runtime.errors import InputError

MOST_LISTS = 1000
_COMMENT = rf'(?s)("[^"\n]{{0,200}}")|/\*.*?(?:\*/|\Z)|(?!{ERROR_CELL})(?://|[#%!])[^\n]*'
_LIST = r"[\[{(](?=\s*+[\"']?(?i:[-+.]{0,2}[0-9]|np\.|nan|inf|n/a|null|none))([^][{}()]*+)[\]})]"
_LISTS = re.compile(rf"{_LIST}(?:[\s,;]*+{_LIST})*+")  # side by side, they are a matrix's rows
_NAME = r"(\"[^\"\n]+\"|'[^'\n]+'|[^\W\d][\w.]*)(?:\(\)|\[\w*\])?\s*(?::=|[=:]|<-)([^=:;,]*)\Z"
_CONSTRUCTOR = r"(?i)(?:[\s\[{(]|(?:\w+\.)?(?:\w*array|list|tuple|c|vector|matrix|float\d*)\b)*+"
_ARITHMETIC = r"(?:[ \t']|[\s,]*[\])]|,\s*dtype ?= ?[\w.]+|\.T\b)*+(?:\.?[*/^]|[-+])"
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


class _List(NamedTuple):
    """Numbers in brackets. `computed` says that the file goes on to do arithmetic with them."""

    column: Column
    line: int
    rows: list[list[str]]
    computed: bool = False


def listed_tables(text: str) -> list[Table]:
    """The tables that are written in brackets. None if the file also holds plain rows."""
    code = re.sub(_COMMENT, lambda match: match[1] or "\n" * match[0].count("\n"), text)
    code = re.sub(r"(?:\.\.\.|[\\&])[ \t]*\n", "\f", code)  # a line that is continued
    if len(re.findall(_PLAIN_ROW, rest := _LISTS.sub("_", code))) > 1:
        return []
    if re.search(r"(?:\A|[=:(])\s*+[\[{][\s_,]*+(?:[\[{]?\s*+[-+.]?[0-9][^][}]*+|\[?)\Z", rest):
        raise InputError("A list has no closing bracket. The file may be truncated.")
    lines, around = text.split("\n"), _LISTS.sub("", text)[:20_000].split("\n")
    lists = [*_lists(code, lines), *_records(code)]
    for quantities in ("H", "B", "J", "M"), UNITS:
        series = [one for one in lists if one.column.quantity in quantities]
        if pair_among([one.column for one in series]):
            break
    else:
        longest = max((len(one.column.cells) for one in lists), default=0)
        series = [one for one in lists if 2 < len(one.column.cells) == longest > len(lists)]
    matrices = [] if series[1:] else [one for one in lists if one.rows[1:]]
    matrices = [one for one in matrices if not (one.column.cells and lists[1:])]
    for one in (one for one in matrices or series if one.computed):
        raise InputError(
            f"The file computes with the list on line {one.line}, and that is not carried out. "
            "Give plain numbers; if they are not in A/m and T, set units."
        )
    tables = [([one.column for one in series], series[0].line)] if series[1:] else []
    for _, line, rows, _ in matrices:
        # A comment that names the columns stands above the bracket, or just inside it.
        near = re.findall(r"(?://|[#%!]).{0,200}", "\n".join(lines[max(0, line - 5) : line + 1]))
        across = [Column(label=f"list {k}", cells=row) for k, row in enumerate(rows[:3], 1)]
        tables.append((across if runs_across(rows) else columns_of(rows, near, " ", []), line))
    return [Table(columns, around, [line], "in brackets") for columns, line in tables]


def _lists(code: str, lines: list[str]) -> Iterator[_List]:
    changed, line, last = set(re.findall(_UPDATE, code)), 1, 0
    for match in islice(_LISTS.finditer(code), MOST_LISTS):
        bodies = re.findall(_LIST, match[0])
        cells = re.split(r"\s*+[,;]\s*|\s+", ",".join(b.strip(" \t\n\f,;") for b in bodies))
        cells = [cell.strip("\"'") for cell in cells]
        if sum(map(is_entry, cells)) < max(2, len(cells) / 2):
            continue
        assigned = re.search(_NAME, code[max(last, match.start() - 120) : match.start()])
        name, before = assigned.groups() if assigned else ("", "")
        first = line + len(re.findall("[\n\f]", code[last : match.start()]))
        line, last = first + len(re.findall("[\n\f]", match[0])), match.end()
        computed = name in changed or not re.fullmatch(_CONSTRUCTOR, before)
        computed |= bool(re.match(_ARITHMETIC, code[last : last + 120]))
        # A matrix has a row in each bracket or on each line; or else its pairs follow one another.
        parts = bodies if bodies[1:] else re.split(r";|(?<!,)\n", bodies[0])
        rows = [row for part in parts if (row := re.findall(r"[^\s,\"']+", part))]
        column = _described(name, lines[line - 1])._replace(cells=cells)
        is_flat = len(rows) in (1, len(cells)) or not (bodies[1:] or ";" in bodies[0])
        if len(rows) in (1, len(cells)):
            rows = [cells[i : i + 2] for i in range(0, len(cells), 2)]
        if not is_flat or "bh" in name.lower():
            yield _List(Column(), first, rows, computed)
        else:
            label = f"{name.strip('"')!r:.40} on line {first}"
            yield _List(column._replace(label=label), first, [] if column.named else rows, computed)


def _described(name: str, last_line: str) -> Column:
    """By the last part of a name such as M19_B or bData that is a symbol, and a unit after it."""
    suffix = r"(?i)[_ ]?(data|val(ue)?s?|list|vec|points|pts|tab(le)?|array|curve)$"
    name = re.sub(r"(?i).*magnetic[_ ]?field$", "H", re.sub(suffix, "", name.strip("\"'")))
    name = re.sub(
        r"(?i).*(?:[_.]|(?<=[a-z]{2})(?=(?-i:[HBJ])$))(?=(?:[hbj]|b2|[mn]ur?)(?:$|_))", "", name
    )
    column = describe(re.sub(r"(?i)_(k?A)p?m$", r" \1/m", name))
    remark = re.search(r"[\]})][;,' )]*(?://|[#%!])(.{1,60})$", last_line[-100:])
    unit = describe(remark[1]).unit if remark and column.named else ""
    return column._replace(unit=column.unit or (unit if unit in UNITS["H"] else ""))


def _records(code: str) -> list[_List]:
    """The values of a table whose points are written as {"H": 50, "B": 0.3}."""
    values = defaultdict(list)
    for name, value in re.findall(r"[\"']([^\"']{1,60})[\"']\s*+:\s*+[\"']?([^][\s,\"'{}]+)", code):
        values[name].append(value)
    names = [name for name in values if values[name][1:]][:MOST_LISTS]
    return [_List(describe(n)._replace(cells=values[n], label=repr(n)), 1, []) for n in names]
