"""This rank's share of each material and each boundary. Every rank has all parts, perhaps empty."""

from typing import NamedTuple

import numpy as np

from meshes.distributed.domain import Domain
from meshes.records import frozen
from meshes.simplex.mapping import Simplices
from solver.discrete.discretisation import DiscreteBoundary, DiscreteMaterial
from solver.runtime.errors import InputError, place


class MaterialPart(NamedTuple):
    material: DiscreteMaterial
    cells: np.ndarray


@frozen()
class BoundaryPart:
    """`pairs` are rows of (cell, local facet), and `facets` holds their geometry."""

    label: int
    boundary: DiscreteBoundary
    pairs: np.ndarray
    facets: Simplices

    def measures_at(self, points: np.ndarray) -> np.ndarray:
        """[facet, point]: what the mean over barycentric points is multiplied by in an integral."""
        geometry, facets = self.boundary.material.functions.geometry, self.facets
        measures = facets.measures[:, None] * facets.densities(points)
        return measures * geometry.ring_length_at(facets.points(points))


def as_slice(cells: np.ndarray) -> slice | np.ndarray:
    """Ascending cells without gaps are far quicker to read and write as a slice."""
    return slice(cells[0], cells[-1] + 1) if cells[-1] - cells[0] == len(cells) - 1 else cells


def require_finite(domain: Domain, values: np.ndarray, cells: np.ndarray, what: str) -> None:
    """Raise unless `values`, a row per cell, are finite. `what` begins the message. Local."""
    if not np.isfinite(values).all():
        bad = (~np.isfinite(values)).reshape(len(cells), -1).sum(axis=1).argmax()
        raise InputError(
            f"{what} not finite in the cell around {place(domain.cells(cells[[bad]]).centres[0])}. "
            "Look for a division by zero, or a root or logarithm of a negative number."
        )
