"""Abaqus and CalculiX input files.

meshio's reader attaches element sets to the wrong blocks, keeps only the last *NODE section,
loses the sets of included files and lacks most planar element types.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from meshes.files import notices
from meshes.files.raw import Block, Label, Numbering, RawMesh, damaged, integers, unsupported
from meshes.files.text import check_last_line, expanded, numbers
from meshes.initial.data import MeshError
from meshes.slips import Remark
from meshes.text import decode

_SHEET = r"(D?C(PS|PEG?|G?AX|2D)|[AE]M?C2D|M3D|R3D|SFM3D|D?S|STRI)"
# For each kind of element: its dimension, and the columns of its nodes with the corners first.
_ELEMENTS: dict[str, tuple[int, Sequence[int]]] = {
    r"(D|A|EM)?C3D4(?!\d)": (3, range(1, 5)),
    r"(D|A|EM)?C3D10(?!\d)": (3, range(1, 11)),
    _SHEET + "3": (2, range(1, 4)),
    _SHEET + "6": (2, range(1, 7)),
    r"(T[23]D|R2D|DC1D)2|B[23][13]": (1, (1, 2)),
    r"(T[23]D|R2D|DC1D)3|B[23]2": (1, (1, 3, 2)),
}
# By the element's dimension: the corners of its faces S1, S2 and so on.
_FACES = {2: [[0, 1], [1, 2], [2, 0]], 3: [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]}
_GENERATE_FROM_DATA = {"NGEN", "NFILL", "NMAP", "ELGEN", "SYSTEM"}
_GENERATE = {"NCOPY", "ELCOPY", "IMPORT", "INCLUDE", "SYMMETRICMODELGENERATION"}
_TIES = re.compile(
    r"EQUATION|TIE|MPC|\w*COUPLING|RIGIDBODY|CONTACT(PAIR)?|CYCLICSYMMETRYMODEL|EMBEDDEDELEMENT"
    r"|FASTENER|PERIODIC\w*"
)
_CHANGES = {"MODELCHANGE", "IMPERFECTION", "ADJUST", "NODALTHICKNESS"}
_EXPORT_FLAT = "Export it with all nodes and elements written out, without parts and assemblies."


@dataclass
class Card:
    """A keyword line and the data lines below it.

    Attributes:
        keyword: In capitals and without blanks, since Abaqus ignores both case and blanks.
        in_part: Whether it stands inside *PART or *INSTANCE, which have names of their own.
    """

    keyword: str
    options: dict[str, str]
    body: bytes
    in_part: bool

    @property
    def has_names(self) -> bool:
        return bool(re.search(rb"[^\d\s,]", self.body))

    def rows(self) -> list[list[str]]:
        rows = (decode(line).split(",") for line in self.body.splitlines() if line.strip(b", \t"))
        return [[word.strip().replace('"', "") for word in row if word.strip()] for row in rows]

    def numbers(self) -> np.ndarray:
        return numbers(self.body.replace(b",", b" "), f"*{self.keyword}")


class Sets:
    """Sets of numbers, keyed by whether the part defines them, and by their name in capitals."""

    def __init__(self, instance: str) -> None:
        self._instance = instance
        self._members: dict[tuple[bool, str], np.ndarray] = {}
        self._spellings: dict[tuple[bool, str], str] = {}  # of those that are not internal

    def add(self, card: Card, name: str, members: Iterable[np.ndarray]) -> None:
        key = card.in_part, name.upper()
        earlier = self._members.get(key, np.zeros(0, np.int64))
        self._members[key] = np.unique(np.concatenate([earlier, *members]))
        if "INTERNAL" not in card.options:
            self._spellings.setdefault(key, name)

    def resolve(self, card: Card, word: str) -> np.ndarray:
        """The members that a word on the card means: a number, a set's name or INSTANCE.NAME."""
        in_part = card.in_part or "INSTANCE" in card.options
        name = word.upper()
        bare = name.removeprefix(f"{self._instance.upper()}.")
        bare = name.partition(".")[2] if bare == name else bare
        for key in ((in_part, name), (True, bare), (not in_part, name), (False, bare)):
            if key[1].isdigit():
                return np.array([int(key[1])])
            if key in self._members:
                return self._members[key]
        raise damaged(f"the set '{word}' is used but not defined")

    def listed(self, card: Card, defined: np.ndarray) -> Iterator[np.ndarray]:
        """The members that a card of *NSET or *ELSET lists."""
        if "GENERATE" in card.options:
            for row in card.rows():
                first, last, step = [*map(int, row), 1][:3]
                within = defined[(first <= defined) & (defined <= last)]
                yield within[(within - first) % step == 0]
        elif card.has_names:
            yield from (self.resolve(card, word) for row in card.rows() for word in row)
        else:
            yield integers(card.numbers())

    def named(self) -> Iterator[tuple[str, np.ndarray]]:
        """A part's set is called INSTANCE.NAME if the assembly also defines NAME."""
        for key, name in self._spellings.items():
            is_shadowed = key[0] and (False, key[1]) in self._members
            yield f"{self._instance}.{name}" if is_shadowed else name, self._members[key]


