"""Sheets on edge: what is derived from their steel holds, at points and in whole runs."""

import numpy as np
import pytest
from devices import AIR, MU0, PLANAR, STEEL, in_air, on_square
from problems import drawn
from scipy.optimize import fsolve

import solver
from forms.compile import jit
from forms.laws.potential import dot
from solver.enclosures.fields import Field
from solver.enclosures.sheets import examined

TABLE = {"t.csv": "H,B\n0,0\n90,0.3\n320,0.9\n650,1.2\n4000,1.6\n45000,2.0\n170000,2.2\n"}
LAWS = {"table": 'bh_curve = "t.csv"', "formula": f"reluctivity = {STEEL}"}
NONE = np.zeros(0)


def law_of(problem, label=0):
    model = problem._loaded.model
    return examined("stack", model.materials[label].law, model.domain.cells())


@pytest.fixture(params=[("table", 0.95, "x"), ("table", 0.4, "y"), ("formula", 0.9, "y")], ids=str)
def law(request):
    steel, fill, axis = request.param
    return law_of(on_square(f'{LAWS[steel]}\nfill = {fill}\nsheets = "{axis}"', "", files=TABLE))


def vectors(count, seed, decades=(-2, 0.5)):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(count, 2)) * 10 ** rng.uniform(*decades, (count, 1))


def test_the_potential_has_the_flux_as_its_slope_and_inverts_it(law):
    stack, g, v, step = law.potential, vectors(2000, 0), vectors(2000, 1), 1e-6 * np.eye(2)
    a = np.zeros((0, len(g)))
    flux, tangent, _ = stack.linearised(g)
    assert stack.flux(a, g) == pytest.approx(flux, rel=1e-13)
    for function, slopes in ((stack.density, flux), (stack.flux, tangent)):
        changes = np.stack([function(a, g + e) - function(a, g - e) for e in step], -1) / 2e-6
        assert abs(changes - slopes).T.max() < 1e-5 * abs(slopes).max()
    assert stack.inverse(a, v, flux) == pytest.approx(g, rel=1e-9, abs=1e-12)
    gap = stack.density(a, v) - stack.density(a, g) - dot(flux, v - g)
    assert stack.gap(a, v, flux)[0] == pytest.approx(gap, rel=1e-7)
    least, most = np.linalg.eigvalsh(tangent).T
    assert (least >= law.convexity.slope_from(dot(g, g)) * (1 - 1e-12)).all()
    assert most[dot(g, g) < 4].max() <= law.greatest_slope(2) * (1 + 1e-12)
    assert (np.linalg.norm(flux, axis=1) <= law.largest_flux(np.sqrt(dot(g, g)))).all()


def test_the_steels_bending_holds_for_stretched_gradients(law):
    g, e, zeta = vectors(50_000, 0), vectors(50_000, 1, (-3, 0.5)), vectors(50_000, 2)
    flux, tangent, (mu, slope) = law.potential.linearised(g)
    change = law.potential.linearised(g + e)[0] - flux
    rest, work = change - (tangent @ e[..., None])[..., 0], dot(change, e)
    g, z = (law.stretched(Field(v[:, None], 0 * work)) for v in (g, zeta))
    along, across, _ = law.local_bending.between(*g.lengths)
    assert (
        abs(dot(rest, zeta)) <= (along * z.longest_along(g) + across * z.lengths[1]) * work
    ).all()
    squares = dot(rest, np.linalg.solve(tangent, rest[..., None])[..., 0])
    assert (squares <= (along**2 / slope + across**2 / np.minimum(mu, slope)) * work**2).all()


def test_the_maximum_and_the_steels_range_hold_within_the_fields_errors(law):
    stack, a, v = law.potential, vectors(300, 0), vectors(1000, 1, (-1, 0.5))
    h = stack.flux(NONE, a + vectors(300, 2, (-2, -0.5)))
    fields = [Field(f[:, None], 1e-2 * np.linalg.norm(f, axis=1)) for f in (a, h)]
    bound = law.maximum(1e-3, 1e-2).at(*fields)[:, 0]
    low, high = law.range_of(NONE, *fields)
    for seed in range(3):
        turns = np.random.default_rng(seed).uniform(0, 7, (2, 300, 1)) + np.array([0, np.pi / 2])
        a, h = (
            f.control[:, 0] + f.errors[:, None] * np.cos(t)
            for f, t in zip(fields, turns, strict=True)
        )
        dual = stack.inverse(NONE, a, h)
        near = a[:, None] + np.linspace(0, 1, 41)[:, None] * (dual - a)[:, None]
        trials = np.hstack([near, np.broadcast_to(v, (300, 1000, 2))])
        fluxes = stack.flux(NONE, trials.reshape(-1, 2)).reshape(trials.shape)
        assert (dot(trials - a[:, None], h[:, None] - fluxes).max(axis=1) <= bound).all()
        lengths = np.linalg.norm(stack.stretch * np.array([a, dual]), axis=2)
        assert ((low <= lengths) & (lengths <= high)).all()


def ellipse(steel, fill, axis, applied):
    """With its torque, by demagnetising factors."""
    rest = f'{AIR}[region.rod]\n{LAWS[steel]}\nfill = {fill}\nsheets = "{axis}"\n'
    rest += f'[boundary."*"]\nopen = true\napplied = {applied}\n[quantity.t]\ntorque = "rod"'
    problem = drawn(in_air("Disk(1) = {0, 0, 0, 1, 0.5};", ["rod"], 2), rest, PLANAR, TABLE)
    names = [material.name for material in problem._loaded.model.materials]
    steel_of = law_of(problem, names.index("rod")).potential.steel

    def polarisation(b):
        across = np.array([axis == "y", axis == "x"])
        in_steel = np.where(across, b, b / fill)
        h = steel_of.flux(NONE, in_steel[None])[0]
        return b - np.where(across, fill * MU0 * h + (1 - fill) * b, MU0 * h)

    b = fsolve(lambda b: b - [2 / 3, 1 / 3] * polarisation(b) - applied, applied, xtol=1e-13)
    (jx, jy), (bx, by) = polarisation(b), applied
    return problem, np.pi / 2 * (jx * by - jy * bx) / MU0


@pytest.mark.any_ranks
def test_intervals_hold_and_all_stacks_of_tables_share_their_kernels():
    counts = []
    for case in (("table", 0.95, "x", [0.5, 0.3]), ("table", 0.7, "y", [1.1, 0.9])):
        problem, torque = ellipse(*case)
        found = solver.solve(problem, degree=4, max_levels=1).quantities["t"]
        low, high = found.interval
        assert found.guaranteed and low < torque < high < low + 0.02 * abs(torque)
        counts.append(len(jit._loaded))
    assert counts[0] == counts[1]


def test_exact_data_are_refused_for_a_table():
    region = f'{LAWS["table"]}\nfill = 0.9\nsheets = "x"\ncurrent_density = "exact"'
    with pytest.raises(solver.InputError, match="B-H table"):
        on_square(region, '[exact]\nu = "x*y"', files=TABLE)
