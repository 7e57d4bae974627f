"""Meshes coarsely, and again more finely wherever cells are missing, folded, thin or inexact."""

from collections.abc import Callable
from math import factorial, sqrt
from typing import NamedTuple

import gmsh
import numpy as np

from meshes.drawings import cad, curving
from meshes.drawings.cad import NOUNS, tags_of
from meshes.drawings.exchange import Request
from meshes.drawings.fitting import Bent, Outline, outline_of
from meshes.drawings.model import Model, logged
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
_MOST_CELLS = {2: 20_000, 3: 40_000}  # beyond, a mesh is made finer only to keep its shape
_FLATTENED = {2: 1e-6, 3: 1e-4}  # of the extent: the bulge that a folded cell may then lose
_POOR = {2: 0.35, 3: 0.1}  # the quality of a cell, where a regular one has 1
_FINEST = {2: 1 / 400, 3: 1 / 25}  # of the extent, for the sake of shape alone
_SMALLEST = 1e-4  # of the extent, for any reason but the drawing's own

type Spots = tuple[np.ndarray, np.ndarray]  # centres, and the size wanted at each


class _Attempt(NamedTuple):
    mesh: StraightMesh
    outline: Outline
    fit: list[Bent]
    curves: Curves | None
    folded: np.ndarray


class Meshed(NamedTuple):
    """`deviation` is the distance from the drawing, and is greatest near `farthest`."""

    mesh: StraightMesh
    curves: Curves | None
    deviation: float
    farthest: np.ndarray
    warnings: list[str]


def meshed(
    model: Model, request: Request, after_curves: Callable[[], None] | None = None
) -> Meshed:
    """`after_curves` may change the nodes on the curves, before the surfaces are meshed."""
    d, longest_edge, transfinite = model.dimension, request.size, request.transfinite
    nodes_before, best_too_long = 0, False
    curved = {k: [tag for tag in tags_of(k) if not cad.is_flat(k, tag)] for k in range(1, d)}
    sizes, best, failures, budget = Sizes(model, longest_edge), None, 0, 0
    sizes.refuse_too_fine(model, request)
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
            return Meshed(mesh, None, 0.0, mesh.points[0], [])  # `assemble` refuses it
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
            is_enough = count > _MOST_CELLS[d] and not too_long and not _is_out_of_shape(attempt)
            if made >= ROUNDS - 1 or is_enough:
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
    curves = curving.curves_of(mesh, fit)
    return _Attempt(mesh, outline, fit, curves, curving.distorted(mesh, curves))


def _is_out_of_shape(attempt: _Attempt) -> bool:
    """Whether flattening the folded cells would much change the shape, as of a thin ring."""
    mesh, curves = attempt.mesh, attempt.curves
    bulges = curves.bulges[np.isin(curves.cells, attempt.folded)] if curves else np.zeros(0)
    return bool(abs(bulges).max(initial=0) > _FLATTENED[mesh.dimension] * mesh.extent)


def _finished(attempt: _Attempt, longest_edge: float | None) -> Meshed:
    mesh, tolerance, warnings = attempt.mesh, curving.tolerance_of(attempt.mesh), []
    fit = curving.lowest_fit(attempt.outline, attempt.fit, mesh.dimension, tolerance)
    if longest_edge and (length := edge_lengths(mesh.corners).max()) > longest_edge:
        warnings.append(f"Gmsh left edges of length {length:.3g}, though size is {longest_edge:g}.")
    return Meshed(mesh, *curving.unfolded(mesh, attempt.outline.measured_densely(fit)), warnings)


def _unmeshed(mesh: StraightMesh, failed: bool) -> list[int]:
    """The entities whose cells do not fill their boundary, as when its chords cross."""
    d, faulty = mesh.dimension, []
    for tag in tags_of(d):
        cells, rim = mesh.cells.on(tag), np.isin(mesh.facets.entities, _rim(d, [tag]))
        if not len(cells) or not among(mesh.facets.vertices[rim], faces_of(cells, d)).all():
            faulty.append(tag)
        elif d == 2:  # A hole beyond a chord is meshed as an island.
            roots = components(len(mesh.points), cells[:, [0, 0]].ravel(), cells[:, 1:].ravel())
            if np.ptp(roots[cells]):
                faulty.append(tag)
    return tags_of(d) if failed and not faulty else faulty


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
