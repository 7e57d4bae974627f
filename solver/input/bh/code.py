"""Tables inside other programs' input: lists in GetDP, MATLAB, Python or JSON, and Elmer's curves.

Only the numbers are read. Nothing is evaluated.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from solver.input.bh.cells import ERROR_CELL, is_entry
from solver.input.bh.columns import describe
from solver.input.bh.layout import MAX_ROWS, Block, check_length
from solver.input.bh.series import Series, joined, named_tables, run_across
from solver.runtime.errors import InputError

_COMMENT = re.compile(rf"/\*.*?(?:\*/|\Z)|(?!{ERROR_CELL})(?://|[#%!])[^\n]*", flags=re.S)
_OPENING = re.compile(
    r"(?:[\[{]|\((?!\s{0,200}[\[{]))[\s\[{(]{0,200}+"
    r"(?=[\"']?(?:[-+.]{0,2}[0-9]|(?:np\.)?(?:nan|inf|infinity|n/a|null|none)\b))",
    flags=re.I,
)
_ASSIGNMENT = re.compile(
    r"(\"[^\"\n]+\"|'[^'\n]+'|[^\W\d][\w.]*)(?:\(\)|\[\w*\])?\s*(?::=|[=:]|<-)([^=:;,]*)\Z"
)
_CONSTRUCTOR = r"(?i)\s*(?:(?:\w+\.)?(?:\w*array|list|tuple|c|vector|matrix|float\d*)\(?\s*)*"
_ARITHMETIC = r"(?:[ \t')]|,\s*dtype ?= ?[\w.]+|\.T\b)*(?:\.?[*/^]|[-+])"
_INNERMOST = r"[\[{(]([^\[\]{}()]*)[\]})]"


def elmer_curves(text: str) -> str:
    """Of an Elmer file, only the rows of its H-B curves, on their own lines. Else the text."""
    start = r"^[ \t]*H-B Curve\s*=?\s*Variable\b"
    if not re.search(start, text, flags=re.I | re.M):
        return text
    lines, inside = [], False
    for line in text.split("\n"):
        word = "".join(line.lower().split()[:1])
        inside = word == "h-b" or (inside and word != "end")
        if inside and word == "include":
            raise InputError(f"Its curve is in another file: {line.strip()!r:.60}. Name that file.")
        lines.append(line * (inside and not word.startswith(("h-b", "variable", "real"))))
    return "\n".join(lines)


@dataclass(frozen=True)
class _Literal:
    """Numbers in brackets. `computed` says that the file goes on to do arithmetic with them."""

    name: str
    line: int
    body: str
    computed: bool

    @cached_property
    def rows(self) -> list[list[str]]:
        """One row if the list is flat."""
        if re.search(r"[^\s,;]", re.sub(_INNERMOST, "", self.body)):
            parts = re.split(r"[;\n]", self.body) if ";" in self.body else [self.body]
        else:
            parts = re.findall(_INNERMOST, self.body)
        rows = [_cells(part) for part in parts if part.strip()]
        return [[row[0] for row in rows]] if {len(row) for row in rows} == {1} else rows


def _cells(text: str) -> list[str]:
    return [
        cell.strip("\"'") for cell in re.split(r"\s*,\s*|\s+", text.strip().rstrip(",").strip())
    ]


def list_blocks(text: str) -> list[Block]:
    """The tables that are written as lists. None if the file also holds plain rows of numbers."""
    code = _COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    code = re.sub(r"(?:\.\.\.|[\\&])[ \t]*\n", "\f", code)  # a line that is continued
    spans = list(_spans(code))
    ends = [0, *(end for span in spans for end in span), len(code)]
    rest = " ".join(code[start:end] for start, end in zip(ends[::2], ends[1::2], strict=True))
    if len(re.findall(r"^[ \t\"|]*[-+.]?[0-9][^ \t,;|\n]*[ \t,;|\"]+[-+.]?[0-9]", rest, re.M)) > 1:
        return []
    if re.search(r"[=:]\s{0,200}[\[{]\s{0,200}[-+.]?[0-9]", rest):
        raise InputError("A list has no closing bracket. The file may be truncated.")
    lines = text.split("\n")
    literals = [one for one in _literals(code, spans) if _is_numeric(one)]
    flat = {
        Series(_heading(one, lines), one.line, one.rows[0]): one
        for one in literals
        if len(one.rows) == 1
    }
    found = []
    for table in named_tables(list(flat)) or _unnamed_table(list(flat)):
        for series in table[:2]:
            _check_plain(flat[series], code)
        found.append(joined(table, _remarks(lines, table[0].line, table[-1].line), "as lists"))
    return found or _matrices(literals, lines, code) or _records(code, lines)


def _spans(code: str) -> Iterator[tuple[int, int]]:
    """The outermost brackets that start with a number."""
    position, brackets = 0, re.compile(r"[\[{(]|([\]})])")
    for _ in range(MAX_ROWS):
        if not (opening := _OPENING.search(code, position)):
            return
        depth = 0
        for bracket in brackets.finditer(code, opening.start()):
            if not (depth := depth + (-1 if bracket[1] else 1)):
                break
        else:
            return
        yield opening.start(), (position := bracket.end())


def _literals(code: str, spans: list[tuple[int, int]]) -> Iterator[_Literal]:
    line, last = 1, 0
    for start, end in spans:
        line += code.count("\n", last, start) + code.count("\f", last, start)
        check_length(code[start:end])
        found = _ASSIGNMENT.search(code[max(last, start - 120) : start])
        computed = bool(re.match(_ARITHMETIC, code[end : end + 120]))
        computed |= bool(found and not re.fullmatch(_CONSTRUCTOR, found[2]))
        yield _Literal(found[1] if found else "", line, code[start + 1 : end - 1], computed)
        line += code.count("\n", start, end) + code.count("\f", start, end)
        last = end


def _is_numeric(literal: _Literal) -> bool:
    cells = [cell for row in literal.rows for cell in row]
    return sum(map(is_entry, cells)) >= max(2, len(cells) / 2)


def _heading(literal: _Literal, lines: list[str]) -> str:
    """The part of a name such as Mat_h or bData that says what it is, with the unit if given."""
    name = literal.name.strip("\"'")
    name = re.sub(r"(?i)[_ ]?(data|val(ue)?s?|list|vec|points|pts|tab(le)?|array|curve)$", "", name)
    name = re.sub(r"(?i).*magnetic[_ ]?field$", "H", name)
    parts = re.split(r"[_.]|(?<=[a-z]{2})(?=[HBJ]$)", name)
    # The last part that is a symbol counts: M19_B is B. A unit may follow it.
    symbols = [i for i, part in enumerate(parts) if re.fullmatch(r"(?i)[hbj]|b2|[mn]ur?", part)]
    start = symbols[-1] if symbols and describe(0, name).quantity not in ("mu", "nu") else 0
    heading = re.sub(r"(?i) (k?A)p?m$", r" \1/m", " ".join(parts[start:]))
    last = lines[literal.line - 1 + literal.body.count("\n") + literal.body.count("\f")]
    remark = re.search(r"[\]})][;,' )]*(?://|[#%!])(.{1,60})$", last[-100:])
    if remark and describe(0, heading).quantity and not describe(0, heading).unit:
        said = describe(0, remark[1])
        heading += f" ({said.unit})" * said.has_known_unit
    return heading


def _unnamed_table(series: list[Series]) -> list[list[Series]]:
    longest = max((len(one.cells) for one in series), default=0)
    table = [one for one in series if len(one.cells) == longest]
    return [table] if 1 < len(table) < longest else []


def _check_plain(literal: _Literal, code: str) -> None:
    name = rf"(?<![\w.]){re.escape(literal.name)}(?!\w)"
    changed = (
        rf"{name}(?:\(\))?\s*(?:[-+*/]=|=[^;\n]{{0,80}}(?:{name}[^;\n]{{0,80}}[*/]|[*/] ?{name}))"
    )
    if literal.computed or (literal.name and re.search(changed, code)):
        raise InputError(
            f"The file computes with the list on line {literal.line}, and that is not carried "
            "out. Give plain numbers; if they are not in A/m and T, set units."
        )


def _remarks(lines: list[str], first: int, last: int) -> list[str]:
    """The text around a table's lists, which may name their units."""
    return [line[:100] + " " + line[100:][-100:] for line in lines[max(0, first - 10) : last + 200]]


