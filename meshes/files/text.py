"""The bytes of a file, the numbers in them, and how far those were rounded."""

import codecs
import gzip
import re
import warnings
from pathlib import Path

import numpy as np

from meshes.files.raw import damaged, miscounted
from meshes.initial.data import MeshError
from meshes.text import decode, is_wide

MAX_BYTES = 2 * 10**9
_MAX_EXPANSION = 200
_MAX_FILES = 100
_FEWEST_DIGITS = 4  # numbers with fewer digits count as exact
_MOST_DIGITS = 13
_SINGLE_DIGITS = 9  # single precision is printed with up to this many


def checked(path: Path, is_needed: bool = False) -> Path:
    """Refuses what is no file, empty or too large. The message names one that another needs."""
    if not path.exists():
        missing = "file" if path.parent.is_dir() else f"folder as {path.parent}"
        fault = f"there is no such {missing}. Check the path."
    elif not path.is_file():
        fault = "this is a folder, or no regular file. Give the path of a mesh file."
    elif not (size := path.stat().st_size):
        fault = "the file is empty. Export the mesh again."
    elif size > MAX_BYTES:
        fault = f"it has {size / 1e9:.3g} GB, and the limit is 2 GB. Start from a coarser mesh."
    else:
        return path
    raise MeshError(f"it includes {path}, but {fault}" if is_needed else fault)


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


def expanded(path: Path, include: bytes, comment: bytes) -> bytes:
    """A file's contents without comments, and with each include replaced by the named file."""
    seen = []

    def whole(file: Path) -> bytes:
        seen.append(file)
        if len(seen) > _MAX_FILES:
            raise MeshError(f"it includes itself, or over {_MAX_FILES} files. Export it as one.")
        text = re.sub(comment, b"", contents(file), flags=re.MULTILINE)
        return re.sub(include, lambda match: whole(path_of(file, match[1])) + b"\n", text)

    def path_of(file: Path, quoted: bytes) -> Path:
        name = re.sub(r"\s*\n\s*", "", decode(quoted)).strip().strip("\"'").replace("\\", "/")
        beside = file.parent / name
        return checked(beside if beside.exists() else path.parent / name, is_needed=True)

    return whole(path)


def check_last_line(text: bytes) -> None:
    """Refuses a last line of numbers without a line break: its last number may be cut short."""
    if re.fullmatch(rb"[ -~\t]*[\d,]", text[text.rfind(b"\n") + 1 :]):
        raise MeshError(
            "the last line has no line break, so the file may be truncated. "
            "Export it again or, if it is complete, add the line break."
        )


def numbers(text: bytes, where: str) -> np.ndarray:
    """Numbers separated by white space, as float64."""
    if not text or text.isspace():  # NumPy would return [-1]
        return np.empty(0)
    try:
        # Older NumPy only warns, and returns the numbers before the fault.
        with warnings.catch_warnings(action="error", category=DeprecationWarning):
            return np.fromstring(text, sep=" ")
    except (ValueError, DeprecationWarning):
        number = rb"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?(?!\S)"
        word = re.search(rb"(?<!\S)(?!" + number + rb")\S{1,40}", text)
        quoted = repr(word[0])[1:] if word else "something else"
        raise damaged(f"{where} has {quoted} where a number belongs") from None


def counted_table(text: bytes, where: str, width: int = 0) -> np.ndarray:
    """The rows that follow their count. Unless `width` is given, the count decides it."""
    values = numbers(text, where)
    count = int(values[0]) if len(values) else -1
    width = width or ((len(values) - 1) // count if count else 4)
    if count < 0 or count * width != len(values) - 1:
        raise miscounted(where)
    return values[1:].reshape(count, width)


def rounding(coordinates: np.ndarray) -> float:
    """The greatest error of a coordinate; 0 if they are exact or have double precision.

    Only the values can tell, because a converter may store rounded numbers in double precision.
    """
    values = np.unique(np.abs(coordinates[np.isfinite(coordinates)])).astype(float)
    values = values[values > 1e-20 * values.max(initial=0)]
    if not len(values) or not (np.frexp(values)[0] * 2**12 % 1).any():  # exact, like 15/16
        return 0.0
    single = float(2.0**-23 * values[-1])
    if (np.abs(values.astype(np.float32) - values) <= 1e-10 * values).all():
        return single
    exponents = np.floor(np.log10(values))
    digits = np.full(len(values), _MOST_DIGITS + 1)
    for count in range(_MOST_DIGITS, 0, -1):
        scaled = values / 10.0 ** (exponents + 1 - count)
        digits[np.abs(scaled - np.rint(scaled)) <= 1e-15 * scaled] = count
    longest = digits.max()
    if not _FEWEST_DIGITS <= longest <= _MOST_DIGITS:
        return 0.0
    # A rounded number looks a digit shorter if it happens to end in 0.
    last_place = 10.0 ** (exponents[digits >= longest - 1].max() + 1 - longest)
    return max(float(last_place) / 2, single if longest <= _SINGLE_DIGITS else 0.0)
