"""How cells, facets and edges lie in space: the map from the reference simplex, in arrays.

The solver asks this class for every position, measure, normal and derivative, and so need not
know whether a cell is straight. Refinement and partitioning work with the straight skeleton.
"""

from collections.abc import Collection, Mapping
from dataclasses import field, replace
from functools import cached_property, reduce
from math import factorial, prod
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from meshes.records import frozen
from meshes.simplex import curves
from meshes.simplex.bernstein import basis_of, bernstein, lengths
from meshes.simplex.geometry import edge_lengths, measures

type Rows = np.ndarray | slice

ALL = slice(None)


class Straightened(NamedTuple):
    """Straight cells that stand in for the true ones in inequalities.

    Attributes:
        jacobians: Their own, which are the true cells' at their centres.
        stretch, squeeze: Bounds on the map from each to its true cell: on the norm of its
            derivative from above, and on its determinant from below.
    """

    jacobians: np.ndarray
    diameters: np.ndarray
    measures: np.ndarray
    stretch: np.ndarray
    squeeze: np.ndarray


@frozen()
class Simplices:
    """Some of this rank's cells, or one facet or edge of each of them. `Domain` makes these.

    Points are barycentric: the same for all simplices, or [simplex, point, coordinate]. Results
    that do not vary on straight simplices may have a single point.

    Attributes:
        cells: The local number of each cell.
        outward: Of facets, the sign that turns their cofactors outwards.
        carried: Polynomials on the simplices, by the letter that formulas know them by.
    """

    comm: MPI.Comm
    cells: np.ndarray
    _corners: np.ndarray
    outward: np.ndarray | None = None
    _bulges: np.ndarray | None = None
    _places: np.ndarray | None = None  # each simplex's row of `_bulges`, or -1 if it is straight
    carried: Mapping[str, np.ndarray] = field(default_factory=dict)
    _curved: "Simplices | None" = None  # those of all rows of `_bulges`, which keep what is costly

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: Rows) -> "Simplices":
        outward, places = (None if a is None else a[rows] for a in (self.outward, self._places))
        carried = {letter: control[rows] for letter, control in self.carried.items()}
        cells, corners = self.cells[rows], self._corners[rows]
        shapes = self._bulges, places, carried, self._curved
        return Simplices(self.comm, cells, corners, outward, *shapes)

    def carrying(self, **polynomials: np.ndarray) -> "Simplices":
        return replace(self, carried={**self.carried, **polynomials})

    @property
    def dimension(self) -> int:
        """Of the space."""
        return self._corners.shape[2]

    @property
    def vertices(self) -> int:
        """Of each simplex."""
        return self._corners.shape[1]

    @cached_property
    def bent(self) -> np.ndarray:
        """Which simplices are curved."""
        return np.zeros(len(self), bool) if self._places is None else self._places >= 0

    @cached_property
    def curved(self) -> bool:
        """Whether any is. It can differ between ranks."""
        return self._places is not None and bool(self.bent.any())

    @property
    def order(self) -> int:
        """The degree of the map."""
        return basis_of(self.bulges(slice(0)), self.vertices - 1).degree if self.curved else 1

    def bulges(self, rows: Rows = ALL) -> np.ndarray:
        """As in `meshes.simplex.curves`. Only if `curved`."""
        assert self._bulges is not None and self._places is not None
        bulges = self._bulges.take(self._places[rows], axis=0)
        bulges[~self.bent[rows]] = 0
        return bulges

    def points(self, barycentric: np.ndarray, rows: Rows = ALL) -> np.ndarray:
        """x [simplex, point, coordinate]."""
        x = barycentric @ self._corners[rows]
        if self.curved and self.bent[rows].any():
            x += bernstein(self.vertices - 1, self.order).values(self.bulges(rows), barycentric)
        return x

    def jacobians(self, barycentric: np.ndarray, rows: Rows = ALL) -> np.ndarray:
        """[simplex, point, coordinate, reference coordinate]."""
        corners = self._corners[rows]
        if self.curved and self.bent[rows].any():
            return curves.jacobians(corners, self.bulges(rows), barycentric)
        return (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)[:, None]

    def hessians(self, barycentric: np.ndarray) -> np.ndarray:
        """The derivatives of `jacobians` by the reference coordinates, along a last axis."""
        k, q = self.vertices - 1, self.order
        shape = len(self), barycentric.shape[-2], self.dimension, k, k
        if q == 1:
            return np.zeros(shape)
        control = bernstein(k, q - 1).slopes(bernstein(k, q).slopes(self.bulges()))
        return bernstein(k, q - 2).values(control, barycentric).reshape(shape)

    def densities(self, barycentric: np.ndarray, rows: Rows = ALL) -> np.ndarray:
        """[simplex, point]: how densely the measure lies there, relative to its mean."""
        if not self.curved:
            return np.ones((len(self.cells[rows]), 1))
        sizes = abs(curves.determinants(self.jacobians(barycentric, rows)))
        return sizes / (factorial(self.vertices - 1) * self.measures[rows, None])

    def normals(self, barycentric: np.ndarray, rows: Rows = ALL) -> np.ndarray:
        """Of facets, the outward unit normals [facet, point, coordinate]."""
        assert self.outward is not None
        n = curves.cofactors(self.jacobians(barycentric, rows))
        return n * (self.outward[rows, None, None] / np.linalg.norm(n, axis=2, keepdims=True))

    def polynomials(self, letter: str, rows: Rows) -> tuple[np.ndarray, np.ndarray | None]:
        """The position "x", the Jacobian "j" row by row, or what is `carried`.

        Each is an affine part, given at the vertices, plus the control points of a rest, if any.
        """
        corners = self._corners[rows]
        if letter == "x":
            return corners, self.bulges(rows) if self.curved else None
        if letter == "j":
            edges = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2).reshape(len(corners), 1, -1)
            basis = bernstein(self.vertices - 1, self.order)
            rest = basis.slopes(self.bulges(rows)) if self.curved else None
            return np.repeat(edges, self.vertices, axis=1), rest
        control = self.carried[letter][rows]
        return np.repeat(control[:, :1], self.vertices, axis=1), control - control[:, :1]

    def variables(
        self, names: Collection[str], barycentric: np.ndarray, rows: Rows = ALL
    ) -> dict[str, np.ndarray]:
        """x0, x1, ... and those of these variables of a formula that it needs: [simplex, point].

        They are the components of `polynomials`, of the normal "n", and of the density "w".
        """
        fields = {"x": self.points(barycentric, rows)}
        for letter in {name[0] for name in names} - {"x"}:
            if letter == "n":
                fields[letter] = self.normals(barycentric, rows)
            elif letter == "w":
                fields[letter] = self.densities(barycentric, rows)[..., None]
            elif letter == "j":
                values = self.jacobians(barycentric, rows)
                fields[letter] = values.reshape(*values.shape[:2], prod(values.shape[2:]))
            else:
                control = self.carried[letter][rows]
                fields[letter] = basis_of(control, self.vertices - 1).values(control, barycentric)
        return {f"{k}{i}": v[..., i] for k, v in fields.items() for i in range(v.shape[-1])}

    @property
    def _rows(self) -> np.ndarray:
        assert self._places is not None
        return self._places[self.bent]

    @cached_property
    def measures(self) -> np.ndarray:
        sizes = self.diameters.copy() if self.vertices == 2 else measures(self._corners)
        if self.curved and self._curved:
            sizes[self.bent] = self._curved.measures[self._rows]
        elif self.curved:
            bent = np.flatnonzero(self.bent)
            for rows in (bent[start : start + 4096] for start in range(0, len(bent), 4096)):
                sizes[rows] = curves.measures(self._corners[rows], self.bulges(rows))
        return sizes

    @cached_property
    def diameters(self) -> np.ndarray:
        """The greatest distance between two vertices."""
        return edge_lengths(self._corners).max(axis=1)

    @property
    def centres(self) -> np.ndarray:
        """On straight simplices, their round-off does not depend on the order of the vertices."""
        centres = np.sort(self._corners, axis=1).sum(axis=1) / self.vertices
        if self.curved:
            centres[self.bent] = self.points(self._centre, self.bent)[:, 0]
        return centres

    def control_points(self, rows: Rows = ALL) -> np.ndarray:
        """Of the position."""
        if not self.curved:
            return self._corners[rows][:, ::-1]
        lattice = bernstein(self.vertices - 1, self.order).lattice
        return lattice @ self._corners[rows] + self.bulges(rows)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest corner of a box around each simplex."""
        low, high = (reduce(end, self._corners.swapaxes(0, 1)) for end in (np.minimum, np.maximum))
        if self.curved:
            control = self.control_points(self.bent)
            low[self.bent], high[self.bent] = control.min(axis=1), control.max(axis=1)
        return low, high

    def distance(self, point: np.ndarray) -> float:
        """A bound from below on the distance of edges from a point, to within a per cent or so."""
        control, basis, nearest = self.control_points() - point, bernstein(1, self.order), np.inf
        halves = basis.restriction(np.array([[[1, 0], [0.5, 0.5]], [[0.5, 0.5], [0, 1]]]))
        for depth in range(41):
            nearest = np.linalg.norm(control[:, [0, -1]], axis=2).min(initial=nearest)
            if not (near := lengths(control)[0] < 0.99 * nearest).any() or depth == 40:
                break
            control = np.vstack(halves[:, None] @ control[near])
        return 0.0 if near.any() else 0.99 * float(nearest)

    @property
    def _centre(self) -> np.ndarray:
        return np.full((1, self.vertices), 1 / self.vertices)

    @property
    def mirrored(self) -> np.ndarray:
        """Which cells have their vertices in clockwise order."""
        return curves.determinants(self.jacobians(self._centre)[:, 0]) < 0

    def gradients(self, slopes: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        """Gradients [cell, point, component], from derivatives on the reference cell."""
        return curves.applied(curves.inverses(self.jacobians(barycentric)).swapaxes(2, 3), slopes)

    def fluxes(self, values: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        """Fluxes [cell, point, component] from those on the reference cell, by the Piola map."""
        jacobians = self.jacobians(barycentric)
        sizes = abs(curves.determinants(jacobians))
        return curves.applied(jacobians / sizes[..., None, None], values)

    @cached_property
    def straightened(self) -> Straightened:
        """Of cells."""
        if self._curved or not self.curved:
            chords = (self._corners[:, 1:] - self._corners[:, :1]).swapaxes(1, 2)
            plain = chords, self.diameters.copy(), self.measures.copy(), *np.ones((2, len(self)))
            if self._curved and self.curved:
                for part, known in zip(plain, self._curved.straightened, strict=True):
                    part[self.bent] = known[self._rows]
            return Straightened(*plain)
        d, jacobians = self.dimension, self.jacobians(self._centre)[:, 0]
        corners = np.pad(jacobians.swapaxes(1, 2), [(0, 0), (1, 0), (0, 0)])
        edges, slopes = self.polynomials("j", ALL)
        assert slopes is not None
        change = (edges[:, :1] + slopes).reshape(len(self), -1, d) @ curves.inverses(jacobians)
        change = change.reshape(len(self), -1, d * d) - np.eye(d).ravel()
        size = np.linalg.norm(change, axis=2).max(axis=1)
        squeeze, sizes = np.maximum(1 - size, 0) ** d, measures(corners)
        if (rows := squeeze < 0.7).any():
            chords = self._corners[rows]
            least = curves.least_densities(chords, self.bulges(rows)) * measures(chords)
            squeeze[rows] = np.fmax(squeeze[rows], least / sizes[rows])
        return Straightened(jacobians, edge_lengths(corners).max(axis=1), sizes, 1 + size, squeeze)
