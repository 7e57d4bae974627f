"""A level's solution as arrays on a mesh of straight cells, for viewing.

At degree p each cell is cut into p^d pieces whose corners are its dofs, so that nothing of the
solution is lost to a viewer that knows only linear cells.
"""

from functools import cache

import basix
import numpy as np
import ufl

from forms.compile.kernels import CellKernel, flat
from forms.quadrature import barycentric, cell_type, subdivision
from meshes.exchange import global_numbers
from meshes.geometry import facet_vertices, signed_measures
from solver.adapt.level import Level
from solver.discrete.discretisation import MaterialForms
from solver.physics.curve import MU0


@cache
def _pieces(dimension: int, degree: int) -> np.ndarray:
    """The local dofs at the corners of each piece."""
    even = basix.LagrangeVariant.equispaced
    nodes = basix.create_element(basix.ElementFamily.P, cell_type(dimension), degree, even).points
    return abs(subdivision(dimension, degree)[:, :, None] - nodes).sum(axis=3).argmin(axis=2)


class Fields:
    """Makes the arrays of each level of one run."""

    def __init__(self) -> None:
        self._kernels: dict[MaterialForms, CellKernel] = {}

    def __call__(self, level: Level, bound: np.ndarray | None) -> dict[str, np.ndarray]:
        """This rank's rows. `bound` is each cell's share of the error bound."""
        problem, domain, model = level.problem, level.domain, level.context.model
        d, space = domain.dimension, level.u.function_space
        nodes, pieces = space.element.basix_element.points, _pieces(d, problem.forms.degree)
        dofs, numbers = space.dofmap.list, global_numbers(problem.dof_map)
        corners = domain.corners()
        points = np.zeros((len(numbers), 3))
        points[dofs, :d] = barycentric(nodes) @ corners

        topology = numbers[dofs[:, pieces]]
        flipped = signed_measures(corners) < 0  # ParaView gives such tetrahedra negative volumes
        topology[flipped, :, :2] = topology[flipped, :, 1::-1]

        state: np.ndarray = np.empty((domain.local_cells, len(pieces), 2 * d + 1))
        for material, cells, values in problem.blocks():
            if material not in self._kernels:
                g, law = ufl.grad(material.u), material.law
                expression = flat(g, law.flux(g), law.secant(g))
                self._kernels[material] = material.kernel(expression, nodes[pieces].mean(axis=1))
            state[cells] = self._kernels[material](domain.mesh, cells, values)
        state = state.reshape(-1, 2 * d + 1)
        gradient, flux = (np.pad(state[:, i : i + d], [(0, 0), (0, 3 - d)]) for i in (0, d))
        physical = {"gradient": gradient, "flux": flux, "mu": state[:, -1]}
        if model.magnetic:
            b, h = (vector[:, [1, 0, 2]] * (1, -1, 1) for vector in (gradient, flux))
            physical = {"B": b, "H": h, "relative_permeability": 1 / (MU0 * state[:, -1])}

        by_cell = {
            "indicator": np.sqrt(level.indicators.squares),
            "region": np.array(model.tags, np.int32)[domain.cell_labels],
        }
        if bound is not None:
            by_cell["bound"] = bound / len(pieces)  # so that the field still sums to the bound
        fixed = domain.labelled[model.is_dirichlet[domain.labelled[:, 2]]]
        return {
            "points": points[: problem.owned],
            "topology": topology.reshape(-1, d + 1),
            "u": problem.iterate,
            **physical,
            **{name: np.repeat(values, len(pieces)) for name, values in by_cell.items()},
            # For the picture of the mesh: the undivided cells, and the Dirichlet facets.
            "cells": numbers[dofs[:, : d + 1]],
            "dirichlet": numbers[dofs[fixed[:, :1], facet_vertices(fixed[:, 1], d)]],
        }
