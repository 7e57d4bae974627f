"""Meshes a drawing to find the motions of its periodic pairs, and then again to match."""

from meshes.drawings import periodic
from meshes.drawings.contacts import check_contacts
from meshes.drawings.exchange import Request
from meshes.drawings.imprinting import can_imprint, imprinted
from meshes.drawings.meshing import meshed
from meshes.drawings.model import Model, copies
from meshes.drawings.periodic_curves import share_nodes
from meshes.drawings.sizing import own_sizes_kept
from meshes.drawings.straight import StraightMesh
from meshes.simplex.curves import Curves
from meshes.simplex.motions import Motion

type Result = tuple[StraightMesh, Curves | None, float, list[str]]
type Moved = list[tuple[periodic.Pair, Motion]]


def meshed_alike(model: Model, request: Request) -> tuple[Model, Result]:
    """The model, whose surfaces may have been split, and what `meshed` returns for it."""
    if not (pairs := periodic.wanted(model, request.periodic)):
        return model, meshed(model, request.size, request.transfinite)
    mesh, curves, deviation, _ = first = _draft(model, request)
    if mesh.is_shell:
        return model, first
    draft = periodic.Meshed(mesh, curves, deviation)
    moved = [(pair, motion) for pair in pairs if (motion := draft.motion(pair))]
    if model.dimension == 3:
        alike = all(draft.is_split_alike(pair, motion) for pair, motion in moved)
        # Splitting would lose the drawing's own constraints, and close its slits.
        constrained = request.transfinite or copies(2)
        if not alike and not constrained and can_imprint() and not check_contacts(mesh, curves):
            model, moved = _split(model, moved)
            draft = periodic.Meshed(*_draft(model, request)[:3])
        for pair, motion in moved:
            draft.copy_surfaces(pair, motion)

    def share() -> None:
        for pair, motion in moved:
            share_nodes(pair, motion, draft.extent)

    result = meshed(
        model, request.size, request.transfinite, share if model.dimension == 2 else None
    )
    final = periodic.Meshed(*result[:3])
    for pair, motion in moved:
        final.check(pair, motion)
    return model, result


def _draft(model: Model, request: Request) -> Result:
    with own_sizes_kept():
        return meshed(model, None, request.transfinite)


def _split(model: Model, moved: Moved) -> tuple[Model, Moved]:
    """A point that one pair adds on an edge must be passed on by the others, hence the rounds."""
    names, motions = [pair.names for pair, _ in moved], [motion for _, motion in moved]
    for _ in range(min(len(moved), 2)):
        for k, motion in enumerate(motions):
            model = imprinted(model, periodic.wanted(model, names)[k], motion)
    return model, list(zip(periodic.wanted(model, names), motions, strict=True))
