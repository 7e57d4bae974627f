"""z-shape-arctan at degree 1, scripted with DOLFINx's tutorial calls. Prints one JSON line."""

import argparse
import json

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc

THETA, LAMBDA = 0.5, 0.1
DAMPING = (1 + np.sqrt(3) / 2 + np.pi / 3) ** -2


def linear_solver(matrix: PETSc.Mat, kind: str) -> PETSc.KSP:
    matrix.assemble()
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    solver = PETSc.KSP().create(MPI.COMM_SELF)
    solver.setOperators(matrix)
    solver.setType("cg" if kind == "gamg" else "preonly")
    solver.pc.setType("gamg" if kind == "gamg" else "cholesky")
    if kind == "mumps":
        solver.pc.setFactorSolverType("mumps")
    solver.setTolerances(rtol=1e-2)
    return solver


def solve_on(domain: mesh.Mesh, coarse: fem.Function | None, kind: str) -> tuple:
    """The settled iterate and its squared indicators."""
    space, constants = (fem.functionspace(domain, e) for e in [("Lagrange", 1), ("DG", 0)])
    u, correction = fem.Function(space), fem.Function(space)
    if coarse is not None:
        every = np.arange(constants.dofmap.index_map.size_local, dtype=np.int32)
        data = fem.create_interpolation_data(space, coarse.function_space, every, 1e-12)
        u.interpolate_nonmatching(coarse, every, data)
    domain.topology.create_connectivity(1, 2)
    rim = fem.locate_dofs_topological(space, 1, mesh.exterior_facet_indices(domain.topology))
    bcs = [fem.dirichletbc(0.0, rim, space)]

    w, v, cell = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.TestFunction(constants)
    sigma = (1 + ufl.atan(ufl.inner(ufl.grad(u), ufl.grad(u)))) * ufl.grad(u)
    area, dx = ufl.CellVolume(domain), ufl.dx(degree=1)
    jumps = ufl.jump(sigma, ufl.FacetNormal(domain)) ** 2 * 2 * ufl.avg(ufl.sqrt(area) * cell)
    estimator = fem.form(area * cell * dx + jumps * ufl.dS(degree=0))
    defect = fem.form(ufl.inner(sigma, ufl.grad(v)) * dx - v * dx)
    laplacian = fem.form(ufl.inner(ufl.grad(w), ufl.grad(v)) * dx)
    solver = linear_solver(petsc.assemble_matrix(laplacian, bcs=bcs), kind)
    while True:
        right = petsc.assemble_vector(defect)
        petsc.set_bc(right, bcs)
        solver.solve(right, correction.x.petsc_vec)
        correction.x.array[rim] = 0
        u.x.array[:] -= DAMPING * correction.x.array
        squares = fem.assemble_vector(estimator).array
        if DAMPING**2 * abs(right.array @ correction.x.array) <= LAMBDA**2 * squares.sum():
            solver.destroy()
            return u, squares


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", help="an .npz file with points and cells")
    parser.add_argument("--max-cells", type=float)
    parser.add_argument("--solver", choices=["gamg", "mumps"], default="gamg")
    arguments = parser.parse_args()
    initial, u = np.load(arguments.mesh), None
    geometry = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,))
    domain = mesh.create_mesh(MPI.COMM_SELF, initial["cells"], geometry, initial["points"])
    while True:
        u, squares = solve_on(domain, u, arguments.solver)
        if len(squares) >= arguments.max_cells:
            break
        ranking = np.argsort(squares)[::-1].astype(np.int32)
        last = np.searchsorted(squares[ranking].cumsum(), THETA**2 * squares.sum())
        edges = mesh.compute_incident_entities(domain.topology, ranking[: last + 1], 2, 1)
        domain = mesh.refine(domain, edges)[0]
    print(json.dumps({"cells": len(squares), "estimator": squares.sum() ** 0.5}))


if __name__ == "__main__":
    main()
