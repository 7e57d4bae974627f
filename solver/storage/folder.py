"""Files in a folder of results: their names, and replacing them whole."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PARTIAL = ".picard-afem-partial-"


def partial_path(path: Path) -> Path:
    return path.with_name(PARTIAL + path.name)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Make an OSError name `path`, and not a scratch file."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path whose content replaces `path` whole, or not at all."""
    scratch = partial_path(path)
    with naming(path):
        try:
            yield scratch
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def file_name(text: str, marked: bool = False) -> str:
    """The text itself, if any file system takes it and it need not be `marked` as distinct."""
    safe = re.sub(r"[^A-Za-z0-9=.+_-]", "_", text)[:100]
    digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:8]
    return text if safe == text and not marked else f"{safe}-{digest}"


def remove(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        (folder / name).unlink(missing_ok=True)


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
