"""Gmsh 2.2 and 4.1, ASCII and binary.

meshio's reader keeps one group per name and one unnamed group per entity, fails when only some
entities have groups, and allocates whatever a header or a node number asks for.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from meshes.files import notices, raw, text
from meshes.files.node_orders import gmsh_places
from meshes.files.raw import Block, Label, RawMesh
from meshes.files.simplices import location
from meshes.initial.data import MeshError
from meshes.slips import Slip
from meshes.text import decode

_START = re.compile(rb"(\$\w+)[ \t\r]*\n")
_FORMAT = re.compile(rb"\$MeshFormat\s+(\d[\d.]*)[ \t]+([01])[ \t]+([48])[ \t\r]*\n")
_COMPOUND = 100_000  # Gmsh lists a compound under this plus the number of its first member
_SAVE_WHOLE = "Save the whole mesh from Gmsh with Mesh.PartitionSplitMeshFiles = 0."

type Key = tuple[int, int]  # an entity's dimension and number


@dataclass
class Section:
    """Hands out its numbers in order, whether they are stored as text or in binary.

    Attributes:
        modern: Whether the format is 4.1, and not 2.2.
        size_type: That of counts and node numbers in binary.
    """

    name: str
    body: memoryview
    modern: bool
    binary: bool
    big_endian: bool
    size_type: str

    @cached_property
    def rest(self) -> np.ndarray:
        """What is still to be read: bytes in a binary file, numbers in a text file."""
        if self.binary:
            return np.frombuffer(self.body, np.uint8)
        return text.numbers(bytes(self.body), self.name)

    def take(self, count: int, dtype: DTypeLike = "f8") -> np.ndarray:
        """The next `count` values, which have this type if the file is binary."""
        stored = np.dtype(dtype).newbyteorder(">" if self.big_endian else "<")
        length = count * stored.itemsize if self.binary else count
        if not 0 <= length <= len(self.rest):
            raise raw.miscounted(self.name)
        values, self.rest = self.rest[:length], self.rest[length:]
        return values.view(stored) if self.binary else values

    def ints(self, count: int) -> np.ndarray:
        return raw.integers(self.take(count, "i4"))

    def sizes(self, count: int) -> np.ndarray:
        return raw.integers(self.take(count, self.size_type))

    def size(self) -> int:
        """One count. In format 2.2, it is a line of text even in a binary file."""
        if self.modern or not self.binary:
            return int(self.sizes(1)[0])
        return int(bytes(self.take(bytes(self.rest[:64]).index(b"\n") + 1, "u1")))

    def check_finished(self) -> None:
        if bytes(self.rest).strip() if self.binary else len(self.rest):
            raise raw.miscounted(self.name)


class Entity(NamedTuple):
    """A point, curve, surface or volume of the drawing, or its piece in some partitions.

    Attributes:
        tags: Its physical groups.
        box: The corners of its bounding box.
        rim: The numbers of the entities that bound it.
        parent: The entity that it is a piece of, or its own key if it is no piece.
    """

    tags: list[int]
    box: np.ndarray
    rim: frozenset[int]
    parent: Key
    partitions: list[int]


def read(path: Path) -> RawMesh:
    mesh, ties = RawMesh(np.zeros(0)), [np.zeros(0, np.int64)]
    entities: dict[Key, Entity] = {}
    meshed: set[Key] = set()
    partitions: set[int] = set()
    nodes: list[tuple[np.ndarray, np.ndarray]] = []
    for section in _sections(text.contents(path)):
        match section.name:
            case "$PhysicalNames":
                mesh.names.update(_names(bytes(section.body)))
            case "$Entities" | "$PartitionedEntities" if section.modern:
                entities.update(_entities(section))
            case "$Nodes":
                nodes += _nodes_41(section) if section.modern else [_nodes_22(section)]
            case "$ParametricNodes":
                raise MeshError("its nodes are parametric. Save it with Mesh.SaveParametric = 0.")
            case "$Elements" if section.modern:
                mesh.blocks += _elements_41(section, entities, meshed)
            case "$Elements":
                mesh.blocks += _elements_22(section, partitions)
            case "$Periodic" if bytes(section.body).strip(b"0\0 \r\n"):
                ties += _ties(section)
    if not nodes or not mesh.blocks:
        raise MeshError(
            f"the file has no {'elements' if nodes else 'nodes'}: it is truncated, or was saved "
            "before meshing. Generate the mesh (gmsh -2 or -3) and save it again."
        )
    numbers, mesh.points = map(np.concatenate, zip(*nodes, strict=True))
    numbering = raw.Numbering(numbers, "node")
    for block in mesh.blocks:
        block.nodes = numbering.rows(block.nodes)
    mesh.periodic = numbering.ties(np.concatenate(ties).reshape(-1, 2))
    # A partition's file is called NAME_1.msh and so on, and has gaps in its node numbers.
    is_numbered = bool(re.search(r"_0*1$", path.stem)) or numbers.max() > len(numbers)
    mesh.warnings += _absent(entities, meshed) if meshed else _partial(partitions, is_numbered)

    used = {(block.dimension, label.tag) for block in mesh.blocks for label in block.groups}
    top = max(block.dimension for block in mesh.blocks)
    if empty := [
        f"'{n}'" for key, n in mesh.names.items() if key not in used and key[0] >= top - 1
    ]:
        mesh.warnings.append(
            f"These groups have no elements and are left out: {', '.join(empty)}. "
            "In format 2.2, Mesh.SaveAll empties all groups; format 4.1 keeps them."
        )
    return mesh


def _sections(data: bytes) -> Iterator[Section]:
    if not (header := _FORMAT.search(data)):
        raise MeshError(
            "it has no whole $MeshFormat section, so it is truncated, or no Gmsh mesh of format "
            "2.2 or 4.1. Export it from Gmsh with -format msh41."
        )
    version = re.sub(r"(\.\d)0+$", r"\1", header[1].decode())  # Netgen writes 2.000000
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise MeshError(
            f"Gmsh's format {version} is not supported. Save it as 4.1 or 2.2: "
            "gmsh old.msh -save -format msh41 -o new.msh"
        )
    binary, big_endian = header[2] == b"1", data.startswith(b"\0\0\0\1", header.end())
    at = header.start()
    while start := _START.search(data, at):
        name, marker = start[1].decode(), b"$End" + start[1][1:]
        if name == "$MeshFormat" and at > header.start():
            raise MeshError("the file holds several meshes. Save each to a file of its own.")
        if (end := data.find(marker, start.end())) < 0:
            raise raw.damaged(f"{name} has no counterpart")
        body, at = memoryview(data)[start.end() : end], end + len(marker)
        yield Section(name, body, version == "4.1", binary, big_endian, f"i{int(header[3])}")


def _names(body: bytes) -> Iterator[tuple[Key, str]]:
    for line in body.strip().splitlines()[1:]:
        if entry := re.fullmatch(rb"(\d)\s+-?(\d+)\s+(.*)", line.strip()):
            if name := decode(entry[3]).strip('"').strip():
                yield (int(entry[1]), int(entry[2])), name
        elif line.strip():
            raise raw.damaged(f"$PhysicalNames has the line {repr(line[:60])[1:]}")


def _entities(section: Section) -> Iterator[tuple[Key, Entity]]:
    def listed() -> list[int]:
        return np.abs(section.ints(section.size())).tolist()  # a sign only records orientation

    if partitioned := section.name == "$PartitionedEntities":
        section.size()
        section.ints(2 * section.size())  # ghost entities
    for dim, count in enumerate(section.sizes(4).tolist()):
        for _ in range(count):
            key = dim, int(section.ints(1)[0])
            parent = tuple(section.ints(2).tolist()) if partitioned else key
            partitions = listed() if partitioned else []
            box, tags = section.take(6 if dim else 3).reshape(-1, 3), listed()
            rim = frozenset(listed() if dim else ())
            # A cut between partitions inherits its region's tags, but it is no boundary.
            yield key, Entity(tags if parent[0] == dim else [], box, rim, parent, partitions)
    section.check_finished()


def _headers_41(section: Section) -> Iterator[list[int]]:
    """Before each block: its entity's dimension and number, its kind, and its count."""
    blocks, total, _, _ = section.sizes(4).tolist()
    for _ in range(blocks):
        header = [*section.ints(3).tolist(), section.size()]
        total -= header[3]
        if header[3]:
            yield header
    if total:
        raise raw.miscounted(section.name)
    section.check_finished()


