"""Keeps meshio's readers from printing, exhausting memory or looping on a damaged file."""

import codecs
import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import IO

_READS_AT_END = 100
_MEMORY_BASE = 2**29
_MEMORY_PER_BYTE = 200  # compressed arrays expand, and so do lists of Python numbers


class _EndGuard[Data: (bytes, str)]:
    """Raises when a reader keeps asking for more at the end of a file."""

    empty_reads = 0

    def _counted(self, data: Data) -> Data:
        self.empty_reads = 0 if data else self.empty_reads + 1
        if self.empty_reads > _READS_AT_END:
            raise EOFError("the file ends too early")
        return data

    def read(self, size: int | None = -1, /) -> Data:
        return self._counted(super().read(size))  # type: ignore[misc]

    def readline(self, size: int | None = -1, /) -> Data:
        return self._counted(super().readline(size))  # type: ignore[misc]


class _Bytes(_EndGuard[bytes], io.BufferedReader):
    pass


class _Text(_EndGuard[str], io.TextIOWrapper):  # type: ignore[misc]  # IOBase reads bytes
    pass


def _open(path: Path | str, mode: str = "r") -> IO[bytes] | IO[str]:
    """Like `open`, but skips a byte-order mark and stops endless reading at the end."""
    raw = io.FileIO(path)
    if raw.read(3) != codecs.BOM_UTF8:
        raw.seek(0)
    if "b" in mode:
        return _Bytes(raw)
    return _Text(io.BufferedReader(raw), encoding="utf-8", errors="replace")


@contextmanager
def _memory_limit(extra: int) -> Iterator[None]:
    """Makes an absurd allocation fail at once, instead of filling the machine's memory."""
    if sys.platform != "linux":
        yield
        return
    import resource

    import psutil

    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    limit = psutil.Process().memory_info().vms + extra
    if soft != resource.RLIM_INFINITY:
        limit = min(limit, soft)
    resource.setrlimit(resource.RLIMIT_AS, (limit, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, (soft, hard))


@contextmanager
def guarded(file_size: int) -> Iterator[io.StringIO]:
    """Guards a call to meshio, and collects what it prints. Affects the whole process."""
    output = io.StringIO()
    with ExitStack() as stack:
        # Most readers take only a path, so their modules get an `open` of our own.
        for name, module in list(sys.modules.items()):
            if name.startswith("meshio.") and "open" not in vars(module):
                vars(module)["open"] = _open
                stack.callback(vars(module).pop, "open")
        stack.enter_context(redirect_stdout(output))
        stack.enter_context(redirect_stderr(output))
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        stack.enter_context(_memory_limit(_MEMORY_BASE + _MEMORY_PER_BYTE * file_size))
        yield output
