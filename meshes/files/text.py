"""The bytes of a file, and the names and numbers in them."""

import codecs
import gzip
import re
import warnings
from pathlib import Path

import numpy as np

from meshes.files.raw import damaged
from meshes.initial.data import MeshError
from meshes.text import decode, is_wide

MAX_BYTES = 2 * 10**9
_MAX_EXPANSION = 200
_MAX_FILES = 100


def check_file(path: Path) -> None:
    """Refuses a file that is missing, not a regular file, empty or too large."""
    if not path.exists():
        missing = "file" if path.parent.is_dir() else f"folder as {path.parent}"
        raise MeshError(f"there is no such {missing}. Check the path.")
    if not path.is_file():
        what = "a folder" if path.is_dir() else "not a regular file"
        raise MeshError(f"this is {what}. Give the path of a mesh file.")
    size = path.stat().st_size
    if size == 0:
        raise MeshError("the file is empty. Export the mesh again.")
    if size > MAX_BYTES:
        raise MeshError(
            f"the file has {size / 1e9:.3g} GB, and the limit is {MAX_BYTES / 1e9:g} GB. "
            "Start from a coarser mesh: the solver refines it."
        )


def contents(path: Path) -> bytes:
    """A file's bytes with no byte-order mark, wide text as UTF-8 and lone CRs as line breaks."""
    data = _unpacked(path) if path.suffix.lower() == ".gz" else path.read_bytes()
    if is_wide(data[:16]):  # further on, a binary file has many zero bytes too
        return decode(data).encode()
    data = data.removeprefix(codecs.BOM_UTF8)
    return data if b"\n" in data else data.replace(b"\r", b"\n")


def _unpacked(path: Path) -> bytes:
    limit = min(MAX_BYTES, _MAX_EXPANSION * path.stat().st_size)
    data = bytearray()
    with gzip.open(path) as packed:
        while chunk := packed.read(2**20):
            data += chunk
            if len(data) > limit:
                raise damaged(f"it unpacks to more than {limit} bytes")
    return bytes(data)


def expanded(path: Path, include: re.Pattern[bytes], comment: bytes) -> bytes:
    """A file's contents without comments, and with each include replaced by the named file."""
    seen = []

    def whole(file: Path) -> bytes:
        seen.append(file)
        if len(seen) > _MAX_FILES:
            raise MeshError(
                f"it includes itself, or more than {_MAX_FILES} files. Export it as one file."
            )
        text = re.sub(comment, b"", contents(file), flags=re.MULTILINE)
        return include.sub(lambda match: whole(path_of(file, match[1])) + b"\n", text)

    def path_of(file: Path, quoted: bytes) -> Path:
        name = re.sub(r"\s*\n\s*", "", decode(quoted)).strip().strip("\"'").replace("\\", "/")
        included = file.parent / name if (file.parent / name).exists() else path.parent / name
        try:
            check_file(included)
        except MeshError as error:
            raise MeshError(f"it includes {included}, but {error}") from error
        return included

    return whole(path)


def check_last_line(path: Path, text: bytes) -> None:
    """Refuses a last line of numbers without a line break: its last number may be cut short."""
    if re.fullmatch(rb"[ -~\t]*[\d,]", text[text.rfind(b"\n") + 1 :]):
        raise MeshError(
            f"the last line of {path.name} has no line break, so the file may be truncated. "
            "Export it again or, if it is complete, add the line break."
        )


def numbers(text: bytes, where: str) -> np.ndarray:
    """Numbers separated by white space, as float64."""
    if not text or text.isspace():  # NumPy would return [-1]
        return np.empty(0)
    try:
        with warnings.catch_warnings():
            # Older NumPy only warns, and returns the numbers before the fault.
            warnings.simplefilter("error", DeprecationWarning)
            return np.fromstring(text, sep=" ")
    except (ValueError, DeprecationWarning):
        number = rb"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?(?!\S)"
        word = re.search(rb"(?<!\S)(?!" + number + rb")\S{1,40}", text)
        quoted = repr(word[0])[1:] if word else "something else"
        raise damaged(f"{where} has {quoted} where a number belongs") from None
