"""Moves vertices and control points as little as it takes for paired sides to match exactly.

A corner in several pairs ties their motions together, so the motions are adjusted too.
"""

import numpy as np

from meshes.initial import sides
from meshes.initial.data import MeshData, MeshError
from meshes.periodic.matching import Match
from meshes.simplex.bernstein import bernstein
from meshes.simplex.curves import Curves
from meshes.simplex.graphs import components, rows_among
from meshes.simplex.motions import Motion

_ROUND_OFF = 2e-15  # of the largest coordinate
_STEPS = 12


def snapped(
    mesh: MeshData, firsts: list[np.ndarray], matches: list[Match]
) -> tuple[MeshData, list[Motion]]:
    """The mesh and the motions, under which each first side matches its partners to round-off."""
    facets = [
        np.stack([sides.vertices_of(mesh, first), mesh.cells[m.partners[:, :1], m.local]], axis=1)
        for first, m in zip(firsts, matches, strict=True)
    ]
    links = [np.unique(pair.swapaxes(1, 2).reshape(-1, 2), axis=0) for pair in facets]
    scale, held = float(abs(mesh.points).max()), mesh.points[:, 0] == 0
    points, motions = _solved(mesh.points, held, links, [m.motion for m in matches], scale, True)
    if not mesh.curves:
        return mesh.moved(points, None), motions

    # Each control point is named by its vertices, each as often as its power, in any cell.
    d, spelling = mesh.dimension, _spelling(mesh.dimension - 1, mesh.curves.order)
    names = np.concatenate(facets)[:, :, spelling].swapaxes(1, 2).reshape(-1, mesh.curves.order)
    given = [
        np.stack([sides.bulges_of(mesh, first), sides.bulges_of(mesh, m.partners, m.local)], axis=2)
        for first, m in zip(firsts, matches, strict=True)
    ]
    numbers = sides.set_numbers(names)
    once, pairs = np.unique(numbers, return_index=True)[1], numbers.reshape(-1, 2)
    names, before = names[once], np.concatenate(given).reshape(-1, d)[once]
    # What is straight stays so, and makes its partners straight.
    roots = components(len(once), *pairs.T)
    values = np.where(np.isin(roots, roots[~before.any(axis=1)])[:, None], 0.0, before)
    links = np.split(pairs, np.cumsum([len(first) * len(spelling) for first in firsts])[:-1])
    turns = [Motion(motion.matrix, np.zeros(d)) for motion in motions]
    held = held[names].all(axis=1) & (values[:, 0] == 0)
    values = _solved(values, held, links, turns, scale, False)[0]
    changed = (values != before).any(axis=1)
    curves = _with_controls(mesh.cells, mesh.curves, names[changed], values[changed])
    return mesh.moved(points, curves), motions


def _spelling(dimension: int, order: int) -> np.ndarray:
    """[control point, order]: the local vertices, each as often as its power."""
    powers = bernstein(dimension, order).powers
    return np.array([np.repeat(np.arange(dimension + 1), row) for row in powers])


def _with_controls(
    cells: np.ndarray, bent: Curves, names: np.ndarray, values: np.ndarray
) -> Curves:
    """Changes control points in every cell that has them. None was zero, so those are curved."""
    near = np.flatnonzero(np.isin(cells[bent.cells], names).sum(axis=1) >= 2)
    theirs = cells[bent.cells[near]][:, _spelling(cells.shape[1] - 1, bent.order)]
    rows, controls = np.nonzero(np.isin(theirs, names).all(axis=2))
    source = rows_among(names, theirs[rows, controls])
    bulges, known = bent.bulges.copy(), source >= 0
    bulges[near[rows[known]], controls[known]] = values[source[known]]
    return Curves(bent.cells, bulges)


def _solved(
    points: np.ndarray,
    held: np.ndarray,
    links: list[np.ndarray],
    motions: list[Motion],
    scale: float,
    adjust: bool,
) -> tuple[np.ndarray, list[Motion]]:
    """Newton's steps of least norm, until each motion takes the first of a link to the second.

    Args:
        held: The points whose x must not change.
        adjust: Whether the motions may change. The identity does not, and a shift stays one.
    """
    free = np.ones(points.shape)
    free[held, 0] = 0
    for _ in range(_STEPS):
        motions = [_tidied(motion, scale) for motion in motions]
        pairs = list(zip(motions, links, strict=True))
        misses = np.concatenate([m(points[at[:, 0]]) - points[at[:, 1]] for m, at in pairs]).ravel()
        if (worst := abs(misses).max()) <= _ROUND_OFF * scale:
            return points, motions
        points, motions = _nudged(points, free, pairs, misses, adjust)
    if worst <= 50 * _ROUND_OFF * scale:
        return points, motions
    raise MeshError(
        "the paired boundaries match one by one, but not all at once: where they meet, they stay "
        f"{worst:.3g} apart. Give the drawing as the mesh file, or save the mesh with more digits."
    )


