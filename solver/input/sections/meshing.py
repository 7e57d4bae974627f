"""The mesh that a problem file names: built in, read from a file, or made from a drawing."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from meshes.initial.builtin import BUILTIN
from meshes.initial.data import MeshData, MeshError
from meshes.slips import Remark
from solver.input.document import Document
from solver.input.units import UNITS, length_unit
from solver.input.values import at
from solver.runtime.errors import InputError


def mesh_of(document: Document, path: Path) -> tuple[MeshData, frozenset[str]]:
    """In its own unit; and, of a drawing, the parameters that it uses. `path` is its file's."""
    table, used = document.mesh, frozenset[str]()
    if table.builtin:
        return BUILTIN[table.builtin](), used
    # These are slow to import, and built-in meshes do without.
    from meshes.drawings.reading import read_drawing
    from meshes.files import read_mesh, shaped

    own = {k: v for k, v in document.parameters.items() if k not in document.physics.constants}
    with refusing():
        if table.is_drawing:
            mesh, used = read_drawing(path, own, table.size, table.unit, periodic=document.pairs)
        else:
            mesh = read_mesh(path)
    with at(str(path)), refusing():
        return shaped(mesh, table.curved, table.is_drawing), used


def in_metres(document: Document, mesh: MeshData) -> MeshData:
    mesh = mesh.in_metres(UNITS[document.mesh.unit])
    return replace(mesh, warnings=(*mesh.warnings, *_unit_warnings(document, mesh)))


@contextmanager
def refusing() -> Iterator[None]:
    """Make a fault of the mesh a fault of the input."""
    try:
        yield
    except MeshError as error:
        raise InputError(str(error)) from None


def _unit_warnings(document: Document, mesh: MeshData) -> list[Remark]:
    warnings: list[Remark] = []
    size = np.ptp(mesh.points, axis=0).max()
    if (
        document.physics.vacuum
        and document.mesh.is_drawing
        and not document.mesh.has_unit
        and size > 20
    ):
        warnings.append(
            f"The drawing is read in metres, which makes it {size:.3g} m across. Give its unit "
            'under [mesh], as in unit = "mm", or unit = "m" if that is right.'
        )
    declared, used = length_unit(mesh.unit), document.mesh.unit
    if declared and UNITS[declared] != UNITS[used]:
        warnings.append(
            f"The mesh file says that its unit is {declared}, but it is read in {used}. If the "
            f'file is right, give unit = "{declared}" under [mesh].'
        )
    return warnings
