"""The facets that a `where` selects, and warnings if whole facets cannot follow it."""

from dataclasses import dataclass, replace

import numpy as np

from meshes.simplex.geometry import edge_lengths, measures
from solver.input.formulas.where import Where, alternatives
from solver.runtime.errors import InputError, place

SAMPLES = 100_000  # on all facets together
BULGE = 0.1  # of a facet's size: how far the curved boundary that it stands for may lie from it
# What a user's own tolerance may cause without a warning:
SPILL = 0.03  # of the mesh's extent: how far round a corner the condition reaches
SLIVER = 0.005  # of the selection, on a side that runs on
SLIVER_OF_FACET = 0.1


@dataclass(frozen=True, eq=False)
class Candidates:
    """The facets among which a `where` chooses.

    Attributes:
        errors: For each, how far the mesh file may have rounded its coordinates.
        extent: Of the whole mesh, along each axis.
    """

    nodes: np.ndarray
    corners: np.ndarray
    normals: np.ndarray
    errors: np.ndarray
    extent: np.ndarray

    def shifts(self, rows: np.ndarray | slice = slice(None)) -> list[np.ndarray]:
        return [self.errors[rows, None, None] * axis for axis in np.eye(len(self.extent))]

    def touching(self, rows: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a position in `rows` and one of the `others`, for facets with a common node."""
        width = self.nodes.shape[1]
        own, theirs = self.nodes[rows].ravel(), self.nodes[others].ravel()
        order = np.argsort(theirs)
        starts, ends = (np.searchsorted(theirs[order], own, side) for side in ("left", "right"))
        first = np.repeat(np.arange(len(own)), ends - starts)
        second = order[np.arange(len(first)) + (ends - np.cumsum(ends - starts))[first]]
        return first // width, others[second // width]


def select(where: Where, facets: Candidates, among: str) -> tuple[np.ndarray, list[str]]:
    """Which facets have all their vertices there, and warnings. `among` names one of the facets."""
    holds = where.at(facets.corners, facets.shifts())
    if np.isnan(holds).any():
        raise InputError(
            f"The condition is not a number at {place(facets.corners[np.isnan(holds)][0])}: it "
            "divides 0 by 0, or takes a root or logarithm of a negative number. Exclude such "
            "points, as in x > 0 and log(x) < 1."
        )
    chosen = holds.all(axis=1)
    points = _sample_weights(facets.corners) @ facets.corners
    inside = where.at(points, facets.shifts())
    if not chosen.any():
        advice = "x, y and z are in metres."
        if (inside == 1).any():
            advice = f"It holds only on parts of facets, as at {place(points[inside == 1][0])}. "
            advice += "Put mesh nodes where it ends, and include them with <= or >=."
        raise InputError(f"No {among} has all its vertices there. {advice}")
    warnings = [
        f"where has an 'or' whose alternative {number} of {count} selects no facet. Check its "
        "numbers, which are in metres, or remove it."
        for number, count, alone in alternatives(where.node)
        if not replace(where, node=alone).at(facets.corners, facets.shifts()).all(axis=1).any()
    ]
    wrong = inside == np.where(chosen, 0, 1)[:, None]
    _excuse_chords(where, facets, points, wrong, holds)
    _excuse_spills(facets, points, wrong, chosen)
    return chosen, warnings + _snapping_warnings(facets, points, wrong, chosen)


def _sample_weights(corners: np.ndarray) -> np.ndarray:
    """Barycentric coordinates of points that fill a facet evenly."""
    count = int(np.clip(SAMPLES // max(1, len(corners)), 16, 1000))
    s = (np.arange(count) + 0.5) / count
    if corners.shape[1] == 2:
        return np.column_stack([1 - s, s])
    t = (0.5 + np.arange(count) * (5**0.5 - 1) / 2) % 1
    return np.column_stack([1 - s**0.5, s**0.5 * (1 - t), s**0.5 * t])


def _excuse_chords(
    where: Where, facets: Candidates, points: np.ndarray, wrong: np.ndarray, holds: np.ndarray
) -> None:
    """Clears `wrong` where a facet merely cuts across a curve, as for hypot(x, y) == 1."""
    for leaning, alike in ((1, holds.all(axis=1)), (-1, ~holds.any(axis=1))):
        rows = np.flatnonzero(alike & wrong.any(axis=1))
        own, other = facets.touching(rows, np.arange(len(wrong)))
        cosines = (facets.normals[rows[own]] * facets.normals[other]).sum(axis=1)
        rows = np.unique(rows[own[(cosines < 1 - 1e-9) & (cosines > 0.1)]])  # bent, not cornered
        sizes = edge_lengths(facets.corners[rows]).max(axis=1)
        bulges = (BULGE * sizes[:, None] * facets.normals[rows])[:, None]
        truth = where.at(points[rows], [*facets.shifts(rows), bulges], leaning)
        wrong[rows] &= truth == (leaning < 0)


def _excuse_spills(
    facets: Candidates, points: np.ndarray, wrong: np.ndarray, chosen: np.ndarray
) -> None:
    """Clears `wrong` where the condition reaches a little round a corner, as y > 0.999 does."""
    rows = np.flatnonzero(wrong.any(axis=1) & ~chosen)
    own, other = facets.touching(rows, np.flatnonzero(chosen))
    cut, normals = rows[own], facets.normals[other]
    runs_on = (facets.normals[cut] * normals).sum(axis=1) > np.cos(np.radians(30))
    depths = np.abs(np.einsum("psx,px->ps", points[cut] - facets.corners[other, :1], normals))
    is_near = (depths <= SPILL * (np.abs(normals) @ facets.extent)[:, None]) & wrong[cut]
    is_near[np.isin(cut, cut[runs_on])] = False
    pair, sample = np.nonzero(is_near)
    wrong[cut[pair], sample] = False


def _snapping_warnings(
    facets: Candidates, points: np.ndarray, wrong: np.ndarray, chosen: np.ndarray
) -> list[str]:
    sizes = measures(facets.corners)
    parts = sizes * wrong.mean(axis=1)
    texts = {
        "it also holds on parts of facets that are left out": ~chosen,
        "it fails on parts of facets that are taken": chosen,
    }
    remedies = (
        "Put mesh nodes where it ends and include them with <= or >=, or write a side as x == 1. "
        'Data can end inside a facet: neumann = "where(y < 0.4, 1, 0)".',
        "Refine the initial mesh there, or make the boundary a group of the mesh file.",
    )
    warnings = []
    for (text, side), remedy in zip(texts.items(), remedies, strict=True):
        rows = np.flatnonzero(side & (parts > 0))
        share = parts[rows].sum() / sizes[chosen].sum()
        if share > SLIVER or parts[rows].sum() > SLIVER_OF_FACET * sizes[rows].sum():
            worst = rows[parts[rows].argmax()]
            warnings.append(
                f"where snapped to whole facets: {text}, as around "
                f"{place(points[worst, wrong[worst]].mean(axis=0))}. That is {100 * share:.3g} % "
                f"of what it selects. {remedy}"
            )
    return warnings
