"""Moving array entries between ranks. Everything here is collective."""

from mpi4py import MPI
from mpi4py.util import pkl5

import numpy as np
from dolfinx import common, la


def offset(comm: MPI.Comm, count: int) -> int:
    """How many items the lower ranks hold."""
    return comm.exscan(count) or 0  # type: ignore[attr-defined]


def fetch(comm: MPI.Comm, rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`all_rows[wanted]`, where `all_rows` joins every rank's `rows` in rank order."""
    if comm.size == 1:
        return rows[wanted]
    starts = np.cumsum([0, *comm.allgather(len(rows))])
    comm = pkl5.Intracomm(comm)  # before MPI 4, other pickled messages end at 2 GiB
    owners = np.searchsorted(starts, wanted, side="right") - 1
    order = np.argsort(owners.astype(np.min_scalar_type(comm.size)), kind="stable")
    cuts = np.cumsum(np.bincount(owners, minlength=comm.size))[:-1]
    asked = comm.alltoall(np.split((wanted - starts[owners])[order], cuts))
    result = np.empty((len(wanted), *rows.shape[1:]), rows.dtype)
    result[order] = np.concatenate(comm.alltoall([rows[indices] for indices in asked]))
    return result


def global_numbers(index_map: common.IndexMap) -> np.ndarray:
    """Of the owned entries, then of the ghosts."""
    return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])


class SharedSum:
    """Adds up the ranks' contributions to entries that they share."""

    def __init__(self, index_map: common.IndexMap, block: int = 1) -> None:
        self._vector = la.vector(index_map, block) if index_map.comm.size > 1 else None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Overwrites and returns `values`, a flat array of owned and ghost entries."""
        if self._vector is not None:
            self._vector.array[:] = values
            self._vector.scatter_reverse(la.InsertMode.add)
            self._vector.scatter_forward()
            values[:] = self._vector.array
        return values
