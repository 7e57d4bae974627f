"""HDF5 files of arrays whose rows are spread over the ranks.

Rank 0 alone writes, since NFS does not keep the writes of several hosts to one file coherent. The
other ranks send it their rows piece by piece, so that it never holds them all.

h5py only lays the file out, in memory. The bytes are then written with plain system calls, data
before structure. So no MPI-enabled HDF5 is needed, a full disk is an ordinary error, and a failed
addition leaves what was there readable.
"""

import io
import os
from collections.abc import Buffer, Iterable, Iterator, Mapping
from pathlib import Path

from mpi4py import MPI

import numpy as np

from solver.runtime.collective import together
from solver.storage.folder import naming

USER_BLOCK = 512  # bytes at the start of a file that HDF5 leaves alone
PIECE = 1 << 22  # bytes in one message

type Arrays = Mapping[str, np.ndarray]


class _Draft(io.RawIOBase):
    """Changes to a file, held in memory."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._position = descriptor, 0
        self.size = os.fstat(descriptor).st_size
        self._changes: list[tuple[int, bytes]] = []

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def readinto(self, buffer: Buffer) -> int:
        start, count = self._position, memoryview(buffer).nbytes
        data = bytearray(os.pread(self._descriptor, count, start).ljust(count, b"\0"))
        for at, change in self._changes:
            if (low := max(at, start)) < (high := min(at + len(change), start + count)):
                data[low - start : high - start] = change[low - at : high - at]
        memoryview(buffer).cast("B")[:] = data
        self._position += count
        return count

    def write(self, data: Buffer) -> int:
        self._changes.append((self._position, written := bytes(data)))
        self._position += len(written)
        self.size = max(self.size, self._position)
        return len(written)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

    def commit(self, data: Iterable[tuple[int, Buffer]]) -> None:
        """Write the data at their places, and then the changes."""
        end = os.fstat(self._descriptor).st_size
        try:
            self._put(data)
            os.ftruncate(self._descriptor, max(self.size, end))
            self._put(change for change in self._changes if change[0] >= end)
        except OSError:
            os.ftruncate(self._descriptor, end)  # a full disk needs the room for the summary
            raise
        # The older parts change last, so that they never refer to something missing.
        self._put(change for change in self._changes if change[0] < end)

    def _put(self, pieces: Iterable[tuple[int, Buffer]]) -> None:
        for at, data in pieces:
            rest = memoryview(data)
            while rest:
                written = os.pwrite(self._descriptor, rest, at)
                at, rest = at + written, rest[written:]


def write_slabs(
    comm: MPI.Comm, path: Path, arrays: Arrays, whole: Arrays, remove: Iterable[str] = ()
) -> dict[str, tuple[int, ...]]:
    """Add datasets to a file, which is created if need be, and return their shapes. Collective.

    Args:
        arrays: Each rank's rows, joined in rank order.
        whole: Further datasets, on rank 0 alone.
        remove: Groups to delete. Their names may be used again.
    """
    counts = np.array(comm.allgather([len(rows) for rows in arrays.values()]))
    totals = counts.sum(axis=0).tolist()
    shapes = {name: (n, *a.shape[1:]) for (name, a), n in zip(arrays.items(), totals, strict=True)}
    pieces = _streamed(comm, arrays)
    with together(comm):
        try:
            if comm.rank == 0:
                with naming(path), open(os.open(path, os.O_RDWR | os.O_CREAT, 0o666)) as file:
                    draft = _Draft(file.fileno())
                    types = {name: (shapes[name], rows.dtype) for name, rows in arrays.items()}
                    offsets = _lay_out(draft, types, whole, remove)
                    draft.commit((offsets[name] + at, data) for name, at, data in pieces)
        finally:
            for _ in pieces:  # the other ranks send here, and must finish even after a failure
                pass
    return shapes


def _lay_out(
    draft: _Draft, types: Mapping[str, tuple], whole: Arrays, remove: Iterable[str]
) -> dict[str, int]:
    """Make room for datasets of these shapes and types, and return where each starts."""
    import h5py  # slow to import, and not every run writes HDF5

    options = {"mode": "r+"} if draft.size else {"mode": "w", "userblock_size": USER_BLOCK}
    offsets = {}
    with h5py.File(draft, **options) as content:
        # Deleted last, or new data would overwrite them while the file still lists them.
        removed = [name for name in remove if name in content]
        for name in removed:
            content.move(name, f"{name}.old")
        content.update(whole)
        for name, (shape, dtype) in types.items():
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            dataset = content.create_dataset(name, shape, dtype, dcpl=early, fill_time="never")
            offsets[name] = dataset.id.get_offset() or 0
        for name in removed:
            del content[f"{name}.old"]
    return offsets


def _streamed(comm: MPI.Comm, arrays: Arrays) -> Iterator[tuple[str, int, np.ndarray]]:
    """On rank 0, all ranks' bytes with their places in each dataset. Collective as it is read."""
    sizes = comm.gather([rows.nbytes for rows in arrays.values()])
    buffer = np.empty(PIECE, np.uint8)
    for index, (name, rows) in enumerate(arrays.items()):
        data = rows.ravel().view(np.uint8)
        if sizes is None:
            for start in range(0, len(data), PIECE):
                comm.Ssend(data[start : start + PIECE], 0)  # a plain send could pile up there
            continue
        yield name, 0, data
        at = len(data)
        for rank in range(1, comm.size):
            for left in range(sizes[rank][index], 0, -PIECE):
                comm.Recv(piece := buffer[:left], rank)
                yield name, at, piece
                at += len(piece)
