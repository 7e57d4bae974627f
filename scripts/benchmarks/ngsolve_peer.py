"""The same adaptive loop in NGSolve, for z-shape-arctan and c-core. Prints one JSON line."""

import argparse
import json
import time

import netgen.meshing
import ngsolve as ng
import numpy as np

LAMBDA, MU0 = 0.1, 4e-7 * np.pi
LIPSCHITZ = 1 + np.sqrt(3) / 2 + np.pi / 3
DAMPINGS = {"paper": LIPSCHITZ**-2, "optimal": 2 / (1 + LIPSCHITZ)}


def load_mesh(path: str) -> ng.Mesh:
    data, raw = np.load(path), netgen.meshing.Mesh(dim=2)
    raw.AddPoints(np.pad(data["points"], [(0, 0), (0, 1)]))
    for name in data.files:
        if name.startswith("region_"):
            index = raw.AddRegion(name.removeprefix("region_"), dim=2)
            raw.AddElements(2, index, data["cells"][data[name]].astype(np.int32), base=0)
    raw.AddElements(1, raw.AddRegion("rim", dim=1), data["rim"].astype(np.int32), base=0)
    return ng.Mesh(raw)


class Problem:
    def __init__(self, mesh: ng.Mesh) -> None:
        self.mesh, self.magnetic = mesh, "core" in mesh.GetMaterials()
        self.source = ng.CF(1)
        if self.magnetic:
            density = 5000 / ng.Integrate(ng.CF(1), mesh, definedon=mesh.Materials("coil_in"))
            self.source = mesh.MaterialCF({"coil_in": density, "coil_out": -density}, default=0)

    def mu_and_slope(self, t: ng.CF) -> tuple[ng.CF, ng.CF]:
        if not self.magnetic:
            return 1 + ng.atan(t), 1 / (1 + t * t)
        cube = t * t * t
        below = cube * t + 6000
        iron = (5e-4 + (1 - 5e-4) * cube * t / below) / MU0
        slope = (1 - 5e-4) * 24000 * cube / (below * below) / MU0
        by_region = self.mesh.MaterialCF
        return by_region({"core": iron}, default=1 / MU0), by_region({"core": slope}, default=0)

    def quantity(self, u: ng.GridFunction, order: int) -> float:
        """source_integral for the magnet, else the energy."""
        t = ng.grad(u) * ng.grad(u)
        stored = (t + t * ng.atan(t) - ng.log(1 + t * t) / 2) / 2
        return ng.Integrate(
            self.source * u if self.magnetic else stored - u, self.mesh, order=order
        )


