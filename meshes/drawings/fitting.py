"""Polynomial edges and triangles that follow the drawing, and how far they stray from it."""

from dataclasses import dataclass
from typing import NamedTuple

import gmsh
import numpy as np

from meshes.drawings import cad
from meshes.drawings.cad import dot, norm
from meshes.drawings.straight import StraightMesh, among, faces_of, numbered
from meshes.simplex.bernstein import basis_of, bernstein
from meshes.simplex.curves import bent, bulges_through

MARGIN = 1.25  # for what lies between the points at which distances are measured
_DENSE = 10_000  # points on a spline, of which there are at most 30 times as many in all


class Bent(NamedTuple):
    """Edges or triangles with their bulges. A triangle's comes on top of those of its edges.

    Attributes:
        distances: From the drawing.
        errors: The part of those that a higher order or a finer mesh can remove.
    """

    vertices: np.ndarray
    bulges: np.ndarray
    distances: np.ndarray
    errors: np.ndarray


class _Patch(NamedTuple):
    """The simplices on one curved entity, with its parameters at their ends or centres."""

    tag: int
    vertices: np.ndarray
    parameters: np.ndarray


@dataclass(frozen=True)
class Outline:
    """The parts of a mesh that lie on curved entities."""

    points: np.ndarray
    on_curves: list[_Patch]
    on_surfaces: list[_Patch]
    triangles: list[_Patch]

    def fitted(self, order: int, tolerance: float) -> list[Bent]:
        """The edges and then the triangles, as far as there are any."""
        edges = [_curve_edges(self.points, patch, order) for patch in self.on_curves]
        edges += [_surface_edges(self.points, patch, order) for patch in self.on_surfaces]
        if not edges:
            return []
        joined = _joined(edges)
        faces = [_triangles(self.points, p, order, joined, tolerance) for p in self.triangles]
        return [joined, _joined(faces)] if faces else [joined]

    def measured_densely(self, fit: list[Bent]) -> list[Bent]:
        """An edge may span any number of a spline's points, and miss a bump between its samples."""
        splines = {p.tag for p in self.on_curves if gmsh.model.getType(1, p.tag) not in cad.CONICS}
        if not splines:
            return fit
        (edges, *faces), start = fit, 0
        distances, count = edges.distances.copy(), _DENSE * min(1, 30 / len(splines))
        for tag, vertices, spans in self.on_curves:
            rows, start = slice(start, start + len(spans)), start + len(spans)
            if tag in splines:
                s = np.linspace(0, 1, 3 + int(count / len(spans)))
                targets = cad.values(1, tag, spans[:, :1] + s * np.diff(spans))
                misses = _distances(self.points[vertices], edges.bulges[rows], targets)
                distances[rows] = np.fmax(distances[rows], MARGIN * misses.max(axis=1))
        return [edges._replace(distances=distances), *faces]


