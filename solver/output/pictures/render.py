"""Views of a mesh of tetrahedra, by pyvista.

A program of its own, because VTK crashes where it finds no OpenGL. `space.py` pipes the views to
it and the images back.
"""

import os
import pickle
import sys
from typing import Any

import numpy as np
import pyvista as pv

type View = dict[str, Any]

_CELL_TYPES = {2: pv.CellType.LINE, 3: pv.CellType.TRIANGLE, 4: pv.CellType.TETRA}


def _grid(points: np.ndarray, cells: np.ndarray) -> pv.UnstructuredGrid:
    return pv.UnstructuredGrid({_CELL_TYPES[cells.shape[1]]: cells}, points)


def _surface(plotter: pv.Plotter, points: np.ndarray, view: View) -> None:
    """`colours` and `facet_colours` are rows of the `palette`. `inside` shows hidden regions."""
    grid = _grid(points, view["cells"])
    grid.cell_data["colour"] = view["colours"]
    surface = grid.extract_surface(algorithm="dataset_surface")
    faces, colours = surface["vtkOriginalPointIds"][surface.regular_faces], surface["colour"]
    names = np.unique(np.sort(np.vstack([faces, view["facets"]])), axis=0, return_inverse=True)[1]
    hidden = view["inside"] & ~np.isin(view["colours"], colours)
    painted = np.full(len(names), -1)
    painted[names[len(faces) :]] = view["facet_colours"]
    colours = np.where(painted[names[: len(faces)]] < 0, colours, painted[names[: len(faces)]])
    surface["colour"] = view["palette"][colours]
    opacity = float(np.clip((2e4 / surface.n_cells) ** 0.5, 0.12, 1))
    curved = view["edges"] is not None
    style = {"scalars": "colour", "rgb": True, "ambient": 0.3}
    if hidden.any():
        plotter.add_mesh(surface, opacity=0.08, **style)
        _regions(plotter, points, view, np.unique(view["colours"][hidden]))
    else:
        plotter.add_mesh(surface, show_edges=not curved, edge_opacity=opacity, **style)
        if curved:
            lines = _grid(points, np.unique(np.sort(view["edges"]), axis=0))
            plotter.add_mesh(lines, color="black", opacity=opacity, lighting=False)
    plotter.view_vector((1.0, 0.7, 0.6))


def _regions(plotter: pv.Plotter, points: np.ndarray, view: View, colours: np.ndarray) -> None:
    """One whose box holds another's is translucent."""
    parts = (_grid(points, view["cells"][view["colours"] == colour]) for colour in colours)
    skins = [part.extract_surface(algorithm="dataset_surface") for part in parts]
    reaches = np.array([skin.bounds for skin in skins]) * np.tile([-1, 1], 3)
    for colour, skin, reach in zip(view["palette"][colours], skins, reaches, strict=True):
        holds = (reaches <= reach).all(axis=1).sum() > 1
        plotter.add_mesh(skin, color=colour, ambient=0.3, opacity=0.2 if holds else 1)


def _cut(plotter: pv.Plotter, points: np.ndarray, view: View) -> None:
    grid = _grid(points, view["cells"])
    (grid.point_data if view["on_points"] else grid.cell_data)["values"] = view["values"]
    half = grid.clip((1, -1, 0), origin=grid.center)
    colouring = {"scalars": "values", "cmap": view["map"], "clim": view["range"]}
    plotter.add_mesh(half, ambient=0.4, show_scalar_bar=False, **colouring)
    plotter.view_vector((1.0, -0.6, 0.5))


def _image(points: np.ndarray, labels: list[str], view: View) -> np.ndarray:
    box = np.array([points.min(axis=0), points.max(axis=0)])
    # OpenGL works in single precision.
    centred, size = points - box.mean(axis=0), np.ptp(box, axis=0).max()
    plotter = pv.Plotter(off_screen=True, window_size=[1200, 1100])
    plotter.set_background("white")
    (_cut if "values" in view else _surface)(plotter, centred / size, view)
    plotter.show_bounds(
        bounds=tuple(((box - box.mean(axis=0)) / size).T.ravel()),
        axes_ranges=tuple(box.T.ravel()),
        **dict(zip(("xtitle", "ytitle", "ztitle"), labels, strict=True)),
        **dict.fromkeys(("n_xlabels", "n_ylabels", "n_zlabels"), 3),
        location="outer",
        fmt="%.3g",
        color="black",
        font_size=20,
        bold=False,
        use_3d_text=False,
    )
    plotter.camera.zoom(0.92)
    image = plotter.screenshot()
    plotter.close()
    if np.ptp(image) == 0:
        raise RuntimeError("The picture is blank.")
    return image


if __name__ == "__main__":
    with os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)  # what VTK prints must not get among the images
        points, labels, views = pickle.load(sys.stdin.buffer)
        pickle.dump([_image(points, labels, view) for view in views], output)