def read(path: Path) -> RawMesh:
    """Element sets become regions or boundaries; surfaces and node sets become boundaries."""
    cards = list(_cards(path))
    _check_flat(cards)
    warnings = list(_warnings(cards))
    _drop_reference_points(cards)
    nodes = [(card, _nodes(card)) for card in cards if card.keyword == "NODE" and card.body.strip()]
    elements = [(card, *_elements(card)) for card in cards if card.keyword == "ELEMENT"]
    if not nodes or not elements:
        raise damaged("an Abaqus mesh needs *NODE and *ELEMENT")
    owners = [card.options.get("NAME") for card in cards if card.keyword in ("PART", "INSTANCE")]
    instance = (owners[-1] if owners else None) or "part"
    node_sets, element_sets, surfaces = Sets(instance), Sets(instance), Sets(instance)
    node_table = np.concatenate([table for _, table in nodes])
    node_numbers = integers(node_table[:, 0])
    element_numbers = np.concatenate([table[:, 0] for *_, table in elements])
    numbering, by_element = Numbering(node_numbers, "node"), Numbering(element_numbers, "element")

    for card, table in nodes:
        if name := card.options.get("NSET"):
            node_sets.add(card, name, [integers(table[:, 0])])
    for card, _, table in elements:
        if name := card.options.get("ELSET"):
            element_sets.add(card, name, [table[:, 0]])
    for card in cards:
        options = card.options
        if card.keyword == "ELSET":
            element_sets.add(card, options["ELSET"], element_sets.listed(card, element_numbers))
        elif card.keyword == "NSET" and "ELSET" in options:
            members = element_sets.resolve(card, options["ELSET"])
            parts = [table[np.isin(table[:, 0], members), 1:].ravel() for *_, table in elements]
            node_sets.add(card, options["NSET"], parts)
        elif card.keyword == "NSET":
            node_sets.add(card, options["NSET"], node_sets.listed(card, node_numbers))
        elif card.keyword == "SURFACE" and options.get("TYPE", "").upper() == "NODE":
            parts = [node_sets.resolve(card, row[0]) for row in card.rows()]
            node_sets.add(card, options["NAME"], parts)
    for card in cards:
        if card.keyword == "SURFACE" and card.options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            card.options.pop("INTERNAL", None)  # unlike a set, such a surface can be named
            surfaces.add(card, card.options["NAME"], _faces(card, element_sets))

    mesh = RawMesh(node_table[:, 1:], warnings=warnings, periodic=numbering.ties(_equated(cards)))
    mesh.node_sets = {name: numbering.rows(members) for name, members in node_sets.named()}
    sets = {Label(name): np.sort(by_element.rows(of)) for name, of in element_sets.named()}
    end = 0
    for _, dim, table in elements:
        start, end = end, end + len(table)
        mesh.blocks.append(block := Block(dim, numbering.rows(table[:, 1:])))
        for label, rows in sets.items():
            block.groups[label] = rows[slice(*rows.searchsorted([start, end]))] - start
        mesh.blocks += _surface_blocks(block, table[:, 0], surfaces) if dim > 1 else ()
    for name, faces in surfaces.named():
        # A wholly unread surface needs no warning, since a problem that names it is refused.
        if len(faces) > 1 and faces[0] < 0:
            remedy = "give each line of its *SURFACE a face, which is S1, S2, S3 or S4."
            warnings.append(notices.partly_read(name, remedy))
    if cards[-1].keyword == "ELEMENT":
        used = np.unique(np.concatenate([block.nodes.ravel() for block in mesh.blocks]))
        if unused := len(node_table) - len(used):
            warnings.append(
                f"No element uses {unused} of the nodes, and the format has no end mark. "
                "Check that the file is not truncated."
            )
    return mesh


