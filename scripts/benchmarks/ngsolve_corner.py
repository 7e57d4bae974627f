"""Poisson's equation on Fichera's corner in NGSolve, to a given energy. Prints one JSON line."""

import argparse
import json

import netgen.meshing
import ngsolve as ng
import numpy as np


def load_mesh(path: str) -> ng.Mesh:
    data, raw = np.load(path), netgen.meshing.Mesh(dim=3)
    raw.AddPoints(data["points"])
    raw.AddElements(3, raw.AddRegion("all", dim=3), data["cells"].astype(np.int32), base=0)
    raw.AddElements(2, raw.AddRegion("rim", dim=2), data["rim"].astype(np.int32), base=0)
    return ng.Mesh(raw)


def graded_mesh(layers: int) -> ng.Mesh:
    """Layers of prisms, pyramids and hexahedra along the edges that are known to be singular."""
    from netgen import occ  # only this mesh should pay for the import

    shape = occ.Box((-1, -1, -1), (1, 1, 1)) - occ.Box((0, 0, 0), (1, 1, 1))
    shape.faces.name = "rim"
    for middle in np.eye(3) / 2:
        shape.edges.Nearest(tuple(middle)).hpref = 1
    shape.vertices.Nearest((0, 0, 0)).hpref = 1
    mesh = ng.Mesh(occ.OCCGeometry(shape).GenerateMesh(maxh=0.5))
    mesh.RefineHP(layers, factor=0.25)
    return mesh


def solve(u: ng.GridFunction, tolerance: float) -> float:
    """Improve u, and return its energy. Jacobi's method beats BDDC and Cholesky here."""
    w, v = u.space.TnT()
    matrix = ng.BilinearForm(ng.grad(w) * ng.grad(v) * ng.dx, symmetric=True).Assemble().mat
    load = ng.LinearForm(v * ng.dx).Assemble().vec
    jacobi = matrix.CreateSmoother(u.space.FreeDofs())
    inverse = ng.CGSolver(matrix, jacobi, tol=tolerance, maxiter=2000, printrates=False)
    u.vec.data += inverse * (load - matrix * u.vec).Evaluate()
    return ng.InnerProduct(u.vec, matrix * u.vec) / 2 - ng.InnerProduct(u.vec, load)


def indicators(u: ng.GridFunction, degree: int) -> np.ndarray:
    """The residual estimator's jumps, which reach the target sooner than flux recovery does."""
    mesh, g = u.space.mesh, ng.grad(u)
    jump = (g - g.Other()) * ng.specialcf.normal(3)
    rule = {ng.TRIG: ng.IntegrationRule(ng.TRIG, 2 * degree - 2)}
    faces = ng.dx(element_boundary=True, intrules=rule)
    sizes = np.cbrt(ng.Integrate(ng.CF(1), mesh, element_wise=True, order=0))
    return sizes * np.array(ng.Integrate(jump * jump * faces, mesh, element_wise=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", help="an .npz file with points, cells and rim")
    parser.add_argument("energy", type=float, help="stop at or below this")
    parser.add_argument("--degree", type=int, default=4)
    parser.add_argument("--theta", type=float, default=0.7)
    parser.add_argument("--layers", type=int, help="solve once, on a mesh graded in advance")
    arguments = parser.parse_args()
    ng.ngsglobals.msg_level = 0
    ng.SetNumThreads(1)
    adaptive = arguments.layers is None
    mesh = load_mesh(arguments.mesh) if adaptive else graded_mesh(arguments.layers)
    space = ng.H1(
        mesh, order=arguments.degree, dirichlet="rim", autoupdate=True, hoprolongation=adaptive
    )
    u = ng.GridFunction(space, autoupdate=True, nested=True)
    tolerance = 0.1 if adaptive else 1e-3  # each level starts from the last one's solution
    while (energy := solve(u, tolerance)) > arguments.energy:
        if not adaptive:
            raise SystemExit(f"The graded mesh only reaches an energy of {energy}")
        squares = indicators(u, arguments.degree)
        ranking = np.argsort(squares)[::-1]
        last = np.searchsorted(squares[ranking].cumsum(), arguments.theta**2 * squares.sum())
        flags = mesh.ngmesh.Elements3D().NumPy()["refine"]
        flags[:] = False
        flags[ranking[: last + 1]] = True
        mesh.Refine()
    print(json.dumps({"cells": mesh.ne, "dofs": space.FreeDofs().NumSet(), "energy": energy}))


if __name__ == "__main__":
    main()
