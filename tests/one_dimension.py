"""Random problems that depend on x alone, and their energies by quadrature.

On the unit square or cube, u = 0 at x = 0 and the flux is given at x = 1. Then the flux q(x) is the
integral of the load, and E is minus the integral of W*(x, q). Nothing here uses the solver's own
arithmetic, except that a table's interpolation is the solver's by definition.
"""

from dataclasses import dataclass
from functools import cache

from mpi4py import MPI

import numpy as np
from problems import dolfinx_mesh, facet_tags, from_text, gmsh, irregular
from scipy.special import erf

import solver
from solver.input.formulas.evaluation import to_ufl
from solver.input.formulas.formula import parse
from solver.physics.curve import Curve


def _ramp(s):
    return np.maximum(s, 0)


def _log_cosh(s):
    return np.logaddexp(s, -s) - np.log(2)


# Of s = x - c and the width w: the formula, its value, and an antiderivative.
FEATURES = {
    "jump": ("(x < {c})", lambda s, w: 1.0 * (s < 0), lambda s, w: np.minimum(s, 0)),
    "strip": (
        "(x > {c})*(x < {c} + {w})",
        lambda s, w: 1.0 * (s > 0) * (s < w),
        lambda s, w: np.clip(s, 0, w),
    ),
    "layer": (
        "(1 + tanh((x - {c})/{w}))/2",
        lambda s, w: (1 + np.tanh(s / w)) / 2,
        lambda s, w: (s + w * _log_cosh(s / w)) / 2,
    ),
    "peak": (
        "exp(-((x - {c})/{w})^2)",
        lambda s, w: np.exp(-((s / w) ** 2)),
        lambda s, w: w * np.pi**0.5 / 2 * erf(s / w),
    ),
    "plateau": (
        "max(0, 1 - ((x - {c})/{w})^10)",
        lambda s, w: _ramp(1 - (s / w) ** 10),
        lambda s, w: np.clip(s, -w, w) - w * np.clip(s / w, -1, 1) ** 11 / 11,
    ),
    "spike": (
        "1/(1 + ((x - {c})/{w})^2)",
        lambda s, w: 1 / (1 + (s / w) ** 2),
        lambda s, w: w * np.arctan(s / w),
    ),
    "root": (
        "sqrt(max(0, x - {c}))",
        lambda s, w: _ramp(s) ** 0.5,
        lambda s, w: _ramp(s) ** 1.5 / 1.5,
    ),
    "wave": (
        "(1 + sin((x - {c})/(0.003 + {w})))/2",
        lambda s, w: (1 + np.sin(s / (0.003 + w))) / 2,
        lambda s, w: (s - (0.003 + w) * np.cos(s / (0.003 + w))) / 2,
    ),
}

# Of b = |grad u|, the knee k, a ratio r and a width e: mu, the flux H(b) and its integral W(b).
LAWS = {
    "linear": ("1", lambda b, k, r, e: b, lambda b, k, r, e: b * b / 2),
    "smooth": (
        "1 + r*t/(k^2 + t)",
        lambda b, k, r, e: b + r * b**3 / (k * k + b * b),
        lambda b, k, r, e: (1 + r) * b * b / 2 - r * k * k / 2 * np.log1p((b / k) ** 2),
    ),
    "knee": (
        "where(t < k^2, 1, r + (1 - r)*k/sqrt(t))",
        lambda b, k, r, e: b + (r - 1) * _ramp(b - k),
        lambda b, k, r, e: b * b / 2 + (r - 1) * _ramp(b - k) ** 2 / 2,
    ),
    "step": (
        "1 + r*(1 + tanh((t - k^2)/e))/2",
        lambda b, k, r, e: b * (1 + r * (1 + np.tanh((b * b - k * k) / e)) / 2),
        lambda b, k, r, e: (
            b * b / 2
            + r * e / 4 * (np.logaddexp(0, 2 * (b * b - k * k) / e))
            - r * e / 4 * np.logaddexp(0, -2 * k * k / e)
        ),
    ),
    "root": (
        "1 + r*sqrt(max(0, t - k^2))",
        lambda b, k, r, e: b * (1 + r * _ramp(b * b - k * k) ** 0.5),
        lambda b, k, r, e: b * b / 2 + r * _ramp(b * b - k * k) ** 1.5 / 3,
    ),
    "power": (
        "(e^4 + t)^(log10(r)/3 + 1)",
        lambda b, k, r, e: b * (e**4 + b * b) ** (np.log10(r) / 3 + 1),
        lambda b, k, r, e: ((e**4 + b * b) ** (n := np.log10(r) / 3 + 2) - e ** (4 * n)) / (2 * n),
    ),
}
# A law, and what depends on x: nothing, a factor, or the place of the knee.
KINDS = [(law, part) for law in LAWS for part in ("", "factor")] + [("knee", "k"), ("table", "")]