def _cards(path: Path) -> Iterator[Card]:
    text = expanded(path, rb"(?mi)^[ \t]*\*INCLUDE\s*,\s*INPUT[ \t]*=(.*)", rb"^[ \t]*\*\*.*\n?")
    parts = re.split(rb"(?m)^[ \t]*\*((?:.*,[ \t\r]*\n(?=[ \t]*[A-Za-z]+[ \t]*=))*.*)", text)
    in_part = False
    for line, body in zip(parts[1::2], parts[2::2], strict=True):
        keyword, *words = re.findall(r'(?:"[^"]*"|[^,])+', decode(line)) or [""]
        keyword = "".join(keyword.upper().split())
        pairs = (word.partition("=") for word in words)
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        if keyword in ("PART", "INSTANCE", "ENDPART", "ENDINSTANCE"):
            in_part = not keyword.startswith("END")
        yield Card(keyword, options, body, in_part)


def _faces(card: Card, element_sets: Sets) -> Iterator[np.ndarray]:
    """Those of a *SURFACE, as 4 times the element plus the face from 0. An unread line is -1."""
    for row in card.rows():
        if len(row) == 2 and re.fullmatch(r"[SsEe][1-4]", row[1]):
            yield 4 * element_sets.resolve(card, row[0]) + int(row[1][1]) - 1
        else:
            yield np.array([-1])


def _surface_blocks(block: Block, elements: np.ndarray, surfaces: Sets) -> Iterator[Block]:
    for name, faces in surfaces.named():
        for face in np.unique(faces[faces >= 0] % 4):
            if len(nodes := block.nodes[np.isin(4 * elements + face, faces)]):
                if face > block.dimension:
                    raise damaged(f"the surface '{name}' uses face {face + 1} of a triangle")
                corners = nodes[:, _FACES[block.dimension][face]]
                yield Block(block.dimension - 1, corners, {Label(name): np.arange(len(nodes))})


def _equated(cards: list[Card]) -> np.ndarray:
    """The first two nodes of each *EQUATION, where it gives them by number."""
    node = rb"\s*(?:[^,\s]+\.)?(\d{1,15})\s*,"
    start = rb"(?m)^[ \t]*\d+[ \t\r,]*\n" + node + rb"[^,]*,[^,\n]*[,\n]" + node
    bodies = b"\n".join(card.body for card in cards if card.keyword == "EQUATION")
    return np.array(re.findall(start, bodies), np.int64).reshape(-1, 2)


def _check_flat(cards: list[Card]) -> None:
    """Refuses several parts or instances, and cards that move, copy or generate nodes."""
    for keyword in ("PART", "INSTANCE"):
        if sum(card.keyword == keyword for card in cards) > 1:
            raise MeshError(f"it has more than one *{keyword}. {_EXPORT_FLAT}")
    for card in cards:
        # An instance lists a translation, two points on an axis, and an angle.
        # The axis alone moves nothing.
        placement = card.numbers() if card.keyword == "INSTANCE" else np.zeros(0)
        moves = (np.delete(placement, np.s_[3:9]) if len(placement) == 10 else placement).any()
        generates = card.keyword in _GENERATE_FROM_DATA and card.body.strip()
        indirect = card.keyword in ("NODE", "ELEMENT", "NSET", "ELSET") and (
            "INPUT" in card.options or card.options.get("SYSTEM", "R").upper() != "R"
        )
        if moves or generates or indirect or card.keyword in _GENERATE:
            raise MeshError(f"its *{card.keyword} moves or generates the mesh. {_EXPORT_FLAT}")


