"""The plunger's pull or the motor's torque by GetDP, on a graded mesh. Prints one JSON line."""

import argparse
import json
import math
import os
import re
import subprocess
import tempfile
from pathlib import Path

import gmsh

HERE = Path(__file__).parent
# The numbers by which the .pro files know the drawings' groups.
NUMBERS = {
    "plunger": {"air": 1, "plunger": 2, "yoke": 3, "coil": 4, "outer": 11, "axis": 12},
    "motor": {"air": 1, "rotor": 2, "stator": 3, "slot_a": 4, "slot_b": 5, "slot_c": 6}
    | {"magnet": 7, "rim": 11, "start": 12, "end": 13},
}
# Without these, Open MPI spends 0.3 s on starting a daemon and looking for networks.
ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}

type Points = dict[int, tuple[float, float]]


def renumber(machine: str) -> dict[str, list[int]]:
    model = gmsh.model
    groups = {
        model.getPhysicalName(*group): (group[0], list(model.getEntitiesForPhysicalGroup(*group)))
        for group in model.getPhysicalGroups()
    }
    model.removePhysicalGroups()
    for name, (dimension, members) in groups.items():
        model.addPhysicalGroup(dimension, members, NUMBERS[machine][name])
    return {name: members for name, (_, members) in groups.items()}


def tie_sides(groups: dict[str, list[int]], points: Points) -> None:
    """Mesh both sides alike, and name the centre, where an antiperiodic field vanishes."""
    start, end = (
        sorted(groups[side], key=lambda tag: sum(gmsh.model.occ.getCenterOfMass(1, tag)))
        for side in ("start", "end")
    )
    gmsh.model.mesh.setPeriodic(1, end, start, [0, -1, 0, 0, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
    gmsh.model.addPhysicalGroup(0, [min(points, key=lambda tag: math.hypot(*points[tag]))], 21)


def grade(points: Points, arguments: argparse.Namespace) -> None:
    """Cells grow in proportion to their distance from the corners, and from the motor's gap."""
    size, motor = arguments.size, arguments.machine == "motor"
    if motor:
        corners = [p for p in points.values() if min(p) > 1e-6]
        tips = [p for p in corners if 23 < math.hypot(*p) < 26]
    else:  # the coil's corners are not singular
        corners = [p for p in points.values() if 4 < p[0] < 6 or 14.5 < p[0] < 20]
        tips = [p for p in corners if p[0] < 6 and -1 < p[1] < 30]
    offsets = [(p, size * (arguments.tip if p in tips else arguments.other)) for p in corners]

    def wanted(_: int, __: int, x: float, y: float, *___: float) -> float:
        reach = min(math.dist(p, (x, y)) + offset for p, offset in offsets)
        if motor:
            reach = min(reach, arguments.gap + abs(math.hypot(x, y) - 24.5))
        return size * reach

    gmsh.model.mesh.setSizeCallback(wanted)


def write_mesh(arguments: argparse.Namespace, path: Path) -> int:
    """Returns the number of triangles."""
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Verbosity", 1)
    gmsh.open(str(HERE.parents[1] / "solver" / "examples" / f"{arguments.machine}.geo"))
    groups = renumber(arguments.machine)
    points = {
        tag: tuple(gmsh.model.getValue(0, tag, [])[:2]) for _, tag in gmsh.model.getEntities(0)
    }
    if arguments.machine == "motor":
        tie_sides(groups, points)
    grade(points, arguments)
    for name, value in {
        "MeshSizeExtendFromBoundary": 0,
        "MeshSizeFromPoints": 0,
        "LcIntegrationPrecision": 1e-3,  # the default spends longer on the curves than on the rest
        "ElementOrder": 2 if arguments.machine == "motor" else 1,
        "MshFileVersion": 2.2,  # all that Debian's GetDP reads
    }.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    return int(gmsh.option.getNumber("Mesh.NbTriangles"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("machine", choices=NUMBERS)
    parser.add_argument("--size", type=float, default=0.7, help="of a cell, over its distance")
    parser.add_argument("--tip", type=float, default=0.1, help="mm at the gap's corners, at size 1")
    parser.add_argument("--other", type=float, default=1, help="the same at the other corners")
    parser.add_argument("--gap", type=float, default=0.5, help="the same in the motor's gap")
    parser.add_argument("--degree", type=int, choices=[2, 3], default=2, help="for the plunger")
    arguments = parser.parse_args()
    # The motor has six-node triangles, and so degree 2 without hierarchical functions.
    hierarchy = 1 if arguments.machine == "motor" else arguments.degree
    points = {1: 4, 2: 3, 3: 7}[hierarchy]  # few Gauss points, since assembly is dear
    with tempfile.TemporaryDirectory() as folder:
        cells = write_mesh(arguments, mesh := Path(folder, "mesh.msh"))
        command = ["getdp", HERE / "getdp" / f"{arguments.machine}.pro", "-msh", mesh]
        command += ["-name", Path(folder, "run"), "-solve", "Newton", "-v", "4"]
        command += f"-setnumber hierarchy {hierarchy} -setnumber points {points}".split()
        output = subprocess.check_output(command, text=True, env=os.environ | ALONE)
    if "IterativeLoop converged" not in output:
        raise SystemExit("Newton's method did not converge")
    dofs = int(re.findall(r"(\d+) Dofs", output)[-1])
    value = float(re.findall(r"^\s*0\s+(\S+)\s*$", output, re.MULTILINE)[-1])
    print(json.dumps({"cells": cells, "dofs": dofs, "value": value}))


if __name__ == "__main__":
    main()
