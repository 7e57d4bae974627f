"""Problems whose quantities are known. Each function gives a problem, and the true values by name.

A true value comes with its uncertainty.
"""

import re
from functools import cache

import devices
import numpy as np
from devices import AIR, HELD, MU0, OPEN, PLANAR, ROUND, in_air
from problems import drawn, from_text
from scipy.integrate import quad
from scipy.optimize import brentq

import solver
from solver import examples
from solver.adapt.history import entries_of
from solver.adapt.records import LevelRecord


def on_every_level(problem, **settings):
    """The summary's quantities, as they would be if the run ended on each level."""
    run = problem._loaded.run(problem._loaded.settings.overridden(settings))
    for record in run:
        if isinstance(record, LevelRecord):
            yield record, entries_of(run._assessor.completed(run.outcome().last))


def assert_inside(quantities, truth):
    for name, (value, doubt) in truth.items():
        entry = quantities[name]
        low, high = np.transpose(entry["interval"])
        assert entry["guaranteed"], (name, entry["reason"])
        assert np.all(low - doubt <= value) and np.all(value <= high + doubt), (name, entry, value)


def exactly(**values):
    """The slack is for the mesh's distance from the drawing."""
    return {name: (np.array(v), 1e-10 * np.linalg.norm(v)) for name, v in values.items()}


def plunger(stroke=2):
    current, pull, linkage = {2: (4, -32.72397, 0.06786919), 6: (12, -43.50957, 0.09184956)}[stroke]
    problem = solver.load("plunger", {"stroke": stroke, "current": current})
    return problem, {"pull": (np.array([0, pull]), 2e-5), "winding": (linkage, 2e-8)}


def motor(current=30):
    shaft, *linkages = {
        30: (-0.1419605, -0.01178461, 0.01165296, 0.00030575),
        0: (-0.0148057, -0.01725446, 0.01429547, 0.00282966),
    }[current]
    truth = {name: (value, 2e-8) for name, value in zip("abc", linkages, strict=True)}
    return solver.load("motor", {"current": current}), truth | {"shaft": (shaft, 1e-6)}


def ring(current=100):
    linkage = {100: 0.0118680957189, 2000: 0.0182375751105}[current]
    return solver.load("ring", {"current": current}), {"wire": (linkage, 2e-13)}


def random_ring(seed):
    """H = I / (2 pi r) whatever the steel, which may be laminated."""
    random = np.random.default_rng(seed)
    a, inner, outer, rim = np.cumsum(random.uniform(0.004, 0.012, 4)).tolist()
    current, knee, depth = 10 ** random.uniform([1, 2.5, -1], [3.7, 4, 0])
    fill, angle = random.choice([1, 0.9]), random.uniform(0, 2 * np.pi)

    def steel(h):
        b = brentq(
            lambda b: (5e-4 + (1 - 5e-4) * b**8 / (b**8 + knee)) * b - MU0 * h, 0, 9, xtol=1e-15
        )
        return fill * b + (1 - fill) * MU0 * h

    flux = quad(lambda r: steel(current / (2 * np.pi * r)), inner, outer, epsabs=0, epsrel=1e-13)[0]
    flux += MU0 * current / (2 * np.pi) * (0.25 + np.log(inner / a * rim / outer))
    shapes = "".join(f"Disk({k}) = {{0, 0, 0, {r}}};\n" for k, r in enumerate((a, inner, outer), 1))
    shapes += "BooleanFragments{ Surface{1:3}; Delete; }{}"
    r, way = (outer + rim) / 2, np.array([np.cos(angle), np.sin(angle)])
    rest = f"{AIR}{HELD}[coil.wire]\nturns = {{ wire = 1 }}\ncurrent = {current}\n[region.steel]\n"
    rest += f"reluctivity = {devices.STEEL.replace('6000', str(knee))}\nfill = {fill}\n"
    rest += f'[quantity.b]\nB = {(r * way).tolist()}\n[quantity.push]\nforce = "steel"\n'
    problem = drawn(
        in_air(shapes, ["wire", "gap", "steel"], rim), rest, f"{PLANAR}\ndepth = {depth}"
    )
    b = MU0 * current / (2 * np.pi * r) * way[::-1] * (-1, 1)
    return problem, exactly(wire=depth * flux, b=b, push=[0, 0])


def tabled_ring():
    """A table is interpolated between its points, so the truth takes the curve as it was read."""
    text = re.sub("reluctivity = .*", 'bh_curve = "t.csv"', examples.path("ring").read_text())
    files = {
        "ring.geo": examples.path("ring").with_suffix(".geo").read_text(),
        "t.csv": "B (T),H (A/m)\n0,0\n0.5,100\n1,250\n1.3,900\n1.4,1300\n1.5,2500\n2,50000\n",
    }
    problem = from_text(text, files)
    (curve,) = (m.law.table for m in problem._loaded.model.materials if m.name == "steel")

    def b(r):
        return brentq(
            lambda b: curve.segment(np.array([b * b]))[0, 0] * b - 50 / (np.pi * r),
            0.1,
            3,
            xtol=1e-15,
        )

    knots = 50 / (np.pi * np.array([900, 1300]))
    flux = quad(b, 0.01, 0.02, points=knots, epsabs=0, epsrel=1e-12)[0]
    return problem, exactly(wire=flux + 2e-5 * (0.25 + np.log(4)))


