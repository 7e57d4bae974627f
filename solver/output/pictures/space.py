"""Pictures in three dimensions: pyvista's views, with Matplotlib's titles and colour bars."""

import pickle
import re
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.figure import Figure

from solver.output.pictures import charts, layout
from solver.output.pictures.scene import Scene
from solver.output.pictures.sheet import Side, titled
from solver.runtime.errors import SolverError
from solver.storage.tables import Json

type View = dict[str, Any]

_ENDING = ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGKILL")


class CannotRender(SolverError):
    """Some pictures could not be made."""


def figures(scene: Scene, names: Sequence[str]) -> list[Figure]:
    """Of fields, "mesh" or "regions". One call draws several, since pyvista is slow to start."""
    views, drawn = [_view(scene, name) for name in names], []
    for name, view, image in zip(
        names, views, _rendered(scene.points, scene.axes, views), strict=True
    ):
        if name == "regions":
            fig, title = _shown(image, layout.legend(scene.regions, scene.sides)), layout.TITLE
        elif name == "mesh":
            fig, count = _shown(image, []), len(scene.arrays["cells"])
            title = f"The last mesh: {count:,} cells. Where u is given, it is red."
        else:
            fig, label = _shown(image, []), scene.physics.label(name, scene.arrays[name].ndim > 1)
            scale = ScalarMappable(Normalize(*view["range"]), view["map"])
            fig.colorbar(scale, fig.add_axes((0.85, 0.15, 0.025, 0.65)), label=label)
            title = f"{label}, on a diagonal cut"
        titled(fig, title, scene.remark)
        drawn.append(fig)
    return drawn


def groups(
    points: np.ndarray, cells: np.ndarray, tags: np.ndarray, regions: list[Json], sides: list[Side]
) -> Figure:
    (image,) = _rendered(points, "xyz", [_surface(cells, tags, regions, sides)])
    return _shown(image, layout.legend(regions, sides))


def _view(scene: Scene, name: str) -> View:
    if name not in ("mesh", "regions"):
        return _field(scene, name)
    arrays = scene.arrays
    sides = scene.sides if name == "regions" else [Side("", arrays["dirichlet"])]
    cells = arrays["topology" if "edges" in arrays else "cells"]
    tags = arrays["region"][:: len(arrays["region"]) // len(cells)]
    view = _surface(cells, tags, scene.regions, sides)
    return view | {"inside": name == "regions", "edges": arrays.get("edges")}


def _surface(
    cells: np.ndarray, numbers: np.ndarray, regions: list[Json], sides: list[Side]
) -> View:
    tags, tints = np.unique(numbers, return_inverse=True), charts.tints(regions)
    strokes = 0.4 + 0.6 * to_rgba_array(layout.STROKES)[np.arange(len(sides)) % len(layout.STROKES)]
    counts = [len(side.facets) for side in sides]
    return {
        "cells": cells,
        "inside": True,
        "colours": len(sides) + tags[1],
        "facets": np.vstack([cells[:0, :3], *(side.facets for side in sides)]),
        "facet_colours": np.repeat(np.arange(len(sides)), counts),
        "palette": np.vstack([strokes, to_rgba_array([tints[tag] for tag in tags[0]])])[:, :3],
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


def _rendered(points: np.ndarray, labels: Sequence[str], views: list[View]) -> list[np.ndarray]:
    command = [sys.executable, "-P", str(Path(__file__).with_name("render.py"))]
    done = subprocess.run(command, input=pickle.dumps((points, labels, views)), capture_output=True)
    if done.returncode == 0:
        return pickle.loads(done.stdout)
    for name in (name for name in _ENDING if -done.returncode == getattr(signal, name)):
        raise CannotRender(f"Drawing was ended by {name}. The command plot draws again.")
    said = done.stderr.decode(errors="replace").strip().splitlines()
    # The message is stored, and so must name no folder.
    cause = f" ({re.sub(r'\S*/', '', said[-1]):.200})" if done.returncode == 1 and said else ""
    raise CannotRender(
        f"The pictures in 3D could not be drawn{cause}. pyvista needs OpenGL; on Debian or Ubuntu: "
        "apt-get install libegl1 libgl1 libgl1-mesa-dri. The command plot draws again."
    )
