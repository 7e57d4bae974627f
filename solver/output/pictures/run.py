"""All pictures of one run."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from solver.input.units import UNITS
from solver.output.pictures import charts, curves, layout, plane, space
from solver.output.pictures.scene import Scene
from solver.physics import PHYSICS
from solver.runtime.errors import InputError, suggestion
from solver.storage import formats
from solver.storage.tables import Json


def figures(scene: Scene, names: Sequence[str]) -> list[Figure]:
    """Of fields, "mesh" or "regions"."""
    known = [name for name in scene.arrays if name not in (*formats.MESH_ARRAYS, "region")]
    known += ["mesh", *["regions"] * _has_layout(scene)]
    for name in (name for name in names if name not in known):
        raise InputError(f"There is no picture of {name!r:.60}. {suggestion(str(name), known)}")
    if not scene.planar:
        return space.figures(scene, names)
    special = {"mesh": plane.mesh, "regions": layout.of_problem}
    return [special[name](scene) if name in special else plane.field(scene, name) for name in names]


def _has_layout(scene: Scene) -> bool:
    return bool(scene.problem) and "boundaries" in scene.arrays


def draw_run(folder: Path, summary: Json, problem: Json, fields: Path | None = None) -> list[str]:
    """Draw what the files allow, and return a warning for what they do not."""

    def save(fig: Figure | None, name: str) -> None:
        if fig:
            charts.save(fig, folder / name)

    save(curves.convergence(folder, summary), formats.CONVERGENCE)
    save(curves.intervals(folder), formats.CLOSING)
    physics, unit = PHYSICS[problem.get("physics", "")], problem.get("unit", "")
    save(curves.laws(problem.get("regions", []), physics), formats.MATERIALS)
    for line in (line for line in problem.get("lines", []) if (folder / line["file"]).exists()):
        save(curves.profile(folder, line, physics, unit, UNITS[unit or "m"]), line["file"])
    if not (fields := fields or folder / "solution.h5").exists():
        return [f"{fields} is missing, so the mesh and the field are not drawn."]
    scene = Scene.read(fields, problem)
    files = {"mesh": formats.MESH, scene.physics.pictured: formats.SOLUTION}
    files |= {"regions": formats.REGIONS} if _has_layout(scene) else {}
    try:
        for fig, name in zip(figures(scene, list(files)), files.values(), strict=True):
            save(fig, name)
    except space.CannotRender as error:
        return [f"{error} To draw again: python -m solver plot DIR"]
    return []
