"""Has Gmsh mesh the two sides of each periodic pair alike.

Sides that cannot be paired at all are left as they are: `meshes.periodic.pairing` then says why.
"""

from fnmatch import fnmatchcase
from typing import NamedTuple

import gmsh
import numpy as np

from meshes.drawings.model import Model, PhysicalGroup, copies, logged
from meshes.drawings.straight import StraightMesh
from meshes.initial import sides
from meshes.initial.data import MeshData, MeshError
from meshes.periodic.matching import Matcher
from meshes.simplex import motions
from meshes.simplex.curves import Curves
from meshes.simplex.motions import Motion, Shape
from meshes.simplex.nearest import nearest

_SLACK = 1e-5  # between the integrals of two curved meshes of one shape


class Pair(NamedTuple):
    """The names, and the tags of each side's curves or surfaces."""

    names: tuple[str, str]
    first: list[int]
    second: list[int]


def wanted(model: Model, names: list[tuple[str, str]]) -> list[Pair]:
    """The pairs that name groups, and that the drawing's own Periodic statements do not cover."""
    groups = [group for group in model.groups if group.dimension == model.dimension - 1]
    own, pairs, taken = copies(model.dimension - 1), [], set[int]()
    for one, other in names:
        first, second = (
            {tag for group in _matching(name, groups) for tag in group.entities}
            for name in (one, other)
        )
        if not first or not second or first & second or (first | second) & taken:
            continue
        taken |= first | second
        if first | second != {tag for link in _links(own, first, second) for tag in link}:
            pairs.append(Pair((one, other), sorted(first), sorted(second)))
    return pairs


def _links(own: dict[int, int], first: set[int], second: set[int]) -> list[set[int]]:
    links = ({copy, original} for copy, original in own.items())
    return [link for link in links if link & first and link & second]


def _matching(pattern: str, groups: list[PhysicalGroup]) -> list[PhysicalGroup]:
    """As in problem files: by name, by tag, as a glob, and then in any letter case."""
    keyed, folded = [(g.name or str(g.tag), g) for g in groups], pattern.casefold()
    exact = (
        [group for group in groups if group.name == pattern]
        or [group for group in groups if str(group.tag) == pattern]
        or [group for key, group in keyed if fnmatchcase(key, pattern)]
    )
    if exact:
        return exact
    if alike := [group for key, group in keyed if key.casefold() == folded]:
        return alike if len(alike) == 1 else []
    return [group for key, group in keyed if fnmatchcase(key.casefold(), folded)]


