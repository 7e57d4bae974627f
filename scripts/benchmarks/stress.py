"""Inputs with many of one thing, and small requests that should cost little."""

import itertools
import math
import random
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import meshio
import numpy as np

import solver
from benchmarks.processes import BARE, HERE, SCRATCH, Options, alternating, product, timed

FOLDER = Path(SCRATCH.name)
SQUARE = """[mesh]\nbuiltin = "quadrants"\n[region."*"]\nmu = "2 + 1/sqrt(1 + t)"\nsource = "p0"
[boundary."*"]\ndirichlet = 0\n[solver]\nmax_levels = 2\n[parameters]\np0 = 1\n"""
AIR = 'physics = "magnetostatics"\n[region."*"]\nrelative_permeability = 1\n'
ELLIPSE = """SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, 10, 5};\nDisk(2) = {1, 2, 0, 20};
BooleanFragments{ Surface{:}; Delete; }{}\nair() = Surface{:};\nair() -= {1};
Physical Surface("rod") = {1};\nPhysical Surface("air") = air();\n"""
STEEL = """H (A/m),B (T)\n0,0\n90,0.3\n180,0.6\n320,0.9\n650,1.2\n1400,1.4\n4000,1.6\n12000,1.8
45000,2.0\n170000,2.2\n"""


def _written(name: str, text: str) -> str:
    (FOLDER / name).write_text(text)
    return str(FOLDER / name)


def _islands(count: int, tables: Iterable[str]) -> str:
    """A problem on 5,832 cells, of which two are a `wire`, and two each of the islands r0, r1..."""
    j, i = np.divmod(np.arange(54**2), 54)
    k, corners = j // 3 * 18 + i // 3, (55 * j + i)[:, None]
    tags = np.where(k == 323, 2, np.where(k < count, k + 3, 1))
    tags = np.repeat(np.where((i % 3 == 1) & (j % 3 == 1), tags, 1), 2)
    names = ["air", "wire", *(f"r{k}" for k in range(count))]
    mesh = meshio.Mesh(
        np.indices((1, 55, 55)).reshape(3, -1).T[:, ::-1] / 540,
        {"triangle": np.add(corners, [0, 1, 56, 0, 56, 55]).reshape(-1, 3)},
        cell_data={"gmsh:physical": [tags], "gmsh:geometrical": [tags]},
        field_data={name: [tag, 2] for tag, name in enumerate(names, 1)},
    )
    mesh.write(FOLDER / "islands.msh", "gmsh22", binary=False)
    rest = '[mesh]\nfile = "islands.msh"\n[region.wire]\ncurrent = 1000\n[solver]\nmax_levels = 1\n'
    return _written("islands.toml", f'{AIR}{rest}[boundary."*"]\ndirichlet = 0\n{"".join(tables)}')


def _bar(count: int, arcs: bool) -> str:
    """A FEMM model of a round bar in a circle, with an outline of so many segments or arcs."""
    angles = [2 * math.pi * k / count for k in range(count)]
    points = [*((50 * math.cos(a), 50 * math.sin(a)) for a in angles), (100, 0), (-100, 0)]
    edges = [f"{k} {(k + 1) % count}" for k in range(count)]
    rim = [f"{count + k} {count + 1 - k} 180 5 1 0 0" for k in (0, 1)]
    tables = {
        "Points": [f"{x!r} {y!r} 0 0" for x, y in points],
        "Segments": [] if arcs else [f"{edge} -1 0 0 0" for edge in edges],
        "ArcSegments": [f"{edge} {360 / count} 5 0 0 0" for edge in edges if arcs] + rim,
        "Holes": [],
        "BlockLabels": ["0 95 1 -1 0 0 0 1 0", "0 0 1 -1 1 0 0 1 0"],
    }
    head = """[Format] = 4.0\n[Frequency] = 0\n[LengthUnits] = millimeters\n[Depth] = 20
[ProblemType] = planar\n[PointProps] = 0\n[BdryProps] = 1\n<BeginBdry>\n<BdryName> = "A=0"
<BdryType> = 0\n<EndBdry>\n[BlockProps] = 1\n<BeginBlock>\n<BlockName> = "Air"\n<Mu_x> = 1
<Mu_y> = 1\n<EndBlock>\n[CircuitProps] = 1\n<BeginCircuit>\n<CircuitName> = "coil"
<TotalAmps_re> = 1\n<CircuitType> = 1\n<EndCircuit>\n"""
    body = ("\n".join([f"[Num{name}] = {len(rows)}", *rows, ""]) for name, rows in tables.items())
    return _written("bar.fem", head + "".join(body))


