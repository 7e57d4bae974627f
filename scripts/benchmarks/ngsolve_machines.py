"""The plunger's pull or the motor's torque, adaptively in NGSolve. Prints one JSON line.

Lengths are in mm, and reluctivities are relative to that of vacuum.
"""

import argparse
import json

import ngsolve as ng
import numpy as np
from netgen import occ

MU0 = 4e-7 * np.pi
LAST_STEP = 3e-3  # of Newton's method, relative to the solution
STEEL, OTHERS = "steel", "air|magnet|coil.*"


def named(face: occ.TopoDS_Shape, name: str) -> occ.TopoDS_Shape:
    face.faces.name = name
    return face


class Plunger:
    """u is the angular part of the vector potential."""

    curved, measure = False, 2 * np.pi * ng.x
    ampere_turns_per_area = (("coil", 500 * 4 / (7 * 28)),)
    # Left, bottom, right and top.
    PLUNGER, COIL = (0, 2, 5, 32), (7, -9, 14, 19)
    YOKE = (0, -10, 5, 0), (0, -14, 18, -10), (15, -10, 18, 20), (5.5, 20, 18, 24)

    def shape(self, corner: float) -> occ.TopoDS_Shape:
        def box(left: float, bottom: float, right: float, top: float) -> occ.TopoDS_Shape:
            return occ.MoveTo(left, bottom).Rectangle(right - left, top - bottom).Face()

        stop, base, wall, lid = (box(*sides) for sides in self.YOKE)
        parts = [named(box(*self.PLUNGER), STEEL), named(stop + base + wall + lid, STEEL)]
        parts.append(named(box(*self.COIL), "coil"))
        whole = box(0, -60, 60, 80)
        shape = occ.Glue([named(whole - occ.Glue(parts), "air"), *parts])
        for edge in shape.edges:
            if edge.center.x < 1e-6 or edge.center.x > 59 or abs(edge.center.y - 10) > 69:
                edge.name = "held"
        for vertex in shape.vertices:
            if 4 < vertex.p.x < 6 and vertex.p.y < 30:
                vertex.maxh = corner
        return shape

    def space(self, plain: ng.FESpace) -> ng.FESpace:
        return plain

    def turned(self, u: ng.CF) -> ng.CF:
        """B, turned by a right angle."""
        return ng.grad(u) + ng.CF((u / ng.x, 0))

    def share(self, points: np.ndarray) -> np.ndarray:
        """1 on the moving part, and 0 on the others."""

        def distance(sides: tuple[float, ...]) -> np.ndarray:
            return np.linalg.norm(points - points.clip(sides[:2], sides[2:]), axis=1)

        far = np.min([distance(sides) for sides in (self.COIL, *self.YOKE)], axis=0)
        return far / (far + distance(self.PLUNGER))

    def motion(self) -> ng.CF:
        return ng.CF((0, 1))


class Motor:
    """One pole, with antiperiodic sides."""

    curved, measure = True, 1
    SLOT = (40**2 - 26.5**2) / 2 * np.radians(14)
    ampere_turns_per_area = ("coil15", 600 / SLOT), ("coil45", 300 / SLOT), ("coil75", -300 / SLOT)

    def shape(self, corner: float) -> occ.TopoDS_Shape:
        axis = occ.Axis((0, 0, 0), occ.Z)

        def sector(inner: float, outer: float, centre: float, width: float) -> occ.TopoDS_Shape:
            pen = occ.WorkPlane().MoveTo(inner, 0).Line(outer - inner).Rotate(90)
            pen.Arc(outer, width).Rotate(90).Line(outer - inner)
            if inner:
                pen.Rotate(90).Arc(inner, -width)
            return pen.Close().Face().Rotate(axis, centre - width / 2)

        slots = [named(sector(26.5, 40, at, 14), f"coil{at}") for at in (15, 45, 75)]
        slots += [named(sector(25, 26.5, at, 4), "air") for at in (15, 45, 75)]
        magnet = named(sector(20, 24, 50, 60), "magnet")
        gap = named(sector(20, 25, 45, 90) - magnet, "air")
        stator = named(sector(25, 50, 45, 90) - occ.Glue(slots), STEEL)
        shape = occ.Glue([named(sector(0, 20, 45, 90), STEEL), magnet, gap, stator, *slots])
        shape.edges.Nearest((35.4, 35.4, 0)).name = "held"
        turn = occ.Rotation(axis, 90)
        for middle in (10, 22.5, 37.5):
            start, end = shape.edges.Nearest((middle, 0, 0)), shape.edges.Nearest((0, middle, 0))
            start.Identify(end, "sides", occ.IdentificationType.PERIODIC, turn)
        for vertex in shape.vertices:
            x, y = vertex.p.x, vertex.p.y
            if np.hypot(x, y) < 1e-6:
                vertex.name = "centre"
            elif min(x, y) > 1e-6 and 23 < np.hypot(x, y) < 26:
                vertex.maxh = corner
        return shape

    def space(self, plain: ng.FESpace) -> ng.FESpace:
        return ng.Periodic(plain, phase=[-1])

    def turned(self, u: ng.CF) -> ng.CF:
        return ng.grad(u)

    def share(self, points: np.ndarray) -> np.ndarray:
        return 25 - np.linalg.norm(points, axis=1)

    def motion(self) -> ng.CF:
        return 0.08 * ng.CF((-ng.y, ng.x))  # times the depth


