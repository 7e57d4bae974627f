"""Pictures in three dimensions: pyvista's views, with Matplotlib's titles and colour bars."""

import io
import re
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from solver.output.pictures import charts, layout
from solver.output.pictures.scene import Scene
from solver.output.pictures.sheet import titled
from solver.runtime.errors import SolverError
from solver.storage.tables import Json

type View = dict[str, object]

_ENDING = ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGKILL")


class CannotRender(SolverError):
    """The views could not be made."""


def figures(scene: Scene, names: Sequence[str]) -> list[Figure]:
    """Of fields, "mesh" or "regions". One call draws several, since pyvista is slow to start."""
    arrays, views, found = scene.arrays, dict[str, View](), []
    regions, sides = scene.regions, layout.sides_of(scene) if "regions" in names else []
    for name in names:
        if name not in ("mesh", "regions"):
            views[name] = _field(scene, name)
            continue
        own = sides if name == "regions" else [layout.Side("", arrays["dirichlet"])]
        cells = arrays["topology" if "edges" in arrays else "cells"]
        numbers = arrays["region"][:: len(arrays["region"]) // len(cells)]
        views[name] = _surface(cells, numbers, regions, own)
        views[name] |= {"edges": arrays["edges"]} if "edges" in arrays else {}
        views[name] |= {"inside": name == "regions"}
    for name, image in zip(names, _rendered(scene.points, scene.axes, views), strict=True):
        fig, view = _shown(image, layout.legend(regions, sides) * (name == "regions")), views[name]
        title = f"The last mesh: {len(arrays['cells']):,} cells. Where u is given, it is red."
        if "values" in view:
            label = scene.physics.label(name, arrays[name].ndim > 1)
            scale = ScalarMappable(Normalize(*np.array(view["range"])), str(view["map"]))
            fig.colorbar(scale, fig.add_axes((0.85, 0.15, 0.025, 0.65)), label=label)
            title = f"{label}, on a diagonal cut"
        titled(fig, layout.TITLE if name == "regions" else title, scene.remark)
        found.append(fig)
    return found


def groups(
    points: np.ndarray,
    cells: np.ndarray,
    numbers: np.ndarray,
    regions: list[Json],
    sides: list[layout.Side],
    title: str,
) -> Figure:
    (image,) = _rendered(points, "xyz", {"groups": _surface(cells, numbers, regions, sides)})
    fig = _shown(image, layout.legend(regions, sides))
    titled(fig, title, "Regions and boundaries, in the file's unit.")
    return fig


def _surface(
    cells: np.ndarray, numbers: np.ndarray, regions: list[Json], sides: list[layout.Side]
) -> View:
    tags, tints = np.unique(numbers, return_inverse=True), charts.tints(regions)
    strokes = [charts.paler(layout.stroke(k)) for k in range(len(sides))]
    counts = [len(side.facets) for side in sides]
    return {
        "cells": cells,
        "inside": True,
        "colours": len(sides) + tags[1],
        "facets": np.vstack([cells[:0, :3], *(side.facets for side in sides)]),
        "facet_colours": np.repeat(np.arange(len(sides)), counts),
        "palette": [*strokes, *(tints[tag] for tag in tags[0])],
    }


def _field(scene: Scene, name: str) -> View:
    values, cells = scene.arrays[name], scene.arrays["topology"]
    limits = values.min(), values.max()
    if name != "u":
        values = np.nan_to_num(np.linalg.norm(values, axis=1) if values.ndim > 1 else values)
        corners = scene.points[cells]
        limits = 0, charts.top(values, abs(np.linalg.det(corners[:, 1:] - corners[:, :1])))
    return {
        "cells": cells,
        "values": values,
        "on_points": name == "u",
        "map": "viridis" if name == "u" else "YlOrRd",
        "range": limits if limits[1] > limits[0] else (limits[0], limits[0] + 1),
    }


def _shown(image: np.ndarray, entries: list) -> Figure:
    below = 0.22 * -(-len(entries) // 2)
    fig = charts.Picture(figsize=(9.6, 8 + below))
    ax = fig.add_axes(
        (0.01 if not entries else 0.08, below / (8 + below), 8 / 9.6, 7.33 / (8 + below))
    )
    ax.imshow(image, interpolation="none")
    ax.set_axis_off()
    if entries:
        fig.legend(handles=entries, loc="lower center", ncols=2, fontsize=9, frameon=False)
    return fig


def _rendered(
    points: np.ndarray, labels: Sequence[str], views: dict[str, View]
) -> list[np.ndarray]:
    named = {f"{name}.{key}": rows for name, view in views.items() for key, rows in view.items()}
    np.savez(given := io.BytesIO(), points=points, labels=list(labels), **named)  # type: ignore[arg-type]
    command = [sys.executable, "-P", str(Path(__file__).with_name("render.py"))]
    done = subprocess.run(command, input=given.getbuffer(), capture_output=True)
    if done.returncode == 0:
        images = np.load(io.BytesIO(done.stdout))
        return [images[name] for name in views]
    for name in (name for name in _ENDING if -done.returncode == getattr(signal, name)):
        raise CannotRender(f"Drawing was ended by {name}. The command plot draws again.")
    said = done.stderr.decode(errors="replace").strip().splitlines()
    # The message is stored, and so must name no folder.
    cause = f" ({re.sub(r'\S*/', '', said[-1]):.200})" if done.returncode == 1 and said else ""
    raise CannotRender(
        f"The pictures in 3D could not be drawn{cause}. pyvista needs OpenGL; on Debian or Ubuntu: "
        "apt-get install libegl1 libgl1 libgl1-mesa-dri. The command plot draws again."
    )
