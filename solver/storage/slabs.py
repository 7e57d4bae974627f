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

from solver.runtime.collective import on_root, together
from solver.storage.folder import naming

USER_BLOCK = 512  # bytes at the start of a file that HDF5 leaves alone
PIECE = 1 << 22  # bytes in one message


class _Draft(io.RawIOBase):
    """Changes to a file, held in memory."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._position = descriptor, 0
        self.size = self.first_size = os.fstat(descriptor).st_size
        self.changes: list[tuple[int, bytes]] = []

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def readinto(self, buffer: Buffer) -> int:
        start, count = self._position, memoryview(buffer).nbytes
        data = bytearray(os.pread(self._descriptor, count, start).ljust(count, b"\0"))
        for at, change in self.changes:
            if (low := max(at, start)) < (high := min(at + len(change), start + count)):
                data[low - start : high - start] = change[low - at : high - at]
        memoryview(buffer).cast("B")[:] = data
        self._position += count
        return count

    def write(self, data: Buffer) -> int:
        self.changes.append((self._position, written := bytes(data)))
        self._position += len(written)
        self.size = max(self.size, self._position)
        return len(written)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size


def write_slabs(
    comm: MPI.Comm,
    path: Path,
    arrays: Mapping[str, np.ndarray],
    whole: Mapping[str, np.ndarray] | None = None,
    remove: Iterable[str] = (),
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
    drafts = []

    def lay_out() -> list[int]:
        import h5py  # slow to import, and not every run writes HDF5

        with naming(path), path.open("a+b") as file:
            drafts.append(draft := _Draft(file.fileno()))
            options = {"mode": "r+"} if draft.size else {"mode": "w", "userblock_size": USER_BLOCK}
            with h5py.File(draft, **options) as content:
                # Deleted last, or new data would overwrite them while the file still lists them.
                removed = [name for name in remove if name in content]
                for name in removed:
                    content.move(name, f"{name}.old")
                content.update(whole or {})
                offsets = []
                for name, rows in arrays.items():
                    early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                    early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                    dataset = content.create_dataset(
                        name, shapes[name], rows.dtype, dcpl=early, fill_time="never"
                    )
                    offsets.append(dataset.id.get_offset() or 0)
                for name in removed:
                    del content[f"{name}.old"]
        return offsets

    pieces = _streamed(comm, list(arrays.values()), on_root(comm, lay_out))
    try:
        with together(comm):
            try:
                if comm.rank == 0:
                    _put(path, pieces)
            finally:
                for _ in pieces:  # the other ranks send here, and must finish even after a failure
                    pass
            for draft in drafts:
                _put(path, [c for c in draft.changes if c[0] >= draft.first_size], draft.size)
    except OSError:
        for draft in drafts:
            os.truncate(path, draft.first_size)  # a full disk needs the room for the summary
        raise
    # The older parts change last, so that they never refer to something missing.
    with together(comm):
        for draft in drafts:
            _put(path, [c for c in draft.changes if c[0] < draft.first_size])
    return shapes


def _streamed(
    comm: MPI.Comm, arrays: list[np.ndarray], offsets: list[int]
) -> Iterator[tuple[int, np.ndarray]]:
    """On rank 0, all ranks' bytes with their places in the file. Collective while it is read."""
    sizes = comm.gather([rows.nbytes for rows in arrays])
    local = (rows.ravel().view(np.uint8) for rows in arrays)
    if sizes is None:
        for data in local:
            for start in range(0, len(data), PIECE):
                comm.Ssend(data[start : start + PIECE], 0)  # a plain send could pile up there
        return
    yield from zip(offsets, local, strict=True)
    starts = offsets + np.cumsum(sizes, axis=0) - sizes
    buffer = np.empty(PIECE, np.uint8)
    for rank in range(1, comm.size):
        for at, size in zip(starts[rank].tolist(), sizes[rank], strict=True):
            for done in range(0, size, PIECE):
                comm.Recv(piece := buffer[: size - done], rank)
                yield at + done, piece


def _put(path: Path, pieces: Iterable[tuple[int, Buffer]], size: int = 0) -> None:
    with naming(path), path.open("r+b", buffering=0) as file:
        if os.fstat(file.fileno()).st_size < size:
            file.truncate(size)
        for at, data in pieces:
            rest = memoryview(data)
            while rest:
                written = os.pwrite(file.fileno(), rest, at)
                at, rest = at + written, rest[written:]
