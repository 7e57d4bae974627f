"""Finds the partner of each facet of a side on another side, or says why there is none."""

from typing import NamedTuple

import numpy as np

from meshes.initial import sides
from meshes.initial.data import MeshData, MeshError
from meshes.simplex import geometry, motions
from meshes.simplex.bernstein import bernstein
from meshes.simplex.graphs import facets_of
from meshes.simplex.motions import Motion, Shape
from meshes.simplex.nearest import nearest
from meshes.slips import Slip

_LOOSE = 1e-7  # of the mesh's size
_OF_A_FACET = 0.05  # of its shortest edge: beyond, a vertex is another one
_CORNER = np.radians(59)  # a sharper kink is not that of a polygon which stands for a curve


class Match(NamedTuple):
    """For each facet of the first side, its partner, and that one's local vertices in its order."""

    motion: Motion
    partners: np.ndarray
    local: np.ndarray


class Matcher:
    """Tests motions from one side of a mesh to another."""

    def __init__(self, mesh: MeshData, first: np.ndarray, second: np.ndarray) -> None:
        self.mesh, self.first, self.second = mesh, first, second
        self.tolerance = max(_LOOSE * sides.size_of(mesh), 8 * mesh.rounding)
        self.corners = mesh.points[sides.vertices_of(mesh, first)]
        self.far_corners = mesh.points[sides.vertices_of(mesh, second)]
        self.centres, self.targets = self.corners.mean(axis=1), self.far_corners.mean(axis=1)
        self.near = _OF_A_FACET * geometry.edge_lengths(self.corners).min(axis=1)
        self.shapes = [Shape.of(*sides.quadrature(mesh, side)) for side in (first, second)]
        self.noise = 10 * self.tolerance / self.shapes[0].reach

    def simplest(self) -> Match | None:
        """The match by no motion, else by a shift, else by the least rotation."""
        if len(self.first) != len(self.second):
            return None
        start, end = self.centres.mean(axis=0), self.targets.mean(axis=0)
        same, *turns = motions.plain_turns(*self.shapes)
        # Arcs that have slid by less than the tolerance, as in an air gap, are still turned.
        if self.mesh.curves and np.linalg.norm(end - start) < 1e3 * self.tolerance:
            turn = motions.shape_turns(*self.shapes)[0]
            slid = Motion(turn, end - turn @ start)
            if (turn != same).any() and (match := self.under(slid, refit=True)):
                return match
        match = self.under(Motion(same, 0 * end)) or self.under(Motion(same, end - start))
        for turn in turns:
            match = match or self.under(Motion(turn, end - turn @ start), refit=True)
        return match

    def any_other(self) -> Match | None:
        if len(self.first) != len(self.second):
            return None
        both = (self.first, self.second)
        starts, ends = (self.mesh.points[np.unique(sides.vertices_of(self.mesh, s))] for s in both)
        few = slice(None, None, len(self.first) // 16 + 1)
        likely = [
            motion
            for motion in motions.point_motions(starts, ends, self.tolerance)
            if (nearest(self.targets, motion(self.centres[few]))[0] <= 4 * self.near[few]).all()
        ]
        tried = (self.under(m, True) for m in motions.by_plainness(likely, self.shapes[0].reach))
        return next(filter(None, tried), None)

    def under(self, motion: Motion, refit: bool = False) -> Match | None:
        """The match under this motion or, with `refit`, under the best one near it."""
        mesh, d = self.mesh, self.mesh.dimension
        rows = nearest(self.targets, motion(self.centres))[1]
        if not len(rows) == len(np.unique(rows)) == len(self.second):
            return None
        gaps = motion(self.corners)[:, :, None] - self.far_corners[rows, None]
        partners, order = self.second[rows], np.linalg.norm(gaps, axis=3).argmin(axis=2)
        local = np.take_along_axis(geometry.facet_vertices(partners[:, 1], d), order, axis=1)
        targets = mesh.points[mesh.cells[partners[:, :1], local]]
        if refit:
            motion = motions.fitted(self.corners.reshape(-1, d), targets.reshape(-1, d))
        allowed = np.minimum(self.tolerance, self.near)[:, None]
        if (np.linalg.norm(motion(self.corners) - targets, axis=2) > allowed).any():
            return None
        normals = sides.normals_of(mesh, self.first) @ motion.matrix.T
        if ((normals * sides.normals_of(mesh, partners)).sum(axis=1) > 0).any():
            return None
        basis = bernstein(d - 1, sides.order_of(mesh))
        bulges = sides.bulges_of(mesh, self.first) @ motion.matrix.T
        misses = basis.basis(basis.lattice) @ (bulges - sides.bulges_of(mesh, partners, local))
        if (np.linalg.norm(misses, axis=2) > 2 * allowed).any():
            return None
        return Match(motion, partners, local)

    def slack(self) -> float:
        """How much the integrals of two meshes of one shape may differ."""
        kink = max(_largest_kink(self.mesh, side) for side in (self.first, self.second))
        return self.noise + (kink / 2) ** (sides.order_of(self.mesh) + 1)

    def twists(self, motion: Motion, turn: np.ndarray) -> bool:
        """Whether a motion only adds a symmetry of the shape to a plain one that fits it.

        Such a twist may happen to fit the facets, but it is not what is meant.
        """
        apart = abs(Motion(motion.matrix @ turn.T, motion.shift).angle)
        if motions.misfit(self.shapes[0], self.shapes[1], turn) <= self.noise:
            return apart > 0.01
        # On coarse polygons a wrong rotation can seem to fit, so only a clear screw counts.
        return apart > 45 and motions.slides(motion, self.shapes[0].reach)


def matched(
    mesh: MeshData, first: np.ndarray, second: np.ndarray, names: tuple[str, str]
) -> tuple[Match, list[Slip]]:
    """The match, and warnings. Refuses sides that differ in shape, or in their facets."""
    matcher = Matcher(mesh, first, second)
    if match := matcher.simplest():
        return match, []
    (a, b), slack = matcher.shapes, matcher.slack()
    both = f"the boundaries '{names[0]}' and '{names[1]}'"
    turns = motions.plain_turns(a, b)
    fitting = [turn for turn in turns if motions.misfit(a, b, turn) <= slack]
    apart = np.linalg.norm(a.centroid - b.centroid)
    coincide = motions.misfit(a, b, turns[0]) <= slack and apart <= slack * a.reach
    match = matcher.any_other()
    if match and (coincide or not any(matcher.twists(match.motion, turn) for turn in fitting)):
        warning = (
            f"The facets of {both} match only after a turn by {match.motion.angle:.6g} degrees, "
            "so the parts are joined as if one were turned by that angle. To join them as they "
            "lie, give both the same vertices, or give the drawing as the mesh file."
        )
        return match, [Slip("turned_sides", warning)] if coincide else []
    if fitting := fitting or _fitting(a, b, slack):
        motion = motions.between(a, b, fitting[0])
        worst = nearest(matcher.targets, motion(matcher.centres))[0].argmax()
        raise MeshError(
            f"{both} have the same shape but are meshed differently: they have {len(first)} and "
            f"{len(second)} facets, whose vertices or curves do not match, as near "
            f"{sides.place(matcher.centres[worst], a.reach)}. Give the drawing as the mesh file, "
            "with a Physical group for each side, "
            f"or mesh it again with Periodic {('Curve', 'Surface')[mesh.dimension - 2]} in Gmsh."
        )
    mirrored = a.turned(np.diag([-1.0, 1.0, 1.0][: mesh.dimension]))
    fault, remedy = "differ in shape", "Check that each holds one whole side of the period."
    if _fitting(mirrored, b, slack) or _fitting(mirrored.reversed(), b, slack):
        fault = "are mirror images"
        remedy = "Model a whole period, or give a plane of symmetry dirichlet or neumann data."
    raise MeshError(
        f"{both} {fault}: no shift or rotation takes one onto the other with the domain "
        f"on its far side. Their {('lengths', 'areas')[mesh.dimension - 2]} are {a.measure:.8g} "
        f"and {b.measure:.8g}, and their centres {sides.place(a.centroid, a.reach)} and "
        f"{sides.place(b.centroid, b.reach)}. {remedy}"
    )


def _fitting(first: Shape, second: Shape, slack: float) -> list[np.ndarray]:
    turns = motions.shape_turns(first, second)
    return [turn for turn in turns if motions.misfit(first, second, turn) <= slack]


def _largest_kink(mesh: MeshData, side: np.ndarray) -> float:
    """Between neighbouring facets, and in 3D between the edges of the side's outline too."""
    facets = sides.vertices_of(mesh, side)
    kink, outline = _kink(facets, sides.normals_of(mesh, side))
    if mesh.dimension == 2 or not len(outline):
        return kink
    chords = mesh.points[outline[:, 1]] - mesh.points[outline[:, 0]]
    return max(kink, _kink(outline, chords / np.linalg.norm(chords, axis=1)[:, None])[0])


def _kink(simplices: np.ndarray, directions: np.ndarray) -> tuple[float, np.ndarray]:
    """The largest angle between neighbours' directions short of a corner, and the outline."""
    joints = facets_of(simplices)
    first, second = directions[joints.cells[joints.counts > 1].T]
    angles = np.arccos(abs((first * second).sum(axis=1)).clip(max=1))
    return float(angles[angles < _CORNER].max(initial=0)), joints.vertices[joints.counts == 1]
