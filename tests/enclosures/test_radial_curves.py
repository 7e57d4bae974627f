"""What is proved of a curve H(b), against a search over gradients in space."""

from functools import cache

import numpy as np
import pytest
from numpy.linalg import norm
from problems import on_square
from scipy.interpolate import CubicHermiteSpline

from forms.laws.law import Law, tabulated_mu
from forms.symbols import symbols
from meshes.simplex.bernstein import bernstein
from solver.certificate.mismatch import Peaks
from solver.certificate.smooth import smooth_factors
from solver.enclosures.fields import Field
from solver.enclosures.law import ExaminedLaw
from solver.input.formulas.evaluation import to_ufl
from solver.input.formulas.formula import parse
from solver.physics.curve import MU0, Curve
from solver.physics.stack import Stack

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as `Bounds` has it

STEEL = np.array([[0, 0.3, 0.9, 1.2, 1.6, 2, 2.2], [0, 90, 320, 650, 4e3, 45e3, 17e4]])
NOISE = np.random.default_rng(0).lognormal(0, 0.7, (2, 60)) / 35
TABLES = {
    "pchip": Curve(*STEEL),
    "spline": Curve(*STEEL, spline=True),
    "square": Curve(np.array([0, 0.01, 1.5, 1.51, 1.6]), np.array([0, 50, 55, 100, 8e4])),
    "noisy": Curve(*np.pad(NOISE * [[1], [1e4]], [(0, 0), (1, 0)]).cumsum(axis=1)),
    "stack": Stack(Curve(*STEEL), 0.6),
}
FORMULAS = {
    "where(t < 1, 1, 100 - 99/sqrt(t))": lambda t: np.where(t.real < 1, 1, 100 - 99 / t**0.5),
    "0.01 + 1/sqrt(1 + t)": lambda t: 0.01 + (1 + t) ** -0.5,
    "3.8*exp(2.17*t) + 396": lambda t: 3.8 * np.exp(2.17 * t) + 396,
    "2 + tanh((t - 2)/1e-3)/10": lambda t: 2 + np.tanh((t - 2) / 1e-3) / 10,
}
LEGENDRE = np.polynomial.legendre.leggauss(6)
every_law = pytest.mark.parametrize("name", [*TABLES, *FORMULAS])


@cache
def examined(name):
    mu = tabulated_mu(2) if name in TABLES else to_ufl(parse(name), {"t": symbols(2).t}, {}, 2)
    cells = on_square(1, 1)._loaded.model.domain.cells()
    return ExaminedLaw(name, Law(2, mu, table=TABLES.get(name)), cells)


def curve(name, s):
    """b, H and dH/db, where b is s or rises with it. A table gives only its points and slopes."""
    if name in FORMULAS:
        h = FORMULAS[name]((s + 1e-30j) ** 2) * (s + 1e-30j)
        return s, h.real, h.imag * 1e30
    table, fill = (TABLES[name].steel, 0.6) if name == "stack" else (TABLES[name], 1)
    last, slopes = table.points[-1], table.field(table.points)[1]
    cubic, inside = CubicHermiteSpline(table.points, table.fields, slopes), np.minimum(s, last)
    excess = 0 if table.spline else 1 / MU0 - slopes[-1]
    decayed = np.expm1(10 * (inside - s) / last)
    h = cubic(inside) + (s - inside) * (slopes[-1] + excess) + excess * last / 10 * decayed
    slope, air = cubic(inside, 1) - excess * decayed, (1 - fill) * MU0
    return fill * s + air * h, h, slope / (fill + air * slope)


def directions(random, *shape):
    return (v := random.normal(size=(*shape, 3))) / norm(v, axis=-1, keepdims=True)


def maximum(name, a, h):
    """The greatest (v - a) . (h - flux(v)) on ever finer grids of the length of v."""
    s, a, h = np.geomspace(1e-4, 5, 150), a[..., None, :], h[..., None, :]
    for width in (0.08, 0.005, 3e-4, 0):
        b, flux, _ = (v[..., None] for v in curve(name, s))
        way = (way := b * h + flux * a) / norm(way, axis=-1, keepdims=True)
        values = np.vecdot(b * way - a, h - flux * way)
        best = np.take_along_axis(s + 0 * values, values.argmax(axis=-1)[..., None], -1)
        s = best * np.linspace(1 - width, 1 + width, 33)
    return values.max(axis=-1)


@every_law
def test_the_bending_constants_hold_for_all_pairs_of_gradients(name):
    random, wide = np.random.default_rng(0), np.geomspace(1e-4, 12, 40)
    s = np.concatenate([wide[:-5], random.uniform(0, 2.5, 150), 2**0.5 + np.arange(-9, 9) / 5e3])
    near = s[:, None] * (1 + np.outer([1, -1], np.geomspace(1e-3, 0.9, 12)).ravel())
    others = np.hstack([near, np.tile(1.01 * np.append(s[::2], wide), (len(s), 1))])
    (b, h, slope), (c, flux, _) = curve(name, s[:, None]), curve(name, others)
    angles = np.append([0, np.pi], np.geomspace(1e-3, 3, 14))[:, None, None]
    cos, sin = np.cos(angles), np.sin(angles)
    work = (flux * cos - h) * (c * cos - b) + flux * c * sin**2
    rests = flux * cos - h - slope * (c * cos - b), (flux - h / b * c) * sin
    bending = examined(name).local_bending
    bounds = bending.between(b[:, 0], b[:, 0])[:2], bending.between(b[:, 0] / 2, 2 * b[:, 0])[:2]
    for rest, bound, of_range in zip(rests, *bounds, strict=True):
        ratios = (abs(rest) / work).max(axis=(0, 2)) / bound
        assert ratios.max() <= 1 + 1e-6 and np.median(ratios) > 0.1 and (bound <= of_range).all()
    beyond = examined(name).curve.b[-1] * np.array([0.9, 2, np.nan])
    assert np.isinf(bending.between(beyond, beyond)[:2]).all()


