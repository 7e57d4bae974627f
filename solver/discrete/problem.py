"""The nonlinear problem on one mesh, at its current iterate."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import cpp, fem, la

from forms.compile.kernels import chunks
from forms.quadrature import barycentric, facet_vertices, rule
from forms.symbols import symbols
from meshes.domain import Domain
from meshes.exchange import SharedSum
from meshes.geometry import measures
from meshes.transfer import cell_values
from solver.collective import together
from solver.discrete.data import Placed
from solver.discrete.discretisation import BoundaryForms, Forms, MaterialForms
from solver.errors import InputError, place


def as_slice(cells: np.ndarray) -> slice | np.ndarray:
    """Ascending cells without gaps are far quicker to read and write as a slice."""
    return slice(cells[0], cells[-1] + 1) if cells[-1] - cells[0] == len(cells) - 1 else cells


@dataclass(frozen=True, eq=False)
class Piece:
    """The local facets, as rows of (cell, local facet), with one condition and one material.

    Every rank has the same pieces, so one may have no facets.
    """

    label: int
    forms: BoundaryForms
    pairs: np.ndarray

    def data(self, domain: Domain, points: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
        """The boundary data at barycentric points of the facets; shape (facets, points)."""
        x = points @ domain.facet_corners(self.pairs[rows])
        n = np.broadcast_to(domain.normals(self.pairs[rows])[:, None], x.shape)
        return self.forms.data_at(x, n)[..., 0]


class DiscreteProblem:
    """Vectors hold the owned entries. Whatever assembles or sums is collective."""

    def __init__(self, forms: Forms, domain: Domain, u: fem.Function) -> None:
        self.forms, self.domain, self.u = forms, domain, u
        self.comm = forms.model.comm
        # Left to DOLFINx, only ranks with Neumann facets would make this collective call.
        domain.entities(domain.dimension - 1)
        self.dof_map = u.function_space.dofmap.index_map
        self.owned = self.dof_map.size_local
        self._shared = SharedSum(self.dof_map)
        self._values: np.ndarray | None = None
        self._residual: np.ndarray | None = None

        self._everything = everything = np.arange(domain.local_cells, dtype=np.int32)
        self.parts = [(forms.materials[0], everything)]
        if len(forms.materials) > 1:
            index = forms.material_of.take(domain.cell_labels)
            self.parts = [(m, everything[index == i]) for i, m in enumerate(forms.materials)]

        self.pieces = [
            Piece(key[0], boundary, forms.facets(domain, *key))
            for key, boundary in forms.boundaries.items()
        ]

    @cached_property
    def data(self) -> list[Placed]:
        """All data but the sources that are numbers, in the same order on every rank."""
        domain, element = self.domain, self.u.function_space.element.basix_element
        sources = [
            Placed(m.datum, domain, element, m.load_rule, c) for m, c in self.parts if m.datum
        ]
        return sources + [
            Placed(
                p.forms.datum,
                domain,
                element,
                p.forms.rule,
                p.pairs[:, 0],
                p.pairs[:, 1],
                p.forms.dirichlet,
            )
            for p in self.pieces
        ]

    def inputs(self, cells: np.ndarray, values: np.ndarray | None) -> dict[Any, Any]:
        """For a kernel that reads the source as well as u, whose dofs are `values`."""
        densities = self.forms.densities.take(self.domain.cell_labels.take(cells))[:, None]
        return {self.forms.u: values, symbols(self.forms.dimension).density: densities}

    def values(self, cells: np.ndarray) -> np.ndarray:
        """The dofs of u, a row for each of these cells."""
        if self._values is None:
            self._values = cell_values(self.u)
        return self._values.take(cells, axis=0)

    def gradients(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """grad u at reference points of some cells: [cell, point, component]."""
        slopes = self.u.function_space.element.basix_element.tabulate(1, points)[1:, :, :, 0]
        corners, values = self.domain.corners(cells), self.values(cells)
        inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        return np.tensordot(values - values[:, :1], slopes.T, 1) @ inverse

    def means(self) -> np.ndarray:
        """Of u over each local cell."""
        points, weights = rule(self.forms.dimension, self.forms.degree)
        basis = self.u.function_space.element.basix_element.tabulate(0, points)[0, :, :, 0]
        return self.values(self._everything) @ (weights @ basis)

    @cached_property
    def volumes(self) -> np.ndarray:
        """The estimator, which comes by them for nothing, sets these too."""
        return measures(self.domain.corners())

    def blocks(self, width: int = 16) -> Iterator[tuple[MaterialForms, np.ndarray, np.ndarray]]:
        """All local cells in cache-sized blocks of one material, with their dofs of u."""
        if self._values is None:
            self._values = cell_values(self.u)
        for material, cells in self.parts:
            for block in chunks(len(cells), width * self.forms.degree**2):
                yield material, cells[block], self._values[as_slice(cells[block])]

    @property
    def iterate(self) -> np.ndarray:
        return self.u.x.array[: self.owned]

    def move_to(self, iterate: np.ndarray) -> None:
        self.u.x.array[: self.owned] = iterate
        self.u.x.scatter_forward()
        self.forget()

    def forget(self) -> None:
        self._values = self._residual = None

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return self.comm.allreduce(float(a @ b))

    @cached_property
    def dirichlet(self) -> tuple[np.ndarray, np.ndarray]:
        """The Dirichlet dofs, ghosts too, and the data interpolated there."""
        size, d = len(self.u.x.array), self.domain.dimension
        space = self.u.function_space
        nodes = barycentric(space.element.basix_element.points)
        fixed, values = np.zeros(size, bool), np.zeros(size)
        for label in np.flatnonzero(self.forms.model.is_dirichlet):
            # A rank may share a boundary dof without having a boundary facet.
            count, total = np.zeros(size), np.zeros(size)
            with together(self.comm):
                for piece in (piece for piece in self.pieces if piece.label == label):
                    for facet, vertices in enumerate(facet_vertices(d)):
                        rows, on = piece.pairs[:, 1] == facet, nodes[:, facet] == 0
                        data = piece.data(self.domain, nodes[on][:, vertices], rows)
                        self.require_finite(data, piece.pairs[rows, 0], piece.forms.datum.what)
                        dofs = space.dofmap.list[piece.pairs[rows, 0]][:, on]
                        count[dofs], total[dofs] = 1, data
            dofs = np.flatnonzero(self._shared(count) > 0)
            fixed[dofs], values[dofs] = True, self._shared(total)[dofs] / count[dofs]
        dofs = np.flatnonzero(fixed).astype(np.int32)
        return dofs, values[dofs]

    @cached_property
    def fixed(self) -> np.ndarray:
        """The owned Dirichlet dofs."""
        dofs = self.dirichlet[0]
        return dofs[dofs < self.owned]

    @cached_property
    def free_nodes(self) -> np.ndarray:
        """Which of the mesh's owned nodes carry no Dirichlet data."""
        free = np.ones(len(self.u.x.array), bool)
        free[self.dirichlet[0]] = False
        if self.forms.degree > 1:
            by_dof, free = free, np.empty(len(self.domain.points), bool)
            vertex_dofs = self.u.function_space.dofmap.list[:, : self.domain.dimension + 1]
            free[self.domain.nodes] = by_dof[vertex_dofs]
        return free[: self.domain.node_map.size_local]

    def impose_dirichlet_data(self) -> None:
        dofs, values = self.dirichlet
        self.u.x.array[dofs] = values
        self.forget()

    @cached_property
    def loads(self) -> tuple[np.ndarray, np.ndarray]:
        """F on the basis: the source's part alone, and the whole."""
        dofs = self.u.function_space.dofmap.list
        b = np.zeros(len(self.u.x.array))

        def check(cells: np.ndarray, what: str) -> None:
            if not np.isfinite(b.sum()):
                self.require_finite(b[dofs[cells]], cells, what)

        with together(self.comm):
            for material, cells in self.parts:
                material.load.add_to(b, self.u, cells, self.inputs(cells, None))
                check(cells, f"The source of region '{material.name}' is")
            source = b.copy()
            for piece in self.pieces:
                if not piece.forms.dirichlet:
                    piece.forms.load.add_to(b, self.u, piece.pairs)
                    check(piece.pairs[:, 0], piece.forms.datum.what)
        for placed in self.data:
            if not placed.dirichlet and (missed := placed.missed):
                for vector in [b, source] if placed.facets is None else [b]:
                    np.add.at(vector, dofs[placed.cells[missed.rows]], placed.load(missed))
        return self._shared(source)[: self.owned], self._shared(b)[: self.owned]

    def operator(self) -> np.ndarray:
        """<A u, v> on the basis."""
        b = np.zeros(len(self.u.x.array))
        for material, cells, values in self.blocks(4):
            material.operator.add_to(b, self.u, cells, values)
        return self._shared(b)[: self.owned]

    def residual(self) -> np.ndarray:
        """<A u - F, v> on the basis, zero on Dirichlet rows."""
        if self._residual is None:
            self._residual = self.operator() - self.loads[1]
            self._residual[self.fixed] = 0
        return self._residual

    def matrix(self) -> la.MatrixCSR:
        """The method's inner product at u, with identity rows and columns on Dirichlet dofs."""
        matrix = la.matrix_csr(self._pattern)
        bc = fem.dirichletbc(np.float64(0), self.dirichlet[0], self.u.function_space)
        for material, cells, values in self.blocks(4):
            material.inner_product.add_to(matrix, self.u, cells, values, bc)
        matrix.scatter_reverse()
        cpp.fem.insert_diagonal(matrix._cpp_object, self.fixed, 1.0)
        return matrix

    @cached_property
    def _pattern(self) -> Any:
        form = self.parts[0][0].inner_product.bind(self.u, self._everything)
        pattern = fem.create_sparsity_pattern(fem.Form(form))
        pattern.finalize()
        return pattern

    def release(self) -> None:
        """Free what only further steps would need."""
        self.forget()
        self.__dict__.pop("_pattern", None)

    def require_finite(self, values: np.ndarray, cells: np.ndarray, what: str) -> None:
        """`values` has a row for each of the cells. Not collective."""
        if not np.isfinite(values).all():
            bad = (~np.isfinite(values)).reshape(len(cells), -1).sum(axis=1).argmax()
            centre = self.domain.corners(cells[[bad]])[0].mean(axis=0)
            raise InputError(
                f"{what} not finite in the cell around {place(centre)}. Look for a division by "
                "zero, or a root or logarithm of a negative number."
            )
