"""Reading a file up to a limit. Messages leave it to the caller to name the file."""

from pathlib import Path

import meshes.text
from solver.runtime.errors import InputError


def read_text(path: Path, megabytes: int) -> str:
    return decode(read_bytes(path, megabytes))


def read_bytes(path: Path, megabytes: int) -> bytes:
    try:
        if path.exists() and not path.is_file():  # opening a pipe would wait for ever
            raise OSError(0, "This is not a file")
        with path.open("rb") as file:
            data = file.read(megabytes * 2**20 + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read it: {getattr(error, 'strerror', error)}.") from None
    if len(data) > megabytes * 2**20:
        raise InputError(f"The file is larger than the limit of {megabytes} MB.")
    return data


def decode(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("This is a spreadsheet or an archive. Save it as plain text.")
    try:
        text = meshes.text.decode(data)
    except UnicodeError:
        raise InputError("This is not a text file, or it is truncated.") from None
    if not text.strip():
        raise InputError("The file is empty.")
    return text
