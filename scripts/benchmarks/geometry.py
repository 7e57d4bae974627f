"""Rates and sharpness on drawings whose energies are known."""

import tempfile
from math import log, pi
from pathlib import Path

import solver
from benchmarks.processes import Options

_POISSON = '[mesh]\nfile = "d.geo"\n[region."*"]\nmu = 1\nsource = 1\n[boundary."*"]\ndirichlet = 0'
_WAVY = _POISSON.replace("source = 1", 'source = "exact"').replace("let = 0", 'let = "exact"')
_WAVY += '\n[exact]\nu = "sin({k}*x + 1)*cos({k}*y)"'
_ROUND = {
    "disc": ("Disk(1) = {0, 0, 0, 1};", 2, -pi / 16),
    "ball": ("Sphere(1) = {0, 0, 0, 1};", 3, -2 * pi / 45),
}


def drawn(text: str, drawing: str) -> "solver.Problem":
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "d.geo").write_text(f'SetFactory("OpenCASCADE");\n{drawing}\n')
        Path(folder, "p.toml").write_text(text)
        return solver.load(Path(folder, "p.toml"))


def curved(_: Options) -> None:
    """The unit disc and ball at every degree: energies for -Laplace u = 1, and rates for a wave."""
    for name, (drawing, d, exact) in _ROUND.items():
        plain, wavy = drawn(_POISSON, drawing), drawn(_WAVY.format(k=9 if d == 2 else 2), drawing)
        for degree in range(1, 9 if d == 2 else 5):
            cells = (8000 if d == 2 else 12_000) // degree**2 + 1000
            bound = solver.solve(plain, degree=degree, max_cells=cells // 4, rtol=1e-9, bound=True)
            low, high = (end - exact for end in bound.summary["bound"]["interval"])
            # At high degrees that solution is exact to round-off at once, and shows no rate.
            *_, before, last = solver.solve(
                wavy, degree=degree, theta=1, max_cells=cells if d == 2 else 10_000, split="all"
            ).levels
            rate = log(last.error / before.error) / log(last.cells / before.cells)
            print(
                f"{name}, degree {degree}: rate {rate:.2f} (optimal {-degree / d:.2f}); interval "
                f"[{low:.1e}, {high:.1e}] around the closed form, guaranteed: "
                f"{bound.summary['bound']['guaranteed']}",
                flush=True,
            )
