"""Finds the sides of polygons that were meant to be round: runs of edges on one circle.

Two edges that meet at a gentle angle form a bend, which fixes a circle. Bends that share an edge
and their curvature form a run. Nothing here needs DOLFINx or MPI.
"""

from typing import NamedTuple

import numpy as np

from meshes.simplex.arcs import Arcs
from meshes.simplex.graphs import components
from meshes.simplex.nearest import nearest

WIDEST = np.radians(59)  # the central angle of one edge: a heptagon is round, a hexagon is not
CHAMFER = np.radians(29)  # equal corners from this angle on are deliberate if the sides differ
ROUND_OFF = 1e-13  # of the largest coordinate; it covers text with 14 digits, which passes as exact
SLACK = 1e-7  # of an edge's length: how far a mesher may miss the circle
DRIFT = 0.05  # a curvature that changes by less from bend to bend belongs to one smooth curve
FLAT = 4  # an edge this many times as long as its neighbours, and as the mean, is a flat


class _Bends(NamedTuple):
    """Arrays with two columns have one for each of a bend's edges.

    Attributes:
        ends: Which end of the edge lies at the bend.
        curvatures: Positive if the circle turns left along the edge.
        errors: How far rounding may have changed the curvature.
        turns: The angle between the edges' directions.
    """

    edges: np.ndarray
    ends: np.ndarray
    curvatures: np.ndarray
    errors: np.ndarray
    turns: np.ndarray


def round_sides(points: np.ndarray, edges: np.ndarray, rounding: float) -> Arcs | None:
    """The edges that are chords of circles, or None if there are none.

    Args:
        points: Of shape (points, 2).
        edges: Rows of vertex numbers, in any order and direction, and each edge only once: the
            outer boundary, the interfaces between regions, and the boundary groups.
        rounding: How far a coordinate may be from what was meant.
    """
    if len(edges) < 3:
        return None
    corners = points[edges]
    chords = corners[:, 1] - corners[:, 0]
    lengths = np.hypot(*chords.T)
    noise = 2**0.5 * max(rounding, ROUND_OFF * abs(corners).max()) + SLACK * lengths
    bends, continued = _bends(edges, chords, lengths, noise)
    if len(bends.edges) < 2:
        return None
    run_of_bend, drifts = _runs(bends)
    keys, first = np.unique(run_of_bend[:, None] * len(edges) + bends.edges, return_index=True)
    run, edge = np.divmod(keys, len(edges))
    counts = np.bincount(run)

    centres, radii, misses = _circles(corners[edge], run)
    equal = _spread(lengths[edge], run) <= _greatest(4 * noise[edge] + 1e-6 * lengths[edge], run)
    on_a_side = _greatest(continued[edge], run) > 0
    cornered = _greatest(bends.turns, run_of_bend) > CHAMFER
    blur = 1e-6 + _greatest(8 * noise[edge] / lengths[edge], run)
    cornered &= _spread(bends.turns, run_of_bend) <= blur
    # Any symmetric three edges lie on a circle, and so does a square with its corners cut off.
    is_round = np.where((counts == 3) | cornered, equal & ~on_a_side, True) & (counts >= 3)
    is_round &= ~drifts & (_greatest(misses - 2 * noise[edge], run) <= 0)
    # Two edges suffice around the centre of another circle, like the teeth of a stator.
    short = ~is_round & (counts <= 3) & ~on_a_side & ~drifts & (equal | ~cornered)
    if short.any() and is_round.any():
        known = centres[is_round]
        shared = known[nearest(known, centres)[1]]
        distances = np.linalg.norm(corners[edge] - shared[run, None], axis=2)
        spread = _spread(distances.ravel(), np.repeat(run, 2))
        is_round |= short & (spread <= _greatest(4 * noise[edge], run))

    beside = np.zeros(len(keys))
    rows = np.searchsorted(keys, run_of_bend[:, None] * len(edges) + bends.edges)
    np.maximum.at(beside, rows, lengths[bends.edges[:, ::-1]])
    usual = np.maximum(beside, (np.bincount(run, lengths[edge]) / counts)[run])
    taken = np.flatnonzero(is_round[run] & (lengths[edge] <= FLAT * usual))
    # Where two circles claim an edge, that with more edges gets it.
    taken = taken[np.argsort(-counts[run[taken]], kind="stable")]
    taken = taken[np.unique(edge[taken], return_index=True)[1]]
    if not len(taken):
        return None
    run, edge, signs = run[taken], edge[taken], np.sign(bends.curvatures.ravel()[first[taken]])
    angles = 2 * signs * np.arcsin(lengths[edge] / (2 * radii[run]))
    return Arcs(edge, chords[edge], angles, centres[run])


