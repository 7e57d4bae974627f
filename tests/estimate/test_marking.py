"""Dörfler marking, against sorting."""

from mpi4py import MPI

import numpy as np
import pytest

from solver.estimate.marking import mark

pytestmark = pytest.mark.any_ranks

comm = MPI.COMM_WORLD


def marked_of(squares, corners, theta):
    """Global numbers, with rank 0 left empty if there are two others."""
    first = int(comm.size > 2)
    owners = first + np.arange(len(squares)) % (comm.size - first)
    own = np.flatnonzero(owners == comm.rank)
    local = mark(comm, squares[own], theta, lambda cells: corners[own[cells]].mean(axis=1))
    return np.sort(np.concatenate(comm.allgather(own[local])))


@pytest.mark.parametrize("seed", range(12))
def test_marking_is_that_of_sorting(seed):
    random = np.random.default_rng(seed)
    count, theta = random.integers(1, 3000), random.uniform(0.05, 0.999)
    squares = 10.0 ** random.uniform(-[1, 30, 300][seed % 3], 0, count) * (
        random.random(count) > 0.1
    )
    order = np.argsort(-squares)
    needed = np.searchsorted(np.cumsum(squares[order]), theta**2 * squares.sum()) + 1
    found = marked_of(squares, random.normal(size=(count, 3, 2)), theta)
    assert found.tolist() == sorted(order[:needed])


def test_ties_go_by_position_despite_round_off():
    random = np.random.default_rng(0)
    centres = random.permutation(np.indices((6, 6, 6)).reshape(3, -1).T - 2.0)
    squares = 1 + 1e-14 * random.normal(size=216)
    found = marked_of(squares, np.repeat(centres[:, None], 4, axis=1), 0.5)
    assert found.tolist() == sorted(np.lexsort(centres.T[::-1])[-54:])


def test_theta_one_marks_cells_without_error_too():
    assert len(marked_of(np.array([0.0, 1.0, 0.0]), np.zeros((3, 3, 2)), 1)) == 3
