"""Text, in whichever documented encoding and line ending it was saved."""

import contextlib
import re

_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_NARROW = ["cp1252", "latin_1"]


def is_wide(data: bytes) -> bool:
    """Whether it starts like UTF-16 or UTF-32: with their mark, or with many zero bytes."""
    start = data[:1000].rstrip(b"\0")
    return start.startswith((b"\xff\xfe", b"\xfe\xff")) or start.count(0) > len(start) / 4


def decode(data: bytes) -> str:
    """The text, with "\\n" line ends and no invisible marks.

    Raises:
        UnicodeError: If it is not text. The message does not name the file.
    """
    # Left to choose among all encodings, the library takes "côté" for UTF-16, even in UTF-8.
    wide, text = is_wide(data), None
    with contextlib.suppress(UnicodeDecodeError):
        text = None if wide else data.decode()
    if text is None:
        from charset_normalizer import from_bytes  # slow to import, and seldom needed

        encodings = _WIDE if wide else _NARROW
        match = from_bytes(data, cp_isolation=encodings, threshold=1e9).best()
        text = None if match is None else str(match)
    if text is None or "\0" in (text := text.rstrip("\x1a\0")):
        raise UnicodeError("this is not a text file, or it is truncated. Save it as plain text.")
    return re.sub(r"\r\r?\n|\r", "\n", re.sub("[\ufeff\u200b]", "", text))