@pytest.mark.parametrize("name", ["pchip", "square", "0.01 + 1/sqrt(1 + t)"])
def test_the_smooth_formula_bounds_the_maximum_at_a_point(name):
    """For the upper end and kappa = 1, with r and s of any size and direction."""
    random = np.random.default_rng(3)
    b, flux, slope = (v[:, None] for v in curve(name, random.uniform(0.1, 2.3, 1000)))
    zeta, r, s = directions(random, 3, 1000) * 10 ** random.uniform(-3, -0.5, (3, 1000, 1))
    first, tangent = np.eye(3)[0], np.hstack([slope, flux / b, flux / b])
    r, s = tangent * r, tangent * s
    tau, g, z = tangent * zeta + s, *(Field(v[:, None], np.zeros(1000)) for v in (b * first, zeta))
    truth = maximum(name, b * first - zeta, flux * first + r + tau) - np.vecdot(tau + r, zeta)
    along, across, _ = examined(name).local_bending.between(*g.lengths)
    softening = along**2 / tangent[:, 0] + across**2 / tangent.min(axis=1)
    ss, rr, square = (np.vecdot(v, v / tangent) for v in (s, r, s + r))
    bending = along * z.longest_along(g) + across * z.lengths[1]
    factors = smooth_factors(Peaks(bending, 0, *np.sqrt(softening * [ss, rr]), 0, 0), 1)
    assert 0.9 < (truth / (factors * square)).max() <= 1


@every_law
@pytest.mark.parametrize(("error", "precision"), [(0, 1e-2), (0, 1e-7), (0.03, 1e-7)])
def test_the_exact_maximum_holds_within_the_fields_errors(name, error, precision):
    random = np.random.default_rng(1)
    s, steps = random.uniform(0, 2.3, 300), 10 ** random.uniform(-3, -0.3, (2, 300))
    a = curve(name, s)[0][:, None] * (way := directions(random, 300))
    flux = curve(name, s * np.exp(steps[0] * random.uniform(-1, 1, 300)))[1]
    h = flux[:, None] * (way + steps[1, :, None] * directions(random, 300))
    errors = [error * norm(v, axis=1) * random.integers(0, 2, 300) for v in (a, h)]
    gamma = examined(name).maximum(0.0, precision)
    bound = gamma.at(Field(a[:, None], errors[0]), Field(h[:, None], errors[1]))[:, 0]
    ways = np.array([way, -way, directions(random, 300)])
    truth = maximum(name, a + errors[0][:, None] * ways, h - errors[1][:, None] * ways).max(axis=0)
    assert (truth <= bound).all()
    assert np.median((bound - truth) / np.vecdot(a, h)) < 1e-3 + 3 * error
    assert gamma.at(Field(1e20 + a[:1, None], s[:1]), Field(h[:1, None], s[:1])) == np.inf


@pytest.mark.parametrize("name", ["pchip", "0.01 + 1/sqrt(1 + t)"])
@pytest.mark.parametrize(("d", "degree", "parts"), [(2, 1, 16), (2, 3, 6), (3, 2, 4)])
def test_the_means_of_the_exact_maximum_hold_and_converge(name, d, degree, parts):
    random, basis = np.random.default_rng(2), bernstein(d, degree)
    a = np.eye(d)[0] + 0.3 * random.normal(size=(6, len(basis), d))
    h = curve(name, np.array(1.0))[1] * (a + 0.3 * random.normal(size=a.shape))
    weights = random.uniform(size=(6, d + 1)) ** 4
    # Gauss's rule on a cube, which is collapsed onto the simplex.
    nodes, rule = (np.array(np.meshgrid(*[v] * d)).reshape(d, -1) for v in LEGENDRE)
    left = np.vstack([np.ones(nodes.shape[1]), np.cumprod((1 - nodes) / 2, axis=0)])
    points, rule = -np.diff(left, axis=0, append=0).T, rule.prod(axis=0) * left[:-1].prod(axis=0)
    values = maximum(name, basis.values(a, points), basis.values(h, points))
    truth = values * (weights @ points.T) @ rule / rule.sum()
    gamma, fields = examined(name).maximum(0.0, 1e-7), [Field(v, np.zeros(6)) for v in (a, h)]
    ratios = np.array([gamma.means(*fields, weights, n) for n in (1, 2, 3, parts)]) / truth
    assert ratios.min() > 0.999 and (ratios[-1] - 1 < 3 * ratios[0] / parts**2 + 0.4).all()
