"""Meshes coarsely, and again more finely wherever cells are missing, folded, thin or inexact."""

from collections.abc import Callable
from math import factorial, sqrt
from typing import NamedTuple

import gmsh
import numpy as np

from meshes.drawings import cad, curving
from meshes.drawings.fitting import Bent, Outline, outline_of
from meshes.drawings.model import NOUNS, Model, logged, place, tags_of
from meshes.drawings.sizing import Sizes
from meshes.drawings.straight import StraightMesh, among, current_mesh, faces_of
from meshes.initial.data import MeshError
from meshes.simplex.curves import Curves
from meshes.simplex.geometry import edge_lengths, measures
from meshes.simplex.graphs import components

ROUNDS = 12
_MOST_FAILURES = {2: 7, 3: 3}
_MOST_DOUBLED = {2: 32, 3: 8}
_ROUNDS_FOR_SHAPE = 3
_ROUNDS_FOR_ACCURACY = 7
_MOST_CELLS = {2: 20_000, 3: 40_000}  # beyond, a mesh is not made finer
_POOR = {2: 0.35, 3: 0.1}  # the quality of a cell, where a regular one has 1
_FINEST = {2: 1 / 400, 3: 1 / 25}  # of the extent, for the sake of shape alone
_SMALLEST = 1e-4  # of the extent, for any reason but the drawing's own

type Spots = tuple[np.ndarray, np.ndarray]  # centres, and the size wanted at each


class _Attempt(NamedTuple):
    mesh: StraightMesh
    outline: Outline
    fit: list[Bent]
    folded: np.ndarray


def meshed(
    model: Model,
    longest_edge: float | None,
    transfinite: bool,
    after_curves: Callable[[], None] | None = None,
) -> tuple[StraightMesh, Curves | None, float, list[str]]:
    """The mesh, its curved cells, their deviation from the drawing, and warnings.

    `after_curves` may change the nodes on the curves, before the surfaces are meshed.
    """
    d, nodes_before, best_too_long = model.dimension, 0, False
    curved = {k: [tag for tag in tags_of(k) if not cad.is_flat(k, tag)] for k in range(1, d)}
    sizes, best, failures, budget = Sizes(model, longest_edge), None, 0, 0
    logged(sizes.grade_if_detailed)
    for turn in range(ROUNDS + _MOST_FAILURES[d]):
        errors = logged(lambda: sizes.generate(after_curves))[0]
        mesh, too_long = current_mesh(d, model.extent), False
        if unmeshed := _unmeshed(mesh, failed=bool(errors)):
            failures += 1
            spots = [_along_rims(mesh, unmeshed, curved[d - 1])]
            if failures > _MOST_FAILURES[d] or not len(spots[0][1]):
                break
        elif mesh.is_shell:
            return mesh, None, 0.0, []  # the checks of any mesh refuse it, and say why
        else:
            attempt, tolerance = _curve(mesh, curved), curving.tolerance_of(mesh)
            count, made = len(mesh.corners), turn - failures
            if longest_edge and (excess := edge_lengths(mesh.corners).max() / longest_edge) > 1:
                too_long, sizes.largest = True, sizes.largest * max(0.97 / excess, 0.8)
            if not best or not len(attempt.folded) or len(best.folded) or best_too_long:
                best, best_too_long = attempt, too_long
            spots = [_finer(mesh, mesh.cells.vertices[attempt.folded], 0.6)]
            if made < _ROUNDS_FOR_SHAPE and not transfinite:
                spots.append(_thin(mesh))
            budget = budget or 3 * count + 1000
            if made < _ROUNDS_FOR_ACCURACY and count < budget:
                spots += [_inexact(mesh, part, tolerance) for part in attempt.fit]
            if made >= ROUNDS - 1 or (count > _MOST_CELLS[d] and not too_long):
                break
        centres, wanted = map(np.concatenate, zip(*spots, strict=True))
        worthwhile = wanted > _SMALLEST * model.extent
        if not worthwhile.any() and not too_long:
            break
        if worthwhile.any():
            sizes.refine(mesh, centres[worthwhile], wanted[worthwhile])
        if transfinite and len(mesh.points) <= 1.02 * nodes_before:
            sizes.counts = min(2 * sizes.counts, _MOST_DOUBLED[d])  # sizes made no difference
        nodes_before = len(mesh.points)
    if not best:
        said = f" It says: {errors[0]}." if errors else ""
        raise MeshError(
            f"Gmsh could not mesh {NOUNS[d]} {unmeshed[0]}.{said} Check that its boundary is "
            "closed and does not cross itself, and that its holes lie inside it and do not overlap."
        )
    return _finished(best, longest_edge)


