"""Abaqus and CalculiX input files.

meshio's reader attaches element sets to the wrong blocks, keeps only the last *NODE section,
loses the sets of included files and lacks most planar element types.
"""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from meshes.files import notices
from meshes.files.abaqus_cards import Card, read_cards
from meshes.files.abaqus_sets import Names, Sets
from meshes.files.raw import Block, Label, Numbering, RawMesh, damaged, integers, simplex_dimension
from meshes.files.text import check_last_line
from meshes.initial.data import MeshError
from meshes.slips import Remark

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


def read(path: Path) -> RawMesh:
    """Element sets become regions or boundaries; surfaces and node sets become boundaries."""
    cards = read_cards(path)
    _check_flat(cards)
    warnings = _warnings(cards)
    if cards and cards[-1].keyword in ("NODE", "ELEMENT"):
        check_last_line(path, cards[-1].body)
    elif cards and cards[-1].keyword in ("NSET", "ELSET") and not cards[-1].body.endswith(b"\n"):
        warnings.append("The last set ends without a line break. Check that it is not truncated.")
    cards = _without_reference_points(cards)
    nodes = [(card, _nodes(card)) for card in cards if card.keyword == "NODE" and card.body.strip()]
    elements = [(card, *_elements(card)) for card in cards if card.keyword == "ELEMENT"]
    if not nodes or not elements:
        raise damaged("an Abaqus mesh needs *NODE and *ELEMENT")
    owners = [card.options.get("NAME") for card in cards if card.keyword in ("PART", "INSTANCE")]
    instance = (owners[-1] if owners else None) or "part"
    node_table = np.concatenate([table for _, table in nodes])
    node_sets = Sets(integers(node_table[:, 0]), instance)
    element_sets = Sets(np.concatenate([table[:, 0] for _, _, table in elements]), instance)
    node_numbering = Numbering(node_sets.defined, "node")
    element_numbering = Numbering(element_sets.defined, "element")

    for card, table in nodes:
        if "NSET" in card.options:
            node_sets.add(card, card.options["NSET"], integers(table[:, 0]))
    for card, _, table in elements:
        if "ELSET" in card.options:
            element_sets.add(card, card.options["ELSET"], table[:, 0])
    for card in cards:
        _add_set(card, node_sets, element_sets, [table for _, _, table in elements])

    sets = {name: np.sort(element_numbering.rows(n)) for name, n in element_sets.named().items()}
    surfaces = _surfaces(cards, element_sets, Names(instance), warnings)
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
                if face > dim:
                    raise damaged(f"the surface '{name}' uses face {face + 1} of a triangle")
                group = {Label(name, None): np.arange(len(sides))}
                blocks.append(Block(dim - 1, sides[:, _FACES[dim][face]], group))
        start = end

    used = np.unique(np.concatenate([block.nodes.ravel() for block in blocks]))
    if cards[-1].keyword == "ELEMENT" and (unused := len(node_table) - len(used)):
        warnings.append(
            f"No element uses {unused} of the nodes, and the format has no end mark. "
            "Check that the file is not truncated."
        )
    point_sets = {name: node_numbering.rows(n) for name, n in node_sets.named().items()}
    ties = node_numbering.ties(_equated(cards))
    return RawMesh(node_table[:, 1:], blocks, point_sets, warnings, periodic=ties)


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


def _warnings(cards: list[Card]) -> list[Remark]:
    keywords = dict.fromkeys(card.keyword for card in cards)
    types = {card.options.get("TYPE", "").upper() for card in cards if card.keyword == "ELEMENT"}
    warnings: list[Remark] = []
    if round_ := sorted(kind for kind in types if "AX" in kind):
        warnings.append(notices.axisymmetric(notices.listed(round_)))
    if ties := [f"*{keyword}" for keyword in keywords if _TIES.fullmatch(keyword)]:
        warnings.append(notices.ties(notices.listed(ties)))
    if changes := [f"*{keyword}" for keyword in keywords if keyword in _CHANGES]:
        warnings.append(notices.skipped(notices.listed(changes)))
    if any(re.search("C3D|^T[23]D|^DC1D", kind) for kind in types):
        return warnings  # solids and bars have no thickness
    sections = [card for card in cards if re.fullmatch("(SOLID|SHELL)SECTION", card.keyword)]
    given = [re.match(rb"\s*(\d*\.?\d+(?:\.?[eE][-+]?\d+)?|)", card.body) for card in sections]
    return [*warnings, *notices.thicknesses("sections", [float(m[1] or 1) for m in given if m])]


