"""XDMF. meshio reads a single grid, but DOLFINx writes each set of tags as a further one."""

from math import prod
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from meshes.files import notices
from meshes.files.cell_data import Arrays, tag_blocks
from meshes.files.raw import (
    Block,
    RawMesh,
    damaged,
    integers,
    is_whole,
    leading_run,
    simplex_dimension,
)
from meshes.files.text import MAX_BYTES, check_file, numbers
from meshes.initial.data import MeshError
from meshes.slips import Remark

if TYPE_CHECKING:
    import h5py

# Dimension and number of nodes, by name and by the code in a mixed topology.
_SHAPES = {
    "polyvertex": (0, 1),
    "polyline": (1, 2),
    "edge_3": (1, 3),
    "triangle": (2, 3),
    "triangle_6": (2, 6),
    "tri_6": (2, 6),
    "tetrahedron": (3, 4),
    "tetrahedron_10": (3, 10),
    "tet_10": (3, 10),
}
_CODES = {1: "polyvertex", 2: "polyline", 4: "triangle", 6: "tetrahedron", 34: "edge_3"}
_CODES |= {36: "tri_6", 38: "tet_10", 5: "quad", 7: "pyramid", 8: "wedge", 9: "hexahedron"}


def read(path: Path) -> RawMesh:
    """Reads all grids of a file, and those of NAME_facets.xdmf if that lies beside it."""
    companion = path.with_stem(path.stem + "_facets")
    points, unit = None, ""
    warnings: list[Remark] = []
    blocks: list[tuple[Block, Arrays]] = []
    names: dict[tuple[int, int], str] = {}
    for source in [path, companion] if companion.is_file() else [path]:
        file = _File(source)
        names |= file.names()
        warnings += file.omissions()
        for grid in file.root.iter("Grid"):
            geometry, topology = grid.find("Geometry"), grid.find("Topology")
            if geometry is not None:
                coordinates = file.points(geometry)
                if points is not None and not _same_points(points, coordinates):
                    raise MeshError(
                        f"{source.name} holds a grid with other points than the first. "
                        "Write one mesh, with its tags, to a file of its own."
                    )
                points, unit = coordinates, geometry.get("Units", unit)
            if topology is not None:
                arrays = file.cell_arrays(grid, are_tags=geometry is None)
                for block, rows in _blocks(topology, file.array(topology)):
                    blocks.append((block, {key: values[rows] for key, values in arrays.items()}))
    if points is None:
        raise MeshError("it has no Geometry. Give the file that holds the mesh and its tags.")
    return RawMesh(points, tag_blocks(blocks, names, warnings), warnings=warnings, unit=unit)


def _same_points(a: np.ndarray, b: np.ndarray) -> bool:
    width = min(a.shape[1], b.shape[1])
    return np.array_equal(a[:, :width], b[:, :width])


def _blocks(topology: Element, data: np.ndarray) -> list[tuple[Block, slice]]:
    """The elements, each block with its place in the arrays of cell data."""
    kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
    data = integers(data)
    if kind == "mixed":
        blocks = _mixed(data.ravel())
    else:
        dim, size = _shape(kind)
        size = data.shape[1] if data.ndim == 2 else int(topology.get("NodesPerElement", size))
        blocks = [Block(dim, data.reshape(-1, size))]
    if first := int(topology.get("BaseOffset", 0)):
        blocks = [Block(block.dimension, block.nodes - first) for block in blocks]
    ends = np.cumsum([0] + [len(block.nodes) for block in blocks]).tolist()
    if ends[-1] != int(topology.get("NumberOfElements", ends[-1])):
        raise damaged("a Topology does not hold as many elements as it announces")
    return list(zip(blocks, map(slice, ends, ends[1:]), strict=False))


def _shape(kind: str) -> tuple[int, int]:
    if kind in _SHAPES:
        return _SHAPES[kind]
    # DOLFINx names higher orders by their number of nodes, as in Triangle_10.
    dim, count = simplex_dimension(kind.replace("edge", "line")), kind.partition("_")[2]
    return dim, int(count) if count.isdigit() else dim + 1


def _mixed(stream: np.ndarray) -> list[Block]:
    blocks = []
    while len(stream):
        dim, size = _shape(_CODES.get(int(stream[0]), f"code {stream[0]}"))
        header = 2 if stream[0] in (1, 2) else 1  # these two also state their number of nodes
        if header == 2 and stream[1] != size:
            raise MeshError("it has polylines of several segments. Write single segments.")
        records = leading_run(stream, header + size, slice(header), len(stream))
        blocks.append(Block(dim, records[:, header:]))
        stream = stream[records.size :]
    return blocks


