"""From a file's blocks of elements to one checked mesh with its regions and boundaries."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from meshes.files import notices
from meshes.files.checks import check_coordinates, check_facets, check_planar, check_shapes
from meshes.files.cracks import cracks
from meshes.files.higher_order import curves_of
from meshes.files.precision import rounding
from meshes.files.raw import Block, Label, RawMesh, damaged
from meshes.files.simplices import Facets, facets_of, location
from meshes.initial.data import Group, MeshData, MeshError
from meshes.initial.sides import vertex_set_keys
from meshes.slips import Remark

type Members = dict[Label, np.ndarray]


def assemble(raw: RawMesh) -> MeshData:
    """Builds the mesh. Drops unused nodes, merges repeated cells, and checks the geometry."""
    blocks = [block for block in raw.blocks if len(block.nodes)]
    dim = max((block.dimension for block in blocks), default=0)
    if dim < 2:
        raise MeshError(
            f"the mesh has no triangles or tetrahedra{', only lines or points' if blocks else ''}. "
            "Once there are physical groups, Gmsh saves only their elements: add a Physical "
            "Surface or Physical Volume, and mesh with gmsh -2 or -3."
        )
    solids = [block for block in blocks if block.dimension == dim]
    sides = [block for block in blocks if block.dimension == dim - 1]
    coordinates, in_cells = _coordinates(raw.points, solids, sides)

    listed = np.concatenate([block.corners for block in solids])
    first, cell_of_row = _distinct(listed)
    used = np.unique(listed)
    vertex_of_node = np.full(len(coordinates), len(used))  # unused nodes match no vertex
    vertex_of_node[used] = np.arange(len(used))
    points, cells = coordinates[used], vertex_of_node[listed[first]]

    warnings = [*raw.warnings, *check_shapes(points[cells])]
    facets = facets_of(cells)
    # Short numbers at the corners may be exact, which only the other nodes can show.
    of_nodes = max(raw.rounding, rounding(coordinates[in_cells]))
    curves = curves_of(coordinates, solids, first, of_nodes, warnings)
    check_facets(points, facets, curves)
    warnings += cracks(MeshData(points, cells, curves=curves), facets.outline)

    regions = {label: np.unique(cell_of_row[rows]) for label, rows in _rows(solids).items()}
    boundaries = _tagged_facets(sides, facets, vertex_of_node, raw.points, warnings)
    exterior = facets.vertices[facets.counts == 1]
    for name, nodes in raw.node_sets.items():
        chosen = np.zeros(len(used) + 1, dtype=bool)
        chosen[vertex_of_node[nodes]] = True
        boundaries |= _node_set(name, chosen[:-1], exterior, cells, boundaries, warnings)
    groups = _groups(regions, warnings), _groups(boundaries, warnings)
    of_corners = rounding(points) if in_cells.sum() > len(points) else 0.0
    precision = float(max(of_nodes, of_corners) / np.abs(points).max())
    mesh = MeshData(points, cells, *groups, tuple(warnings), precision, raw.unit, curves)
    if raw.periodic is None:
        return mesh
    if ((raw.periodic < 0) | (raw.periodic >= len(coordinates))).any():
        raise damaged("it ties a node that is not defined")
    ties = vertex_of_node[raw.periodic]
    ties = np.unique(ties[(ties < len(used)).all(axis=1)], axis=0)
    return replace(mesh, periodic=ties if len(ties) else None)


def _coordinates(
    points: np.ndarray, solids: list[Block], sides: list[Block]
) -> tuple[np.ndarray, np.ndarray]:
    """All nodes, with as many coordinates as the cells have dimensions, and which are in cells."""
    dim = solids[0].dimension
    if points.ndim != 2 or not dim <= points.shape[1] <= 3:
        raise damaged(f"its nodes do not have {dim} coordinates each")
    for block in solids + sides:
        if block.nodes.ndim != 2 or block.nodes.shape[1] <= block.dimension:
            raise damaged("an element has too few nodes")
        if block.nodes.min() < 0 or block.nodes.max() >= len(points):
            raise damaged("an element uses a node that is not defined")
    points = points.astype(np.float64, copy=False)
    used = np.zeros(len(points), dtype=bool)
    for block in solids:
        used[block.nodes] = True
    check_coordinates(points[used])
    if dim == 2:
        check_planar(points[used])
    return points[:, :dim], used


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Merges repeated elements. Returns the rows to keep, and each row's new element number."""
    _, first, inverse = np.unique(vertex_set_keys(rows), return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[inverse]


def _rows(blocks: list[Block]) -> Members:
    """Each group's rows, numbered as if the blocks were joined into one."""
    parts = defaultdict(list)
    offset = 0
    for block in blocks:
        for label, rows in block.groups.items():
            if len(rows):
                parts[label].append(offset + rows)
        offset += len(block.nodes)
    return {label: np.concatenate(rows) for label, rows in parts.items()}


def _tagged_facets(
    sides: list[Block],
    facets: Facets,
    vertex_of_node: np.ndarray,
    nodes: np.ndarray,
    warnings: list[Remark],
) -> Members:
    if not sides:
        return {}
    listed = np.concatenate([block.corners for block in sides])
    (numbers,) = facets.find([vertex_of_node[listed]])
    boundaries = {}
    for label, rows in _rows(sides).items():
        stray = rows[numbers[rows] < 0]
        if stray.size:
            raise MeshError(
                f"boundary {label} has elements that are no facet of any cell: {len(stray)} of "
                f"{len(rows)}, the first at {location(nodes[listed[stray[0]]])}. In Gmsh, put "
                "the part that they bound in a physical group, or embed them "
                "(Curve In Surface, Surface In Volume, or BooleanFragments)."
            )
        boundaries[label] = facets.vertices[np.unique(numbers[rows])]
    # Loose lines are mostly construction lines, but loose triangles may be a part left unmeshed.
    if listed.shape[1] == 3 and (numbers < 0).any():
        warnings.append(
            f"Triangles that are no face of a tetrahedron are left out: {(numbers < 0).sum()} in "
            f"all, the first at {location(nodes[listed[numbers.argmin()]])}."
        )
    return boundaries


def _node_set(
    name: str,
    chosen: np.ndarray,
    exterior: np.ndarray,
    cells: np.ndarray,
    boundaries: Members,
    warnings: list[Remark],
) -> Members:
    """Turns a node set into a boundary: the exterior facets whose vertices are all in it.

    Returns nothing if there are none, or if a boundary of this name already covers them.
    """
    members, label = exterior[chosen[exterior].all(axis=1)], Label(name, None)
    if np.isin(members, boundaries.get(label, ())).all():
        return {}
    if label in boundaries:
        label = Label(f"{name} (nodes)", None)
        warnings.append(
            f"A set of nodes and another boundary are both called '{name}', so the set of nodes "
            f"is renamed {label}."
        )
    # A set that holds whole cells is meant as a region, so its inner nodes need no warning.
    if (rest := chosen.sum() - len(np.unique(members))) and not chosen[cells].all(axis=1).any():
        why = (
            f"it leaves out {rest} of its set's nodes, which form no facet on the outside of the "
            "mesh. To give data there, define it with *SURFACE."
        )
        warnings.append(notices.partly_read(str(label.name), why))
    return {label: members}


def _groups(members: Members, warnings: list[Remark]) -> tuple[Group, ...]:
    """The groups, sorted by tag. Those that share a name get their tag appended to it."""
    keys = Counter(str(tag) if name is None else name for name, tag in members)
    groups = []
    for label in sorted(members, key=lambda label: (label.tag is None, label.tag or 0)):
        name, tag = label
        if name is not None and keys[name] > 1:
            name = f"{name} ({'set' if tag is None else tag})"
            warnings.append(f"Several groups are called {label}, so one is renamed '{name}'.")
        groups.append(Group(name, tag, members[label]))
    return tuple(groups)
