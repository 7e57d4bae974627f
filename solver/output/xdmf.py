"""solution.xdmf and solution.h5: one temporal collection, with a level for each time step.

DOLFINx's own XDMF crashes pyvista and one of ParaView's readers, so the XML is written here.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np

from solver.runtime.collective import on_root
from solver.storage.folder import naming, partial_path, write_text
from solver.storage.formats import FIELDS, MESH_ARRAYS, POINT_FIELDS, XDMF
from solver.storage.slabs import write_slabs

type Shapes = dict[str, tuple[int, ...]]


class Series:
    """All methods are collective."""

    def __init__(self, comm: MPI.Comm, folder: Path) -> None:
        self._comm, self._data = comm, folder / FIELDS
        self._levels: dict[int, Shapes] = {}
        self._latest: int | None = None

    def reopen(self) -> bool:
        """Take over the levels of an earlier run, and tell whether they could be read."""
        self._levels = on_root(self._comm, lambda: _stored_shapes(self._data))
        return bool(self._levels)

    def write(self, level: int, arrays: dict[str, np.ndarray]) -> None:
        """Add a level in place of any from that number on; or add new fields to the latest."""
        present = self._levels[level] if level == self._latest else {}
        if not (arrays := {name: rows for name, rows in arrays.items() if name not in present}):
            return
        stale = [number for number in self._levels if number >= level and not present]
        self._levels = {number: s for number, s in self._levels.items() if number not in stale}
        target = self._data if self._levels else partial_path(self._data)
        datasets = {f"level_{level}/{name}": rows for name, rows in arrays.items()}
        try:
            with naming(self._data):
                groups = [f"level_{number}" for number in stale]
                shapes = write_slabs(self._comm, target, datasets, {}, groups)
            self._levels[level] = present | dict(zip(arrays, shapes.values(), strict=True))
            self._latest = level
            on_root(self._comm, lambda: self._publish(target))
        finally:
            if self._comm.rank == 0:
                partial_path(self._data).unlink(missing_ok=True)

    def _publish(self, written: Path) -> None:
        write_text(self._data.with_name(XDMF), _xml(self._levels))
        written.replace(self._data)


def _stored_shapes(path: Path) -> dict[int, Shapes]:
    import h5py

    try:
        with h5py.File(path, locking=False) as content:
            return {
                int(name.removeprefix("level_")): {key: rows.shape for key, rows in group.items()}
                for name, group in content.items()
            }
    except Exception:  # h5py has many ways to say that a file is damaged
        return {}


def _xml(levels: dict[int, Shapes]) -> str:
    from xml.etree import ElementTree as ET  # not every run writes fields

    root = ET.Element("Xdmf", Version="3.0")
    kinds = {"GridType": "Collection", "CollectionType": "Temporal"}
    series = ET.SubElement(ET.SubElement(root, "Domain"), "Grid", kinds, Name="levels")
    for level, shapes in sorted(levels.items()):
        grid = ET.SubElement(series, "Grid", Name=f"level_{level}", GridType="Uniform")
        ET.SubElement(grid, "Time", Value=str(level))
        count, corners = shapes["topology"]
        kind = {"TopologyType": "Triangle" if corners == 3 else "Tetrahedron"}
        holders = {
            "topology": ET.SubElement(grid, "Topology", kind, NumberOfElements=str(count)),
            "points": ET.SubElement(grid, "Geometry", GeometryType="XYZ"),
        }
        for name in sorted(shapes.keys() - MESH_ARRAYS, key=lambda name: (name != "u", name)):
            kind = {"AttributeType": "Vector" if len(shapes[name]) > 1 else "Scalar"}
            centre = "Node" if name in POINT_FIELDS else "Cell"
            holders[name] = ET.SubElement(grid, "Attribute", kind, Name=name, Center=centre)
        for name, holder in holders.items():
            item = ET.SubElement(holder, "DataItem", Dimensions=" ".join(map(str, shapes[name])))
            item.set("DataType", "Int" if name in ("topology", "region") else "Float")
            item.set("Precision", "4" if name == "region" else "8")
            item.set("Format", "HDF")
            item.text = f"{FIELDS}:/level_{level}/{name}"
    ET.indent(root)
    return f'<?xml version="1.0"?>\n{ET.tostring(root, encoding="unicode")}\n'
