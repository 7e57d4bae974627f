"""Parts that touch or overlap without sharing nodes.

In a sound mesh, no cell lies just outside a boundary facet and only its own lies just inside.
That one test covers doubled nodes, non-matching nodes, hanging nodes and overlaps.
"""

from collections.abc import Iterator

import numpy as np

from meshes.files.curved_facets import facet_curves
from meshes.files.simplices import Facets, location, mean_edges
from meshes.initial.data import MeshData
from meshes.simplex.bernstein import basis_of, bernstein
from meshes.simplex.curves import batches, cofactors, jacobians
from meshes.simplex.geometry import (
    facet_normals,
    in_reference_cell,
    outward_normals,
    reference_points,
)

CRACK = "The mesh has a crack"
GAP = 1e-4  # of a facet's size: a narrower gap counts as touching
_PAIRS_WITHOUT_TREE = 10**7  # up to here, comparing all pairs is faster than importing SciPy
_BATCH = 200_000
_NEWTON_STEPS = 12


def crack_warnings(mesh: MeshData, facets: Facets, joined: np.ndarray | None = None) -> list[str]:
    """A warning of a crack or an overlap, but for facets with the `joined` vertices."""
    exterior, d = np.flatnonzero(facets.counts == 1), mesh.dimension
    if joined is not None:
        exterior = np.setdiff1d(exterior, facets.find([joined])[0])
    if not len(exterior):
        return []
    corners = mesh.points[facets.vertices[exterior]]
    centres = corners.mean(axis=1)
    apexes = mesh.points[facets.apexes[exterior, 0]]
    normals, inward = outward_normals(corners, apexes), apexes - centres
    if mesh.curves and (bent := facet_curves(mesh, facets, exterior)):
        at, middle = bent.cells, np.full((1, d), 1 / d)
        centres[at] += bernstein(d - 1, mesh.curves.order).values(bent.bulges, middle)[:, 0]
        true = cofactors(jacobians(corners[at], bent.bulges, middle))[:, 0]
        true *= np.sign((facet_normals(corners[at]) * normals[at]).sum(axis=1, keepdims=True))
        heights = abs((inward[at] * normals[at]).sum(axis=1, keepdims=True))
        normals[at] = true / np.maximum(np.linalg.norm(true, axis=1, keepdims=True), 1e-300)
        inward[at] = -heights * normals[at]
    outside = centres + GAP * mean_edges(corners)[:, None] * normals
    probes = np.concatenate([outside, centres + GAP * inward])
    owners = np.tile(facets.cells[exterior, 0], 2)
    touching, overlapping = _in_another_cell(probes, owners, mesh).reshape(2, -1)
    faulty = touching | overlapping
    if not faulty.any():
        return []
    return [
        f"{CRACK}: at {faulty.sum()} boundary facets, the first at "
        f"{location(corners[faulty.argmax()])}, parts "
        f"{'touch or overlap' if overlapping.any() else 'touch'} without sharing nodes. They are "
        "not coupled there, and the crack counts as boundary. Unless a slit is meant, join them "
        "(in Gmsh, BooleanFragments or Coherence) and mesh again."
    ]


def is_crack(warning: str) -> bool:
    """Whether it warns of a crack in a mesh or in a drawing."""
    return warning.startswith((CRACK, CRACK.replace("mesh", "drawing")))


def _in_another_cell(probes: np.ndarray, owners: np.ndarray, mesh: MeshData) -> np.ndarray:
    corners, bent = mesh.points[mesh.cells], mesh.curves
    low, high, rows = corners.min(axis=1), corners.max(axis=1), np.full(len(corners), -1)
    if bent:
        control = bernstein(mesh.dimension, bent.order).lattice @ corners[bent.cells] + bent.bulges
        low[bent.cells], high[bent.cells] = control.min(axis=1), control.max(axis=1)
        rows[bent.cells] = np.arange(len(bent.cells))
    inside = np.zeros(len(probes), dtype=bool)
    for probe, cell in _candidates(probes, low, high):
        foreign = owners[probe] != cell
        probe, cell = probe[foreign], cell[foreign]
        places = reference_points(corners[cell], probes[probe])
        if bent:
            curved = np.flatnonzero(rows[cell] >= 0)
            for batch in batches(len(curved), *bent.bulges.shape[1:]):
                at = curved[batch]
                places[at] = _pulled_back(
                    corners[cell[at]], bent.bulges[rows[cell[at]]], places[at]
                )
        inside[probe[in_reference_cell(places, 1e-9)]] = True
    return inside


def _pulled_back(corners: np.ndarray, bulges: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Reference coordinates in curved cells, from those in the straight ones; -1 if outside."""
    d = corners.shape[2]
    basis, change = basis_of(bulges, d), bulges @ np.linalg.inv(corners[:, 1:] - corners[:, :1])
    found, active = np.full(targets.shape, -1.0), np.arange(len(targets))
    slopes, places = basis.slopes(change), targets
    for _ in range(_NEWTON_STEPS):
        # The polynomial means nothing outside the cell, so each step starts from inside.
        weights = np.column_stack([1 - places.sum(axis=1), places]).clip(min=0)
        weights = (weights / weights.sum(axis=1, keepdims=True))[:, None]
        places = weights[:, 0, 1:]
        misses = targets[active] - places - basis.values(change[active], weights)[:, 0]
        arrived = abs(misses).max(axis=1) <= 1e-9
        found[active[arrived]] = places[arrived]
        matrices = bernstein(d, basis.degree - 1).values(slopes[active], weights)
        matrices = matrices.reshape(-1, d, d) + np.eye(d)
        going = ~arrived & (np.linalg.det(matrices) > 1e-12)
        steps = np.linalg.solve(matrices[going], misses[going, :, None])[..., 0]
        active, places = active[going], places[going] + steps
        if not len(active):
            break
    return found


def _candidates(
    probes: np.ndarray, low: np.ndarray, high: np.ndarray
) -> Iterator[tuple[np.ndarray, ...]]:
    """Batches of (probe, cell) pairs with the probe in the cell's bounding box."""
    if len(probes) * len(low) <= _PAIRS_WITHOUT_TREE:
        boxed = np.ones((len(probes), len(low)), dtype=bool)
        for x, below, above in zip(probes.T, low.T, high.T, strict=True):
            boxed &= (below <= x[:, None]) & (x[:, None] <= above)
        yield np.nonzero(boxed)
        return

    from scipy.spatial import KDTree

    tree = KDTree(probes)
    centres, radii = (low + high) / 2, 0.5001 * (high - low).max(axis=1)
    counts = tree.query_ball_point(centres, radii, p=np.inf, return_length=True)
    near = np.flatnonzero(counts)
    cuts = np.flatnonzero(np.diff(np.cumsum(counts[near]) // _BATCH)) + 1
    for batch in np.split(near, cuts):
        probe = np.concatenate(tree.query_ball_point(centres[batch], radii[batch], p=np.inf))
        cell = np.repeat(batch, counts[batch])
        boxed = ((low[cell] <= probes[probe]) & (probes[probe] <= high[cell])).all(axis=1)
        yield probe[boxed], cell[boxed]
