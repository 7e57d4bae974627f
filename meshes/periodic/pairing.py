"""Periodic boundaries of an initial mesh: their motions, and an exact match of their facets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from meshes.initial.data import MeshData, MeshError
from meshes.initial.sides import is_exterior, place, size_of, vertices_of
from meshes.periodic.matching import matched
from meshes.periodic.snapping import snapped
from meshes.simplex.curves import least_densities
from meshes.simplex.geometry import signed_measures
from meshes.simplex.motions import Motion
from meshes.slips import Slip

type Pair = tuple[np.ndarray, np.ndarray]


def paired(
    mesh: MeshData, sides: list[Pair], names: list[tuple[str, str]]
) -> tuple[MeshData, list[Motion]]:
    """The mesh with sides that match to round-off, and the motion from each first to its second.

    A motion takes the outward normals to the opposite of their partners'. Cells and vertices keep
    their numbers, and exact zeros of x stay. The mesh may gain a warning.

    Raises:
        MeshError: If a side is empty or inside the domain, or sides overlap or do not match.
    """
    if not sides:
        return mesh, []
    sides = [(np.unique(first, axis=0), np.unique(second, axis=0)) for first, second in sides]
    _check_sides(mesh, [side for pair in sides for side in pair], [n for p in names for n in p])
    matches = [matched(mesh, *pair, called) for pair, called in zip(sides, names, strict=True)]
    result, motions = snapped(mesh, [first for first, _ in sides], [match for match, _ in matches])
    _check_cells(mesh, result)
    warnings = (*mesh.warnings, *(warning for _, warnings in matches for warning in warnings))
    return replace(result, warnings=warnings), motions


def unpaired_ties(mesh: MeshData, sides: Sequence[Pair]) -> np.ndarray:
    """The rows of `mesh.periodic` that do not join the two sides of any of these pairs."""
    ties = np.zeros((0, 2), int) if mesh.periodic is None else mesh.periodic
    ties = ties[ties[:, 0] != ties[:, 1]]
    for pair in sides:
        first, second = (np.isin(ties, vertices_of(mesh, side)) for side in pair)
        ties = ties[~(first & second[:, ::-1]).any(axis=1)]
    return ties


def unused_pairs(
    mesh: MeshData, sides: Sequence[Pair] = (), settled: np.ndarray | bool = False
) -> list[Slip]:
    """The finding, if the file ties sides of its outline together and these pairs do not.

    Args:
        settled: [cell, local facet] tells whether the problem gives that facet a condition.
    """
    if not len(ties := unpaired_ties(mesh, sides)):
        return []
    exterior = is_exterior(mesh)
    outline = vertices_of(mesh, np.argwhere(exterior))
    ties = ties[np.isin(ties, outline).all(axis=1)]

    def are_tied(facets: np.ndarray) -> np.ndarray:
        # A facet between the two ends of one tie merely joins the tied sides.
        return np.isin(facets, ties[:, 0]).all(axis=1) | np.isin(facets, ties[:, 1]).all(axis=1)

    tied, bare = are_tied(outline), ~np.broadcast_to(settled, exterior.shape)[exterior]
    single = np.setdiff1d(ties, outline[tied | ~bare])  # tied, though no facet of theirs is
    examples = ties[np.isin(ties, np.append(outline[tied & bare], single)).any(axis=1)]
    if not len(examples):
        return []
    names = ", ".join(f"'{g.key}'" for g in mesh.boundaries if are_tied(g.members).any())
    here, there = (place(x, size_of(mesh)) for x in mesh.points[examples[len(examples) // 2]])
    text = (
        f"The mesh file declares Periodic pairs{names and ' on '}{names}, such as {here} with "
        f"{there}, which take effect only if the problem pairs those boundaries. To pair them, "
        'write periodic = "NAME" or antiperiodic = "NAME" in the table of one, naming the other. '
        "Otherwise give each a condition: neumann = 0 for zero flux."
    )
    return [Slip("unpaired_sides", text)]


def _check_sides(mesh: MeshData, sides: list[np.ndarray], names: list[str]) -> None:
    exterior, owners = is_exterior(mesh), np.full(mesh.cells.shape, -1)
    for number, (side, name) in enumerate(zip(sides, names, strict=True)):
        if not len(side):
            raise MeshError(f"the boundary '{name}' has no facets to pair. Check its definition.")
        if len(faulty := side[~exterior[*side.T] | (owners[*side.T] >= 0)]):
            other = owners[*faulty[0]]
            fault = f"overlaps '{names[other]}'" if other >= 0 else "lies inside the domain"
            where = place(mesh.points[vertices_of(mesh, faulty)[0]].mean(axis=0), size_of(mesh))
            raise MeshError(
                f"the paired boundary '{name}' {fault} at {where}. Name each pair once, and give "
                "each side its own facets of the mesh's outline."
            )
        owners[*side.T] = number


def _check_cells(before: MeshData, after: MeshData) -> None:
    """A cell can be thinner than the distance by which its vertices were moved."""
    corners = after.points[after.cells]
    spoilt = signed_measures(corners) / signed_measures(before.points[before.cells]) < 0.5
    if (bent := after.curves) and before.curves and not spoilt.any():
        moved = (after.points != before.points).any(axis=1)[after.cells[bent.cells]].any(axis=1)
        rows = np.flatnonzero(moved | (bent.bulges != before.curves.bulges).any(axis=(1, 2)))
        cells = bent.cells[rows]
        spoilt[cells] = least_densities(corners[cells], bent.bulges[rows]) <= 0
    if spoilt.any():
        where = place(corners[spoilt.argmax()].mean(axis=0), size_of(after))
        raise MeshError(
            f"the cell at {where} is thinner than the mismatch between the paired boundaries. "
            "Give the drawing as the mesh file, or save the mesh with more digits."
        )