class Meshed:
    """A mesh of the drawing. Unlike the drawing, it knows which way its boundaries face."""

    def __init__(self, mesh: StraightMesh, curves: Curves | None, deviation: float) -> None:
        self.facets, self.dimension, self.extent = mesh.facets, mesh.dimension, mesh.extent
        self.data = MeshData(mesh.points[:, : mesh.dimension], mesh.cells.vertices, curves=curves)
        self.exterior, self.deviation = sides.is_exterior(self.data), deviation

    def side(self, tags: list[int]) -> np.ndarray:
        return sides.side_with(self.data, self.facets.vertices[np.isin(self.facets.entities, tags)])

    def shape(self, tags: list[int]) -> Shape:
        return Shape.of(*sides.quadrature(self.data, self.side(tags)))

    def motion(self, pair: Pair) -> Motion | None:
        """From the first side to the second; None if there is none, or a side is not outside."""
        for side in map(self.side, (pair.first, pair.second)):
            if not len(side) or not self.exterior[*side.T].all():
                return None
        a, b = self.shape(pair.first), self.shape(pair.second)
        slack = _SLACK + 100 * self.deviation / a.reach
        near = slack * a.reach
        own, theirs = (corners_of(self.dimension, tags) for tags in (pair.first, pair.second))
        turns = motions.shape_turns(a, b)
        if self.dimension == 3 and len(own) == len(theirs) > 2:  # principal axes may be undecided
            others = list(motions.point_motions(own, theirs, near))
            turns += [motion.matrix for motion in motions.by_plainness(others, a.reach)]
        turn = next((turn for turn in turns if motions.misfit(a, b, turn) <= slack), None)
        return None if turn is None else _sharpened(motions.between(a, b, turn), own, theirs, near)

    def twins(self, pair: Pair, motion: Motion) -> dict[int, int | None]:
        """For each surface of the first side, the one of the second that it is moved onto."""
        theirs = [self.shape([tag]) for tag in pair.second]
        centroids, twins = np.array([shape.centroid for shape in theirs]), {}
        for tag in pair.first:
            shape = self.shape([tag])
            slack = 10 * (_SLACK + 100 * self.deviation / shape.reach)
            distances = np.linalg.norm(centroids - motion(shape.centroid), axis=1)
            found = [
                pair.second[k]
                for k in np.flatnonzero(distances <= slack * shape.reach)
                if motions.misfit(shape, theirs[k], motion.matrix) <= slack
            ]
            twins[tag] = found[0] if len(found) == 1 else None
        return twins

    def is_split_alike(self, pair: Pair, motion: Motion) -> bool:
        own, theirs = corners_of(3, pair.first), corners_of(3, pair.second)
        if len(own) != len(theirs) or None in self.twins(pair, motion).values():
            return False
        return bool((nearest(theirs, motion(own))[0] <= _SLACK * self.extent).all())

    def copy_surfaces(self, pair: Pair, motion: Motion) -> None:
        """Makes each surface of the second side a copy of one of the first."""
        affine, own = np.vstack([np.column_stack(motion), [0, 0, 0, 1]]), copies(2)
        for tag, twin in self.twins(pair, motion).items():
            if twin is None:
                raise refusal(pair, 3, f"surface {tag} has no counterpart of its own")
            if own.get(tag) != twin and (errors := _copy(twin, tag, affine)):
                raise refusal(pair, 3, f"Gmsh says: {errors[0]}")

    def check(self, pair: Pair, motion: Motion) -> None:
        """Gmsh drops some requests without an error."""
        if not Matcher(self.data, self.side(pair.first), self.side(pair.second)).under(motion):
            raise refusal(pair, self.dimension, "their facets still differ")


def _copy(copy: int, original: int, affine: np.ndarray) -> list[str]:
    return logged(lambda: gmsh.model.mesh.setPeriodic(2, [copy], [original], affine.ravel()))[0]


def corners_of(dimension: int, tags: list[int]) -> np.ndarray:
    """The drawing's points on these curves, or in 3D on these surfaces."""
    entities = [(dimension - 1, tag) for tag in tags]
    points = set(gmsh.model.getBoundary(entities, combined=False, oriented=False, recursive=True))
    found = [gmsh.model.getValue(0, abs(tag), []) for _, tag in sorted(points)]
    return np.reshape(found, (-1, 3))[:, :dimension]


def _sharpened(motion: Motion, own: np.ndarray, theirs: np.ndarray, near: float) -> Motion:
    """The drawing's points are more exact than integrals over a mesh, and Gmsh is strict."""
    if not len(own) or not len(theirs):
        return motion
    distances, rows = nearest(theirs, motion(own))
    own, theirs, d = own[distances <= near], theirs[rows[distances <= near]], own.shape[1]
    if not len(own):
        return motion
    if motion.angle and np.linalg.matrix_rank(own - own[0], 100 * near) >= d - 1:
        return motions.fitted(own, theirs)
    return Motion(motion.matrix, (theirs - own @ motion.matrix.T).mean(axis=0))


def refusal(pair: Pair, dimension: int, cause: str) -> MeshError:
    parts = "curves" if dimension == 2 else "surfaces, curves and points"
    return MeshError(
        f"the boundaries '{pair.names[0]}' and '{pair.names[1]}' cannot be meshed alike: {cause}. "
        f"Draw one as a shifted or rotated copy of the other, split into the same {parts}; "
        "BooleanFragments with a moved copy of each side does that."
    )
