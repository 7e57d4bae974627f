"""Gmsh's entities (points, curves, surfaces, volumes), and warnings for those without cells."""

from typing import NamedTuple

import numpy as np

from meshes.files import notices
from meshes.files.gmsh_sections import Section
from meshes.files.simplices import location
from meshes.slips import Remark, Slip

_COMPOUND = 100_000  # Gmsh lists a compound under this plus the number of its first member
_SAVE_WHOLE = "Save the whole mesh from Gmsh with Mesh.PartitionSplitMeshFiles = 0."

# Dimension and number.
type Key = tuple[int, int]


class Entity(NamedTuple):
    """An entity of the drawing, or the piece of one that lies in some partitions.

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


def read_entities(section: Section) -> dict[Key, Entity]:
    partitioned = section.name == "PartitionedEntities"
    if partitioned:
        section.size()
        section.ints(2 * section.size())  # ghost entities
    entities = {}
    for dim, count in enumerate(section.sizes(4).tolist()):
        for _ in range(count):
            key = parent = dim, int(section.ints(1)[0])
            partitions = []
            if partitioned:
                parent = tuple(section.ints(2).tolist())
                partitions = section.ints(section.size()).tolist()
            box = section.floats(6 if dim else 3).reshape(-1, 3)
            # A sign only records orientation.
            tags = np.abs(section.ints(section.size())).tolist()
            # A cut between partitions inherits its region's tags, but it is no boundary.
            tags = tags if parent[0] == dim else []
            rim = frozenset(np.abs(section.ints(section.size())).tolist() if dim else ())
            entities[key] = Entity(tags, box, rim, parent, partitions)
    return entities


def absence_warnings(entities: dict[Key, Entity], meshed: set[Key]) -> list[Remark]:
    """Warns of parts that a 4.1 file lists without cells. `meshed` are those with elements."""
    top = max(dim for dim, _ in meshed)
    drawn = {entities[key].parent for key in meshed if key in entities}
    absent = {key: e for key, e in entities.items() if key[0] >= top and key not in meshed}
    elsewhere = [e for e in absent.values() if e.partitions and (e.tags or e.parent in drawn)]
    warnings: list[Remark] = []
    if elsewhere:
        others = sorted({number for entity in elsewhere for number in entity.partitions})
        evidence = f"it lacks the cells of partition {notices.listed(others)}"
        warnings.append(notices.partition(evidence, _SAVE_WHOLE))
    drawn |= {entity.parent for entity in elsewhere}
    rims = {(key[0], entities[key].rim) for key in drawn if key in entities and entities[key].rim}
    missing = [
        f"{('Surface', 'Volume')[dim - 2]} {number} around {location(_middle(entity.box))}"
        for (dim, number), entity in absent.items()
        if dim > 1 and not entity.partitions and (dim, number) not in drawn
        if (dim, entity.rim) not in rims and not _is_compounded((dim, number), entities, drawn)
    ]
    if missing:
        text = (
            f"The mesh file lists but has no cells for {notices.listed(missing)}, which is left "
            "out of the domain. Once there are physical groups, Gmsh saves only their "
            f"cells: add a Physical {'Volume' if top == 3 else 'Surface'} or, if that is meant, "
            "delete the part from the drawing."
        )
        warnings.append(Slip("incomplete_mesh", text))
    return warnings


def partition_warnings(partitions: set[int], is_numbered_file: bool) -> list[Remark]:
    """Warns if a file of format 2.2 holds only some partitions of a mesh.

    Each cell lists its own partition and, with a minus sign, those that it borders.
    """
    present = {number for number in partitions if number > 0}
    borders_others = any(-number not in present for number in partitions if number < 0)
    is_alone = len(present) == 1 and (present != {1} or is_numbered_file)
    if not borders_others and not is_alone:
        return []
    evidence = f"it has only the cells of partition {notices.listed(sorted(present))}"
    return [notices.partition(evidence, _SAVE_WHOLE)]


def _middle(box: np.ndarray) -> np.ndarray:
    """The box, with 0 along each axis where its centre is 0 up to round-off. For messages."""
    return np.where(np.abs(box.sum(axis=0)) < 1e-9 * np.ptp(box, axis=0).max(), 0.0, box)


def _is_compounded(key: Key, entities: dict[Key, Entity], drawn: set[Key]) -> bool:
    """Whether the entity is a compound or lies in one. Gmsh saves their cells only once."""
    dim, number = key
    if (dim, number - _COMPOUND) in entities and number > _COMPOUND:
        return True
    middle = entities[key].box.mean(axis=0)
    boxes = (entities[d, n].box for d, n in drawn if d == dim and (d, n - _COMPOUND) in entities)
    return any((abs(middle - b.mean(axis=0)) <= np.ptp(b, axis=0) / 2 + 1e-7).all() for b in boxes)
