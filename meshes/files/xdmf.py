"""XDMF. meshio reads a single grid, but DOLFINx writes each set of tags as a further one."""

from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from meshes.files import notices, raw
from meshes.files.cell_data import Arrays, add_blocks
from meshes.files.raw import Block, RawMesh, integers
from meshes.files.text import MAX_BYTES, checked, numbers
from meshes.initial.data import MeshError

# Dimension and number of nodes, by the code in a mixed topology.
_CODES = {1: (0, 1), 2: (1, 2), 4: (2, 3), 6: (3, 4), 34: (1, 3), 36: (2, 6), 38: (3, 10)}


def read(path: Path) -> RawMesh:
    """Reads all grids of a file, and those of NAME_facets.xdmf if that lies beside it."""
    companion = path.with_stem(path.stem + "_facets")
    mesh, blocks = RawMesh(np.zeros((0, 3))), list[tuple[Block, Arrays]]()
    for source in [path, companion] if companion.is_file() else [path]:
        file = _File(source)
        mesh.names |= file.names()
        if files := [e.get("href") for e in file.root.iterfind(".//{*}include") if e.get("href")]:
            mesh.warnings.append(notices.skipped(f"an xi:include of {notices.listed(files)}"))
        for grid in file.root.iter("Grid"):
            if grid.get("GridType", "").lower() == "subset":
                mesh.warnings.append(
                    "The mesh file has a Subset grid, which is not read as a group."
                )
            if (geometry := grid.find("Geometry")) is not None:
                points = file.points(geometry)
                d = min(points.shape[1], mesh.points.shape[1])
                if len(mesh.points) and not np.array_equal(mesh.points[:, :d], points[:, :d]):
                    raise MeshError(
                        f"{source.name} holds a grid with other points than the first. "
                        "Write one mesh, with its tags, to a file of its own."
                    )
                mesh.points, mesh.unit = points, geometry.get("Units", mesh.unit)
            if (topology := grid.find("Topology")) is not None:
                blocks += file.blocks(topology, file.cell_arrays(grid, are_tags=geometry is None))
    if not len(mesh.points):
        raise MeshError("it has no Geometry. Give the file that holds the mesh and its tags.")
    return add_blocks(mesh, blocks)


def _elements(topology: Element, data: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Their dimension and nodes, in the file's order."""
    kind = topology.get("TopologyType") or topology.get("Type") or ""
    if kind.lower() != "mixed":
        # Higher orders are named by their number of nodes, as in Triangle_10.
        dim, count = raw.simplex_dimension(kind), kind.partition("_")[2]
        size = (
            data.shape[1] if data.ndim == 2 else topology.get("NodesPerElement", count or dim + 1)
        )
        yield dim, data.reshape(-1, int(size))
        return

    def width(record: np.ndarray) -> int:
        if (code := record[0]) not in _CODES:
            raise raw.unsupported(code)
        return (2 if code <= 2 else 1) + _CODES[code][1]  # these also state their number of nodes

    for records in raw.runs(data.ravel(), slice(1), width):
        dim, size = _CODES[records[0, 0]]
        if records[0, 0] <= 2 and (records[:, 1] != size).any():
            raise MeshError("it has polylines of several segments. Write single segments.")
        yield dim, records[:, -size:]


class _File:
    """The XML, and the arrays that it holds or points to."""

    def __init__(self, path: Path) -> None:
        self.folder = path.parent
        try:
            self.root = ElementTree.parse(checked(path, is_needed=True)).getroot()
        except ElementTree.ParseError as error:
            raise raw.damaged(f"the XML of {path.name} is not valid ({error})") from error

    def names(self) -> raw.Names:
        """Gmsh's group names, where meshio has stored them."""
        return {
            (int(entry.attrib["dim"]), int(entry.text or "")): entry.attrib["key"]
            for information in self.root.iter("Information")
            if information.text and "<map " in information.text
            for entry in ElementTree.fromstring(information.text).iter("map")
        }

    def points(self, geometry: Element) -> np.ndarray:
        kind = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
        if kind not in ("XY", "XYZ"):
            raise MeshError(f"the geometry type {kind} is not supported. Write XY or XYZ.")
        values = self.array(geometry)
        values = values if values.ndim == 2 else values.reshape(-1, len(kind))
        origin = numbers(geometry.get("Origin", "").encode(), "Origin")[: values.shape[1]]
        return values + origin if origin.any() else values

    def blocks(self, topology: Element, arrays: Arrays) -> Iterator[tuple[Block, Arrays]]:
        end = 0
        for dim, nodes in _elements(topology, integers(self.array(topology))):
            start, end = end, end + len(nodes)
            block = Block(dim, nodes - int(topology.get("BaseOffset", 0)))
            yield block, {key: values[start:end] for key, values in arrays.items()}
        if end != int(topology.get("NumberOfElements", end)):
            raise raw.miscounted("a Topology")

    def cell_arrays(self, grid: Element, are_tags: bool) -> Arrays:
        arrays = {}
        for attribute in grid.findall("Attribute[@Center='Cell']"):
            values = self.array(attribute)
            whole = are_tags and raw.is_whole(values)  # DOLFINx does not declare its tags' type
            arrays[attribute.get("Name", "tags")] = integers(values) if whole else values
        return arrays

    def array(self, parent: Element) -> np.ndarray:
        item = parent.find("DataItem")
        if item is not None and (reference := item.get("Reference")):
            target = (item.text or "") if reference == "XML" else reference
            item = self.root.find("." + target.strip().removeprefix("/Xdmf"))
        if item is None or item.get("ItemType", "Uniform") != "Uniform":
            raise MeshError(f"<{parent.tag}> has no data, or computes it. Write it out plainly.")
        text, storage = (item.text or "").strip(), item.get("Format", "XML")
        shape = [int(n) for n in item.get("Dimensions", "").split()]
        kind = item.get("NumberType") or item.get("DataType") or "Float"
        if storage == "HDF":
            name, _, dataset = text.rpartition(":")
            values = _dataset(checked(self.folder / name, is_needed=True), dataset)
        elif storage == "Binary":
            order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
            dtype = order + kind[0].lower() + item.get("Precision", "4")
            path = checked(self.folder / text, is_needed=True)
            values = np.fromfile(path, dtype, offset=int(item.get("Seek", 0)))
        else:
            values = numbers(text.encode(), f"<{parent.tag}>")
            values = values if kind == "Float" else integers(values)
        if shape and values.size != prod(shape):
            raise raw.miscounted(f"<{parent.tag}>")
        return values.reshape(shape or values.shape)


def check_stored(dataset: Any) -> None:
    """A tiny HDF5 file can announce a huge array, whose unwritten chunks read as zeros."""
    if dataset.nbytes > min(MAX_BYTES, 2000 * dataset.id.get_storage_size()):
        raise raw.damaged(f"the array {dataset.name} announces {dataset.size} values")


def _dataset(path: Path, name: str) -> np.ndarray:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            check_stored(file[name])
            return file[name][()]
    except (OSError, KeyError) as error:
        raise raw.damaged(f"{name} cannot be read from {path.name}") from error
