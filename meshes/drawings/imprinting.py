"""Splits the surfaces of each side of a periodic pair where those of the other side are split."""

from dataclasses import replace

import gmsh

from meshes.drawings.cad import tags_of
from meshes.drawings.model import Model, logged
from meshes.drawings.periodic import Pair, refusal
from meshes.simplex.motions import Motion

type Entities = list[tuple[int, int]]


def can_imprint() -> bool:
    """Only OpenCASCADE has Boolean operations."""
    return sorted(tag for _, tag in gmsh.model.occ.getEntities(3)) == sorted(tags_of(3))


def imprinted(model: Model, pair: Pair, motion: Motion) -> Model:
    """Changes the geometry that Gmsh holds, and returns the model with its groups renumbered.

    This also joins parts that touch, so the drawing must have none that are meant to stay apart.
    """
    occ, held = gmsh.model.occ, [*gmsh.model.getEntities(3), *gmsh.model.getEntities(2)]
    pieces: list[Entities] = []

    def split() -> None:
        stamps = _moved_copies(pair.first, motion) + _moved_copies(pair.second, motion.inverse())
        pieces.extend(occ.fragment(held, stamps)[1])
        occ.synchronize()

    if errors := logged(split)[0]:
        raise refusal(pair, 3, f"Gmsh says: {errors[0]}")
    became = dict(zip(held, pieces[: len(held)], strict=True))
    groups = [
        group._replace(
            entities=sorted(
                {new for old in group.entities for _, new in became[group.dimension, old]}
            )
        )
        for group in model.groups
    ]
    return replace(model, groups=groups)


def _moved_copies(tags: list[int], motion: Motion) -> Entities:
    # A general affine map would turn planes and cylinders into splines.
    copies = gmsh.model.occ.copy([(2, tag) for tag in tags])
    if motion.angle:
        from scipy.spatial.transform import Rotation  # slow to import

        turn = Rotation.from_matrix(motion.matrix)
        gmsh.model.occ.rotate(copies, 0, 0, 0, *turn.as_rotvec(), turn.magnitude())
    gmsh.model.occ.translate(copies, *motion.shift)
    return copies
