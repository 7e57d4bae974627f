"""From a file's blocks of elements to one checked mesh with its regions and boundaries."""

from collections import Counter, defaultdict

import numpy as np

from meshes.files import notices, simplices
from meshes.files.cracks import cracks
from meshes.files.higher_order import curves_of
from meshes.files.raw import Block, Label, Members, RawMesh, damaged
from meshes.files.simplices import tally
from meshes.files.text import rounding
from meshes.initial.data import Group, MeshData, MeshError
from meshes.simplex.graphs import Facets, vertex_set_keys


def assemble(raw: RawMesh) -> MeshData:
    """Builds the mesh. Drops unused nodes, merges repeated cells, and checks the geometry."""
    blocks = [block for block in raw.blocks if len(block.nodes)]
    if (dim := max((block.dimension for block in blocks), default=0)) < 2:
        raise MeshError(
            f"the mesh has no triangles or tetrahedra{', only lines or points' if blocks else ''}. "
            "Once there are physical groups, Gmsh saves only their elements: add a Physical "
            "Surface or Physical Volume, and mesh with gmsh -2 or -3."
        )
    solids = [block for block in blocks if block.dimension == dim]
    sides = [block for block in blocks if block.dimension == dim - 1]
    ties = np.zeros((0, 2), int) if raw.periodic is None else raw.periodic
    if raw.points.ndim != 2 or not dim <= raw.points.shape[1] <= 3:
        raise damaged(f"its nodes do not have {dim} coordinates each")
    for block in [*solids, *sides, Block(1, ties)]:
        if block.nodes.ndim != 2 or block.nodes.shape[1] <= block.dimension:
            raise damaged("an element has too few nodes")
        if ((block.nodes < 0) | (block.nodes >= len(raw.points))).any():
            raise damaged("an element or a tie uses a node that is not defined")
    nodes, in_cells = raw.points.astype(np.float64, copy=False), np.zeros(len(raw.points), bool)
    for block in solids:
        in_cells[block.nodes] = True
    simplices.check_coordinates(nodes[in_cells], dim)
    nodes = nodes[:, :dim]

    listed, regions = _joined(raw, solids)
    first, cell_of_row = _distinct(listed)
    regions = {label: np.unique(cell_of_row[rows]) for label, rows in regions.items()}
    used = np.unique(listed)
    vertex_of_node = np.full(len(nodes), len(used))  # unused nodes match no vertex
    vertex_of_node[used] = np.arange(len(used))
    points, cells = nodes[used], vertex_of_node[listed[first]]

    raw.warnings += simplices.check_shapes(points[cells])
    # Short numbers at the corners may be exact, which only the other nodes can show.
    of_nodes = max(raw.rounding, rounding(nodes[in_cells]))
    of_corners = rounding(points) if in_cells.sum() > len(points) else 0.0
    curves = curves_of(nodes, solids, first, of_nodes, raw.warnings)
    facets = simplices.checked_facets(points, cells)
    raw.warnings += cracks(MeshData(points, cells, curves=curves), facets.outline)

    boundaries = _tagged_facets(raw, sides, facets, vertex_of_node) if sides else {}
    exterior = facets.vertices[facets.counts == 1]
    for name, members in raw.node_sets.items():
        chosen = np.isin(used, members)
        # A set that holds whole cells is meant as a region, so its inner nodes need no warning.
        size = 0 if chosen[cells].all(axis=1).any() else int(chosen.sum())
        _add_node_set(raw, boundaries, name, exterior[chosen[exterior].all(axis=1)], size)
    groups = _groups(raw, regions), _groups(raw, boundaries)
    ties = np.unique(vertex_of_node[ties[np.isin(ties, used).all(axis=1)]], axis=0)
    warnings, periodic = tuple(dict.fromkeys(raw.warnings)), ties if len(ties) else None
    precision = float(max(of_nodes, of_corners) / np.abs(points).max())
    return MeshData(points, cells, *groups, warnings, precision, raw.unit, curves, None, periodic)


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Merges repeated elements. Returns the rows to keep, and each row's new element number."""
    _, first, inverse = np.unique(vertex_set_keys(rows), return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[inverse]


def _joined(raw: RawMesh, blocks: list[Block]) -> tuple[np.ndarray, Members]:
    """The corners of all their elements, and each group's rows among those, under its name."""
    parts, offset = defaultdict(list), 0
    for block in blocks:
        for (name, tag), rows in block.groups.items():
            if len(rows):
                name = name if tag is None else raw.names.get((block.dimension, tag), name)
                parts[Label(name, tag)].append(offset + rows)
        offset += len(block.nodes)
    corners = np.concatenate([block.corners for block in blocks])
    return corners, {label: np.concatenate(rows) for label, rows in parts.items()}


def _tagged_facets(
    raw: RawMesh, sides: list[Block], facets: Facets, vertex_of_node: np.ndarray
) -> Members:
    listed, groups = _joined(raw, sides)
    (numbers,) = facets.find([vertex_of_node[listed]])
    loose, corners = numbers < 0, raw.points[listed]
    for label, rows in groups.items():
        if loose[rows].any():
            raise MeshError(
                f"boundary {label} has elements that are no facet of any cell: "
                f"{tally(loose[rows], corners[rows])}. In Gmsh, put the part that they bound in a "
                "physical group, or embed them (Curve In Surface, Surface In Volume, or "
                "BooleanFragments)."
            )
    # Loose lines are mostly construction lines, but loose triangles may be a part left unmeshed.
    if listed.shape[1] == 3 and loose.any():
        raw.warnings.append(
            f"Triangles that are no face of a tetrahedron are left out: {tally(loose, corners)}."
        )
    return {label: facets.vertices[np.unique(numbers[rows])] for label, rows in groups.items()}


def _add_node_set(raw: RawMesh, groups: Members, name: str, facets: np.ndarray, size: int) -> None:
    """Makes a boundary of the exterior facets of a set, which should cover `size` vertices."""
    if np.isin(facets, groups.get(Label(name), ())).all():
        return  # there are none, or a boundary of this name covers them
    if Label(name) in groups:
        raw.warnings.append(
            f"A set of nodes and another boundary are both called '{name}', so the set of nodes "
            f"is renamed '{name} (nodes)'."
        )
        name += " (nodes)"
    groups[Label(name)] = facets
    if (rest := size - len(np.unique(facets))) > 0:
        why = (
            f"it leaves out {rest} of its set's nodes, which form no facet on the outside of the "
            "mesh. To give data there, define it with *SURFACE."
        )
        raw.warnings.append(notices.partly_read(name, why))


def _groups(raw: RawMesh, members: Members) -> tuple[Group, ...]:
    """The groups, sorted by tag. Those that share a name get their tag appended to it."""
    keys = Counter(str(tag) if name is None else name for name, tag in members)
    groups = []
    for label in sorted(members, key=lambda label: (label.tag is None, label.tag or 0)):
        name, tag = label
        if name is not None and keys[name] > 1:
            name = f"{name} ({'set' if tag is None else tag})"
            raw.warnings.append(f"Several groups are called {label}, so one is renamed '{name}'.")
        groups.append(Group(name, tag, members[label]))
    return tuple(groups)