class _File:
    """The XML, and the arrays that it holds or points to."""

    def __init__(self, path: Path) -> None:
        check_file(path)
        self.folder = path.parent
        try:
            self.root = ElementTree.parse(path).getroot()
        except ElementTree.ParseError as error:
            raise damaged(f"the XML of {path.name} is not valid ({error})") from error

    def names(self) -> dict[tuple[int, int], str]:
        """Gmsh's group names, where meshio has stored them."""
        return {
            (int(entry.attrib["dim"]), int(entry.text or "")): entry.attrib["key"]
            for information in self.root.iter("Information")
            if information.text and "<map " in information.text
            for entry in ElementTree.fromstring(information.text).iter("map")
        }

    def omissions(self) -> list[Remark]:
        """Of other files that are spliced in, and of grids that are parts of others."""
        files = [e.get("href") for e in self.root.iterfind(".//{*}include") if e.get("href")]
        remarks: list[Remark] = []
        if files:
            remarks.append(notices.skipped(f"an xi:include of {notices.listed(files)}"))
        if any(grid.get("GridType", "").lower() == "subset" for grid in self.root.iter("Grid")):
            remarks.append("The mesh file has a grid of type Subset, which is not read as a group.")
        return remarks

    def points(self, geometry: Element) -> np.ndarray:
        kind = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
        if kind not in ("XY", "XYZ"):
            raise MeshError(f"the geometry type {kind} is not supported. Write XY or XYZ.")
        values = self.array(geometry)
        values = values if values.ndim == 2 else values.reshape(-1, len(kind))
        origin = numbers(geometry.get("Origin", "").encode(), "Origin")[: values.shape[1]]
        return values + origin if origin.any() else values

    def cell_arrays(self, grid: Element, are_tags: bool) -> Arrays:
        arrays = {}
        for attribute in grid.findall("Attribute"):
            if attribute.get("Center") == "Cell":
                values = self.array(attribute)
                # DOLFINx does not declare the type of its tags.
                whole = are_tags and is_whole(values)
                arrays[attribute.get("Name", "tags")] = integers(values) if whole else values
        return arrays

    def array(self, parent: Element) -> np.ndarray:
        item = parent.find("DataItem")
        if item is not None and (reference := item.get("Reference")):
            target = (item.text or "") if reference == "XML" else reference
            item = self.root.find("." + target.strip().removeprefix("/Xdmf"))
        if item is None:
            raise damaged(f"<{parent.tag}> has no data")
        text, storage = (item.text or "").strip(), item.get("Format", "XML")
        shape = [int(n) for n in item.get("Dimensions", "").split()]
        kind = item.get("NumberType") or item.get("DataType") or "Float"
        if item.get("ItemType", "Uniform") != "Uniform":
            raise MeshError(f"<{parent.tag}> is computed from other arrays. Write it plainly.")
        if storage == "HDF":
            name, _, dataset = text.rpartition(":")
            values = _dataset(self._beside(name), dataset)
        elif storage == "Binary":
            order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
            dtype = order + kind[0].lower() + item.get("Precision", "4")
            values = np.fromfile(self._beside(text), dtype, offset=int(item.get("Seek", 0)))
        else:
            values = numbers(text.encode(), f"<{parent.tag}>")
            values = values if kind == "Float" else integers(values)
        if shape and values.size != prod(shape):
            raise damaged(f"<{parent.tag}> announces {prod(shape)} values but has {values.size}")
        return values.reshape(shape) if shape else values

    def _beside(self, name: str) -> Path:
        path = self.folder / name
        try:
            check_file(path)
        except MeshError as error:
            raise MeshError(f"its data is kept in {path}, but {error}") from error
        return path


def check_stored(dataset: "h5py.Dataset") -> None:
    """A tiny HDF5 file can announce a huge array, whose unwritten chunks read as zeros."""
    if dataset.nbytes > min(MAX_BYTES, 2000 * dataset.id.get_storage_size()):
        raise damaged(f"the array {dataset.name} announces {dataset.size} values")


def _dataset(path: Path, name: str) -> np.ndarray:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            check_stored(file[name])
            return file[name][()]
    except (OSError, KeyError) as error:
        raise damaged(f"{name} cannot be read from {path.name}") from error