def _regions(count: int) -> str:
    tables = (f"[region.r{k}]\nrelative_permeability = {100 + k}\n" for k in range(count))
    return _islands(count, tables)


def _radial(count: int) -> str:
    """The numbers are new each time, so that kernels which hold them must be compiled."""
    shifts = enumerate(random.random() + np.arange(count))
    tables = (f'[region.r{k}]\nremanence = ["cos(x + {a})", "sin(y + {a})"]\n' for k, a in shifts)
    return _islands(count, tables)


def _probes(count: int) -> str:
    probes = (f"p{k} = [{0.1 * (k + 0.5) / count:.6f}, 0.0503]\n" for k in range(count))
    return _islands(3, ["[probe]\n", *probes])


def _parameters(count: int) -> str:
    return _written("square.toml", SQUARE + "".join(f'p{k + 1} = "p{k}+1"\n' for k in range(count)))


def _run(problem: Callable[[int], str], count: int) -> float:
    return product(problem(count))["seconds"]


def _inspect(count: int) -> float:
    return timed(sys.executable, "-m", "solver", "inspect", _bar(count, False))[1]["seconds"]


def _study(count: int) -> float:
    """The seconds of all runs, going by the 2nd to the 31st."""
    values = "p0=" + ",".join(map(str, range(1, count + 1)))
    words = [word for word in BARE if word != "--quiet"]
    command = [sys.executable, "-m", "solver", "study", _parameters(0), "--set", values, *words]
    command += ["--output", tempfile.mkdtemp(dir=FOLDER)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=HERE.parents[1]) as process:
        assert process.stdout
        ends = (time.perf_counter() for line in process.stdout if line.startswith(b"["))
        first, last = itertools.islice(ends, 0, 31, 30)
        process.kill()
    return count * (last - first) / 30


ROWS: dict[str, tuple[int, Callable[[int], float]]] = {
    "segments": (500, partial(_run, partial(_bar, arcs=False))),
    "inspect of segments": (500, _inspect),
    "arcs": (500, partial(_run, partial(_bar, arcs=True))),
    "regions": (30, partial(_run, _regions)),
    "radial magnets": (3, partial(_run, _radial)),
    "probes": (1000, partial(_run, _probes)),
    "runs of a study": (1000, _study),
    "parameters": (3000, partial(_run, _parameters)),
}


def stress(_: Options) -> None:
    """Each input at two sizes, in single runs."""
    for name, (count, seconds) in ROWS.items():
        seconds(count)  # compiles
        small, large = seconds(count), seconds(10 * count)
        sizes = f"{count:,} take {small:.2f} s, and {10 * count:,} take {large:.2f} s"
        print(f"{name}: {sizes}, or {large / small:.1f} times as long", flush=True)


def points(options: Options) -> None:
    """In a running process: `evaluate` at one point, and the interval of B at one point."""
    for name, point in {"c-core": (0.0301, 0.0001), "motor": (0.0173, 0.0173)}.items():
        result = solver.solve(solver.load(name), max_levels=1)
        evaluating, proving = [], []
        for k in range(1000):
            at = [point[0] + 1e-7 * k, point[1]]
            evaluating.append(timeit.timeit(partial(result.evaluate, [at], "B"), number=1))
            if k <= options.repeats:  # the first compiles
                proving.append(timeit.timeit(partial(result.quantity, B=at), number=1))
        print(f"  {result.quantity(B=point)}")
        once = np.median(evaluating)
        print(
            f"{name}, {result.summary['dofs']:,} unknowns: evaluate {1e3 * once:.3f} ms, "
            f"B {np.median(proving[1:]):.2f} s"
        )


def sheets(options: Options) -> None:
    """The torque on a stack of sheets on edge in a uniform field, against that on solid steel."""
    _written("ellipse.geo", ELLIPSE)
    _written("steel.csv", STEEL)
    text = f"""{AIR}[mesh]\nfile = "ellipse.geo"\nunit = "mm"\n[boundary."*"]\nopen = true
applied = [0.5, 0.3]\n[quantity.t]\ntorque = "rod"\n[region.rod]\nbh_curve = "steel.csv"\n"""
    runs = {}
    for name, keys in {"solid": "", "sheets": 'fill = 0.95\nsheets = "x"\n'}.items():
        path = _written(f"{name}.toml", text + keys)
        runs[name] = partial(product, path, "--degree", 4, "--max-levels", 1)
        print(f"  {name}: {runs[name]()['quantities']['t']['interval']} N m")  # compiles
    solid, stack = alternating(runs, options.repeats).values()
    print(f"Sheets on edge take {stack['seconds'] / solid['seconds']:.2f} times as long")
