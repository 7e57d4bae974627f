"""Curved cells that follow the drawing and do not fold, and how far they stray from it."""

from typing import NamedTuple

import gmsh
import numpy as np

from meshes.drawings import cad
from meshes.drawings.cad import dot, norm
from meshes.drawings.straight import StraightMesh, among, faces_of
from meshes.initial.sides import set_numbers
from meshes.simplex.bernstein import basis_of, bernstein
from meshes.simplex.curves import (
    MAX_ORDER,
    Curves,
    batches,
    bent,
    bulges_through,
    jacobians,
    least_densities,
)

ORDER = {2: 8, 3: 6}  # the mesh is made fine enough for these
ROOM = 1.1  # for the round-off that the deviation also counts
MARGIN = 1.25  # for what lies between the points at which distances are measured
LEAST_DENSITY = 0.4
MOST_STRETCH = 2.0
_MANY = 2000  # triangles
_DENSE = 10_000  # points on a spline, of which there are at most 30 times as many in all
_ROUND_OFF = 2e-14  # of the extent: a smaller bulge, as along a cylinder, is dropped

type Tags = dict[int, list[int]]  # of entities, by their dimension
# The tag of a curved surface, the simplices on it, and its parameters at their centres.
type Patch = tuple[int, np.ndarray, np.ndarray]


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


