"""Nastran's bulk data as tables of fields, whether in small, large or free format."""

import re
from pathlib import Path

import numpy as np

from meshes.files.raw import damaged, integers
from meshes.files.text import expanded, numbers
from meshes.initial.data import MeshError
from meshes.text import decode

_INCLUDE = re.compile(rb"(?mi)^[ \t]*INCLUDE[ \t,]*('[^']*'|\"[^\"]*\"|.*)")
_FIELD = "S32"


class Cards:
    """All cards of a file and of those that it includes.

    Attributes:
        kinds: The names that occur, in capitals and in the file's order.
    """

    def __init__(self, path: Path) -> None:
        heads, self._fields, counts = _split(_bulk(path))
        opens = ~np.isin(heads.astype("S1"), [b"", b"+", b"*"])
        self._names = np.char.rstrip(heads[opens], b"* ")
        bounds = np.cumsum(counts) - counts
        self._bounds = np.append(bounds[opens], counts.sum())
        distinct, first = np.unique(self._names, return_index=True)
        self.kinds = [decode(name) for name in distinct[np.argsort(first)]]

    def table(self, kind: str, width: int) -> np.ndarray:
        """A row for each card of this kind: the first fields after its name, blank if absent."""
        cards = np.flatnonzero(self._names == kind.encode())
        at = self._bounds[cards, None] + np.arange(width)
        present = at < self._bounds[cards + 1, None]
        return np.where(present, self._fields[np.where(present, at, 0)], b"")


def reals(fields: np.ndarray, kind: str) -> np.ndarray:
    """A blank is 0, and an exponent may come with a D or with no letter, as in 1.5-3."""
    text = b" ".join(np.where(fields == b"", b"0", fields).ravel().tolist())
    values = numbers(re.sub(rb"(?<=[\d.])(D|(?=[-+]))", b"E", text), kind)
    if values.size != fields.size:
        raise damaged(f"the columns of a {kind} card are shifted")
    return values.reshape(fields.shape)


def wholes(fields: np.ndarray, kind: str) -> np.ndarray:
    return integers(reals(fields, kind))


def _bulk(path: Path) -> bytes:
    text = expanded(path, _INCLUDE, rb"\$.*|^(?:#|//).*").upper()
    if begin := re.search(rb"(?m)^[ \t]*BEGIN +BULK[ \t\r]*$", text):  # Gmsh leaves this out
        text = text[begin.end() :]
    if re.search(rb"(?m)^[ \t]*BEGIN\b", text):
        raise MeshError(
            "it has superelements or modules, each under its own BEGIN. Export one flat mesh."
        )
    end = re.search(rb"(?m)^[ \t]*ENDDATA", text)
    if end is None:
        raise damaged("ENDDATA is missing")
    if re.search(rb"(?m)^[ \t]*=", text[: end.start()]):
        raise MeshError("it generates cards by replication (=). Export it with all written out.")
    return text[: end.start()]


def _split(text: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns each line's first field, all data fields in one array, and their count by line."""
    lines = re.findall(rb"(?m)^.*\S", text.expandtabs(8))
    if not lines:
        raise damaged("it has no cards")
    columns = np.array(lines, "S72").view("S8").reshape(-1, 9)
    heads = columns[:, 0].astype(_FIELD)
    data = np.ascontiguousarray(columns[:, 1:])
    large = np.char.find(heads, b"*") >= 0
    fixed = data.astype(_FIELD)
    fixed[large, :4] = data[large].view("S16")
    pool, starts, given = fixed.ravel(), 8 * np.arange(len(lines)), np.full(len(lines), 8)

    commas = np.fromiter(map(bytes.count, lines, [b","] * len(lines)), int)
    if (free := commas > 0).any():
        words = np.array(b",".join(np.array(lines, object)[free]).split(b","), _FIELD)
        first = np.cumsum(commas[free] + 1) - commas[free] - 1
        heads[free], starts[free], given[free] = words[first], len(pool) + first + 1, commas[free]
        pool = np.concatenate([pool, words])
    counts = np.where(np.char.find(heads, b"*") >= 0, 4, 8)
    # One extra field is a continuation mark. If a free-format line has more, all are data.
    counts = np.where(free & (given > counts + 1), given, counts)
    line = np.repeat(np.arange(len(lines)), counts)
    place = np.arange(len(line)) - (np.cumsum(counts) - counts)[line]
    present = place < given[line]
    fields = np.where(present, pool[np.where(present, starts[line] + place, 0)], b"")
    return np.char.strip(heads), np.char.strip(fields), counts
