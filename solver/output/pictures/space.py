"""Pictures in three dimensions: pyvista's views, with Matplotlib's titles and colour bars."""

import pickle
import re
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.figure import Figure

from solver.output.pictures import charts, plane
from solver.output.pictures.scene import Scene
from solver.runtime.errors import SolverError
from solver.storage.tables import Json

_ENDING = ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGKILL")


class CannotRender(SolverError):
    """Some pictures could not be made."""


def figures(scene: Scene, names: Sequence[str]) -> list[Figure]:
    """Of fields, "mesh" or "regions". One call draws several, since pyvista is slow to start."""
    views = [(_surface if n in ("mesh", "regions") else _field)(scene, n) for n in names]
    drawn = []
    for name, view, image in zip(names, views, _rendered(scene, views), strict=True):
        fig = _shown(image, plane.legend(scene) if name == "regions" else [])
        if name == "regions":
            title = plane.TITLE
        elif name == "mesh":
            count = len(scene.arrays["cells"])
            title = f"The last mesh: {count:,} cells. Where u is given, it is red."
        else:
            label = scene.physics.label(name, scene.arrays[name].ndim > 1)
            scale = ScalarMappable(Normalize(*view["range"]), view["map"])
            fig.colorbar(scale, fig.add_axes((0.85, 0.15, 0.025, 0.65)), label=label)
            title = f"{label}, on a diagonal cut"
        charts.titled(fig, title, scene.remark)
        drawn.append(fig)
    return drawn


def named_regions(scene: Scene) -> Figure:
    return _shown(_rendered(scene, [_surface(scene, "regions")])[0], plane.legend(scene))


def _surface(scene: Scene, name: str) -> Json:
    arrays, tints = scene.arrays, charts.tints(scene.regions)
    sides = list(scene.sides.values()) if name == "regions" else [arrays["dirichlet"]]
    cells = arrays["topology" if "edges" in arrays else "cells"]
    pieces = len(arrays["region"]) // len(cells)
    tags, numbers = np.unique(arrays["region"][::pieces], return_inverse=True)
    strokes = 0.4 + 0.6 * to_rgba_array(plane.STROKES)[np.arange(len(sides)) % len(plane.STROKES)]
    return {
        "cells": cells,
        "edges": arrays.get("edges"),
        "inside": name == "regions",
        "colours": len(sides) + numbers,
        "facets": np.vstack([cells[:0, :3], *sides]),
        "facet_colours": np.repeat(np.arange(len(sides)), [len(facets) for facets in sides]),
        "palette": np.vstack([strokes, to_rgba_array([tints[tag] for tag in tags])])[:, :3],
    }


def _field(scene: Scene, name: str) -> Json:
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
    ax = fig.add_axes((0.08 if entries else 0.01, below / (8 + below), 8 / 9.6, 7.33 / (8 + below)))
    ax.imshow(image, interpolation="none")
    ax.set_axis_off()
    if entries:
        fig.legend(handles=entries, loc="lower center", ncols=2, fontsize=9, frameon=False)
    return fig


def _rendered(scene: Scene, views: list[Json]) -> list[np.ndarray]:
    command = [sys.executable, "-P", str(Path(__file__).with_name("render.py"))]
    task = pickle.dumps((scene.points, scene.axes, views))
    done = subprocess.run(command, input=task, capture_output=True)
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
