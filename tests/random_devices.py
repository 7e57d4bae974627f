"""Round devices of steel with a random B-H table, and their quantities in closed form.

The truth takes the table's curve as it was read, and nothing else from the solver.
"""

from itertools import pairwise

import numpy as np
from answers import assert_inside
from devices import AIR, HELD, MU0, OPEN, PLANAR, ROUND, in_air
from problems import drawn
from scipy.integrate import quad
from scipy.optimize import brentq

import solver


def _solved(increasing, value):
    return brentq(lambda x: increasing(x) - value, 0, 1e3, xtol=1e-18, rtol=1e-15)


class Device:
    def __init__(self, seed):
        self.seed, self.random = seed, (random := np.random.default_rng(seed))
        self.settings = {
            "degree": int(random.integers(1, 5)),
            "max_levels": int(random.choice([1, 1, 2, 3])),
            "goal_rtol": random.choice([None, 0.3, 1e-2, 1e-6]),
            "lam": random.choice([0.1, 0.1, 1e3]),
            "method": random.choice(["newton", "newton", "kacanov"]),
        }
        # The slope rises to that of empty space in uneven steps, often with a soft foot before.
        count = random.integers(5, 14)
        rises = np.cumsum(random.exponential(size=count) ** random.uniform(1, 3))
        slopes = 10 ** (random.uniform(-4.5, -2) * (1 - rises / rises[-1])) / MU0
        slopes[0] = min(slopes[0] * random.choice([1, 5]), 1 / MU0)
        steps = 2 * random.dirichlet(np.full(count, random.uniform(1, 5))) + 1e-3
        self.b, self.h = np.cumsum(steps), np.cumsum(steps * slopes)
        kind = random.choice(["", ', interpolation = "spline"'])
        self.steel = f'[region.steel]\nbh_curve = {{ file = "t.csv"{kind} }}\n'
        self.problem, truth = (self._ring, self._ellipse, self._spheroid)[seed % 3]()
        # The slack is for the roots, the quadrature, and the mesh's distance from the drawing.
        self.truth = {name: (np.array(v), 1e-10 * size) for name, (v, size) in truth.items()}

    def _loaded(self, drawing, rest, top):
        """The problem, and H(b)."""
        rows = "".join(f"{b:.17g},{h:.17g}\n" for b, h in zip(self.b, self.h, strict=True))
        top += '\naccept = ["table_units", "extrapolation"]'
        problem = drawn(drawing, AIR + rest, top, {"t.csv": "B (T),H (A/m)\n0,0\n" + rows})
        (table,) = (m.law.table for m in problem._loaded.model.materials if m.name == "steel")
        self.knots = table.points
        return problem, lambda b: table.segment(np.array([b * b + 1e-300]))[0, 0] * b

    def _ring(self):
        """H = I / (2 pi r), whatever the steel."""
        a, inner, outer, rim = np.cumsum(10 ** self.random.uniform(-2.7, -1.7, 4)).tolist()
        current = float(2 * np.pi * inner * self.random.choice(self.h) * self.random.uniform(1, 3))
        shapes = "".join(
            f"Disk({k}) = {{0, 0, 0, {r}}};\n" for k, r in enumerate((a, inner, outer), 1)
        )
        shapes += "BooleanFragments{ Surface{1:3}; Delete; }{}"
        rest = f"{self.steel}fill = {self.random.choice([1, 0.9])}\n{HELD}"
        rest += f"[coil.wire]\nturns = {{ wire = 1 }}\ncurrent = {current}\n"
        rest += '[quantity.push]\nforce = "steel"\ngoal = false'
        problem, h = self._loaded(in_air(shapes, ["wire", "gap", "steel"], rim), rest, PLANAR)
        ampere = current / (2 * np.pi)
        ends = np.unique(np.clip([0, 1, *(ampere / h(b) for b in self.knots if b)], inner, outer))
        flux = MU0 * ampere * (0.25 + np.log(inner / a * rim / outer))
        for part in pairwise(ends):
            flux += quad(lambda r: _solved(h, ampere / r), *part, epsabs=0, epsrel=1e-12)[0]
        return problem, {"wire": (flux, flux), "push": ([0, 0], flux * current / inner)}

    def _in_field(self, shape, factors, applied, coercivity, rest, top):
        """An ellipsoid has a uniform B, which is applied + (1 - factors) J. Gives B and J."""
        magnet = f"coercivity = {coercivity.tolist()}\n" if coercivity.any() else ""
        outside = f"applied = {applied.tolist()}\n" if applied.any() else ""
        rest = f"{self.steel}{magnet}{rest}{OPEN}{outside}"
        problem, h = self._loaded(in_air(shape, ["steel"], 2, top == ROUND), rest, top)

        def inside(length):
            drive = applied + (1 - factors) * MU0 * coercivity
            return drive / (factors + (1 - factors) * MU0 * h(length + 1e-30) / (length + 1e-30))

        b = inside(_solved(lambda length: length - np.linalg.norm(inside(length)), 0))
        return problem, b, (b - applied) / (1 - factors)

    def _ellipse(self):
        minor, angles = self.random.uniform(0.3, 0.9), self.random.uniform(0, 7, 2)
        sizes = [self.random.uniform(0.05, 1.2), self.random.choice([0, 0, 2e5])]
        applied, coercivity = (sizes * np.array([np.cos(angles), np.sin(angles)])).T
        rest = '[quantity.turn]\ntorque = "steel"\n[quantity.b]\nmean = "Bx"\nregion = "steel"\n'
        shape, factors = f"Disk(1) = {{0, 0, 0, 1, {minor}}};", np.array([minor, 1]) / (1 + minor)
        problem, b, j = self._in_field(shape, factors, applied, coercivity, rest, PLANAR)
        turn = np.pi * minor * (j[0] * applied[1] - j[1] * applied[0]) / MU0
        return problem, {"turn": (turn, 1 / MU0), "b": (b[0], 1)}

    def _spheroid(self):
        minor = self.random.uniform(0.3, 0.9)
        e = (1 - minor**2) ** 0.5
        along = (1 - minor * np.arcsin(e) / e) / e**2
        applied, coercivity = np.zeros(2), np.array([0, self.random.uniform(1e4, 1e6)])
        rest = '[quantity.pull]\nforce = "steel"\ngoal = false\n'
        rest += '[quantity.b]\nmean = "By"\nregion = "steel"\n'
        shape, factors = f"Disk(1) = {{0, 0, 0, 1, {minor}}};", np.array([(1 - along) / 2, along])
        problem, b, _ = self._in_field(shape, factors, applied, coercivity, rest, ROUND)
        return problem, {"pull": ([0, 0], 1 / MU0), "b": (b[1], 1)}

    def check(self, **settings):
        """Asserts that all intervals are guaranteed and true, and returns them."""
        found = solver.solve(self.problem, **self.settings | settings).summary["quantities"]
        assert_inside(found, self.truth)
        return found
