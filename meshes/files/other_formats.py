"""The formats that are left to meshio."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import numpy as np

from meshes.files.cell_data import tag_blocks
from meshes.files.completeness import check_result, check_source
from meshes.files.guards import guarded
from meshes.files.omissions import declared_unit, omissions, piece_warnings
from meshes.files.raw import Block, Label, RawMesh, damaged, integers, simplex_dimension
from meshes.files.text import contents, decode
from meshes.initial.data import MeshError

if TYPE_CHECKING:
    from meshio import Mesh

# meshio leaves these in the file's order, which runs around the base and ends at the apex.
_PERMAS_ORDERS = {"triangle6": [0, 2, 4, 1, 3, 5], "tetra10": [0, 2, 4, 9, 1, 3, 5, 6, 7, 8]}


def read(path: Path) -> RawMesh:
    """Reads a file in the format that its extension names."""
    kind = _format(path)
    with TemporaryDirectory() as folder:
        source = _plain(path, kind, Path(folder))
        announced = check_source(source, kind)
        warnings = omissions(source, kind)
        mesh, printed = _call_meshio(source, kind)
        warnings += check_result(mesh, kind, announced, printed)
    if kind == "vtu":
        warnings += piece_warnings(path)
    if kind == "dolfin-xml" and path.with_stem(path.stem + "_facet_region").exists():
        warnings.append(
            f"The boundary tags in {path.stem}_facet_region.xml are not read, because they rely "
            "on legacy DOLFIN's facet numbers. Use the Gmsh file that they were made from."
        )
    names = _su2_names(path) if kind == "su2" else _field_names(mesh)

    blocks = []
    offset = 0
    for i, cells in enumerate(mesh.cells):
        if not len(cells):
            continue
        dim = simplex_dimension(cells.type)
        arrays = {key: np.asarray(values[i]) for key, values in mesh.cell_data.items()}
        groups = {}
        if kind == "flac3d":  # its sets number the cells across all blocks
            groups = {Label(name, None): rows[i] - offset for name, rows in mesh.cell_sets.items()}
        elif kind == "med" and mesh.cell_tags and "cell_tags" in arrays:
            groups = _med_groups(mesh.cell_tags, arrays.pop("cell_tags"))
        nodes = integers(cells.data)
        if kind == "permas" and cells.type in _PERMAS_ORDERS:
            nodes = nodes[:, _PERMAS_ORDERS[cells.type]]
        blocks.append((Block(dim, nodes, groups), arrays))
        offset += len(cells)
    tagged = tag_blocks(blocks, names, warnings)
    return RawMesh(mesh.points, tagged, warnings=warnings, unit=declared_unit(path, kind))


def _format(path: Path) -> str:
    from meshio import extension_to_filetypes

    for extension, kinds in extension_to_filetypes.items():
        # SVG has no reader, and that of WKT takes exponential time on a damaged file.
        if path.name.lower().endswith(extension) and kinds[0] not in ("svg", "wkt"):
            return kinds[0]
    raise MeshError(
        f"the extension '{path.suffix}' names no supported mesh format. "
        "Use, for example, .msh, .xdmf, .mesh, .inp, .vtu or .vtk."
    )


def _plain(path: Path, kind: str, folder: Path) -> Path:
    """A path that meshio can read: the file itself, or a link or unpacked copy in `folder`."""
    plain = folder / path.name.lower().removesuffix(".gz")
    if path.suffix.lower() == ".gz":
        plain.write_bytes(contents(path))
    elif kind == "dolfin-xml":
        # meshio would take every NAME_*.xml for cell data, facet tags included.
        plain = folder / "mesh.xml"
        plain.symlink_to(path.resolve())
        if (regions := path.with_stem(path.stem + "_physical_region")).is_file():
            (folder / "mesh_physical_region.xml").symlink_to(regions.resolve())
    elif path.suffix.islower() or kind == "tetgen":
        return path
    else:
        plain.symlink_to(path.resolve())
    return plain


def _call_meshio(path: Path, kind: str) -> tuple["Mesh", str]:
    """Returns the mesh, and the text that meshio printed while reading it."""
    from meshio._helpers import reader_map  # meshio.read exits on failure

    try:
        with guarded(path.stat().st_size) as output:
            return reader_map[kind](str(path)), output.getvalue()
    except ImportError as error:
        raise MeshError(
            f"the {kind} format needs the package {error.name}. Install it, or export as Gmsh."
        ) from error
    except MemoryError as error:
        raise damaged("it announces far more data than a file of its size holds") from error
    except (Exception, SystemExit) as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise MeshError(
            f"it cannot be read as {kind} ({detail}). It is truncated or damaged, or in a "
            "variant that meshio lacks. Export it again, if possible in Gmsh's format."
        ) from error


def _field_names(mesh: "Mesh") -> dict[tuple[int, int], str]:
    """Group names by dimension and tag, which meshio stores as field data."""
    fields = {name: np.asarray(value) for name, value in mesh.field_data.items()}
    return {
        (int(value[1]), int(value[0])): name
        for name, value in fields.items()
        if value.shape == (2,) and value.dtype.kind in "iu"
    }


def _su2_names(path: Path) -> dict[tuple[int, int], str]:
    """Recovers the markers' names. meshio replaces each by the previous marker's tag plus 1."""
    names: dict[int, str | None] = {}
    tag = 0
    for word in re.findall(rb"(?m)^\s*MARKER_TAG\s*=\s*(.*\S)", contents(path)):
        tag, name = (int(word), None) if word.isdigit() else (tag + 1, decode(word))
        if names.setdefault(tag, name) != name:
            raise MeshError("it mixes named and numbered markers. Give all of them names.")
    return {(dim, tag): name for tag, name in names.items() if name for dim in (1, 2)}


def _med_groups(families: dict[int, list[str]], tags: np.ndarray) -> dict[Label, np.ndarray]:
    """The rows of each group. A MED tag is a family, which lists the groups of its elements."""
    groups = {}
    for name in dict.fromkeys(name for names in families.values() for name in names):
        numbers = [number for number, names in families.items() if name in names]
        groups[Label(name, None)] = np.flatnonzero(np.isin(tags, numbers))
    return groups