def _distances(ends: np.ndarray, bulges: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """From [edge, point] to the edges, or more. By Gauss-Newton steps along them."""
    basis, chords = basis_of(bulges, 1), np.diff(ends, axis=1)
    slopes, s = basis.slopes(bulges), dot(targets - ends[:, :1], chords) / dot(chords, chords)
    for _ in range(5):
        places = np.stack([1 - s, s], axis=-1).clip(0, 1)
        miss = places @ ends + basis.values(bulges, places) - targets
        tangents = chords + bernstein(1, basis.degree - 1).values(slopes, places)
        s = places[..., 1] - dot(miss, tangents) / dot(tangents, tangents)
    return norm(miss)


def outline_of(mesh: StraightMesh, curved: dict[int, list[int]]) -> Outline:
    """`curved` has the tags of the curved entities, by dimension."""
    lines, cells = mesh.elements[1], mesh.cells.vertices
    used = among(lines.vertices, faces_of(cells, 2))  # not so construction lines
    on_curves = [
        _Patch(tag, edges, _spans(mesh, tag, edges))
        for tag in curved[1]
        if len(edges := lines.vertices[used & (lines.entities == tag)])
    ]
    on_surfaces: list[_Patch] = []
    triangles = []
    if mesh.dimension == 3:
        used = among(mesh.facets.vertices, faces_of(cells, 3))
        for tag in curved[2]:
            if not len(faces := mesh.facets.vertices[used & (mesh.facets.entities == tag)]):
                continue
            centres = cad.nearest_parameters(2, tag, mesh.points[faces].mean(axis=1))
            triangles.append(_Patch(tag, faces, centres))
            edges = faces_of(faces, 2).reshape(-1, 2)
            first = np.unique(numbered(edges)[0], return_index=True)[1]
            known = np.vstack([lines.vertices, *(patch.vertices for patch in on_surfaces)])
            if len(first := first[~among(edges[first], known)]):
                on_surfaces.append(_Patch(tag, edges[first], centres[first // 3]))
    return Outline(mesh.points, on_curves, on_surfaces, triangles)


def _spans(mesh: StraightMesh, tag: int, edges: np.ndarray) -> np.ndarray:
    """The curve's parameter at both ends of each edge."""
    bounds = np.ravel(gmsh.model.getParametrizationBounds(1, tag))
    nodes, _, t = gmsh.model.mesh.getNodes(1, tag)
    inner, known = np.searchsorted(mesh.nodes, nodes), np.full(len(mesh.points), np.nan)
    if len(inner):
        points = mesh.points[inner]
        # Nodes that were copied or extruded have rough parameters, or none.
        if len(t) != len(inner) or norm(cad.values(1, tag, t) - points).max() > 1e-6 * mesh.extent:
            t = cad.nearest_parameters(1, tag, points)[:, 0]
        for _ in range(2):
            slope = cad.tangents(tag, t)
            t = t + np.nan_to_num(dot(points - cad.values(1, tag, t), slope) / dot(slope, slope))
        known[inner] = t
    spans, ends = known[edges], cad.values(1, tag, bounds)
    if norm(ends[1] - ends[0]) > 1e-7 * mesh.extent:
        which = norm(mesh.points[edges][:, :, None] - ends).argmin(axis=2)
    else:  # The curve is closed, so only the edge's other end tells which bound is meant.
        which = np.where(spans[:, ::-1] == np.nanmin(known, initial=np.inf), 0, 1)
    return np.where(np.isnan(spans), bounds[which], spans)


def _chebyshev(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Fractions of an edge that crowd towards its ends, also as barycentric points."""
    s = (1 - np.cos(np.pi * np.arange(order + 1) / order)) / 2
    return s, np.column_stack([1 - s, s])


def _curve_edges(points: np.ndarray, patch: _Patch, order: int) -> Bent:
    tag, edges, spans = patch
    s, places = _chebyshev(order)
    ends = cad.values(1, tag, spans)
    nodes = cad.values(1, tag, cad.along_curve(tag, spans, s))
    bulges = bulges_through(places, nodes - places @ ends)

    s, places = _chebyshev(6 * order + 1)
    t = cad.along_curve(tag, spans, s)
    miss = places @ ends + bernstein(1, order).values(bulges, places) - cad.values(1, tag, t)
    # A shift along the curve counts only as far as the curve turns meanwhile.
    slope = cad.tangents(tag, t)
    across = norm(np.cross(miss, slope)) / norm(slope)
    turning = 4 * dot(miss, miss) / norm(np.diff(ends, axis=1))
    errors = MARGIN * np.fmin(across + turning, norm(miss)).max(axis=1)
    return Bent(edges, bulges, errors + norm(points[edges] - ends).max(axis=1), errors)


def _surface_edges(points: np.ndarray, patch: _Patch, order: int) -> Bent:
    """Their distances are measured with the triangles."""
    tag, edges, guesses = patch
    s, places = _chebyshev(order)
    ends = points[edges]
    middles = cad.projected(tag, ends.mean(axis=1, keepdims=True), guesses)[:, 0]
    nodes = cad.arc(ends, middles, s)
    nodes[:, 1:-1] = cad.projected(tag, nodes[:, 1:-1], guesses)
    return Bent(edges, bulges_through(places, nodes - places @ ends), *np.zeros((2, len(edges))))


def _triangles(
    points: np.ndarray, patch: _Patch, order: int, edges: Bent, tolerance: float
) -> Bent:
    tag, faces, guesses = patch
    basis, corners = bernstein(2, order), points[faces]
    rims = np.zeros((len(faces), len(basis), 3))
    if blended := bent(faces, edges.vertices, edges.bulges):
        rims[blended.cells] = blended.bulges
    displacements, inner = np.zeros(rims.shape), (basis.powers > 0).all(axis=1)
    if inner.any():
        nodes = basis.lattice[inner] @ corners + basis.values(rims, basis.lattice[inner])
        displacements[:, inner] = cad.projected(tag, nodes, guesses) - nodes
    bulges = bulges_through(basis.lattice, displacements)

    # Crowded towards the rim, where the error of interpolation swings fastest.
    places = np.sin(np.pi / 2 * bernstein(2, 3 * order + 1).lattice) ** 1.5
    places /= places.sum(axis=1, keepdims=True)
    samples = places @ corners + basis.values(rims + bulges, places)
    gaps = norm(cad.projected(tag, samples, guesses) - samples)
    distances = MARGIN * gaps.max(axis=1)
    # A CAD model's curves and points may lie off its surfaces, and no mesh mends that.
    on_curve = among(faces_of(faces, 2), edges.vertices[edges.distances > 0])
    loose = (on_curve[:, None, ::-1] & (places == 0)).any(axis=2) | (places == 1).any(axis=1)
    slack = np.maximum(MARGIN * (gaps * loose).max(axis=1) - tolerance, 0)
    return Bent(faces, bulges, distances, np.maximum(distances - 3 * slack, 0))


def _joined(parts: list[Bent]) -> Bent:
    return Bent(*map(np.concatenate, zip(*parts, strict=True)))