def _pairs(keys: np.ndarray) -> np.ndarray:
    """All pairs of positions that hold the same key, as rows."""
    order = np.argsort(keys, kind="stable")
    later = np.searchsorted(keys[order], keys[order], side="right") - np.arange(len(keys)) - 1
    first = np.repeat(np.arange(len(keys)), later)
    steps = np.arange(len(first)) - np.repeat(np.cumsum(later) - later, later)
    return order[np.column_stack([first, first + steps + 1])]


def _bends(
    edges: np.ndarray, chords: np.ndarray, lengths: np.ndarray, noise: np.ndarray
) -> tuple[_Bends, np.ndarray]:
    """The bends, and for each edge whether another continues it in a straight line."""
    pairs, ends = np.divmod(_pairs(edges.ravel()), 2)
    outward = 1 - 2 * ends
    a, b = (chords[pairs[:, i]] * outward[:, i, None] for i in (0, 1))
    cross, dot = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0], -(a * b).sum(axis=1)
    span, product = np.hypot(*(a - b).T), lengths[pairs].prod(axis=1)
    errors = 4 * noise[pairs].max(axis=1) / product
    curvatures = 2 * cross / np.maximum(product * span, 1e-300)
    is_straight = abs(curvatures) <= 2 * errors
    continued = np.zeros(len(edges), dtype=bool)
    continued[pairs[is_straight & (dot > 0)]] = True
    half_sines = abs(curvatures) * lengths[pairs].max(axis=1) / 2
    at = ~is_straight & (dot > 0) & (half_sines < np.sin(WIDEST / 2))
    along = curvatures[at, None] * outward[at] * (1, -1)
    turns = np.arctan2(abs(cross[at]), dot[at])
    return _Bends(pairs[at], ends[at], along, errors[at], turns), continued


def _runs(bends: _Bends) -> tuple[np.ndarray, np.ndarray]:
    """Each bend's run, and for each run whether it is a piece of a curve such as an ellipse."""
    pairs = _pairs(bends.edges.ravel())
    pairs = pairs[bends.ends.ravel()[pairs].sum(axis=1) == 1]
    (first, second), links = bends.curvatures.ravel()[pairs].T, pairs // 2
    excess = abs(first - second) - bends.errors[links].sum(axis=1)
    roots = components(len(bends.edges), *links[excess <= 0].T)
    runs = np.unique(roots, return_inverse=True)[1]
    nearly = runs[links[(excess > 0) & (excess <= DRIFT * abs(first))]]
    nearly = nearly[nearly[:, 0] != nearly[:, 1]]
    return runs, np.bincount(nearly.ravel(), minlength=runs.max() + 1) >= 2


def _circles(corners: np.ndarray, run: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each run's centre and radius, and how far each edge's ends are from that circle.

    This is Taubin's fit, which stays well conditioned for shallow arcs.
    """
    counts = np.bincount(run)
    starts = np.cumsum(counts) - counts

    def mean(values: np.ndarray) -> np.ndarray:
        return (np.add.reduceat(values.mean(axis=1), starts).T / counts).T

    origins = corners[starts, 0]
    local = corners - origins[run, None]
    middles = mean(local)
    local -= middles[run, None]
    scales = np.sqrt(mean((local**2).sum(axis=2)))
    local /= scales[run, None, None]
    terms = np.dstack([local, ((local**2).sum(axis=2) - 1) / 2])
    best = np.linalg.eigh(mean(terms[..., None] * terms[..., None, :]))[1][:, :, 0]
    misses = abs((terms * best[run, None]).sum(axis=2)).max(axis=1) * scales[run]
    radii = scales / np.where(best[:, 2] == 0, 1e-100, best[:, 2])
    return origins + middles - best[:, :2] * radii[:, None], abs(radii), misses


def _greatest(values: np.ndarray, run: np.ndarray) -> np.ndarray:
    result = np.full(run.max() + 1, -np.inf)
    np.maximum.at(result, run, values.astype(float))
    return result


def _spread(values: np.ndarray, run: np.ndarray) -> np.ndarray:
    return _greatest(values, run) + _greatest(-values, run)
