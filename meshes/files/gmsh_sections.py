"""The sections of a Gmsh file as streams of numbers. Counts are checked against the data."""

import re
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from meshes.files.raw import damaged, integers
from meshes.files.text import numbers
from meshes.initial.data import MeshError

_START = re.compile(rb"\$(\w+)[ \t\r]*\n")
_FORMAT = re.compile(rb"\$MeshFormat\s+(\d[\d.]*)[ \t]+([01])[ \t]+([48])[ \t\r]*\n")


class Sections:
    """A file's header, and an iterator over the sections that follow it."""

    def __init__(self, data: bytes) -> None:
        header = _FORMAT.search(data)
        if header is None:
            if b"$MeshFormat" in data:
                raise damaged("$MeshFormat is incomplete")
            raise MeshError(
                "it has no $MeshFormat section, so it is no Gmsh mesh of format 2.2 or 4.1. "
                "Export it from Gmsh with -format msh41."
            )
        self.data = data
        self.start = header.start()
        self.version = re.sub(r"(\.\d)0+$", r"\1", header[1].decode())  # Netgen writes 2.000000
        if self.version not in ("2", "2.0", "2.1", "2.2", "4.1"):
            raise MeshError(
                f"Gmsh's format {self.version} is not supported. Save it as 4.1 or 2.2: "
                "gmsh old.msh -save -format msh41 -o new.msh"
            )
        self.binary = header[2] == b"1"
        self.size_type = f"i{header[3].decode()}"
        one = data[header.end() : header.end() + 4]
        if self.binary and one not in (b"\1\0\0\0", b"\0\0\0\1"):
            raise damaged("the binary header is incomplete")
        self.little_endian = one == b"\1\0\0\0"

    def __iter__(self) -> Iterator["Section"]:
        at = self.start
        seen = set()
        while start := _START.search(self.data, at):
            name = start[1].decode()
            if name.startswith("End"):
                raise damaged(f"${name} closes no section")
            if name == "MeshFormat" and name in seen:
                raise MeshError("the file holds several meshes. Save each to a file of its own.")
            seen.add(name)
            marker = b"$End" + start[1]
            end = self.data.find(marker, start.end())
            if end < 0:
                raise damaged(f"${name} has no $End{name}")
            section = Section(self, name, memoryview(self.data)[start.end() : end])
            yield section
            section.check_finished()
            at = end + len(marker)


class Section:
    """Hands out a section's numbers in order, whether they are stored as text or in binary."""

    def __init__(self, file: Sections, name: str, body: memoryview) -> None:
        self.file = file
        self.binary = file.binary
        self.name = name
        self.body = body
        self.at = 0  # how much is consumed: bytes in a binary file, numbers in a text file

    @cached_property
    def _numbers(self) -> np.ndarray:
        return numbers(self.text(), f"${self.name}")

    def text(self) -> bytes:
        return bytes(self.body)

    def is_empty(self) -> bool:
        """Whether the count that opens the section is 0, as text or in binary."""
        start = bytes(self.body[:64])
        return start.split()[:1] in ([], [b"0"]) or not any(start[: int(self.file.size_type[1])])

    def take(self, count: int, dtype: DTypeLike) -> np.ndarray:
        """The next `count` values, which have this type if the file is binary."""
        if self.binary:
            stored = np.dtype(dtype).newbyteorder("<" if self.file.little_endian else ">")
            end, available = self.at + count * stored.itemsize, len(self.body)
        else:
            end, available = self.at + count, len(self._numbers)
        if count < 0 or end > available:
            raise damaged(f"${self.name} holds less than it announces")
        start, self.at = self.at, end
        if self.binary:
            return np.frombuffer(self.body[start:end], stored)
        return self._numbers[start:end]

    def floats(self, count: int) -> np.ndarray:
        return self.take(count, "f8")

    def ints(self, count: int) -> np.ndarray:
        return integers(self.take(count, "i4"))

    def sizes(self, count: int) -> np.ndarray:
        return integers(self.take(count, self.file.size_type))

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def count_line(self) -> int:
        """The count that opens a section in format 2.2. It is text even in binary files."""
        if not self.binary:
            return self.size()
        line = re.match(rb"\s*(\d+)[ \r]*\n", bytes(self.body[:64]))
        if line is None:
            raise damaged(f"${self.name} does not begin with a count")
        self.at = line.end()
        return int(line[1])

    def peek_ints(self) -> np.ndarray:
        """The remaining numbers as integers, without consuming them."""
        at = self.at
        rest = self.ints((len(self.body) - at) // 4 if self.binary else len(self._numbers) - at)
        self.at = at
        return rest

    def check_finished(self) -> None:
        """Refuses data beyond the announced count, unless the section was skipped."""
        if self.at and (
            bytes(self.body[self.at :]).strip() if self.binary else self.at < len(self._numbers)
        ):
            raise damaged(f"${self.name} holds more than it announces")