def _without_reference_points(cards: list[Card]) -> list[Card]:
    """Empties the cards of the assembly's own nodes, whose numbers may clash with the part's."""
    places = {(card.keyword, card.in_part) for card in cards}
    if not {("NODE", True), ("NODE", False)} <= places or ("ELEMENT", False) in places:
        return cards

    def lists_assembly_nodes(card: Card) -> bool:
        if card.in_part or "INSTANCE" in card.options:
            return False
        is_numbers = not re.search(rb"[^\d\s,]", card.body)
        return card.keyword == "NODE" or (card.keyword == "NSET" and is_numbers)

    # The cards themselves stay, because other sets may refer to them by name.
    return [replace(card, body=b"") if lists_assembly_nodes(card) else card for card in cards]


def _add_set(card: Card, nodes: Sets, elements: Sets, tables: list[np.ndarray]) -> None:
    options = card.options
    if card.keyword == "ELSET":
        elements.add(card, options["ELSET"], elements.listed(card))
    elif card.keyword == "NSET" and "ELSET" in options:
        members = elements.resolve(card, options["ELSET"])
        for table in tables:
            nodes.add(card, options["NSET"], table[np.isin(table[:, 0], members), 1:].ravel())
    elif card.keyword == "NSET":
        nodes.add(card, options["NSET"], nodes.listed(card))
    elif card.keyword == "SURFACE" and options.get("TYPE", "").upper() == "NODE":
        parts = [nodes.resolve(card, row[0]) for row in card.rows() if row]
        nodes.add(card, options["NAME"], np.concatenate([np.empty(0, np.int64), *parts]))


def _nodes(card: Card) -> np.ndarray:
    """Rows of number, x, y, z. A coordinate that is blank or left out is 0."""
    body = card.body.strip()
    width = len(body.partition(b"\n")[0].replace(b",", b" ").split())
    # Read all lines at once if they are alike. In the total, a long line can hide a short one.
    has_longer_line = re.search(rb"(?m)^(?:[^,\n]*,){%d}[ \t,]*[^\s,]" % width, body)
    is_full = card.numbers().size == width * (body.count(b"\n") + 1)
    if is_full and not has_longer_line and 3 <= width <= 4:
        return np.pad(card.table(width), [(0, 0), (0, 4 - width)])
    rows = (line.split(b",") for line in body.splitlines() if line.strip())
    return np.array([[float(x.strip() or 0) for x in [*row, b"", b"", b""][:4]] for row in rows])


def _elements(card: Card) -> tuple[int, np.ndarray]:
    """Returns the elements' dimension, and for each a row of its number and its nodes."""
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
    # Abaqus lists a line's middle node between its ends, but a Block has the corners first.
    return dim, table[:, [0, 1, 3, 2]] if (dim, size) == (1, 3) else table


def _surfaces(
    cards: list[Card], sets: Sets, names: Names, warnings: list[Remark]
) -> list[tuple[str, int, np.ndarray]]:
    """For each surface and face: the surface's name, the face from 0, and the elements."""
    faces, unread = defaultdict(list), set()
    for card in cards:
        if card.keyword == "SURFACE" and card.options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            key = names.add(card, card.options["NAME"])
            for row in card.rows():
                if len(row) == 2 and re.fullmatch(r"[SsEe][1-4]", row[1]):
                    faces[key, int(row[1][1]) - 1].append(sets.resolve(card, row[0]))
                elif row:
                    unread.add(key)
    # A wholly unread surface needs no warning, since a problem that names it is refused.
    for name in sorted({names[key] for key, _ in faces if key in unread}):
        remedy = "give each line of its *SURFACE a face, which is S1, S2, S3 or S4."
        warnings.append(notices.partly_read(name, remedy))
    return [(names[key], face, np.concatenate(parts)) for (key, face), parts in faces.items()]
