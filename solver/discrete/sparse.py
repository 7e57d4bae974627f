"""PETSc matrices from arrays. Everything is collective."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc


def sparse(
    comm: MPI.Comm, columns: int, starts: np.ndarray, indices: np.ndarray, values: np.ndarray
) -> PETSc.Mat:
    """A matrix from this rank's compressed rows, of which it owns `columns` columns.

    On one rank the arrays are used in place, so each row's indices must ascend.
    """
    rows = (
        starts.astype(PETSc.IntType, copy=False),
        indices.astype(PETSc.IntType, copy=False),
        values,
    )
    size = ((len(starts) - 1, None), (columns, None))
    if comm.size == 1:
        return PETSc.Mat().createAIJWithArrays(size, rows, comm=comm)
    return PETSc.Mat().createAIJ(size, csr=rows, comm=comm)


def detached(product: PETSc.Mat) -> PETSc.Mat:
    """Copy a matrix product, since PETSc's keeps its factors, and so all earlier levels, alive."""
    return product.copy()


def grounded(matrix: PETSc.Mat, rows: np.ndarray) -> PETSc.Mat:
    """Make a matrix definite that does not see constants, by doubling one diagonal entry.

    For a right-hand side that sums to zero, that changes no more than the solution's constant.
    Unlike fixing a dof, it leaves the constants in multigrid's coarse spaces.

    Args:
        rows: The local rows that may be chosen.
    """
    comm, diagonal = matrix.comm.tompi4py(), matrix.getDiagonal()
    values = diagonal.array[rows]
    best = comm.allgather(values.max(initial=0))
    diagonal.array[:] = 0
    if np.argmax(best) == comm.rank:
        diagonal.array[rows[values.argmax()]] = values.max()
    matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
    return matrix