class Outline:
    """The parts of a mesh that lie on the `curved` entities."""

    def __init__(self, mesh: StraightMesh, curved: Tags) -> None:
        self.mesh, lines, facets = mesh, mesh.elements[1], mesh.facets
        used = among(lines.vertices, faces_of(mesh.cells.vertices, 2))  # not so construction lines
        self.on_curves = mesh.edges(used & np.isin(lines.entities, curved[1]))
        splines = [tag for tag in curved[1] if gmsh.model.getType(1, tag) not in cad.CONICS]
        self.on_splines = np.isin(self.on_curves.tags, splines)
        self.on_surfaces: list[Patch] = []
        self.triangles: list[Patch] = []
        for tag in curved.get(2, ()):
            if not len(faces := facets.vertices[(mesh.sharing > 0) & (facets.entities == tag)]):
                continue
            centres = cad.nearest_parameters(2, tag, mesh.points[faces].mean(axis=1))
            self.triangles.append((tag, faces, centres))
            edges = faces_of(faces, 2).reshape(-1, 2)
            first = np.unique(set_numbers(edges), return_index=True)[1]
            known = np.vstack([lines.vertices, *(others for _, others, _ in self.on_surfaces)])
            if len(first := first[~among(edges[first], known)]):
                self.on_surfaces.append((tag, edges[first], centres[first // 3]))

    def fitted(self, order: int) -> list[Bent]:
        """The edges and then the triangles, as far as there are any."""
        edges = [self._curve_edges(order)] if len(self.on_splines) else []
        edges += [_surface_edges(self.mesh.points, patch, order) for patch in self.on_surfaces]
        if not edges:
            return []
        joined = _joined(edges)
        faces = [_triangles(self.mesh, patch, order, joined) for patch in self.triangles]
        return [joined, _joined(faces)] if faces else [joined]

    def first_fit(self) -> list[Bent]:
        """A fit that meets the tolerance, or else the one of `ORDER`."""
        # Many triangles are costly at that order, and mostly small enough for a lower one.
        if sum(len(faces) for _, faces, _ in self.triangles) > _MANY:
            for order in range(3, ORDER[3] - 1):
                if _error(fit := self.fitted(order)) <= self.mesh.tolerance:
                    return fit
        return self.fitted(ORDER[self.mesh.dimension])

    def lowest_fit(self, fit: list[Bent]) -> list[Bent]:
        """The fit of the lowest order that meets the tolerance, given the `first_fit`."""
        d, tolerance = self.mesh.dimension, self.mesh.tolerance
        if _error(fit) > tolerance:
            for order in range(ORDER[d] + 1, MAX_ORDER[d] + 1):
                if _error(higher := self.fitted(order)) <= tolerance:
                    return higher
            tolerance = 2 * _error(fit)  # a high order that gains little is not worth its cost
        for order in range(basis_of(fit[0].bulges, 1).degree - 1, 1, -1):
            if _error(lower := self.fitted(order)) > tolerance:
                break
            fit = lower
        return fit

    def measure_densely(self, edges: Bent) -> None:
        """An edge may span any number of a spline's points, and miss a bump between its samples."""
        splines = np.unique(self.on_curves.tags[self.on_splines]).tolist()
        for tag in splines:
            part = self.on_curves.taken(rows := np.flatnonzero(self.on_curves.tags == tag))
            s = np.linspace(0, 1, 3 + int(_DENSE * min(1, 30 / len(splines)) / len(rows)))
            targets = cad.values(1, tag, part.parameters(s))
            misses = _distances(self.mesh.points[part.vertices], edges.bulges[rows], targets)
            edges.distances[rows] = np.fmax(edges.distances[rows], MARGIN * misses.max(axis=1))

    def _curve_edges(self, order: int) -> Bent:
        vertices, tags, spans = self.on_curves
        (s, places), (dense, checks) = _chebyshev(order), _chebyshev(6 * order + 1)
        t, rows = self.on_curves.parameters(both := np.append(s, dense)), self.on_splines
        if rows.any():
            t[rows] = cad.along_splines(tags[rows], spans[rows], both)
        points = cad.values(1, tags, np.hstack([spans, t]))
        ends, nodes, samples = np.split(points, [2, 2 + len(s)], axis=1)
        bulges = bulges_through(places, nodes - places @ ends)

        miss = checks @ ends + bernstein(1, order).values(bulges, checks) - samples
        # A shift along the curve counts only as far as the curve turns meanwhile.
        slope = cad.tangents(tags, t[:, len(s) :])
        across = norm(np.cross(miss, slope)) / norm(slope)
        turning = 4 * dot(miss, miss) / norm(np.diff(ends, axis=1))
        errors = MARGIN * np.fmin(across + turning, norm(miss)).max(axis=1)
        offsets = norm(self.mesh.points[vertices] - ends).max(axis=1)
        return Bent(vertices, bulges, errors + offsets, errors)


def _error(fit: list[Bent]) -> float:
    return ROOM * max(float(part.errors.max()) for part in fit)


def _joined(parts: list[Bent]) -> Bent:
    return Bent(*map(np.concatenate, zip(*parts, strict=True)))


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


def _chebyshev(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Fractions of an edge that crowd towards its ends, also as barycentric points."""
    s = (1 - np.cos(np.pi * np.arange(order + 1) / order)) / 2
    return s, np.column_stack([1 - s, s])


def _surface_edges(points: np.ndarray, patch: Patch, order: int) -> Bent:
    """Their distances are measured with the triangles."""
    tag, edges, guesses = patch
    s, places = _chebyshev(order)
    ends = points[edges]
    middles = cad.projected(tag, ends.mean(axis=1, keepdims=True), guesses)[:, 0]
    nodes = cad.arc(ends, middles, s)
    nodes[:, 1:-1] = cad.projected(tag, nodes[:, 1:-1], guesses)
    return Bent(edges, bulges_through(places, nodes - places @ ends), *np.zeros((2, len(edges))))


def _triangles(mesh: StraightMesh, patch: Patch, order: int, edges: Bent) -> Bent:
    tag, faces, guesses = patch
    basis, corners = bernstein(2, order), mesh.points[faces]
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
    slack = np.maximum(MARGIN * (gaps * loose).max(axis=1) - mesh.tolerance, 0)
    return Bent(faces, bulges, distances, np.maximum(distances - 3 * slack, 0))


def curves_of(mesh: StraightMesh, fit: list[Bent]) -> Curves | None:
    curves = None
    for part in fit:
        rows = norm(part.bulges).max(axis=1) > _ROUND_OFF * mesh.extent
        bulges = part.bulges[rows, :, : mesh.dimension]
        curves = bent(mesh.cells.vertices, part.vertices[rows], bulges, curves)
    return curves


def around(mesh: StraightMesh, curves: Curves, vertices: np.ndarray) -> Curves:
    near = np.isin(mesh.cells.vertices[curves.cells], vertices).any(axis=1)
    return Curves(curves.cells[near], curves.bulges[near])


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
        cells = distorted(mesh, around(mesh, curves, mesh.cells.vertices[cells]))
    lost = [norm(a.bulges - b.bulges).max(axis=1) for a, b in zip(fit, flattened, strict=True)]
    distances = [part.distances + change for part, change in zip(fit, lost, strict=True)]
    worst = int(np.argmax([values.max() for values in distances]))
    deviation = distances[worst].max()
    if len(fit) > 1:  # a triangle also moves with its three edges
        deviation += 3 * lost[0].max()
    deviation += 4e-16 * abs(mesh.corners).max() + _ROUND_OFF * mesh.extent
    point = mesh.points[fit[worst].vertices[distances[worst].argmax()]].mean(axis=0)
    return curves, float(deviation), point