class Loop:
    def __init__(self, problem: Problem, degree: int, method: str, solver: str) -> None:
        self.mesh, self.method, self.degree = problem.mesh, method, degree
        self.space = ng.H1(self.mesh, order=degree, dirichlet="rim", autoupdate=True)
        self.u = ng.GridFunction(self.space, autoupdate=True, nested=True)
        w, v = self.space.TnT()
        rule = ng.IntegrationRule(ng.TRIG, 2 * degree + 1 if degree > 1 else 1)
        dx, g = ng.dx(intrules={ng.TRIG: rule}), ng.grad(self.u)
        mu, slope = problem.mu_and_slope(g * g)

        flux = problem.mu_and_slope(ng.grad(w) * ng.grad(w))[0] * ng.grad(w)
        integrand = (flux * ng.grad(v) - problem.source * v).Compile()
        self.operator = ng.BilinearForm(integrand * dx, nonassemble=True)
        product = ng.grad(w) * ng.grad(v) * ng.dx
        if method == "newton":
            tangent = (mu * ng.Id(2) + 2 * slope * ng.OuterProduct(g, g)).Compile()
            product = ng.CacheCF(tangent) * ng.grad(w) * ng.grad(v) * dx
        self.product = ng.BilinearForm(product, symmetric=True)
        self.preconditioner = (
            None if solver == "sparsecholesky" else ng.Preconditioner(self.product, solver)
        )

        weight, sigma, self.inner = mu if method == "newton" else 1, mu * g, None
        if degree > 1:
            hessian = self.u.Operator("hesse").Reshape((2, 2))
            divergence = mu * ng.Trace(hessian) + 2 * slope * ((hessian * g) * g)
            self.inner = ((problem.source + divergence) ** 2 / weight).Compile()
        if method == "newton":
            weight = ng.IfPos(mu - mu.Other(), mu, mu.Other())
        edge = ng.IntegrationRule(ng.SEGM, 2 * degree if degree > 1 else 0)
        jump = (sigma - sigma.Other()) * ng.specialcf.normal(2)
        self.jumps = jump * jump / weight * ng.dx(element_boundary=True, intrules={ng.SEGM: edge})
        self.estimating = 0.0

    def indicators(self) -> np.ndarray:
        start = time.perf_counter()
        areas = np.array(ng.Integrate(ng.CF(1), self.mesh, element_wise=True, order=0))
        inner = areas  # at degree 1 only f = 1 is left
        if self.inner is not None:
            inner = np.array(
                ng.Integrate(self.inner, self.mesh, element_wise=True, order=2 * self.degree + 1)
            )
        jumps = np.array(ng.Integrate(self.jumps, self.mesh, element_wise=True))
        self.estimating += time.perf_counter() - start
        return areas * inner + np.sqrt(areas) * jumps

    def inverse(self) -> ng.BaseMatrix:
        self.product.Assemble()
        if self.preconditioner is None:
            return self.product.mat.Inverse(self.space.FreeDofs(), inverse="sparsecholesky")
        return ng.CGSolver(
            self.product.mat, self.preconditioner.mat, precision=0.1, printrates=False
        )

    def settle(self) -> np.ndarray:
        u, inverse, newton = self.u.vec, None, self.method == "newton"
        defect, w, start = (u.CreateVector() for _ in range(3))
        self.operator.Apply(u, defect)
        while True:
            inverse = self.inverse() if inverse is None or newton else inverse
            w.data = inverse * defect
            square, damping = abs(ng.InnerProduct(w, defect)), DAMPINGS.get(self.method, 1)
            start.data = u
            u.data = start - damping * w
            while newton:  # halve the step while it overshoots the least energy
                self.operator.Apply(u, defect)
                if ng.InnerProduct(w, defect) >= -0.3 * square or damping < 1e-6:
                    break
                damping /= 2
                u.data = start - damping * w
            squares = self.indicators()
            if (1 if newton else damping**2) * square <= LAMBDA**2 * squares.sum():
                return squares
            if not newton:
                self.operator.Apply(u, defect)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", help="an .npz file with points, cells, rim and regions")
    parser.add_argument("--max-cells", type=float, default=np.inf)
    parser.add_argument("--max-levels", type=int, default=10**6)
    parser.add_argument("--degree", type=int, default=1)
    parser.add_argument("--theta", type=float, default=0.5)
    parser.add_argument("--method", choices=[*DAMPINGS, "newton"], default="paper")
    parser.add_argument("--solver", default="sparsecholesky", help="or multigrid, or h1amg")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--history", action="store_true", help="report each level's quantity")
    arguments = parser.parse_args()
    ng.ngsglobals.msg_level = 0
    ng.SetNumThreads(arguments.threads)
    problem, history = Problem(load_mesh(arguments.mesh)), []
    loop = Loop(problem, arguments.degree, arguments.method, arguments.solver)
    with ng.TaskManager():
        for level in range(1, arguments.max_levels + 1):
            squares = loop.settle()
            if arguments.history:
                history.append(problem.quantity(loop.u, 2 * arguments.degree + 4))
            if len(squares) >= arguments.max_cells or level == arguments.max_levels:
                break
            ranking = np.argsort(squares)[::-1]
            last = np.searchsorted(squares[ranking].cumsum(), arguments.theta**2 * squares.sum())
            flags = problem.mesh.ngmesh.Elements2D().NumPy()["refine"]
            flags[:] = False
            flags[ranking[: last + 1]] = True
            problem.mesh.Refine()
    report = {"cells": len(squares), "estimator": squares.sum() ** 0.5, "history": history}
    print(json.dumps(report | {"estimator_seconds": loop.estimating}))


if __name__ == "__main__":
    main()