def _sum(prefix):
    """All features, with run-time amplitudes, so that cases share their compiled code."""
    return " + ".join(
        f"{prefix}{name}*" + text.format(c=f"{prefix}{name}_c", w=f"{prefix}{name}_w")
        for name, (text, _, _) in FEATURES.items()
    )


@cache
def _mesh(d, parts):
    msh = dolfinx_mesh(*irregular(d, parts, seed=parts), MPI.COMM_WORLD)
    return msh, facet_tags(msh, left=lambda x: x[0] == 0, right=lambda x: x[0] == 1)


@dataclass
class Case:
    seed: int
    law: str
    part: str
    dimension: int = 2

    def __post_init__(self):
        self.random = random = np.random.default_rng(self.seed)
        self.values = {f"{p}{n}{s}": 0.5 * bool(s) for p in "fa" for n in FEATURES for s in _ENDS}
        self.source = self._draw("f", random.integers(0, 3), lambda w: random.normal() * w**-0.7)
        self.factor = []
        if self.part:
            sizes = [-0.999, -0.9, -0.01, 1e-4, 0.3, 3, 100] if self.part == "factor" else [0.01, 1]
            self.factor = self._draw("a", 1, lambda w: random.choice(sizes))
        self.values |= {
            "f0": random.choice([0, 1, -2]) if self.source else 1,
            "g": random.choice([0, 0.3, -1]),
            "r": 10 ** random.uniform(-3, 3),
            "e": 10 ** random.uniform(-4, -1),
        }
        # Often the knee is only just reached, in a corner that quadrature does not see.
        top = abs(self.flux(np.linspace(0, 1, 1001))).max() or 1
        self.values["k"] = top * (1 - 10 ** random.uniform(-5, -0.1))
        if self.law == "step":
            self.values["e"] *= top**2
        b = np.array([0, 0.4, 0.7, 1, 1 + 10 ** random.uniform(-3, -1), 1.3, 2])
        slopes = np.array([1, 1, 1, 2, 2, 2]) ** random.uniform(0, 9)
        self.table = b, np.append(0, np.cumsum(np.diff(b) * slopes)) * 1e3
        self.settings = {
            "degree": 1 + self.seed % (5 - self.dimension),
            "max_levels": int(random.choice([1, 1, 1, 2, 3, 6])),
            "lam": random.choice([0.1, 0.1, 1e-4, 100]),
        }

    def _draw(self, prefix, count, amplitude):
        drawn = []
        for name in self.random.choice(list(FEATURES), count, replace=False):
            c, w = self.random.uniform(0, 1), 10 ** self.random.uniform(-5, -0.7)
            c = self.random.choice([c, c, c, 1e-3 * c, 1 - 1e-3 * c])
            size = amplitude(w if name in ("strip", "peak", "plateau", "spike") else 1)
            self.values |= dict(zip((prefix + name + s for s in _ENDS), (size, c, w), strict=True))
            drawn.append((FEATURES[name], size, c, w))
        return drawn

    def flux(self, x):
        parts = (size * (f[2](1 - c, w) - f[2](x - c, w)) for f, size, c, w in self.source)
        return self.values["g"] + self.values["f0"] * (1 - x) + sum(parts)

    def problem(self):
        d, source = self.dimension, f"f0 + {_sum('f')}"
        if self.law == "table":
            return self._with_table(f"1e3/k*({source})")
        mu, factor = LAWS[self.law][0], f"(1 + {_sum('a')})"
        mu = {"": mu, "factor": f"{factor}*({mu})", "k": mu.replace("k", f"(k*{factor})")}[
            self.part
        ]
        msh, tags = _mesh(d, 1 + self.seed % 3 + (d == 2))
        return solver.Problem(
            msh,
            mu=lambda x, t: to_ufl(parse(mu), {"x": x[0], "t": t}, self.values, d),
            source=lambda x: to_ufl(parse(source), {"x": x[0]}, self.values, d),
            dirichlet={1: 0},
            neumann={2: float(self.values["g"])},
            facet_tags=tags,
        )

    def _with_table(self, source):
        points, cells = irregular(2, 3)
        rows = "".join(f"{b:.17g},{h:.17g}\n" for b, h in zip(*self.table, strict=True))
        values = "".join(f"{name} = {float(value)!r}\n" for name, value in self.values.items())
        text = f"""physics = "magnetostatics"\n[mesh]\nfile = "m.msh"\n[parameters]\n{values}
            [region."*"]\nbh_curve = "t.csv"\ncurrent_density = "{source}"
            [boundary.left]\nwhere = "x == 0"\ndirichlet = 0
            [boundary.right]\nwhere = "x == 1"\nneumann = "1e3/k*g"\n"""
        files = {"m.msh": gmsh(points, cells, ["all"] * len(cells), {})}
        return from_text(text, files | {"t.csv": "B (T),H (A/m)\n" + rows})

    def _local(self, x):
        """The flux's size over the law's factor, that factor, and the knee."""
        a = 1 + sum((size * f[1](x - c, w) for f, size, c, w in self.factor), 0 * x)
        factor, k = (1 + 0 * a, a) if self.part == "k" else (a, 1)
        return abs(self.flux(x)) / factor, factor, k * self.values["k"]

    def _conjugate(self, x):
        q, factor, k = self._local(x)
        if self.law == "table":
            curve, q = Curve(*self.table), 1e3 * q / k
            h, w = (lambda b: curve.segment(b * b)[:, 0] * b), (lambda b: curve.density(b * b))
        else:
            arguments = k, self.values["r"], self.values["e"]
            h, w = (lambda b, f=f: f(b, *arguments) for f in LAWS[self.law][1:])
        low, high = np.full_like(q, 1e-30), np.full_like(q, 1e12)
        for _ in range(48):
            middle = np.sqrt(low * high)
            low, high = np.where(h(middle) < q, [middle, high], [low, middle])
        return factor * (q * low - w(low))

    def energy(self):
        marks = [c + k * w for _, _, c, w in self.source + self.factor for k in (-1, 0, 1)]
        grid = _graded(marks, 600)
        # W* has kinks where the flux passes zero, the knee or a point of the table.
        for level in [0, *self.table[1][1:] / 1e3] if self.law == "table" else [0, 1]:

            def side(x, level=level):
                q, _, k = self._local(x)
                return q > level * k if level else self.flux(x) > 0

            rows = np.flatnonzero(np.diff(side(grid)))[:200]
            low, high = grid[rows], grid[rows + 1]
            for _ in range(45):
                middle = (low + high) / 2
                low, high = np.where(side(middle) == side(low), [middle, high], [low, middle])
            marks += low.tolist()
        grid, (points, weights) = _graded(marks, 600), np.polynomial.legendre.leggauss(10)
        x = grid[:-1, None] + np.diff(grid)[:, None] * (points + 1) / 2
        return -np.diff(grid) @ self._conjugate(x.ravel()).reshape(x.shape) @ weights / 2


_ENDS = ("", "_c", "_w")


def _graded(marks, count):
    steps = np.geomspace(1e-11, 3e-2, 70)
    near = np.add.outer([0, 1, *marks], np.concatenate([[0], steps, -steps]))
    return np.unique(np.clip([*np.linspace(0, 1, count + 1), *near.ravel()], 0, 1))


def check(case):
    """Solve a case, assert all that its bound claims, and return its summary."""
    summary = solver.solve(case.problem(), bound=True, **case.settings).summary
    bound, exact = summary["bound"], case.energy()
    slack = 1e-12 * abs(exact) + 1e-25  # of the reference
    if bound["guaranteed"]:
        low, high = bound["interval"]
        assert low - slack <= exact <= high + slack, (case, exact, bound)
        assert abs(summary["energy"] - exact) <= bound["energy"] + slack, (case, exact, bound)
    if summary["stopped_by"] == "exact":
        assert abs(summary["energy"] - exact) <= 1e-10 * abs(exact) + 1e-25, (case, exact)
    return summary
