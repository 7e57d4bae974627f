"""Finds curved edges that stand for circular arcs, such as the parabolas of a second-order mesh."""

from collections.abc import Iterator

import numpy as np

from meshes.initial.polygons import round_sides
from meshes.simplex.arcs import Arcs
from meshes.simplex.bernstein import basis_of, bernstein

FOLLOWS = 0.05  # of an arc's height: a curve this close stands for it. A parabola is within 0.02
WIDEST = np.radians(118)  # a wider arc is beyond the highest order


def corrections(
    points: np.ndarray, edges: np.ndarray, bulges: np.ndarray, rounding: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows of `edges`, and what must be added to their bulges to make them arcs."""
    left = np.ones(len(edges), dtype=bool)
    if arcs := round_sides(points, edges, rounding):
        follows = _follows(arcs, bulges[arcs.edges], rounding)
        left[arcs.edges[follows]] = False
        yield arcs.edges[follows], _differences(arcs, bulges)[follows]
    if left.any() and (arcs := _through_nodes(points, edges, bulges, rounding, left)):
        yield arcs.edges, _differences(arcs, bulges)


def _differences(arcs: Arcs, bulges: np.ndarray) -> np.ndarray:
    own, exact = basis_of(bulges, 1), bernstein(1, arcs.order)
    order = max(own.degree, exact.degree)
    return exact.elevated(arcs.bulges, order) - own.elevated(bulges[arcs.edges], order)


def _follows(arcs: Arcs, bulges: np.ndarray, rounding: float) -> np.ndarray:
    """Which curves keep close to the arcs through their ends."""
    own = basis_of(bulges, 1)
    shares = np.linspace(0, 1, 4 * own.degree + 1)
    shifts = own.values(bulges, np.column_stack([1 - shares, shares]))
    wanted = arcs.shifts(shares)
    # The distance is taken across the arc, because nodes need not be evenly spaced along it.
    turns = arcs.angles[:, None] * (shares - 0.5)
    along = arcs.chords / np.hypot(*arcs.chords.T)[:, None]
    across = along[:, ::-1] * (1, -1)
    outward = np.cos(turns)[..., None] * across[:, None] + np.sin(turns)[..., None] * along[:, None]
    gaps = abs(((shifts - wanted) * outward).sum(axis=2)).max(axis=1)
    return gaps <= FOLLOWS * np.linalg.norm(wanted, axis=2).max(axis=1) + 4 * rounding


def _through_nodes(
    points: np.ndarray, edges: np.ndarray, bulges: np.ndarray, rounding: float, wanted: np.ndarray
) -> Arcs | None:
    """The arcs that only the nodes inside the edges reveal, since the edges are few or wide."""
    basis = basis_of(bulges, 1)
    order, places = basis.degree, basis.lattice[-2:0:-1]
    inner = places @ points[edges] + basis.values(bulges, places)
    numbers = len(points) + np.arange(inner.size // 2).reshape(len(edges), -1)
    chains = np.column_stack([edges[:, 0], numbers, edges[:, 1]])
    pieces = np.dstack([chains[:, :-1], chains[:, 1:]]).reshape(-1, 2)
    found = round_sides(np.vstack([points, inner.reshape(-1, 2)]), pieces, rounding)
    if found is None:
        return None
    turns, centres = np.zeros((len(edges), order)), np.full((len(edges), order, 2), np.nan)
    at = np.divmod(found.edges, order)
    turns[at], centres[at] = found.angles, found.centres
    angles = turns.sum(axis=1)
    on_one_circle = (centres == centres[:, :1]).all(axis=(1, 2))
    rows = np.flatnonzero(wanted & on_one_circle & (abs(angles) < WIDEST))
    chords = points[edges[rows, 1]] - points[edges[rows, 0]]
    return Arcs(rows, chords, angles[rows], centres[rows, 0]) if len(rows) else None
