"""One rank writes what all hold."""

import errno
import os
import tracemalloc
from pathlib import Path

from mpi4py import MPI

import h5py
import numpy as np
import pytest

from solver.storage import slabs

pytestmark = pytest.mark.any_ranks  # each of these is about what crosses ranks

comm = MPI.COMM_WORLD


def arrays_of(rank):
    """Of uneven lengths, with one that is not contiguous and one that is empty on rank 1."""
    wide = np.arange(6.0 * (40 + 7 * rank)).reshape(-1, 6) + 1000 * rank
    return {"a": wide[:, ::2], "b": np.full(33 * (rank != 1), rank, np.int32), "c": wide[:0]}


def test_only_rank_0_opens_the_file(tmp_path, monkeypatch):
    path = comm.bcast(tmp_path) / "rows.h5"
    with monkeypatch.context() as patch:
        patch.setattr(slabs, "PIECE", 100)
        if comm.rank:
            patch.setattr(Path, "open", None)
            patch.setattr(os, "pwrite", None)
        slabs.write_slabs(comm, path, arrays_of(comm.rank), {})
    with h5py.File(path, locking=False) as content:
        for name in "abc":
            joined = np.concatenate([arrays_of(rank)[name] for rank in range(comm.size)])
            assert np.array_equal(content[name], joined)


def test_the_rows_are_never_gathered(tmp_path):
    path, rows = comm.bcast(tmp_path) / "rows.h5", np.ones(slabs.PIECE // 2)
    tracemalloc.start()
    shapes = slabs.write_slabs(comm, path, {"a": rows}, {})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert shapes == {"a": (comm.size * len(rows),)} and peak < rows.nbytes / 2


def test_a_failed_write_leaves_no_rank_waiting(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(slabs, "PIECE", 100)
    monkeypatch.setattr(os, "pwrite", full)
    with pytest.raises(OSError, match="quota"):
        slabs.write_slabs(comm, comm.bcast(tmp_path) / "rows.h5", arrays_of(comm.rank), {})
