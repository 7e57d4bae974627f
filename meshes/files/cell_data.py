"""Groups from formats that store tags as arrays of cell data, among other arrays."""

import re

import numpy as np

from meshes.files import notices
from meshes.files.raw import Block, Label, RawMesh, by_tag, integers, is_whole
from meshes.slips import Slip

# Names that meshers and converters give to tags, the most specific first.
_TAGS = ["gmsh:physical", "medit:ref", "netgen:index", "nastran:ref", "su2:tag", "tetgen:ref"]
_TAGS += ["ugrid:ref", "avsucd:material", "name_to_read", "cellentityids"]
_LIKELY = re.compile(r"tag|region|material|mat_?id|domain|physical|marker|boundar|label|attribute")
_BOOKKEEPING = re.compile(
    r"gmsh:|vtk|avt|obj:|partition|rank|proc|ghost|(global|original|cell|element)\w*ids?$"
)
_HIDDEN = Slip(
    "unread",
    "Cells that vtkGhostType marks as hidden are part of the domain all the same. "
    "If they should not be, remove them (in ParaView, Remove Ghost Information).",
)

type Arrays = dict[str, np.ndarray]


def add_blocks(mesh: RawMesh, blocks: list[tuple[Block, Arrays]]) -> RawMesh:
    """Adds them to the mesh, with the groups that their arrays define."""
    keys_by_dimension = {
        dim: _tag_keys([(block, arrays) for block, arrays in blocks if block.dimension == dim])
        for dim in range(4)
    }
    for block, arrays in blocks:
        if len(keys := keys_by_dimension[block.dimension]) > 1:
            mesh.warnings.append(
                f"Several arrays could be the tags ({', '.join(keys)}), so all are kept, "
                f"and groups are named like '{keys[0]}:1'."
            )
        for key in filter(arrays.__contains__, keys):
            untagged = 0 if key in ("gmsh:physical", "su2:tag") else None
            for label, rows in by_tag(integers(arrays[key].ravel()), untagged).items():
                block.groups[Label(f"{key}:{label}") if len(keys) > 1 else label] = rows
        mesh.blocks.append(block)
        for key in sorted(arrays.keys() & {"vtkGhostType", "vtkGhostLevels", "avtGhostZones"}):
            for mark in map(int, np.unique(arrays[key])):
                if key == "vtkGhostType" and mark & (8 | 32):
                    mesh.warnings.append(_HIDDEN)
                elif mark & 1 if key == "vtkGhostType" else mark:
                    mesh.warnings.append(notices.partition(f"{key} marks ghost cells"))
    return mesh


def _tag_keys(blocks: list[tuple[Block, Arrays]]) -> list[str]:
    """The array with a mesher's name for tags, or else all that may hold them."""
    usable: dict[str, bool] = {}
    for block, arrays in blocks:
        for key, values in arrays.items():
            fits = values.size == len(block.nodes) and _may_be_tags(key.lower(), values)
            usable[key] = usable.get(key, True) and fits
    keys = [key for key in usable if usable[key]]
    return [key for name in _TAGS for key in keys if key.lower() == name][:1] or keys


def _may_be_tags(key: str, values: np.ndarray) -> bool:
    # A field of floats may be whole by chance, so its name must also suggest tags.
    is_likely = values.dtype.kind != "f" or bool(_LIKELY.search(key))
    return is_whole(values) and (key in _TAGS or (is_likely and not _BOOKKEEPING.match(key)))
