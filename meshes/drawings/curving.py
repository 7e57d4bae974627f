"""Curved cells from fitted edges and triangles: the choice of order, and the test for folds."""

import numpy as np

from meshes.drawings.cad import norm
from meshes.drawings.fitting import Bent, Outline
from meshes.drawings.straight import StraightMesh, among, faces_of
from meshes.simplex.bernstein import basis_of, bernstein
from meshes.simplex.curves import MAX_ORDER, Curves, batches, bent, jacobians, least_densities

TARGET = {2: 1e-12, 3: 1e-7}  # the deviation, relative to the drawing's extent
ORDER = {2: 8, 3: 6}  # the mesh is made fine enough for these
LEAST_DENSITY = 0.4
MOST_STRETCH = 2.0
_MANY = 2000
ROOM = 1.1
_ROUND_OFF = 2e-14  # of the extent: a smaller bulge, as along a cylinder, is dropped


def tolerance_of(mesh: StraightMesh) -> float:
    """The deviation aimed at. Far from the origin, rounding sets it."""
    return max(TARGET[mesh.dimension] * mesh.extent, 2e-15 * float(abs(mesh.corners).max()))


def error_of(fit: list[Bent]) -> float:
    """With room for the round-off that the deviation also counts."""
    return ROOM * max((float(part.errors.max()) for part in fit), default=0.0)


def first_fit(outline: Outline, dimension: int, tolerance: float) -> list[Bent]:
    """A fit that meets the tolerance, or else the one of `ORDER`."""
    # Many triangles are costly at that order, and mostly small enough for a lower one.
    if sum(len(patch.vertices) for patch in outline.triangles) > _MANY:
        for order in range(3, ORDER[dimension] - 1):
            if error_of(fit := outline.fitted(order, tolerance)) <= tolerance:
                return fit
    return outline.fitted(ORDER[dimension], tolerance)


def lowest_fit(outline: Outline, fit: list[Bent], dimension: int, tolerance: float) -> list[Bent]:
    """The fit of the lowest order that meets the tolerance, given the `first_fit`."""
    if not fit:
        return fit
    if error_of(fit) > tolerance:
        for order in range(ORDER[dimension] + 1, MAX_ORDER[dimension] + 1):
            if error_of(higher := outline.fitted(order, tolerance)) <= tolerance:
                return higher
        tolerance = 2 * error_of(fit)  # a high order that gains little is not worth its cost
    for order in range(basis_of(fit[0].bulges, 1).degree - 1, 1, -1):
        if error_of(lower := outline.fitted(order, tolerance)) > tolerance:
            break
        fit = lower
    return fit


def curves_of(mesh: StraightMesh, fit: list[Bent]) -> Curves | None:
    curves = None
    for part in fit:
        rows = norm(part.bulges).max(axis=1) > _ROUND_OFF * mesh.extent
        bulges = part.bulges[rows, :, : mesh.dimension]
        curves = bent(mesh.cells.vertices, part.vertices[rows], bulges, curves)
    return curves


def distorted(mesh: StraightMesh, curves: Curves | None) -> np.ndarray:
    """The cells that are folded, or far from their straight shape."""
    if not curves:
        return np.zeros(0, int)
    corners, d = mesh.corners[curves.cells], mesh.dimension
    lattice, sound = bernstein(d, 3).lattice, np.zeros(len(corners), bool)
    sides = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    solid = np.flatnonzero(abs(np.linalg.det(sides)) > 1e-14 * abs(sides).max(axis=(1, 2)) ** d)
    for batch in batches(len(solid), len(lattice), d * d):
        rows = solid[batch]
        change = jacobians(corners[rows], curves.bulges[rows], lattice)
        change = np.nan_to_num(change @ np.linalg.inv(sides[rows])[:, None])
        sound[rows] = np.linalg.det(change).min(axis=1) >= LEAST_DENSITY
        # The stretch in the root mean square over all directions.
        sound[rows] &= (change**2).sum(axis=(2, 3)).max(axis=1) <= d * MOST_STRETCH**2
    if sound.any():
        sound[sound] = least_densities(corners[sound], curves.bulges[sound]) >= LEAST_DENSITY
    return curves.cells[~sound]


def unfolded(mesh: StraightMesh, fit: list[Bent]) -> tuple[Curves | None, float, np.ndarray]:
    """The curved cells, their deviation, and a point where that is taken.

    Where two curves meet at no angle, every cell that follows both is degenerate. Such cells are
    flattened until they are sound, and the deviation includes that.
    """
    if not fit:
        return None, 0.0, mesh.points[0]
    weights, flattened = [np.ones(len(part.vertices)) for part in fit], fit
    cells = distorted(mesh, curves := curves_of(mesh, fit))
    while len(cells):
        for part, weight in zip(fit, weights, strict=True):
            held = faces_of(mesh.cells.vertices[cells], part.vertices.shape[1])
            weight[among(part.vertices, held)] -= 0.25
        flattened = [
            part._replace(bulges=part.bulges * weight.clip(0)[:, None, None])
            for part, weight in zip(fit, weights, strict=True)
        ]
        if not (curves := curves_of(mesh, flattened)):
            break
        near = np.isin(mesh.cells.vertices[curves.cells], mesh.cells.vertices[cells]).any(axis=1)
        cells = distorted(mesh, Curves(curves.cells[near], curves.bulges[near]))
    lost = [norm(a.bulges - b.bulges).max(axis=1) for a, b in zip(fit, flattened, strict=True)]
    distances = [part.distances + change for part, change in zip(fit, lost, strict=True)]
    worst = int(np.argmax([values.max() for values in distances]))
    deviation = distances[worst].max()
    if len(fit) > 1:  # a triangle also moves with its three edges
        deviation += 3 * lost[0].max()
    deviation += 4e-16 * abs(mesh.corners).max() + _ROUND_OFF * mesh.extent
    point = mesh.points[fit[worst].vertices[distances[worst].argmax()]].mean(axis=0)
    return curves, float(deviation), point
