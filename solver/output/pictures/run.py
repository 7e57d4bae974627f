"""All pictures of one run."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from solver.output.pictures import charts, curves, fonts, layout, plane, space
from solver.output.pictures.scene import Scene
from solver.physics import PHYSICS
from solver.runtime.errors import InputError, suggestion
from solver.storage import formats
from solver.storage.migrations import read_last_level
from solver.storage.tables import Json


@charts.default_style()
def figures(scene: Scene, names: Sequence[str]) -> list[Figure]:
    """Of fields, "mesh" or "regions"."""
    special = {"mesh": plane.mesh, "regions": layout.of_problem}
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
def draw_run(folder: Path, summary: Json, problem: Json, fields: Path) -> list[str]:
    """Draw what the files allow, and return warnings for what they do not."""
    lacking: set[str] = set()
    warnings = []
    try:
        for name, fig in _pictures(folder, summary, problem, fields):
            if fig:
                lacking |= charts.save(fig, folder / name)
    except space.CannotRender as error:
        warnings.append(str(error))
    return [*warnings, *fonts.warnings(lacking)]


def _pictures(
    folder: Path, summary: Json, problem: Json, fields: Path
) -> Iterator[tuple[str, Figure | None]]:
    physics = PHYSICS[problem["physics"]]
    yield formats.CONVERGENCE, curves.convergence(folder, summary)
    yield formats.CLOSING, curves.intervals(folder)
    yield formats.MATERIALS, curves.laws(problem["regions"], physics)
    for line in (line for line in problem["lines"] if (folder / line["file"]).exists()):
        yield line["file"], curves.profile(folder, line, physics, problem["unit"])
    consequence = "so the mesh and the field are not drawn."
    if not fields.exists():
        raise space.CannotRender(f"{fields.name} is missing, {consequence}")
    level, arrays, problem = read_last_level(fields, problem)
    if summary and level != summary["levels"] - 1:
        raise space.CannotRender(
            f"{fields.name} is of another level, {consequence} Resume the run."
        )
    scene = Scene(arrays, problem)
    drawn = figures(scene, ["mesh", scene.physics.pictured, "regions"])
    yield from zip((formats.MESH, formats.SOLUTION, formats.REGIONS), drawn, strict=True)
