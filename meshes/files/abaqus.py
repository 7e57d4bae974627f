"""Abaqus and CalculiX input files.

meshio's reader attaches element sets to the wrong blocks, keeps only the last *NODE section,
loses the sets of included files and lacks most planar element types.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meshes.data import MeshError
from meshes.files.completeness import check_last_line, unused_node_warnings
from meshes.files.raw import Block, Label, Numbering, RawMesh, damaged, integers, simplex_dimension
from meshes.files.text import check_file, contents, decode, numbers

# The corners of the faces S1, S2, ...
_FACES = {2: [[0, 1], [1, 2], [2, 0]], 3: [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]}
_MAX_FILES = 100
_NOT_EXPANDED = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM"}
_EXPORT_FLAT = "Export it with all nodes and elements written out, without parts and assemblies."


@dataclass(frozen=True)
class _Card:
    keyword: str
    options: dict[str, str]
    body: bytes

    def rows(self) -> list[list[str]]:
        rows = (decode(line).split(",") for line in self.body.splitlines() if line.strip())
        return [[word.strip().strip('"') for word in row if word.strip()] for row in rows]

    def numbers(self) -> np.ndarray:
        return numbers(self.body.replace(b",", b" "), f"*{self.keyword}")

    def table(self, width: int) -> np.ndarray:
        values = self.numbers()
        if values.size % width:
            raise damaged(f"a line under *{self.keyword} is incomplete")
        return values.reshape(-1, width)


class _Sets:
    """Sets of node or element numbers. Abaqus ignores the case of their names."""

    def __init__(self, defined: np.ndarray) -> None:
        self.defined = defined
        self.members: dict[str, np.ndarray] = {}
        self.visible: dict[str, str] = {}

    def add(self, name: str, members: np.ndarray, internal: bool = False) -> None:
        key = name.upper()
        self.members[key] = np.union1d(self.members.get(key, members), members)
        if not internal:
            self.visible.setdefault(key, name)

    def resolve(self, word: str) -> np.ndarray:
        for name in (word.upper(), word.upper().partition(".")[2]):  # also INSTANCE.NAME
            if name.isdigit():
                return np.array([int(name)])
            if name in self.members:
                return self.members[name]
        raise damaged(f"the set '{word}' is used but not defined")

    def add_card(self, card: _Card) -> None:
        parts = [np.empty(0, dtype=np.int64)]
        if "GENERATE" in card.options:
            for row in card.rows():
                first, last, step = [*map(int, row), 1][:3]
                within = self.defined[(first <= self.defined) & (self.defined <= last)]
                parts.append(within[(within - first) % step == 0])
        elif re.search(rb"[^\d\s,]", card.body):
            parts += [self.resolve(word) for row in card.rows() for word in row]
        else:
            parts.append(integers(card.numbers()))
        self.add(card.options[card.keyword], np.concatenate(parts), "INTERNAL" in card.options)

    def named(self) -> dict[str, np.ndarray]:
        return {name: self.members[key] for key, name in self.visible.items()}


def read(path: Path) -> RawMesh:
    """Element sets become regions or boundaries; surfaces and node sets become boundaries."""
    cards = list(_cards(_expanded(path, [])))
    _check_flat(cards)
    warnings = []
    if cards and cards[-1].keyword in ("NODE", "ELEMENT"):
        check_last_line(path, cards[-1].body)
    elif cards and cards[-1].keyword in ("NSET", "ELSET") and not cards[-1].body.endswith(b"\n"):
        warnings.append("The last set ends without a line break. Check that it is not truncated.")
    nodes = [(card, _nodes(card)) for card in cards if card.keyword == "NODE" and card.body.strip()]
    elements = [(card, *_elements(card)) for card in cards if card.keyword == "ELEMENT"]
    if not nodes or not elements:
        raise damaged("an Abaqus mesh needs *NODE and *ELEMENT")
    node_table = np.concatenate([table for _, table in nodes])
    node_sets = _Sets(integers(node_table[:, 0]))
    element_sets = _Sets(np.concatenate([table[:, 0] for _, _, table in elements]))
    node_numbering = Numbering(node_sets.defined, "node")
    element_numbering = Numbering(element_sets.defined, "element")

    for card, table in nodes:
        if "NSET" in card.options:
            node_sets.add(card.options["NSET"], integers(table[:, 0]))
    for card, _, table in elements:
        if "ELSET" in card.options:
            element_sets.add(card.options["ELSET"], table[:, 0])
    for card in cards:
        if card.keyword in ("NSET", "ELSET"):
            (node_sets if card.keyword == "NSET" else element_sets).add_card(card)

    sets = {name: np.sort(element_numbering.rows(n)) for name, n in element_sets.named().items()}
    surfaces = list(_surfaces(cards, element_sets))
    blocks = []
    start = 0
    for _, dim, table in elements:
        end = start + len(table)
        groups = {
            Label(name, None): rows[slice(*np.searchsorted(rows, [start, end]))] - start
            for name, rows in sets.items()
        }
        block = Block(dim, node_numbering.rows(table[:, 1:]), groups)
        blocks.append(block)
        for name, face, members in surfaces if dim > 1 else []:
            sides = block.nodes[np.isin(table[:, 0], members)]
            if len(sides):
                group = {Label(name, None): np.arange(len(sides))}
                blocks.append(Block(dim - 1, sides[:, _FACES[dim][face]], group))
        start = end

    used = np.unique(np.concatenate([block.nodes.ravel() for block in blocks]))
    if cards[-1].keyword == "ELEMENT":
        warnings += unused_node_warnings(len(node_table) - len(used))
    point_sets = {name: node_numbering.rows(n) for name, n in node_sets.named().items()}
    return RawMesh(node_table[:, 1:], blocks, point_sets, warnings)


def _expanded(path: Path, seen: list[Path]) -> bytes:
    """The text without comments, and with included files in place."""
    seen.append(path)
    if len(seen) > _MAX_FILES:
        raise MeshError(f"it includes itself, or more than {_MAX_FILES} files. {_EXPORT_FLAT}")
    text = contents(path)

    def include(match: re.Match[bytes]) -> bytes:
        included = path.parent / decode(match[1]).strip().strip('"')
        try:
            check_file(included)
        except MeshError as error:
            raise MeshError(f"it includes {included}, but {error}") from error
        return _expanded(included, seen) + b"\n"

    text = re.sub(rb"(?m)^[ \t]*\*\*.*\n?", b"", text)
    return re.sub(rb"(?mi)^[ \t]*\*INCLUDE *, *INPUT *=(.*)", include, text)


def _cards(text: bytes) -> Iterator[_Card]:
    parts = re.split(rb"(?m)^[ \t]*\*((?:.*,[ \t\r]*\n(?=[ \t]*[A-Za-z]+[ \t]*=))*.*)", text)
    for line, body in zip(parts[1::2], parts[2::2], strict=True):
        keyword, *words = re.findall(r'(?:"[^"]*"|[^,])+', decode(line)) or [""]
        pairs = (word.partition("=") for word in words)
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        yield _Card(keyword.strip().upper(), options, body)


def _check_flat(cards: list[_Card]) -> None:
    """Refuses what would move, copy or generate nodes."""
    for keyword in ("PART", "INSTANCE"):
        if sum(card.keyword == keyword for card in cards) > 1:
            raise MeshError(f"it has more than one *{keyword}. {_EXPORT_FLAT}")
    for card in cards:
        moves = card.keyword == "INSTANCE" and card.numbers().any()
        generates = card.keyword in _NOT_EXPANDED and card.body.strip()
        indirect = card.keyword in ("NODE", "ELEMENT") and (
            "INPUT" in card.options or card.options.get("SYSTEM", "R").upper() != "R"
        )
        if moves or generates or indirect:
            raise MeshError(f"its *{card.keyword} moves or generates the mesh. {_EXPORT_FLAT}")


def _nodes(card: _Card) -> np.ndarray:
    """Rows of number, x, y, z. Trailing zeros may be left out of a line."""
    body = card.body.strip()
    width = len(body.partition(b"\n")[0].replace(b",", b" ").split())
    if card.numbers().size == width * (body.count(b"\n") + 1) and 3 <= width <= 4:
        return np.pad(card.table(width), [(0, 0), (0, 4 - width)])
    rows = (line.split(b",") for line in body.splitlines() if line.strip())
    return np.array([[float(x.strip() or 0) for x in [*row, b"", b"", b""][:4]] for row in rows])


def _elements(card: _Card) -> tuple[int, np.ndarray]:
    """The dimension, and rows of number and nodes."""
    kind = card.options.get("TYPE", "").upper()
    planar = r"D?C(?:PS|PEG?|G?AX|2D)|[AE]M?C2D|M3D|R3D|SFM3D|D?S|STRI"
    if solid := re.match(r"(?:D|A|EM)?C3D(\d+)", kind):
        size = int(solid[1])
        name = {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}.get(size, "hexa")
    elif sheet := re.match(rf"(?:{planar})(\d)", kind):
        size = int(sheet[1])
        name = "triangle" if size in (3, 6) else "quad"
    elif line := re.match(r"(?:T[23]D|R2D|DC1D)([23])|B[23]([123])", kind):
        size, name = int(line[1] or (3 if line[2] == "2" else 2)), "line"
    else:
        raise MeshError(
            f"the element type '{kind}' is not supported. "
            "Use triangles or tetrahedra, such as CPS3 or C3D4."
        )
    dim, table = simplex_dimension(name), integers(card.table(1 + size))
    # A line lists its middle node between its ends.
    return dim, table[:, [0, 1, 3, 2]] if (dim, size) == (1, 3) else table


def _surfaces(cards: list[_Card], sets: _Sets) -> Iterator[tuple[str, int, np.ndarray]]:
    """Name, face and element numbers."""
    for card in cards:
        if card.keyword == "SURFACE" and card.options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            faces = defaultdict(list)
            for row in card.rows():
                if len(row) == 2 and re.fullmatch(r"[Ss][1-4]", row[1]):
                    faces[int(row[1][1]) - 1].append(sets.resolve(row[0]))
            for face, parts in faces.items():
                yield card.options["NAME"], face, np.concatenate(parts)
