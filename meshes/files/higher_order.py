"""From the nodes of higher-order elements to bulges on which neighbours agree exactly."""

from itertools import combinations

import numpy as np

from meshes.files import node_orders, notices
from meshes.files.raw import Block
from meshes.files.simplices import mean_edges, tally
from meshes.initial.data import MeshError
from meshes.simplex.bernstein import bernstein
from meshes.simplex.curves import Curves, blending, bulges_through
from meshes.simplex.graphs import vertex_set_keys
from meshes.slips import Remark

ROUND_OFF = 2e-13  # of the largest coordinate; it covers text with 14 digits, which passes as exact
# Meshers space their nodes by iteration. A node that slides within its own edge, face or cell
# leaves the shape as it is, so it may be off by this share of the size.
SLIDING = 1e-6
ALWAYS_CURVED = 1e-2  # of the size: a small cell keeps such a bulge, whatever the rounding
HIGHEST_READ = 20  # beyond this order, interpolation loses half of the digits


def curves_of(
    nodes: np.ndarray,
    blocks: list[Block],
    firsts: np.ndarray,
    rounding: float,
    warnings: list[Remark],
) -> Curves | None:
    """The cells that are curved by more than the coordinates' rounding.

    Args:
        firsts: For each cell, its row if the blocks were joined into one. Ascending.
    """
    d = nodes.shape[1]
    if all(block.nodes.shape[1] == d + 1 for block in blocks):
        return None
    cells = np.concatenate([block.corners for block in blocks])[firsts]
    # Both a node and the corners that give its straight place are rounded, in each coordinate.
    noise = 2 * d**0.5 * rounding + ROUND_OFF * abs(nodes[cells]).max()
    parts, start = [], 0
    for block in blocks:
        numbers = np.arange(*np.searchsorted(firsts, [start, start + len(block.nodes)]))
        rows, start = block.nodes[firsts[numbers] - start], start + len(block.nodes)
        places = node_orders.by_count(d, rows.shape[1]) if block.places is None else block.places
        if places is None or places.max() > HIGHEST_READ:
            warnings.append(notices.STRAIGHTENED)
        elif places.max() > 1 and len(rows):
            shifts = _shifts(nodes[rows[:, : len(places)]], places, noise)
            if (curved := shifts.any(axis=(1, 2))).any():
                parts.append((numbers[curved], *_on_lattice(shifts[curved], places)))
    if not parts:
        return None

    basis = bernstein(d, max(order for _, order, _ in parts))
    curved = np.concatenate([numbers for numbers, _, _ in parts])
    near = np.flatnonzero(np.isin(cells, cells[curved]).sum(axis=1) >= 2)
    shifts = np.zeros((len(near), len(basis), d))
    for numbers, order, values in parts:
        if order < basis.degree:
            lower = bernstein(d, order)
            values = lower.values(bulges_through(lower.lattice, values), basis.lattice)
        shifts[np.searchsorted(near, numbers)] = values
    for size in range(2, d + 1):
        _share(nodes, cells[near], shifts, basis.degree, size, noise)
    curved = shifts.any(axis=(1, 2))
    if not curved.any():
        return None
    return Curves(near[curved], bulges_through(basis.lattice, shifts[curved]))


def _shifts(nodes: np.ndarray, places: np.ndarray, noise: float) -> np.ndarray:
    """How far the nodes are from their straight places; zero on straight edges, faces and cells."""
    n = places.shape[1]
    nodes = nodes - nodes[:, :1]
    shifts = nodes - places / places.max() @ nodes[:, :n]
    shifts[:, :n] = 0
    for face in (list(face) for k in range(2, n + 1) for face in combinations(range(n), k)):
        within = places[:, face].sum(axis=1) == places.max()
        inner = within & (places[:, face] > 0).all(axis=1)
        if not inner.any():
            continue
        size, inside = mean_edges(nodes[:, face]), shifts[:, inner]
        allowed = np.minimum(noise, ALWAYS_CURVED * size)
        straight = ~shifts[:, within & ~inner].any(axis=(1, 2))
        straight &= np.linalg.norm(inside, axis=2).max(axis=1) <= allowed + SLIDING * size
        if len(face) < n:
            sides = (nodes[:, face[1:]] - nodes[:, face[:1]]).swapaxes(1, 2)
            normals = np.linalg.qr(sides, mode="complete")[0][:, :, len(face) - 1 :]
            straight &= np.linalg.norm(inside @ normals, axis=2).max(axis=1) <= allowed
        shifts[np.ix_(straight, inner)] = 0
    return shifts


def _on_lattice(shifts: np.ndarray, places: np.ndarray) -> tuple[int, np.ndarray]:
    """The order, and the shifts at all of its lattice. An incomplete cell follows its edges."""
    order, d = int(places.max()), shifts.shape[2]
    basis, line = bernstein(d, order), bernstein(1, order)
    values = np.zeros((len(shifts), len(basis), d))
    values[:, basis.index(places)] = shifts
    if len(places) == len(basis):
        return order, values
    bulges = np.zeros_like(values)
    for edge in combinations(range(d + 1), 2):
        of_edge = bulges_through(line.lattice, values[:, basis.face(edge)])
        bulges += blending(d, order, edge) @ of_edge
    return order, basis.values(bulges, basis.lattice)


def _share(
    nodes: np.ndarray, cells: np.ndarray, shifts: np.ndarray, order: int, size: int, noise: float
) -> None:
    """Gives all cells at a face of `size` vertices the same shifts on it, unless they differ."""
    n = cells.shape[1]
    inner = bernstein(size - 1, order).powers
    inner = inner[(inner > 0).all(axis=1)]
    if not len(inner):
        return
    local = np.array(list(combinations(range(n), size)))
    holders = np.repeat(np.arange(len(cells)), len(local))[:, None]
    # All holders must list a face's nodes alike, so its vertices go by ascending number.
    local = np.tile(local, (len(cells), 1))
    local = np.take_along_axis(local, cells[holders, local].argsort(axis=1), axis=1)
    faces = cells[holders, local]
    at = bernstein(n - 1, order).index(inner @ np.eye(n, dtype=int)[local])
    _, first, face_of = np.unique(vertex_set_keys(faces), return_index=True, return_inverse=True)
    given = shifts[holders, at]
    agreed = given[first[face_of]]
    gaps = np.linalg.norm(given - agreed, axis=2).max(axis=1)
    if (apart := gaps > 2 * (noise + SLIDING * mean_edges(nodes[faces]))).any():
        raise MeshError(
            f"cells that share the corners of {'an edge' if size == 2 else 'a face'} give it "
            f"different shapes: {tally(apart, nodes[faces])}. Mesh it again with one order "
            "throughout, and with at least three edges around each hole."
        )
    shifts[holders, at] = agreed
