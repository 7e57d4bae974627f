"""Meshes the sides of a drawing's periodic pairs to match.

In the plane, their motions follow from the curves. In space, a first mesh has to show them.
Sides that cannot be paired at all are left as they are: `meshes.periodic.pairing` then says why.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import gmsh
import numpy as np

from meshes.drawings import cad, plane_sides
from meshes.drawings.contacts import check_contacts
from meshes.drawings.meshing import Meshed, meshed
from meshes.drawings.model import Model, logged
from meshes.drawings.process import Request
from meshes.drawings.straight import Wireframe
from meshes.initial import sides
from meshes.initial.data import MeshData, MeshError, matching
from meshes.periodic.matching import Matcher
from meshes.simplex import motions
from meshes.simplex.motions import Motion, Shape
from meshes.simplex.nearest import nearest

_SLACK = 1e-5  # between the integrals of two curved meshes of one shape


@dataclass(eq=False)
class _Pair:
    """The names, and the tags of each side's curves or surfaces."""

    names: tuple[str, str]
    first: list[int]
    second: list[int]

    def refusal(self, cause: str) -> MeshError:
        return MeshError(
            f"the boundaries '{self.names[0]}' and '{self.names[1]}' cannot be meshed alike: "
            f"{cause}. Draw one as a shifted or rotated copy of the other, split into the same "
            "parts; BooleanFragments with a moved copy of each side does that."
        )


def meshed_alike(model: Model, request: Request) -> Meshed:
    """It may split the model's surfaces, and then renumbers its groups."""
    if not (pairs := _wanted(model, request)):
        return meshed(model, request)
    moves: dict[_Pair, Motion] = {}
    if model.dimension == 2:
        result = meshed(model, request, partial(_match_curves, pairs, moves))
    else:
        draft = _Sides(meshed(model, coarse := request._replace(size=None)))
        moves = {pair: motion for pair in pairs if (motion := draft.motion(pair))}
        alike = all(draft.is_split_alike(pair, motion) for pair, motion in moves.items())
        has_booleans = set(gmsh.model.occ.getEntities(3)) == set(gmsh.model.getEntities(3))
        # Splitting would lose the drawing's own constraints, and close its slits.
        may_split = has_booleans and not request.transfinite and not cad.copies(2)
        if may_split and not alike and not check_contacts(draft.mesh, draft.data.curves):
            # A point that one pair adds on an edge must be passed on by the others.
            for pair in list(moves) * min(len(moves), 2):
                _split(model, pair, moves)
            draft = _Sides(meshed(model, coarse))
        for pair, motion in moves.items():
            draft.copy_surfaces(pair, motion)
        result = meshed(model, request)
    final = _Sides(result)
    for pair, motion in moves.items():  # Gmsh drops some requests without an error
        if not Matcher(final.data, final.side(pair.first), final.side(pair.second)).under(motion):
            raise pair.refusal("their facets still differ")
    return result


def _wanted(model: Model, request: Request) -> list[_Pair]:
    """The pairs that have sides, and that the drawing's own Periodic statements do not cover."""

    def side(name: str) -> set[int]:
        groups = matching(name, model.groups[model.dimension - 1])
        named = {tag for group in groups for tag in group.members.tolist()}
        chosen = set(request.sides.get(name, named))
        return chosen & named if groups else chosen

    links = [set(link) for link in cad.copies(model.dimension - 1).items()]
    pairs, taken = [], set[int]()
    for names in request.periodic:
        first, second = map(side, names)
        if first and second and not (first & second or (first | second) & taken):
            taken |= first | second
            tied = {tag for link in links if link & first and link & second for tag in link}
            if tied != first | second:
                pairs.append(_Pair(names, sorted(first), sorted(second)))
    return pairs


