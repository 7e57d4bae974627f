"""Groups from formats that store tags as arrays of cell data, among other arrays."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from meshes.files import notices
from meshes.files.raw import Block, Label, integers, is_whole, rows_by_value
from meshes.slips import Remark, Slip

# Names that meshers and converters give to tags, the most specific first.
_TAGS = (
    "gmsh:physical",
    "medit:ref",
    "netgen:index",
    "nastran:ref",
    "su2:tag",
    "tetgen:ref",
    "ugrid:ref",
    "avsucd:material",
    "name_to_read",
    "cellentityids",
)
_LIKELY = re.compile(r"tag|region|material|mat_?id|domain|physical|marker|boundar|label|attribute")
_BOOKKEEPING = re.compile(
    r"gmsh:|vtk|avt|obj:|partition|rank|proc|ghost|(global|original|cell|element)\w*ids?$"
)

type Arrays = dict[str, np.ndarray]


def tag_blocks(
    blocks: list[tuple[Block, Arrays]], names: dict[tuple[int, int], str], warnings: list[Remark]
) -> list[Block]:
    """Adds the groups that the arrays define. `names` is indexed by dimension and tag."""
    candidates: dict[int, dict[str, bool]] = defaultdict(dict)
    for block, arrays in blocks:
        usable = candidates[block.dimension]
        for key, values in arrays.items():
            usable[key] = usable.get(key, True) and _may_be_tags(key, values, len(block.nodes))
    chosen = {
        dim: _choose([key for key, ok in usable.items() if ok])
        for dim, usable in candidates.items()
    }
    for keys in sorted({tuple(keys) for keys in chosen.values() if len(keys) > 1}):
        warnings.append(
            f"Several arrays could be the tags ({', '.join(keys)}), so all are kept, "
            f"and groups are named like '{keys[0]}:1'."
        )

    warnings += _ghost_warnings([arrays for _, arrays in blocks])

    tagged = []
    for block, arrays in blocks:
        groups = dict(block.groups)
        keys = tuple(chosen[block.dimension])
        for key in (key for key in keys if key in arrays):
            for tag, rows in rows_by_value(integers(arrays[key].ravel())).items():
                if len(keys) > 1:
                    groups[Label(f"{key}:{tag}", None)] = rows
                elif tag or key not in ("gmsh:physical", "su2:tag"):  # their 0 is no group
                    groups[Label(names.get((block.dimension, tag)), tag)] = rows
        tagged.append(replace(block, groups=groups))
    return tagged


def _ghost_warnings(blocks: list[Arrays]) -> list[Remark]:
    """Findings of cells that VTK marks as hidden, or as belonging to another partition."""
    marks = {
        (key, int(value))
        for arrays in blocks
        for key in arrays.keys() & {"vtkGhostType", "vtkGhostLevels", "avtGhostZones"}
        for value in np.unique(arrays[key])
        if value
    }
    hidden = {(key, value) for key, value in marks if key == "vtkGhostType" and value & (8 | 32)}
    ghosts = {key for key, value in marks - hidden if key != "vtkGhostType" or value & 1}
    remarks: list[Remark] = [notices.partition(f"{k} marks ghost cells") for k in sorted(ghosts)]
    if hidden:
        text = (
            "Cells that vtkGhostType marks as hidden are part of the domain all the same. "
            "If they should not be, remove them (in ParaView, Remove Ghost Information)."
        )
        remarks.append(Slip("unread", text))
    return remarks


def _may_be_tags(key: str, values: np.ndarray, count: int) -> bool:
    key = key.lower()
    if values.size != count or not is_whole(values):
        return False
    if key in _TAGS:
        return True
    # A field of floats may be whole by chance, so its name must also suggest tags.
    return not _BOOKKEEPING.match(key) and (values.dtype.kind != "f" or bool(_LIKELY.search(key)))


def _choose(keys: list[str]) -> list[str]:
    known = [key for name in _TAGS for key in keys if key.lower() == name]
    return known[:1] or keys
