"""Values at points on facets, numbered so that the two cells at a facet agree."""

import itertools

import numpy as np

from meshes.distributed.domain import Domain
from meshes.distributed.exchange import SharedSum, global_numbers
from meshes.distributed.seams import Seams
from meshes.simplex.geometry import facet_vertices


class FacetSpace:
    """Creation and `sum` are collective.

    Attributes:
        dofs: [cell, local facet, point] gives facet * points + the point's place on the facet.
    """

    def __init__(self, domain: Domain, points: np.ndarray, seams: Seams | None = None) -> None:
        """`points` are barycentric, and any permutation of the vertices maps them to themselves."""
        self._domain, d = domain, domain.dimension
        facets, self._points, self._seams = domain.entities(d - 1), points, seams
        self.index_map = domain.mesh.topology.index_map(d - 1)
        self.block = len(points)
        self.size = (self.index_map.size_local + self.index_map.num_ghosts) * self.block
        self.dofs = facets[:, :, None].astype(np.intp)
        if self.block > 1:
            self.dofs = self.dofs * self.block + _places(domain, points)
        self.shared = SharedSum(self.index_map, self.block)

    def sum(self, values: np.ndarray, signed: bool = True) -> np.ndarray:
        """Add the values of both sides. They are shaped like `dofs`; the result is flat.

        A seam's facet has its partner as its other side, with their sign if `signed`.
        """
        sums = np.bincount(self.dofs.ravel(), values.ravel(), self.size).astype(float, copy=False)
        if seams := self._seams:
            across = seams.exchanged(values[*seams.pairs.T], self._points)
            sums[self.dofs[*seams.pairs.T]] += across * (seams.signs[:, None] if signed else 1)
        return self.shared(sums)

    def labelled(self, wanted: np.ndarray) -> np.ndarray:
        """The dofs of the facets whose label is true in `wanted`."""
        cells, facets, labels = self._domain.labelled.T
        return self.dofs[cells[wanted[labels]], facets[wanted[labels]]]


def _places(domain: Domain, points: np.ndarray) -> np.ndarray:
    """Where each point lands when a facet's vertices are put in the order of their numbers."""
    d = domain.dimension
    pairs = list(itertools.combinations(range(d), 2))
    table = np.zeros((2 ** len(pairs), len(points)), np.int16)
    for numbers in itertools.permutations(range(d)):
        code = sum((numbers[i] > numbers[j]) << k for k, (i, j) in enumerate(pairs))
        reordered = points[:, np.argsort(numbers)]
        table[code] = abs(reordered[:, None] - points).sum(axis=2).argmin(axis=1)
    vertices = global_numbers(domain.node_map).take(domain.nodes).T
    codes = np.zeros((domain.local_cells, d + 1), np.intp)
    for facet, local in enumerate(facet_vertices(np.arange(d + 1), d)):
        ends = [vertices[i] for i in local]
        codes[:, facet] = sum((ends[i] > ends[j]) << k for k, (i, j) in enumerate(pairs))
    return table.take(codes, axis=0)


def exterior(domain: Domain) -> np.ndarray:
    """[cell, local facet] tells whether it is on the boundary. Collective."""
    space = FacetSpace(domain, np.full((1, domain.dimension), 1 / domain.dimension))
    return space.sum(np.ones(space.dofs.shape))[space.dofs[:, :, 0]] == 1
