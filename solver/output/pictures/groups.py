"""A picture of a mesh file's groups. It needs neither DOLFINx nor MPI."""

import numpy as np
from matplotlib.figure import Figure

from meshes.initial.data import MeshData
from meshes.simplex.bernstein import bernstein
from solver.output.pictures import charts, plane, space
from solver.output.pictures.scene import Scene
from solver.storage.migrations import UNDESCRIBED
from solver.storage.tables import Json

PARTS = 8  # into which each edge of a curved mesh is divided


@charts.default_style()
def draw(mesh: MeshData, title: str) -> Figure:
    """Where regions overlap, the smaller one shows."""
    numbers = np.full(len(mesh.cells), -1)
    for number in np.argsort([-len(group.members) for group in mesh.regions], kind="stable"):
        numbers[mesh.regions[number].members] = number
    regions = [
        {"name": group.key, "tag": number, "air": group.key.lower() == "air"}
        for number, group in enumerate(mesh.regions)
    ]
    if (numbers < 0).any():
        regions.append({"name": "(untagged)", "tag": -1, "air": True})
    names = [{"name": group.key, "label": label} for label, group in enumerate(mesh.boundaries)]
    rows = [np.insert(g.members, mesh.dimension, k, axis=1) for k, g in enumerate(mesh.boundaries)]
    arrays = {"points": mesh.points, "topology": mesh.cells, "cells": mesh.cells, "region": numbers}
    arrays["boundaries"] = np.vstack([mesh.cells[:0], *rows])
    problem = UNDESCRIBED | {"regions": regions, "boundaries": names}
    if mesh.dimension == 3:
        fig = space.named_regions(Scene(arrays, problem))
    else:
        if mesh.curves and len(mesh.cells) <= 50_000:  # on finer meshes, the curves would not show
            arrays = _rounded(mesh, numbers, arrays["boundaries"])
        fig = _in_the_plane(arrays, problem)
    charts.titled(fig, charts.literal(title), "Regions and boundaries, in the file's unit.")
    return fig


def _in_the_plane(arrays: Json, problem: Json) -> Figure:
    x, y = arrays["points"][triangles := arrays["topology"]].T
    clockwise = (x[1] - x[0]) * (y[2] - y[0]) < (x[2] - x[0]) * (y[1] - y[0])
    triangles = np.where(clockwise[:, None], triangles[:, ::-1], triangles)
    scene = Scene(arrays | {"topology": triangles}, problem)
    sheet = scene.sheet
    # A region that holds all the others is likely to be air.
    inner = [r for r in sheet.loops if (np.ptp(sheet.box([r]), 0) < np.ptp(sheet.box(), 0)).any()]
    return plane.named_regions(scene, sheet.frame(inner), 0.2)


def _rounded(mesh: MeshData, numbers: np.ndarray, boundaries: np.ndarray) -> Json:
    """Each cell as a fan around its centre, with several points along each of its edges."""
    assert mesh.curves
    count, steps = len(mesh.points), np.arange(PARTS)
    pairs = np.stack([mesh.cells, np.roll(mesh.cells, -1, axis=1)], axis=2)
    keys = np.unique(pairs.min(axis=2) * count + pairs.max(axis=2))

    def along(ends: np.ndarray) -> np.ndarray:
        """The points on edges, from the first end to just before the second."""
        edges = np.searchsorted(keys, ends.min(axis=-1) * count + ends.max(axis=-1))[..., None]
        rows = count + PARTS * edges + np.where(ends[..., :1] < ends[..., 1:], steps, PARTS - steps)
        rows[..., 0] = ends[..., 0]
        return rows

    corners, shares = np.eye(3)[:, None], steps[:, None] / PARTS
    places = ((1 - shares) * corners + shares * np.roll(corners, -1, axis=0)).reshape(-1, 3)
    places = np.vstack([places, np.full(3, 1 / 3)])
    rims = along(pairs).reshape(len(pairs), -1)
    centres = count + PARTS * len(keys) + np.arange(len(rims))[:, None]
    x = places @ mesh.points[mesh.cells]
    x[mesh.curves.cells] += bernstein(2, mesh.curves.order).values(mesh.curves.bulges, places)
    points = np.zeros((centres.max() + 1, 2))
    points[np.hstack([rims, centres])] = x
    fans = np.stack(np.broadcast_arrays(centres, rims, np.roll(rims, -1, axis=1)), axis=2)
    chains = np.hstack([along(boundaries[:, :2]), boundaries[:, 1:2]])
    parts = np.stack(np.broadcast_arrays(chains[:, :-1], chains[:, 1:], boundaries[:, 2:]), axis=2)
    arrays = {"points": points, "topology": fans.reshape(-1, 3), "boundaries": parts.reshape(-1, 3)}
    return arrays | {"region": np.repeat(numbers, 3 * PARTS)}
