"""Meshes a drawing to find the motions of its periodic pairs, and then again to match."""

from dataclasses import replace

from meshes.drawings import periodic
from meshes.drawings.cad import copies
from meshes.drawings.contacts import check_contacts
from meshes.drawings.exchange import Request
from meshes.drawings.imprinting import can_imprint, imprinted
from meshes.drawings.meshing import Meshed, meshed
from meshes.drawings.model import Model
from meshes.drawings.periodic_curves import share_nodes
from meshes.drawings.sizing import sizes_restored
from meshes.simplex.motions import Motion

type Moved = list[tuple[periodic.Pair, Motion]]


def meshed_alike(model: Model, request: Request) -> tuple[Model, Meshed]:
    """The model, whose surfaces may have been split, and what `meshed` returns for it."""
    if not (pairs := periodic.wanted(model, request.periodic)):
        return model, meshed(model, request)
    mesh, curves, *_ = first = _draft(model, request)
    if mesh.is_shell:
        return model, first
    draft = periodic.Sides(first)
    moved = [(pair, motion) for pair in pairs if (motion := draft.motion(pair))]
    if model.dimension == 3:
        alike = all(draft.is_split_alike(pair, motion) for pair, motion in moved)
        # Splitting would lose the drawing's own constraints, and close its slits.
        constrained = request.transfinite or copies(2)
        if not alike and not constrained and can_imprint() and not check_contacts(mesh, curves):
            model, moved = _split(model, moved)
            draft = periodic.Sides(_draft(model, request))
        for pair, motion in moved:
            draft.copy_surfaces(pair, motion)

    def share() -> None:
        for pair, motion in moved:
            share_nodes(pair, motion, draft.extent)

    result = meshed(model, request, share if model.dimension == 2 else None)
    final = periodic.Sides(result)
    for pair, motion in moved:
        final.check(pair, motion)
    return model, result


def _draft(model: Model, request: Request) -> Meshed:
    with sizes_restored():
        return meshed(model, replace(request, size=None))


def _split(model: Model, moved: Moved) -> tuple[Model, Moved]:
    """A point that one pair adds on an edge must be passed on by the others, hence the rounds."""
    names, motions = [pair.names for pair, _ in moved], [motion for _, motion in moved]
    for _ in range(min(len(moved), 2)):
        for k, motion in enumerate(motions):
            model = imprinted(model, periodic.wanted(model, names)[k], motion)
    return model, list(zip(periodic.wanted(model, names), motions, strict=True))
