"""Measure the product against its targets and its peers. Nothing else should run meanwhile."""

import argparse
import compileall
from pathlib import Path

from benchmarks import endurance, femm, geometry, intervals, motor, quantities, races, speed, stress
from benchmarks.processes import HERE, Options, product

PARTS = (
    *(speed.peers, speed.scaling, speed.energy, speed.magnet, speed.fichera),
    *(races.machines, races.corner, motor.sweep, motor.tenfold),
    *(femm.femm, femm.torque, stress.stress, stress.points, stress.sheets),
    *(
        speed.bound,
        speed.sharpness,
        endurance.checkpoints,
        endurance.kills,
        endurance.hangs,
    ),
    *(intervals.intervals, geometry.curved),
    *(quantities.references, quantities.devices, quantities.goals, quantities.widths),
)


def main() -> None:
    parts = {part.__name__: part for part in PARTS}
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; default all"
    )
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="do not search for the best settings")
    parser.add_argument(
        "--models", type=Path, nargs="+", default=[], help="FEMM models, or folders of them"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"no such part: {', '.join(unknown)}")
    for package in ("solver", "forms", "meshes"):  # as an installation does
        compileall.compile_dir(HERE.parents[1] / package, quiet=2)
    for problem in (speed.Z, "fichera"):
        product(problem, "--max-cells", 5000)  # compiles
    for name in arguments.parts or parts:
        print(f"\n{name}: {parts[name].__doc__}", flush=True)
        parts[name](Options(arguments.repeats, arguments.quick, arguments.models))


if __name__ == "__main__":
    main()