def _tidied(motion: Motion, scale: float) -> Motion:
    """Without round-off in entries that are 0 or 1, as those of quarter turns are."""
    whole = np.rint(motion.matrix)
    matrix = np.where(abs(motion.matrix - whole) < _ROUND_OFF / 8, whole, motion.matrix) + 0.0
    return Motion(matrix, np.where(abs(motion.shift) < _ROUND_OFF / 8 * scale, 0.0, motion.shift))


def _nudged(
    points: np.ndarray,
    free: np.ndarray,
    pairs: list[tuple[Motion, np.ndarray]],
    misses: np.ndarray,
    adjust: bool,
) -> tuple[np.ndarray, list[Motion]]:
    """One such step. Each motion comes with its links, and `free` is 1 for what may move."""
    d, worst = points.shape[1], abs(misses).max()
    ways = [_ways(m, points[at[:, 1]]) if adjust else np.zeros((0, d, d + 1)) for m, at in pairs]
    starts = points.size + np.cumsum([0, *map(len, ways)])
    rows, columns, entries, count = [], [], [], 0
    for (motion, at), way, start in zip(pairs, ways, starts, strict=False):
        # An equation for each coordinate of each link, in both its ends and in the ways.
        images, n = np.column_stack([motion(points[at[:, 0]]), np.ones(len(at))]), len(at)
        ends = (d * at[..., None] + np.arange(d)).reshape(n, -1)
        unknowns = np.hstack([ends, np.tile(start + np.arange(len(way)), (n, 1))])
        by_ends = np.hstack([motion.matrix, -np.eye(d)]) * free.ravel()[ends][:, None]
        entries.append(np.dstack([by_ends, np.einsum("wij,pj->piw", way, images)]).ravel())
        columns.append(np.repeat(unknowns, d, axis=0).ravel())
        rows.append(np.repeat(count + np.arange(n * d), unknowns.shape[1]))
        count += n * d
    matrix = np.concatenate(rows), np.concatenate(columns), np.concatenate(entries)
    step = worst * _least_squares(*matrix, -misses / worst, starts[-1])
    moves, *amounts, _ = np.split(step, starts)
    motions = []
    for (motion, _), way, amount in zip(pairs, ways, amounts, strict=True):
        change = np.tensordot(amount, way, 1)
        turn = np.linalg.solve(np.eye(d) - change[:, :-1] / 2, np.eye(d) + change[:, :-1] / 2)
        motions.append(Motion(turn @ motion.matrix, turn @ motion.shift + change[:, -1]))
    return points + moves.reshape(points.shape), motions


def _least_squares(
    rows: np.ndarray, columns: np.ndarray, entries: np.ndarray, residual: np.ndarray, size: int
) -> np.ndarray:
    """By conjugate gradients, since importing SciPy's would take far longer.

    Links around a corner repeat each other, up to the misses. A loose solve ignores that.
    """
    solution, direction, before = np.zeros(size), np.zeros(size), np.inf
    enough = 1e-10 * (residual @ residual)
    for _ in range(500):
        gradient = np.bincount(columns, entries * residual[rows], size)
        if (square := float(gradient @ gradient)) <= enough:
            break
        direction, before = gradient + square / before * direction, square
        image = np.bincount(rows, entries * direction[columns])
        length = square / (image @ image)
        solution, residual = solution + length * direction, residual - length * image
    return solution


def _ways(motion: Motion, images: np.ndarray) -> np.ndarray:
    """The small changes of a motion, as affine maps [way, d, d + 1] of its images."""
    d, centre = len(motion.shift), images.mean(axis=0)
    ways = [np.column_stack([np.zeros((d, d)), direction]) for direction in np.eye(d)]
    if (motion.matrix == np.eye(d)).all():
        return np.array(ways)[: d if motion.shift.any() else 0]
    for i, j in zip(*np.triu_indices(d, 1), strict=True):
        spin = np.zeros((d, d))
        spin[i, j] = 1 / abs(images - centre).max()
        ways.append(np.column_stack([spin - spin.T, (spin.T - spin) @ centre]))
    return np.array(ways)