class _Sides:
    """Of a mesh, which unlike the drawing knows which way its boundaries face."""

    def __init__(self, meshed: Meshed) -> None:
        self.mesh, self.deviation = meshed.mesh, meshed.deviation
        points = self.mesh.points[:, : self.mesh.dimension]
        self.data = MeshData(points, self.mesh.cells.vertices, curves=meshed.curves)

    def side(self, tags: list[int]) -> np.ndarray:
        return sides.side_with(self.data, self.mesh.facets.on(tags))

    def shape(self, tags: list[int]) -> Shape:
        return Shape.of(*sides.quadrature(self.data, self.side(tags)))

    def motion(self, pair: _Pair) -> Motion | None:
        """From the first side to the second; None if there is none, or a side is not outside."""
        both = pair.first, pair.second
        for tags in both:
            if self.mesh.sharing[np.isin(self.mesh.facets.entities, tags)].max(initial=0) != 1:
                return None
        return _motion(pair, self.shape(pair.first), self.shape(pair.second), self.deviation)

    def twins(self, pair: _Pair, motion: Motion) -> dict[int, int | None]:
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

    def is_split_alike(self, pair: _Pair, motion: Motion) -> bool:
        starts, ends = cad.corners_of(3, pair.first), cad.corners_of(3, pair.second)
        if len(starts) != len(ends) or None in self.twins(pair, motion).values():
            return False
        return bool((nearest(ends, motion(starts))[0] <= _SLACK * self.mesh.extent).all())

    def copy_surfaces(self, pair: _Pair, motion: Motion) -> None:
        """Makes each surface of the second side a copy of one of the first."""
        affine, originals = np.vstack([np.column_stack(motion), [0, 0, 0, 1]]), cad.copies(2)
        for tag, twin in self.twins(pair, motion).items():
            if twin is None:
                raise pair.refusal(f"surface {tag} has no counterpart of its own")
            copy = partial(gmsh.model.mesh.setPeriodic, 2, [twin], [tag], affine.ravel())
            if originals.get(tag) != twin and (errors := logged(copy)[0]):
                raise pair.refusal(f"Gmsh says: {errors[0]}")


def _motion(pair: _Pair, a: Shape, b: Shape, deviation: float) -> Motion | None:
    d, slack = len(a.centroid), _SLACK + 100 * deviation / a.reach
    near = slack * a.reach
    starts, ends = (cad.corners_of(d, tags) for tags in (pair.first, pair.second))
    turns = motions.shape_turns(a, b)
    if d == 3 and len(starts) == len(ends) > 2:  # principal axes may be undecided
        others = list(motions.point_motions(starts, ends, near))
        turns += [motion.matrix for motion in motions.by_plainness(others, a.reach)]
    turn = next((turn for turn in turns if motions.misfit(a, b, turn) <= slack), None)
    return None if turn is None else _sharpened(motions.between(a, b, turn), starts, ends, near)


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


def _split(model: Model, pair: _Pair, moves: dict[_Pair, Motion]) -> None:
    """Splits the surfaces of each side where the other's are split. Parts that touch are joined."""
    entities = [*gmsh.model.getEntities(3), *gmsh.model.getEntities(2)]
    pieces: dict[tuple[int, int], list[tuple[int, int]]] = {}

    def split() -> None:
        stamps = _moved(pair.first, moves[pair]) + _moved(pair.second, moves[pair].inverse())
        pieces.update(zip(entities, gmsh.model.occ.fragment(entities, stamps)[1], strict=False))
        gmsh.model.occ.synchronize()

    def renumbered(dimension: int, tags: Iterable[int]) -> list[int]:
        return sorted({new for old in tags for _, new in pieces[dimension, old]})

    if errors := logged(split)[0]:
        raise pair.refusal(f"Gmsh says: {errors[0]}")
    for d, groups in model.groups.items():
        groups[:] = [replace(g, members=np.array(renumbered(d, g.members))) for g in groups]
    for each in moves:
        each.first, each.second = renumbered(2, each.first), renumbered(2, each.second)


def _moved(tags: list[int], motion: Motion) -> list[tuple[int, int]]:
    """Copies of surfaces. A general affine map would turn planes and cylinders into splines."""
    copies = gmsh.model.occ.copy([(2, tag) for tag in tags])
    if motion.angle:
        from scipy.spatial.transform import Rotation  # slow to import

        turn = Rotation.from_matrix(motion.matrix)
        gmsh.model.occ.rotate(copies, 0, 0, 0, *turn.as_rotvec(), turn.magnitude())
    gmsh.model.occ.translate(copies, *motion.shift)
    return copies


def _match_curves(pairs: list[_Pair], moves: dict[_Pair, Motion], frame: Wireframe) -> None:
    """Enters the motions that there are in `moves`."""
    moves.clear()
    for pair in pairs:
        a, b = (plane_sides.shape(frame, tags) for tags in (pair.first, pair.second))
        if a and b and (motion := _motion(pair, a, b, 0)):
            moves[pair] = motion
            if lost := plane_sides.share_nodes(pair.first, pair.second, motion, frame.extent):
                raise pair.refusal(f"one does not pass through {lost}, as the other demands")