def _curve(mesh: StraightMesh, curved: dict[int, list[int]]) -> _Attempt:
    outline = outline_of(mesh, curved)
    fit = curving.first_fit(outline, mesh.dimension, curving.tolerance_of(mesh))
    return _Attempt(mesh, outline, fit, curving.distorted(mesh, curving.curves_of(mesh, fit)))


def _finished(
    attempt: _Attempt, longest_edge: float | None
) -> tuple[StraightMesh, Curves | None, float, list[str]]:
    mesh, tolerance = attempt.mesh, curving.tolerance_of(attempt.mesh)
    fit = curving.lowest_fit(attempt.outline, attempt.fit, mesh.dimension, tolerance)
    curves, deviation, point = curving.unfolded(mesh, fit)
    warnings = []
    if longest_edge and (found := edge_lengths(mesh.corners).max()) > longest_edge:
        warnings.append(f"Gmsh left edges of length {found:.3g}, though size is {longest_edge:g}.")
    if deviation > tolerance:
        warnings.append(
            f"The mesh follows the drawing only to {deviation / mesh.extent:.1e} of its size, not "
            f"{curving.TARGET[mesh.dimension]:g}; it is farthest near "
            f"{place(point[: mesh.dimension])}. Splines, tips of cones, curves that touch "
            "tangentially and arcs that miss their end points cause this. "
            "The error bound is for the geometry of the mesh."
        )
    return mesh, curves, deviation, warnings


def _unmeshed(mesh: StraightMesh, failed: bool) -> list[int]:
    """The entities whose cells do not fill their boundary, as when its chords cross."""
    d, faulty = mesh.dimension, []
    for tag in tags_of(d):
        cells, rim = mesh.cells.on(tag), np.isin(mesh.facets.entities, _rim(d, [tag]))
        if not len(cells) or not among(mesh.facets.vertices[rim], faces_of(cells, d)).all():
            faulty.append(tag)
        elif d == 2:  # A hole beyond a chord is meshed as an island.
            roots = components(len(mesh.points), cells[:, [0, 0]].ravel(), cells[:, 1:].ravel())
            faulty += [tag] * bool(np.ptp(roots[cells]))
    return faulty or tags_of(d) * failed


def _rim(dimension: int, tags: list[int]) -> list[int]:
    entities = [(dimension, tag) for tag in tags]
    return [abs(tag) for _, tag in gmsh.model.getBoundary(entities, combined=False, oriented=False)]


def _along_rims(mesh: StraightMesh, tags: list[int], curved: list[int]) -> Spots:
    """The longer chords on the curved boundaries of these entities."""
    rim = np.intersect1d(_rim(mesh.dimension, tags), curved)
    centres, sizes = _finer(mesh, mesh.facets.vertices[np.isin(mesh.facets.entities, rim)], 0.5)
    long = sizes > sizes.max(initial=0) / 3
    return centres[long], sizes[long]


def _finer(mesh: StraightMesh, simplices: np.ndarray, factor: float | np.ndarray) -> Spots:
    corners = mesh.points[simplices]
    return corners.mean(axis=1), factor * edge_lengths(corners).mean(axis=1)


def _inexact(mesh: StraightMesh, part: Bent, tolerance: float) -> Spots:
    rows = curving.ROOM * part.errors > tolerance
    factor = 0.85 * (tolerance / part.errors[rows]) ** (1 / (curving.ORDER[mesh.dimension] + 1))
    return _finer(mesh, part.vertices[rows], factor.clip(0.35, 0.75))


def _thin(mesh: StraightMesh) -> Spots:
    d, cells = mesh.dimension, mesh.cells.vertices
    lengths, sizes = edge_lengths(mesh.corners), measures(mesh.corners)
    mean = np.sqrt((lengths**2).mean(axis=1))
    quality = sizes / (sqrt((d + 1) / 2**d) / factorial(d) * mean**d)
    wanted = np.maximum(mean * np.clip(1.5 * quality, 0.2, 0.6), _FINEST[d] * mesh.extent)
    rows = np.flatnonzero((quality < _POOR[d]) & (wanted < 0.8 * mean))
    # A cell in a sharp corner of the drawing has that angle at any size.
    rows = rows[among(faces_of(cells[rows], d), mesh.facets.vertices).sum(axis=1) < 2]
    return mesh.points[cells[rows]].mean(axis=1), wanted[rows]
