"""A stored run, copied to another folder."""

import shutil
from pathlib import Path

from solver.output import presentation
from solver.runtime.errors import InputError
from solver.storage import formats
from solver.storage.folder import remove, replacing
from solver.storage.tables import Json


def copy_run(source: Path, target: Path, summary: Json) -> None:
    """`summary` is that of the run that is meant."""
    if presentation.stored(source)[0].get("timings") != summary["timings"]:
        raise InputError(f"{source} no longer holds this result, so it cannot be copied.")
    if target.samefile(source):
        return
    presentation.clear(target)
    remove(target, formats.RUN_FILES)
    for name in (
        formats.LEVELS,
        formats.STEPS,
        *formats.RUN_FILES,
        *presentation.line_files(source),
    ):
        if (source / name).is_file():
            with replacing(target / name) as scratch:
                shutil.copyfile(source / name, scratch)
