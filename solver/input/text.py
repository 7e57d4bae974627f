"""Text files, in whichever encoding and line ending they were saved."""

import codecs
from pathlib import Path

from solver.runtime.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path, megabytes: int) -> str:
    """The text, with "\\n" line ends. Messages leave it to the caller to name the file."""
    return decode(read_bytes(path, megabytes))


def read_bytes(path: Path, megabytes: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError("This is not a file.")
        with path.open("rb") as file:
            data = file.read(megabytes * 2**20 + 1)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"Cannot read it: {getattr(error, 'strerror', error)}.") from None
    if len(data) > megabytes * 2**20:
        raise InputError(f"The file is larger than the limit of {megabytes} MB.")
    return data


def decode(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("This is a spreadsheet or an archive. Save it as plain text.")
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and data.count(0) > len(data) / 4:  # UTF-16 without its mark
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding)
            break
        except UnicodeError:
            continue
    else:
        raise InputError(f"The file is not valid {encodings[0].upper()}; it may be truncated.")
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("This is not a text file.")
    if not text.strip():
        raise InputError("The file is empty.")
    return text
