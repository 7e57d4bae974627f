"""Gmsh drawings, made into curved meshes. Serial, and independent of DOLFINx.

`reading` is the way in. It has a drawing checked and copied (`staging`), and asks a `process`
whose `worker` makes the `answer`. Only that process loads Gmsh, and it should not wait for the mesh
readers, so nothing of ours is imported here.
"""

from os import PathLike, fspath


def is_drawing(path: str | PathLike[str]) -> bool:
    return fspath(path).lower().endswith(".geo")