def _nodes_41(section: Section) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for dim, _, parametric, count in _headers_41(section):
        numbers, width = section.sizes(count), 3 + dim if parametric else 3
        yield numbers, section.take(count * width).reshape(count, width)[:, :3]


def _elements_41(
    section: Section, entities: dict[Key, Entity], meshed: set[Key]
) -> Iterator[Block]:
    """Also adds the entities that have elements to `meshed`."""
    for dim, number, kind, count in _headers_41(section):
        places = gmsh_places(kind)
        table = section.sizes(count * (1 + len(places))).reshape(count, -1)
        meshed.add(key := (dim, number))
        tags = entities[key].tags if key in entities else []
        groups = {Label(None, tag): np.arange(count) for tag in tags if tag}
        yield Block(places.shape[1] - 1, table[:, 1:], groups, places)


def _nodes_22(section: Section) -> tuple[np.ndarray, np.ndarray]:
    if section.binary:
        records = section.take(section.size(), [("number", "i4"), ("x", "f8", 3)])
    else:
        records = section.take(4 * section.size()).view([("number", "f8"), ("x", "f8", 3)])
    section.check_finished()
    return raw.integers(records["number"]), records["x"]


def _elements_22(section: Section, partitions: set[int]) -> Iterator[Block]:
    """Also adds the partitions that the elements name to `partitions`."""
    # Binary: type, count, number of tags, then `count` times: number, tags, nodes.
    # ASCII: number, type, number of tags, tags, nodes.
    type_column = 0 if section.binary else 1

    def width(record: np.ndarray) -> int:
        row = int(record[2]) + len(gmsh_places(int(record[type_column])))
        return 3 + (int(record[1]) * (1 + row) if section.binary else row)

    missing, by_type = section.size(), defaultdict(list)
    stream = section.ints(len(section.rest) // (4 if section.binary else 1))
    for records in raw.runs(stream, slice(type_column, 3), width):
        kind, tags = records[0, [type_column, 2]].tolist()
        row = tags + len(gmsh_places(kind))
        table = records[:, 3:].reshape(-1, 1 + row if section.binary else row)[:, -row:]
        physical = np.abs(table[:, 0]) if tags else np.zeros(len(table), dtype=int)
        by_type[kind].append((table[:, tags:], physical))
        if tags > 3:  # the tags are: physical, entity, number of partitions, the partitions
            partitions.update(np.unique(table[table[:, 2] == tags - 3, 3:tags]).tolist())
        missing -= len(table)
    if missing:
        raise raw.miscounted(section.name)
    for kind, parts in by_type.items():
        numbers, physical = map(np.concatenate, zip(*parts, strict=True))
        places = gmsh_places(kind)
        yield Block(places.shape[1] - 1, numbers, raw.by_tag(physical, untagged=0), places)


def _ties(section: Section) -> Iterator[np.ndarray]:
    """Node numbers, in which each copy is followed by its original."""
    if not section.modern:  # then it is text, even in a binary file
        body = re.sub(rb"Affine.*", b"", bytes(section.body))
        section = replace(section, body=memoryview(body), binary=False)
    for _ in range(section.size()):
        section.ints(3)
        section.take(section.size() if section.modern else 0)  # the affine map
        yield section.sizes(2 * section.size())
    section.check_finished()


def _absent(entities: dict[Key, Entity], meshed: set[Key]) -> Iterator[Slip]:
    """Finds the parts that a file of format 4.1 lists without cells."""
    top = max(dim for dim, _ in meshed)
    drawn = {entities[key].parent for key in meshed if key in entities}
    absent = {key: e for key, e in entities.items() if key[0] >= top and key not in meshed}
    if elsewhere := [e for e in absent.values() if e.partitions and (e.tags or e.parent in drawn)]:
        others = notices.listed(sorted({number for e in elsewhere for number in e.partitions}))
        yield notices.partition(f"it lacks the cells of partition {others}", _SAVE_WHOLE)
    drawn |= {entity.parent for entity in elsewhere}
    rims = {(key[0], entities[key].rim) for key in drawn if key in entities and entities[key].rim}
    missing = [
        f"{('Surface', 'Volume')[dim - 2]} {number} around {location(entity.box)}"
        for (dim, number), entity in absent.items()
        if dim > 1 and not entity.partitions and (dim, number) not in drawn
        if (dim, entity.rim) not in rims and not _is_compounded((dim, number), entities, drawn)
    ]
    if missing:
        yield Slip(
            "incomplete_mesh",
            f"The mesh file lists but has no cells for {notices.listed(missing)}, which is left "
            "out of the domain. Once there are physical groups, Gmsh saves only their "
            f"cells: add a Physical {'Volume' if top == 3 else 'Surface'} or, if that is meant, "
            "delete the part from the drawing.",
        )


def _partial(partitions: set[int], is_numbered_file: bool) -> Iterator[Slip]:
    """In format 2.2, a cell lists its partition and, with a minus sign, those that it borders."""
    present = sorted(number for number in partitions if number > 0)
    borders_others = any(-number not in present for number in partitions if number < 0)
    if borders_others or (len(present) == 1 and (present != [1] or is_numbered_file)):
        evidence = f"it has only the cells of partition {notices.listed(present)}"
        yield notices.partition(evidence, _SAVE_WHOLE)


def _is_compounded(key: Key, entities: dict[Key, Entity], drawn: set[Key]) -> bool:
    """Whether the entity is a compound or lies in one. Gmsh saves their cells only once."""
    dim, number = key
    if (dim, number - _COMPOUND) in entities and number > _COMPOUND:
        return True
    middle = entities[key].box.mean(axis=0)
    boxes = (entities[d, n].box for d, n in drawn if d == dim and (d, n - _COMPOUND) in entities)
    return any((abs(middle - b.mean(axis=0)) <= np.ptp(b, axis=0) / 2 + 1e-7).all() for b in boxes)