def steel(t: ng.CF) -> tuple[ng.CF, ng.CF]:
    """The reluctivity at t = |B|^2, and its slope."""
    cube = t * t * t
    below = cube * t + 6000
    return 5e-4 + (1 - 5e-4) * cube * t / below, (1 - 5e-4) * 24000 * cube / (below * below)


class Loop:
    def __init__(self, machine: Plunger | Motor, mesh: ng.Mesh, degree: int) -> None:
        self.machine, self.mesh, self.degree = machine, mesh, degree
        # Carries u to the next mesh, and so is free of the antiperiodic ties.
        self.kept = ng.GridFunction(self.h1(hoprolongation=True), autoupdate=True, nested=True)
        self.nu = mesh.MaterialCF({"magnet": 1 / 1.05}, default=1)
        around = 1.2 * ng.CF((-ng.y, ng.x)) / ng.sqrt(ng.x * ng.x + ng.y * ng.y)
        self.remanence = mesh.MaterialCF({"magnet": around}, default=ng.CF((0, 0)))
        sources = {name: 1e3 * MU0 * j for name, j in machine.ampere_turns_per_area}
        self.source = mesh.MaterialCF(sources, default=0)

    def h1(self, **flags: bool) -> ng.FESpace:
        return ng.H1(
            self.mesh, order=self.degree, dirichlet="held", dirichlet_bbnd="centre", **flags
        )

    def solve(self) -> None:
        """Newton's method from the last level's solution. Only the steel is assembled again."""
        machine, space = self.machine, self.machine.space(self.h1())
        self.u = ng.GridFunction(space)
        if self.mesh.levels > 1:
            self.u.Set(self.kept, dual=True)
        w, v = map(machine.turned, space.TnT())
        rule = {ng.TRIG: ng.IntegrationRule(ng.TRIG, 2 * self.degree)}
        inside, outside = (ng.dx(where, intrules=rule) for where in (STEEL, OTHERS))
        # A cheap zero term gives both matrices the same pattern, so that they can be added.
        centre = ng.dx(intrules={ng.TRIG: ng.IntegrationRule(ng.TRIG, 0)})
        pattern = ng.Parameter(0) * space.TrialFunction() * space.TestFunction() * centre
        linear = machine.measure * self.nu * w * v * outside
        linear = ng.BilinearForm(linear + pattern, symmetric=True)
        load = self.source * space.TestFunction() + self.nu * self.remanence * v
        load = ng.LinearForm((machine.measure * load).Compile() * outside).Assemble().vec
        flux = (machine.measure * steel(w * w)[0] * w * v).Compile()
        operator = ng.BilinearForm(flux * inside, nonassemble=True)
        g = machine.turned(self.u)
        nu, slope = steel(g * g)
        tangent = (machine.measure * (nu * ng.Id(2) + 2 * slope * ng.OuterProduct(g, g))).Compile()
        matrix = ng.BilinearForm(ng.CacheCF(tangent) * w * v * inside + pattern, symmetric=True)
        linear.Assemble()

        u, inverse = self.u.vec, None
        defect, step = u.CreateVector(), u.CreateVector()

        def update_defect() -> None:
            operator.Apply(u, defect)
            defect.data += linear.mat * u - load

        update_defect()
        for _ in range(50):
            matrix.Assemble()
            matrix.mat.AsVector().data += linear.mat.AsVector()
            if inverse is None:
                inverse = matrix.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
            else:
                inverse.Update()
            step.data = inverse * defect
            square, damping = ng.InnerProduct(step, defect), 1.0
            u.data -= step
            if square <= LAST_STEP**2 * abs(ng.InnerProduct(load, u)):
                return
            update_defect()
            while ng.InnerProduct(step, defect) < -0.3 * square and damping > 1e-6:
                damping /= 2  # the step overshoots the least energy
                u.data += damping * step
                update_defect()
        raise SystemExit("Newton's method did not converge")

    def indicators(self) -> np.ndarray:
        """Flux recovery, which reaches the target sooner than the residual's jumps do."""
        mesh, g = self.mesh, self.machine.turned(self.u)
        # Averaging across the steel's surface would swamp its small H with the errors in air.
        squares = np.zeros(mesh.ne)
        for where, h, nu in (
            (STEEL, steel(g * g)[0] * g, steel(g * g)[0]),
            (OTHERS, self.nu * (g - self.remanence), self.nu),
        ):
            region = mesh.Materials(where)
            smooth = ng.GridFunction(ng.HDiv(mesh, order=self.degree - 1, definedon=region))
            smooth.Set(h.Compile(), definedon=region)
            error = (self.machine.measure * (h - smooth) ** 2 / nu).Compile()
            squares += np.array(
                ng.Integrate(
                    error, mesh, element_wise=True, order=2 * self.degree, definedon=region
                )
            )
        return squares

    def refine(self, squares: np.ndarray, theta: float) -> None:
        ranking = np.argsort(squares)[::-1]
        last = np.searchsorted(squares[ranking].cumsum(), theta**2 * squares.sum())
        flags = self.mesh.ngmesh.Elements2D().NumPy()["refine"]
        flags[:] = False
        flags[ranking[: last + 1]] = True
        self.kept.Set(self.u, dual=True)
        self.mesh.Refine()
        if self.machine.curved:
            self.mesh.Curve(self.degree)

    def quantity(self) -> float:
        """Maxwell's stress, weighted in a shell that keeps clear of the singular corners."""
        weight = ng.GridFunction(ng.H1(self.mesh, order=1))
        share = self.machine.share(self.mesh.ngmesh.Coordinates())
        weight.vec.FV().NumPy()[:] = (2 * share - 0.5).clip(0, 1)
        g, slope, way = self.machine.turned(self.u), ng.grad(weight), self.machine.motion()
        work = self.machine.measure * ((g * way) * (g * slope) - (g * g) * (way * slope) / 2)
        air = self.mesh.Materials("air")
        total = ng.Integrate(work.Compile(), self.mesh, definedon=air, order=2 * self.degree)
        return 1e-6 / MU0 * total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("machine", choices=["plunger", "motor"])
    parser.add_argument("--max-levels", type=int, default=4)
    parser.add_argument("--max-dofs", type=float, default=np.inf)
    parser.add_argument("--degree", type=int, default=4)
    parser.add_argument("--theta", type=float, default=0.9)
    parser.add_argument(
        "--corner", type=float, default=1e3, help="the first size at the gap's corners"
    )
    parser.add_argument("--history", action="store_true", help="report each level's quantity")
    arguments = parser.parse_args()
    ng.ngsglobals.msg_level = 0
    ng.SetNumThreads(1)
    machine = {"plunger": Plunger, "motor": Motor}[arguments.machine]()
    geometry = occ.OCCGeometry(machine.shape(arguments.corner), dim=2)
    # As coarse as the drawing allows.
    mesh = ng.Mesh(geometry.GenerateMesh(grading=0.7, curvaturesafety=1, segmentsperedge=0.3))
    if machine.curved:
        mesh.Curve(arguments.degree)
    loop, history = Loop(machine, mesh, arguments.degree), []
    for level in range(1, arguments.max_levels + 1):
        loop.solve()
        dofs = loop.u.space.FreeDofs().NumSet()
        last = level == arguments.max_levels or dofs >= arguments.max_dofs
        if arguments.history or last:
            history.append(loop.quantity())
        if last:
            break
        loop.refine(loop.indicators(), arguments.theta)
    print(json.dumps({"cells": mesh.ne, "dofs": dofs, "value": history[-1], "history": history}))


if __name__ == "__main__":
    main()
