"""Has Gmsh mesh the two sides of each periodic pair alike.

Sides that cannot be paired at all are left as they are: `meshes.periodic.pairing` then says why.
"""

from fnmatch import fnmatchcase
from typing import NamedTuple

import gmsh
import numpy as np

from meshes.drawings.cad import copies, corners_of
from meshes.drawings.meshing import Meshed
from meshes.drawings.model import Model, PhysicalGroup, logged
from meshes.initial import sides
from meshes.initial.data import MeshData, MeshError
from meshes.periodic.matching import Matcher
from meshes.simplex import motions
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
    links = [set(link) for link in copies(model.dimension - 1).items()]
    pairs, taken = [], set[int]()
    for one, other in names:
        first, second = _side(one, groups), _side(other, groups)
        if not first or not second or first & second or (first | second) & taken:
            continue
        taken |= first | second
        if first | second != set().union(
            *(link for link in links if link & first and link & second)
        ):
            pairs.append(Pair((one, other), sorted(first), sorted(second)))
    return pairs


def _side(name: str, groups: list[PhysicalGroup]) -> set[int]:
    """The groups that a name matches, or else all, as far as they are chosen by position."""
    drawn = _matching(name, [group for group in groups if group.tag is not None])
    tags = {tag for group in drawn for tag in group.entities}
    chosen = next((set(g.entities) for g in groups if g.tag is None and g.name == name), tags)
    return chosen & tags if drawn else chosen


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


class Sides:
    """A mesh of the drawing. Unlike the drawing, it knows which way its boundaries face."""

    def __init__(self, meshed: Meshed) -> None:
        mesh, curves, deviation = meshed[:3]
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
        starts, ends = (corners_of(self.dimension, tags) for tags in (pair.first, pair.second))
        turns = motions.shape_turns(a, b)
        if self.dimension == 3 and len(starts) == len(ends) > 2:  # principal axes may be undecided
            others = list(motions.point_motions(starts, ends, near))
            turns += [motion.matrix for motion in motions.by_plainness(others, a.reach)]
        turn = next((turn for turn in turns if motions.misfit(a, b, turn) <= slack), None)
        return None if turn is None else _sharpened(motions.between(a, b, turn), starts, ends, near)

    def twins(self, pair: Pair, motion: Motion) -> dict[int, int | None]:
        """For each surface of the first side, the one of the second that it is moved onto."""
        shapes = [self.shape([tag]) for tag in pair.second]
        centroids, twins = np.array([shape.centroid for shape in shapes]), {}
        for tag in pair.first:
            shape = self.shape([tag])
            slack = 10 * (_SLACK + 100 * self.deviation / shape.reach)
            distances = np.linalg.norm(centroids - motion(shape.centroid), axis=1)
            alike = [
                pair.second[k]
                for k in np.flatnonzero(distances <= slack * shape.reach)
                if motions.misfit(shape, shapes[k], motion.matrix) <= slack
            ]
            twins[tag] = alike[0] if len(alike) == 1 else None
        return twins

    def is_split_alike(self, pair: Pair, motion: Motion) -> bool:
        starts, ends = corners_of(3, pair.first), corners_of(3, pair.second)
        if len(starts) != len(ends) or None in self.twins(pair, motion).values():
            return False
        return bool((nearest(ends, motion(starts))[0] <= _SLACK * self.extent).all())

    def copy_surfaces(self, pair: Pair, motion: Motion) -> None:
        """Makes each surface of the second side a copy of one of the first."""
        affine, originals = np.vstack([np.column_stack(motion), [0, 0, 0, 1]]), copies(2)
        for tag, twin in self.twins(pair, motion).items():
            if twin is None:
                raise refusal(pair, 3, f"surface {tag} has no counterpart of its own")
            if originals.get(tag) != twin and (errors := _copy(twin, tag, affine)):
                raise refusal(pair, 3, f"Gmsh says: {errors[0]}")

    def check(self, pair: Pair, motion: Motion) -> None:
        """Gmsh drops some requests without an error."""
        if not Matcher(self.data, self.side(pair.first), self.side(pair.second)).under(motion):
            raise refusal(pair, self.dimension, "their facets still differ")


def _copy(copy: int, original: int, affine: np.ndarray) -> list[str]:
    return logged(lambda: gmsh.model.mesh.setPeriodic(2, [copy], [original], affine.ravel()))[0]


def _sharpened(motion: Motion, starts: np.ndarray, ends: np.ndarray, near: float) -> Motion:
    """The drawing's points are more exact than integrals over a mesh, and Gmsh is strict."""
    if not len(starts) or not len(ends):
        return motion
    distances, rows = nearest(ends, motion(starts))
    starts, ends, d = starts[distances <= near], ends[rows[distances <= near]], starts.shape[1]
    if not len(starts):
        return motion
    if motion.angle and np.linalg.matrix_rank(starts - starts[0], 100 * near) >= d - 1:
        return motions.fitted(starts, ends)
    return Motion(motion.matrix, (ends - starts @ motion.matrix.T).mean(axis=0))


def refusal(pair: Pair, dimension: int, cause: str) -> MeshError:
    parts = "curves" if dimension == 2 else "surfaces, curves and points"
    return MeshError(
        f"the boundaries '{pair.names[0]}' and '{pair.names[1]}' cannot be meshed alike: {cause}. "
        f"Draw one as a shifted or rotated copy of the other, split into the same {parts}; "
        "BooleanFragments with a moved copy of each side does that."
    )