def _matrices(literals: list[_Literal], lines: list[str], code: str) -> list[Block]:
    """Tables that one pair of brackets holds, or one for each point."""
    if len(literals) > 2 and not any(one.name for one in literals[1:]):
        body = "".join(f"[{one.body}]" for one in literals)
        literals = [_Literal("", literals[0].line, body, any(one.computed for one in literals))]
    found = []
    for one in literals:
        rows = one.rows
        if len(rows) == 1:
            alone = len(literals) == 1 and not describe(0, _heading(one, lines)).quantity
            rows = _unflattened(one) if alone or "bh" in one.name.lower() else []
        if len(rows) < 2:
            continue
        _check_plain(one, code)
        if run_across(rows):
            series = [Series("", one.line, row) for row in rows]
            found.append(joined(series, _remarks(lines, one.line, one.line), "as lists"))
        else:
            # A comment that names the columns stands above the bracket, or just inside it.
            near = lines[max(0, one.line - 5) : one.line + 1]
            above = [m[0] for line in near if (m := _COMMENT.search(line))]
            above = [*_remarks(lines, one.line, one.line), *[""] * 5, *above]
            found.append(Block(" ", above, [one.line] * len(rows), rows, layout="as a list"))
    return found


def _unflattened(literal: _Literal) -> list[list[str]]:
    """A matrix with a row on each line, or else pairs that follow one another."""
    parts = [part.strip() for part in literal.body.split("\n") if part.strip()]
    if len(parts) > 1 and not parts[0].endswith(","):
        return [_cells(part) for part in parts]
    cells = literal.rows[0]
    return [cells[i : i + 2] for i in range(0, len(cells), 2)]


def _records(code: str, lines: list[str]) -> list[Block]:
    """A table whose points are written as {"H": 50, "B": 0.3}."""
    entry = r"[\"']([^\"']{1,60})[\"']\s*:\s*[\"']?([^\s,\"']*)"
    records = [dict(re.findall(entry, body)) for body in re.findall(r"\{([^{}\[\]]*)\}", code)]
    names = dict.fromkeys(name for record in records[:20] for name in list(record)[:20])
    known = [name for name in names if describe(0, name).quantity not in ("", "other")]
    points = [record for record in records if any(name in record for name in known)]
    if len(points) < 2:
        return []
    line = code.count("\n", 0, code.find(known[0])) + 1
    series = [Series(name, line, [point.get(name, "") for point in points]) for name in known]
    return [joined(table, _remarks(lines, 1, 1), "as records") for table in named_tables(series)]
