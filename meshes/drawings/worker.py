"""The program that Gmsh's process runs, in the folder that holds the request."""

import os
import resource
import shutil
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np

from meshes.drawings.exchange import NO_GMSH, OUT_OF_MEMORY, Request, write_reply
from meshes.initial.data import MeshError


def main(memory: int) -> int:
    folder = Path.cwd()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's handler would wait for Gmsh to return
    threading.Thread(target=_end_with_parent, args=(folder,), daemon=True).start()
    for kind, limit in ((resource.RLIMIT_AS, memory), (resource.RLIMIT_CORE, 0)):
        with suppress(ValueError, OSError):  # a lower limit is already in force
            resource.setrlimit(kind, (limit, limit))
    try:
        import gmsh

        gmsh.initialize([], readConfigFiles=False)
    except (ImportError, OSError, AttributeError) as error:
        print(error)
        return NO_GMSH
    try:
        with np.errstate(all="ignore"):
            _answer(Request.read(folder), folder)
    except MeshError as error:
        write_reply(folder, {"error": str(error)}, {})
    except MemoryError:
        return OUT_OF_MEMORY
    except Exception:
        # Gmsh's interface drops the cause of a failed allocation.
        if resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 > memory / 3:
            return OUT_OF_MEMORY
        raise
    return 0


def _answer(request: Request, folder: Path) -> None:
    from meshes.drawings.contacts import check_contacts
    from meshes.drawings.meshing import meshed
    from meshes.drawings.model import copies, opened
    from meshes.drawings.periodic_meshing import meshed_alike
    from meshes.drawings.renumbering import boxes_of, renumbered

    model = opened(request)
    declared, drawn, boxes = copies(model.dimension - 1), model, boxes_of(model.dimension)
    if request.periodic:
        model, (mesh, curves, deviation, warnings) = meshed_alike(model, request)
    else:
        mesh, curves, deviation, warnings = meshed(model, request.size, request.transfinite)
    warnings = [*model.warnings, *warnings, *check_contacts(mesh, curves)]
    warnings += renumbered(request, drawn, boxes)

    arrays = {"points": mesh.points, "cells": mesh.cells.vertices, "facets": mesh.facets.vertices}
    if ties := [rows for tag, rows in mesh.ties.items() if tag in declared]:
        arrays["periodic"] = np.vstack(ties)
    if curves:
        arrays |= {"curved": curves.cells, "bulges": curves.bulges}
    for k, group in enumerate(model.groups):
        elements = mesh.cells if group.dimension == model.dimension else mesh.facets
        arrays[f"group {k}"] = np.flatnonzero(np.isin(elements.entities, group.entities))
    facts = {
        "groups": [(group.dimension, group.name, group.tag) for group in model.groups],
        "deviation": deviation,
        "warnings": warnings,
        "cad_unit": model.cad_unit,
    }
    write_reply(folder, facts, arrays)


def _end_with_parent(folder: Path) -> None:
    os.read(0, 1)
    if (folder / "request.json").exists():
        shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


if __name__ == "__main__":
    status = main(int(sys.argv[1]))
    sys.stdout.flush()
    os._exit(status)  # Gmsh's destructors are slow, and can crash after an error