def _warnings(cards: list[Card]) -> Iterator[Remark]:
    keywords = dict.fromkeys(card.keyword for card in cards)
    types = {card.options.get("TYPE", "").upper() for card in cards if card.keyword == "ELEMENT"}
    if axisymmetric := sorted(kind for kind in types if "AX" in kind):
        yield notices.axisymmetric(notices.listed(axisymmetric))
    if ties := [f"*{keyword}" for keyword in keywords if _TIES.fullmatch(keyword)]:
        yield notices.ties(notices.listed(ties))
    if changes := [f"*{keyword}" for keyword in keywords if keyword in _CHANGES]:
        yield notices.skipped(notices.listed(changes))
    if not any(re.search("C3D|^T[23]D|^DC1D", kind) for kind in types):  # these have no thickness
        sections = [card for card in cards if re.fullmatch("(SOLID|SHELL)SECTION", card.keyword)]
        given = [re.match(rb"\s*(\d*\.?\d+(?:\.?[eE][-+]?\d+)?|)", card.body) for card in sections]
        yield from notices.thicknesses("sections", [float(m[1] or 1) for m in given if m])
    if cards and cards[-1].keyword in ("NODE", "ELEMENT"):
        check_last_line(cards[-1].body)
    elif cards and cards[-1].keyword in ("NSET", "ELSET") and not cards[-1].body.endswith(b"\n"):
        yield "The last set ends without a line break. Check that it is not truncated."


def _drop_reference_points(cards: list[Card]) -> None:
    """Empties the cards of the assembly's own nodes, whose numbers may clash with the part's."""
    places = {(card.keyword, card.in_part) for card in cards}
    if {("NODE", True), ("NODE", False)} <= places and ("ELEMENT", False) not in places:
        for card in cards:
            lists_nodes = card.keyword == "NODE" or (card.keyword == "NSET" and not card.has_names)
            if lists_nodes and not card.in_part and "INSTANCE" not in card.options:
                card.body = b""  # the card stays, because other sets may refer to it by name


def _nodes(card: Card) -> np.ndarray:
    """Rows of number, x, y, z. A coordinate that is blank or left out is 0."""
    body, values = card.body.strip(), card.numbers()
    width = len(body.partition(b"\n")[0].replace(b",", b" ").split())
    # Read all lines at once if they are alike. In the total, a long line can hide a short one.
    has_longer_line = re.search(rb"(?m)^(?:[^,\n]*,){%d}[ \t,]*[^\s,]" % width, body)
    if values.size == width * (body.count(b"\n") + 1) and not has_longer_line and 3 <= width <= 4:
        return np.pad(values.reshape(-1, width), [(0, 0), (0, 4 - width)])
    rows = (line.split(b",") for line in body.splitlines() if line.strip())
    return np.array([[float(x.strip() or 0) for x in [*row, b"", b"", b""][:4]] for row in rows])


def _elements(card: Card) -> tuple[int, np.ndarray]:
    """Returns the elements' dimension, and for each a row of its number and its nodes."""
    kind = card.options.get("TYPE", "").upper()
    for pattern, (dim, columns) in _ELEMENTS.items():
        if re.match(pattern, kind):
            if (values := integers(card.numbers())).size % (1 + len(columns)):
                raise damaged("a line under *ELEMENT is incomplete")
            return dim, values.reshape(-1, 1 + len(columns))[:, [0, *columns]]
    raise unsupported(f"'{kind}'")
