"""The mesh that a problem file names: built in, read from a file, or made from a drawing."""

from dataclasses import replace
from functools import partial
from math import isclose
from pathlib import Path

import numpy as np

from meshes.drawings.staging import CheckedDrawing
from meshes.initial.builtin import BUILTIN
from meshes.initial.data import MeshData, matching
from meshes.slips import Remark, Slip
from solver.input.description import Description
from solver.input.formulas.where import Where
from solver.input.units import UNITS, length_unit
from solver.input.values import at, heading
from solver.runtime.errors import InputError

_LARGEST_DEVICE = 19  # metres, with the air around it

type _MeshAndParameters = tuple[MeshData, frozenset[str]]  # those that a drawing uses or offers


def mesh_of(description: Description, source: Path | CheckedDrawing) -> _MeshAndParameters:
    """In its own unit."""
    table, used = description.mesh, frozenset[str]()
    if table.builtin:
        return BUILTIN[table.builtin](), used
    from meshes.files import read_mesh, shaped  # slow to import, and built-in meshes do without

    with at():
        if isinstance(source, Path):
            mesh = read_mesh(source)
        else:
            mesh, used = _drawn(description, source)
    with at(source.name):
        return shaped(mesh, table.curved, table.is_drawing), used


def _drawn(description: Description, source: CheckedDrawing) -> _MeshAndParameters:
    from meshes.drawings.reading import read_drawing

    table, constants = description.mesh, description.physics.constants
    parameters = {k: v for k, v in description.parameters.items() if k not in constants}
    sides = [name for pair in description.pairs for name in pair]
    by_position = [name for name in sides if "where" in description.boundaries.get(name, {})]
    choice = partial(_chosen, description, by_position) if by_position else None
    mesh, used, loose, scaling = read_drawing(
        source, parameters, table.size, table.unit, description.pairs, choice
    )
    for name in (name for name in [*description.boundaries, *sides] if name != "*"):
        if empty := [g for g in matching(name, [*mesh.boundaries, *loose]) if not len(g.members)]:
            raise InputError(
                f"{heading('boundary', name)} names the group '{empty[0].key}', which does not "
                "lie wholly on the mesh's facets. Embed it with BooleanFragments, Curve In "
                "Surface or Surface In Volume, and leave out what lies outside."
            )
    # A factor that only turns the given unit into metres says the same as that unit.
    if scaling != 1 and not isclose(scaling * UNITS[table.unit], 1):
        text = (
            f"The drawing has Mesh.ScalingFactor = {scaling:g}, which is not applied: its lengths "
            f"are read in {table.unit}. Remove it, and give the unit of those lengths under [mesh]."
        )
        mesh = replace(mesh, warnings=(*mesh.warnings, Slip("unit", text)))
    return mesh, used


def _chosen(
    description: Description, names: list[str], corners: np.ndarray, declared: str
) -> dict[str, np.ndarray]:
    """For each of these boundaries, the facets on which its `where` holds."""
    corners, holds = corners / UNITS[_unit(description, declared)], {}
    slack = 1e-10 * min(1.0, np.ptp(corners))
    for name in names:
        with at(f"{heading('boundary', name)} where"):
            test = description.boundaries[name]["where"]
            truth = Where(test, description.parameters, slack).at(corners, errors=np.zeros(0))
            holds[name] = (truth == 1).all(axis=1)
    return holds


def _unit(description: Description, declared: str) -> str:
    """That which the problem file gives, or else the mesh's file."""
    table = description.mesh
    return table.unit if table.has_unit else length_unit(declared) or table.unit


def in_metres(description: Description, mesh: MeshData) -> MeshData:
    table, declared, unit = description.mesh, length_unit(mesh.unit), _unit(description, mesh.unit)
    if mesh.deviation is not None:
        mesh = replace(mesh, deviation=mesh.deviation + table.deviation)
    mesh, remarks = mesh.in_metres(UNITS[unit]), list[Remark]()
    size = np.ptp(mesh.points, axis=0).max()
    is_device = description.physics.is_device and table.is_drawing
    if is_device and not table.has_unit and unit == "m" and size > _LARGEST_DEVICE:
        text = (
            f"The drawing is read in metres, which makes it {size:.3g} m across. Give its unit "
            'under [mesh], as in unit = "mm", or unit = "m" if that is right.'
        )
        remarks.append(Slip("unit", text))
    if declared and declared != unit:
        remarks.append(
            f"The mesh file says that its unit is {declared}, but it is read in {unit}. If the "
            "file is right, remove unit under [mesh]."
        )
    return replace(mesh, warnings=(*mesh.warnings, *remarks))