@cache
def two_wires():
    problem, energy = devices.two_wires('[quantity.push]\nforce = "go"')
    return problem, exactly(push=[MU0 * 1000**2 / (2 * np.pi * 1.5), 0], line=-2 * energy / 1000)


@cache
def one_wire():
    """It is pushed to the centre of the circle that holds u."""
    rest = f'{AIR}{HELD}[region.wire]\ncurrent = 100\n[quantity.push]\nforce = "wire"\n'
    rest += '[quantity.turn]\ntorque = "wire"\nabout = [1, 0]'
    problem = drawn(in_air("Disk(1) = {0, 1.2, 0, 0.4};", ["wire"]), rest, PLANAR)
    push = MU0 * 100**2 / (2 * np.pi * (9 / 1.2 - 1.2))
    return problem, exactly(push=[0, -push], turn=push)


@cache
def compass():
    """A cylinder magnetised at 0.7 to a field of 0.5 T, whose data lie outside the space."""
    rest = f'{AIR}[region.magnet]\nremanence = ["1.2*cos(0.7)", "1.2*sin(0.7)"]\n'
    rest += '[boundary."*"]\ndirichlet = "0.5*y"\n[quantity.turn]\ntorque = "magnet"\n'
    rest += '[quantity.across]\nmean = "By"\nregion = "magnet"'
    problem = drawn(in_air("Disk(1) = {0, 0, 0, 1};", ["magnet"]), rest, PLANAR + "\ndepth = 0.1")
    return problem, exactly(
        turn=-0.06 * np.pi * np.sin(0.7) / MU0, across=1.2 * np.sin(0.7) * 4 / 9
    )


@cache
def halbach():
    return devices.halbach("[quantity.b]\nB = [0.2, 0.1]")[0], exactly(b=[1.2 * np.log(2), 0])


@cache
def solenoid():
    problem, b = devices.solenoid("[quantity.b]\nB = [0, 0]")
    return problem, exactly(b=[0, b])


@cache
def spheres(x=1.2, y=0.4):
    """Two magnets on an axis in open space. Outside, each is a dipole."""
    shapes = "Disk(1) = {0, 1, 0, 0.5};\nDisk(2) = {0, -1, 0, 0.5};"
    rest = f'{AIR}{OPEN}[region."*er"]\nremanence = [0, 1]\n[quantity.pull]\nforce = "upper"\n'
    rest += f'[quantity.b]\nB = [{x}, {y}]\n[quantity.own]\nmean = "By"\nregion = "lower"'
    problem = drawn(in_air(shapes, ["upper", "lower"], 2.5, half=True), rest, ROUND)
    m = 0.5**3 / 3  # mu0 / (4 pi) times the moment
    ways = np.array([[x, y - 1], [x, y + 1]])
    r = np.linalg.norm(ways, axis=1)[:, None]
    b = m * ((3 * ways * ways[:, 1:] / r**2 - [0, 1]) / r**3).sum(axis=0)
    return problem, exactly(pull=[0, -24 * np.pi * m * m / (MU0 * 2**4)], b=b, own=2 / 3 + m / 4)


@cache
def robin_disc():
    rest = '[region."*"]\nmu = 1\nsource = 1\n[boundary."*"]\nrobin = 5\n[quantity.m]\nmean = "u"'
    return drawn("Disk(1) = {0, 0, 0, 1};", rest), exactly(m=1 / 8 + 1 / 10)


def cube():
    """A nonlinear law in space, with u = x (1 - x) (1 + y z) + sin(z)."""
    rest = '[exact]\nu = "x*(1 - x)*(1 + y*z) + sin(z)"\n[boundary."*"]\ndirichlet = "exact"\n'
    rest += '[quantity.m]\nmean = "u"\n[quantity.s]\nmean = "uz"\n'
    rest += '[region."*"]\nmu = "2 + 1/(1 + t)"\nsource = "exact"'
    problem = drawn("Box(1) = {0, 0, 0, 1, 1, 1};", rest)
    return problem, exactly(m=5 / 24 + 1 - np.cos(1), s=1 / 12 + np.sin(1))


@cache
def floating():
    """Nothing holds u, so it has mean zero: u = x^2/2 - x^3/3 - 1/12."""
    shapes = "Rectangle(1) = {0, 0, 0, 0.5, 1};\nRectangle(2) = {0.5, 0, 0, 0.5, 1};\n"
    shapes += 'BooleanFragments{ Surface{:}; Delete; }{}\nPhysical Surface("west") = {1};\n'
    rest = '[region."*"]\nmu = 1\nsource = "2*x - 1"\n[quantity.m]\nmean = "u"\nregion = "west"'
    return drawn(shapes + 'Physical Surface("east") = {2};', rest), exactly(m=-5 / 96)


KNEE_ENERGY = -(1 - 0.99 * 0.5**3) / 6


@cache
def knee():
    """The flux is q = 1 - x, and u' = q - 0.99 max(q - 0.5, 0). Only `m` is a goal."""
    region = 'mu = "where(t < 0.25, 1, 100 - 49.5/sqrt(t))"\nsource = 1'
    rest = '[boundary.left]\ndirichlet = 0\n[quantity.m]\nmean = "u"\n'
    rest += '[quantity.slope]\nmean = "ux"\ngoal = false'
    truth = {"m": (1 / 3 - 0.99 * 5 / 48, 0), "slope": (0.5 - 0.99 / 8, 0)}
    return devices.on_square(region, rest, ""), truth


CLOSED_FORMS = [two_wires, one_wire, compass, halbach, solenoid, spheres, robin_disc, floating]
