"""Gmsh 2.2 and 4.1, ASCII and binary.

meshio's reader keeps one group per name and one unnamed group per entity, fails when only some
entities have groups, and allocates whatever a header or a node number asks for.
"""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from meshes.files.gmsh_entities import (
    Entity,
    Key,
    absence_warnings,
    partition_warnings,
    read_entities,
)
from meshes.files.gmsh_periodic import read_ties
from meshes.files.gmsh_sections import Section, Sections
from meshes.files.gmsh_types import places_of, shape_of
from meshes.files.raw import (
    Block,
    Label,
    Numbering,
    RawMesh,
    damaged,
    integers,
    leading_run,
    rows_by_value,
)
from meshes.files.text import contents
from meshes.initial.data import MeshError
from meshes.slips import Remark
from meshes.text import decode

# Element type, node numbers, and the rows of each physical tag.
type Elements = tuple[int, np.ndarray, dict[int, np.ndarray]]


def read(path: Path) -> RawMesh:
    """Reads a .msh file."""
    sections = Sections(contents(path))
    modern = sections.version == "4.1"
    names: dict[tuple[int, int], str] = {}
    entities: dict[Key, Entity] = {}
    meshed: set[Key] = set()
    partitions: set[int] = set()
    warnings: list[Remark] = []
    ties = np.zeros((0, 2), np.int64)
    nodes: list[tuple[np.ndarray, np.ndarray]] = []
    elements: list[Elements] = []
    for section in sections:
        match section.name:
            case "PhysicalNames":
                names |= _names(section.text())
            case "Entities" | "PartitionedEntities" if modern:
                entities |= read_entities(section)
            case "Nodes":
                nodes += _nodes_41(section) if modern else _nodes_22(section)
            case "ParametricNodes":
                raise MeshError("its nodes are parametric. Save it with Mesh.SaveParametric = 0.")
            case "Elements" if modern:
                elements += _elements_41(section, entities, meshed)
            case "Elements":
                elements += _elements_22(section, partitions)
            case "Periodic" if not section.is_empty():
                ties = np.vstack([ties, read_ties(section, modern)])
    if not nodes or not elements:
        raise MeshError(
            f"the file has no {'elements' if nodes else 'nodes'}: it is truncated, or was saved "
            "before meshing. Generate the mesh (gmsh -2 or -3) and save it again."
        )

    numbering = Numbering(np.concatenate([numbers for numbers, _ in nodes]), "node")
    blocks = []
    for element_type, numbers, tags in elements:
        dim = shape_of(element_type)[0]
        groups = {Label(names.get((dim, tag)), tag): rows for tag, rows in tags.items()}
        blocks.append(Block(dim, numbering.rows(numbers), groups, places_of(element_type)))
    points = np.concatenate([points for _, points in nodes])
    if modern:
        warnings += absence_warnings(entities, meshed)
    else:
        # A partition's file is called NAME_1.msh and so on, and has gaps in its node numbers.
        is_numbered = bool(re.search(r"_0*1$", path.stem)) or numbering.sorted[-1] > len(points)
        warnings += partition_warnings(partitions, is_numbered)
    warnings += _empty_groups(names, elements)
    return RawMesh(points, blocks, warnings=warnings, periodic=numbering.ties(ties))


def _empty_groups(names: dict[tuple[int, int], str], elements: list[Elements]) -> list[Remark]:
    used = {(shape_of(kind)[0], tag) for kind, _, tags in elements for tag in tags}
    top = max(shape_of(kind)[0] for kind, _, _ in elements)
    empty = [f"'{name}'" for key, name in names.items() if key not in used and key[0] >= top - 1]
    if not empty:
        return []
    return [
        f"These groups have no elements and are left out: {', '.join(empty)}. "
        "In format 2.2, Mesh.SaveAll empties all groups; format 4.1 keeps them."
    ]


