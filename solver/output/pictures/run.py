"""All pictures of one run."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from solver.output.pictures import charts, curves, fonts, plane, space
from solver.output.pictures.scene import Scene
from solver.physics import PHYSICS
from solver.runtime.errors import InputError, suggestion
from solver.storage import formats
from solver.storage.migrations import read_last_level, read_problem, read_summary
from solver.storage.tables import Json


@charts.default_style()
def figures(scene: Scene, names: Sequence[str]) -> list[Figure]:
    """Of fields, "mesh" or "regions"."""
    special = {"mesh": plane.mesh, "regions": plane.regions}
    known = [*(n for n in scene.arrays if n not in (*formats.MESH_ARRAYS, "region")), *special]
    for name in (name for name in names if name not in known):
        raise InputError(f"There is no picture of {name!r:.60}. {suggestion(str(name), known)}")
    if scene.planar:
        drawn = [special[n](scene) if n in special else plane.field(scene, n) for n in names]
    else:
        drawn = space.figures(scene, names)
    for fig in drawn:
        fonts.choose(fig)
    return drawn


@charts.default_style()
def draw_run(folder: Path, arrays: dict[str, np.ndarray] | None) -> list[str]:
    """Draw what the files allow, and return warnings for what they do not."""
    lacking: set[str] = set()
    try:
        for name, fig in _pictures(folder, arrays):
            if fig:
                lacking |= charts.write(fig, (folder / name).with_suffix(".png"))
    except space.CannotRender as error:
        return [str(error), *fonts.warnings(lacking)]
    return fonts.warnings(lacking)


def _pictures(folder: Path, arrays: Json | None) -> Iterator[tuple[str, Figure | None]]:
    summary, problem = read_summary(folder), read_problem(folder)
    physics, fields = PHYSICS[problem["physics"]], folder / formats.FIELDS
    yield formats.CONVERGENCE, curves.convergence(folder, summary)
    yield formats.CLOSING, curves.intervals(folder)
    yield formats.MATERIALS, curves.laws(problem["regions"], physics)
    for line in (line for line in problem["lines"] if (folder / line["file"]).exists()):
        yield line["file"], curves.profile(folder, line, physics, problem["unit"])
    if arrays is None:
        left_out = "so the mesh and the field are not drawn."
        if not fields.exists():
            raise space.CannotRender(f"{fields.name} is missing, {left_out}")
        level, arrays, problem = read_last_level(fields, problem)
        if summary and level != summary["levels"] - 1:
            raise space.CannotRender(
                f"{fields.name} is of another level, {left_out} Resume the run."
            )
    scene = Scene(arrays, problem)
    drawn = figures(scene, ["mesh", scene.physics.pictured, "regions"])
    yield from zip((formats.MESH, formats.SOLUTION, formats.REGIONS), drawn, strict=True)
