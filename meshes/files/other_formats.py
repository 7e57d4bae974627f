"""The formats that are left to meshio, with checks where it would drop something silently."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from meshes.data import MeshError
from meshes.files.cell_data import tag_blocks
from meshes.files.guards import guarded
from meshes.files.raw import Block, Label, RawMesh, damaged, integers, simplex_dimension

_DROPPED = re.compile(r"cannot handle|know Gmf(Tri|Tet|Quad|Hex|Pri|Pyr|Pol)")


def read(path: Path) -> RawMesh:
    """Reads a file in the format that its extension names."""
    import meshio
    from meshio._helpers import reader_map  # meshio.read exits on failure

    name = path.name.lower()
    kinds = [
        k for ext, ks in meshio.extension_to_filetypes.items() if name.endswith(ext) for k in ks
    ]
    if not kinds or kinds[0] not in reader_map:
        raise MeshError(
            f"the extension '{path.suffix}' names no known mesh format. "
            "Use .msh, .xdmf, .mesh, .inp, .vtu, .vtk or another format of meshio."
        )
    kind = kinds[0]
    try:
        with guarded(path.stat().st_size) as output:
            mesh = reader_map[kind](str(path))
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
    printed = " ".join(output.getvalue().split())
    if _DROPPED.search(printed):
        simplex_dimension("unknown to meshio")
    if "End-of-file" in printed:
        raise damaged("its end mark is missing")
    return _convert(mesh)


def _convert(mesh: Any) -> RawMesh:
    blocks = []
    for i, cells in enumerate(mesh.cells):
        if not len(cells):
            continue
        dim = simplex_dimension(cells.type)
        arrays = {key: np.asarray(values[i]) for key, values in mesh.cell_data.items()}
        groups = {
            Label(name, None): integers(np.asarray(rows[i]))
            for name, rows in mesh.cell_sets.items()
            if rows[i] is not None
        }
        # In MED, a tag stands for a family, which lists the groups of its elements.
        if (families := getattr(mesh, "cell_tags", None)) and "cell_tags" in arrays:
            tags = arrays.pop("cell_tags")
            for name in dict.fromkeys(name for names in families.values() for name in names):
                numbers = [number for number, names in families.items() if name in names]
                groups[Label(name, None)] = np.flatnonzero(np.isin(tags, numbers))
        blocks.append((Block(dim, integers(cells.data), groups), arrays))
    names = {
        (int(value[1]), int(value[0])): name
        for name, value in mesh.field_data.items()
        if isinstance(value, np.ndarray) and value.shape == (2,) and value.dtype.kind in "iu"
    }
    warnings: list[str] = []
    return RawMesh(mesh.points, tag_blocks(blocks, names, warnings), warnings=warnings)