def _names(text: bytes) -> dict[tuple[int, int], str]:
    names = {}
    for line in text.strip().splitlines()[1:]:
        if entry := re.fullmatch(rb"(\d)\s+-?(\d+)\s+(.*)", line.strip()):
            if name := decode(entry[3]).strip('"').strip():
                names[int(entry[1]), int(entry[2])] = name
        elif line.strip():
            raise damaged(f"$PhysicalNames has the line {repr(line[:60])[1:]}")
    return names


def _nodes_41(section: Section) -> list[tuple[np.ndarray, np.ndarray]]:
    blocks, total, _, _ = section.sizes(4).tolist()
    nodes = []
    for _ in range(blocks):
        dim, _, parametric = section.ints(3).tolist()
        count = section.size()
        numbers = section.sizes(count)
        width = 3 + (dim if parametric else 0)
        nodes.append((numbers, section.floats(count * width).reshape(count, width)[:, :3]))
    _check_count(section, total, sum(len(numbers) for numbers, _ in nodes))
    return nodes


def _elements_41(section: Section, entities: dict[Key, Entity], meshed: set[Key]) -> list[Elements]:
    """Reads $Elements of format 4.1, and adds the entities that have elements to `meshed`."""
    blocks, total, _, _ = section.sizes(4).tolist()
    elements = []
    for _ in range(blocks):
        entity_dim, entity, element_type = section.ints(3).tolist()
        count = section.size()
        if count:
            size = shape_of(element_type)[1]
            table = section.sizes(count * (1 + size)).reshape(count, 1 + size)
            meshed.add(key := (entity_dim, entity))
            tags = [tag for tag in entities[key].tags if tag] if key in entities else []
            elements.append((element_type, table[:, 1:], dict.fromkeys(tags, np.arange(count))))
    _check_count(section, total, sum(len(numbers) for _, numbers, _ in elements))
    return elements


def _check_count(section: Section, claimed: int, held: int) -> None:
    if claimed != held:
        raise damaged(f"${section.name} announces {claimed} entries but holds {held}")


def _nodes_22(section: Section) -> list[tuple[np.ndarray, np.ndarray]]:
    count = section.count_line()
    if section.binary:
        records = section.take(count, [("number", "i4"), ("x", "f8", 3)])
        return [(integers(records["number"]), records["x"])]
    table = section.floats(4 * count).reshape(count, 4)
    return [(integers(table[:, 0]), table[:, 1:])]


def _elements_22(section: Section, partitions: set[int]) -> list[Elements]:
    """Reads $Elements of format 2.2, and adds the partitions that it names to `partitions`."""
    total = section.count_line()
    stream = section.peek_ints()
    runs = defaultdict(list)
    at = held = 0
    while held < total and at + 3 <= len(stream):
        # Binary: type, count, number of tags, then `count` times: number, tags, nodes.
        # ASCII: number, type, number of tags, tags, nodes.
        first, second, tags = stream[at : at + 3].tolist()
        element_type, count = (first, second) if section.binary else (second, 1)
        size = shape_of(element_type)[1]
        row = 1 + tags + size if section.binary else tags + size
        width = 3 + count * row
        if tags < 0 or count < 1 or at + width > len(stream):
            break
        header = slice(0 if section.binary else 1, 3)
        records = leading_run(stream[at:], width, header, -((held - total) // count))
        table = records[:, 3:].reshape(-1, row)[:, -(tags + size) :]
        physical = np.abs(table[:, 0]) if tags else np.zeros(len(table), dtype=int)
        runs[element_type].append((table[:, tags:], physical))
        if tags > 3:  # the tags are: physical, entity, number of partitions, the partitions
            partitions.update(np.unique(table[table[:, 2] == tags - 3, 3:tags]).tolist())
        at += records.size
        held += len(table)
    _check_count(section, total, held)
    section.ints(at)

    elements = []
    for element_type, parts in runs.items():
        numbers, physical = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        groups = {tag: rows for tag, rows in rows_by_value(physical).items() if tag}
        elements.append((element_type, integers(numbers), groups))
    return elements
