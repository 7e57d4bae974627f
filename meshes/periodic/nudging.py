"""The least change of points and motions that, to first order, takes points onto their partners."""

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import lsqr

from meshes.simplex.motions import Motion


def nudged(
    points: np.ndarray,
    free: np.ndarray,
    pairs: list[tuple[Motion, np.ndarray]],
    misses: np.ndarray,
    adjust: bool,
) -> tuple[np.ndarray, list[Motion]]:
    """Each motion comes with its links, as rows of two points. `free` is 1 for what may move."""
    d, worst = points.shape[1], abs(misses).max()
    ways = [_ways(m, points[at[:, 1]]) if adjust else np.zeros((0, d, d + 1)) for m, at in pairs]
    by_point, by_motion = [], []
    for (motion, at), way in zip(pairs, ways, strict=True):
        start, end = (_picking(column, len(points)) for column in at.T)
        by_point.append(sparse.kron(start, motion.matrix) - sparse.kron(end, np.eye(d)))
        images = np.column_stack([motion(points[at[:, 0]]), np.ones(len(at))])
        change = np.einsum("wij,pj->piw", way, images).reshape(len(at) * d, len(way))
        by_motion.append(sparse.coo_array(change))
    moving = sparse.vstack(by_point) @ sparse.diags_array(free.ravel())
    matrix = sparse.hstack([moving, sparse.block_diag(by_motion)]).tocsr()
    # Links around a corner repeat each other, up to the misses. A loose solve ignores that.
    step = worst * lsqr(matrix, -misses / worst, atol=1e-5, btol=1e-5, iter_lim=500)[0]
    points = points + step[: points.size].reshape(points.shape)
    amounts = np.split(step[points.size :], np.cumsum([len(way) for way in ways])[:-1])
    return points, list(map(_moved, (motion for motion, _ in pairs), ways, amounts))


def _picking(columns: np.ndarray, width: int) -> sparse.coo_array:
    count = len(columns)
    return sparse.coo_array((np.ones(count), (np.arange(count), columns)), shape=(count, width))


def _ways(motion: Motion, images: np.ndarray) -> np.ndarray:
    """The small changes of a motion, as affine maps [way, d, d + 1] of its images."""
    d, centre = len(motion.shift), images.mean(axis=0)
    ways = [np.column_stack([np.zeros((d, d)), direction]) for direction in np.eye(d)]
    if (motion.matrix == np.eye(d)).all():
        return np.array(ways)[: d * bool(motion.shift.any())]
    for i, j in zip(*np.triu_indices(d, 1), strict=True):
        spin = np.zeros((d, d))
        spin[i, j] = 1 / abs(images - centre).max()
        ways.append(np.column_stack([spin - spin.T, (spin.T - spin) @ centre]))
    return np.array(ways)


def _moved(motion: Motion, ways: np.ndarray, amounts: np.ndarray) -> Motion:
    change = np.tensordot(amounts, ways, 1)
    turn = expm(change[:, :-1])
    return Motion(turn @ motion.matrix, turn @ motion.shift + change[:, -1])
