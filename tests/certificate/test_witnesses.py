"""No witness is trusted: a spoilt one widens an interval or loses its guarantee, and no more."""

from dataclasses import replace
from functools import cache

import answers
import numpy as np
import pytest
from devices import on_square
from problems import finished_run, from_text, strip

from solver.certificate.certify import Bounds, Certificate
from solver.certificate.functional import Functional, Stress
from solver.certificate.guaranteed import Guaranteed
from solver.certificate.integrator import Enclosing
from solver.certificate.intervals import Estimate, total
from solver.discrete.solution import Solution
from solver.quantities.answers import prepared
from solver.quantities.kinds import force
from solver.witnesses.level import Witnesses


def cubic():
    """The flux is b + b^3 = 1 - x, and the mean of u is the integral of (1 - x) b."""
    rest = '[boundary.left]\ndirichlet = 0\n[quantity.m]\nmean = "u"'
    (b,) = (root.real for root in np.roots([1, 0, 1, -1]) if abs(root.imag) < 1e-9)
    mean = b**3 / 3 + 4 * b**5 / 5 + 3 * b**7 / 7
    return on_square('mu = "1 + t"\nsource = 1', rest, ""), {"m": (mean, 1e-15)}


CASES = {
    "cubic": (cubic, "m"),
    "robin": (answers.robin_disc, "m"),
    "force": (answers.one_wire, "turn"),
    "floating": (answers.floating, "m"),
}


@cache
def sound(case):
    """The witnesses, the quantity's components, its true value, and the unspoilt certificate."""
    make, name = CASES[case]
    problem, truth = make()
    level = finished_run(problem, max_levels=1, lam=1e-6, proof=False).last
    witnesses = Witnesses(level.solution, level.hierarchy, level.indicators)
    space = level.solution.space
    components = prepared(space.discretisation, space.model.requests)[name][1]
    (functional,) = components(witnesses.primal, None)
    dual = witnesses.dual(functional, None)
    return witnesses, components, dual, truth[name], proved(witnesses.primal, dual)


def proved(witness, dual):
    certificate = Certificate(witness)
    return certificate.energy.exact_energy, next(certificate.quantities([dual])).interval


def noisy(values, size, seed=0):
    return values + size * abs(values).max() * np.random.default_rng(seed).normal(size=values.shape)


def function(u, size):
    """It meets no constraint, and is not even continuous between ranks."""
    return Solution(u.space, noisy(u.coefficients, size))


def in_equilibrium(witnesses, size):
    """The flux of another function: far from the law, but exactly balanced."""
    u = witnesses.primal.u
    other = function(u, size).constrained()
    return Witnesses(other, witnesses._hierarchy, STILL).primal.flux


class STILL:
    total, flux, weighted = 1.0, 1.0, True


def one_entry(flux, value):
    flux = flux.copy()
    flux[:1, 0] = value
    return flux


SPOILT = {
    "u": lambda w, p, d: (replace(p, u=function(p.u, 0.02)), d),
    "no u": lambda w, p, d: (replace(p, u=Solution(p.u.space, 0 * p.u.coefficients)), d),
    "z": lambda w, p, d: (p, replace(d, z=function(d.z, 0.05))),
    "z of the wrong sign": lambda w, p, d: (p, replace(d, z=d.z.plus(-2, d.z.owned))),
    "another flux": lambda w, p, d: (replace(p, flux=in_equilibrium(w, 0.05)), d),
    "flux just off": lambda w, p, d: (replace(p, flux=noisy(p.flux, 1e-9)), d),
    "flux scaled": lambda w, p, d: (replace(p, flux=0.99 * p.flux), d),
    "no flux": lambda w, p, d: (replace(p, flux=0 * p.flux), d),
    "NaN in the flux": lambda w, p, d: (replace(p, flux=one_entry(p.flux, np.nan)), d),
    "dual flux just off": lambda w, p, d: (p, replace(d, flux=noisy(d.flux, 1e-9))),
    "dual flux far off": lambda w, p, d: (p, replace(d, flux=noisy(d.flux, 1e-3))),
    "NaN in the dual flux": lambda w, p, d: (p, replace(d, flux=one_entry(d.flux, np.nan))),
}
UNBALANCED = (
    "flux scaled",
    "no flux",
    "NaN in the flux",
    "dual flux far off",
    "NaN in the dual flux",
)


def assert_no_better(interval, before, true, slack=0.0):
    """But for round-off, and for the chance that the sound witness was not the best."""
    assert interval.high - interval.low >= 0.95 * (before.high - before.low) - 1e-11 * abs(true)
    assert interval.low - slack <= true <= interval.high + slack


@pytest.mark.parametrize("how", SPOILT)
@pytest.mark.parametrize(
    "case", [pytest.param("cubic", marks=pytest.mark.any_ranks), "robin", "force", "floating"]
)
def test_a_spoilt_witness_only_widens_the_interval(case, how):
    witnesses, _, dual, truth, before = sound(case)
    energy, quantity = proved(*SPOILT[how](witnesses, witnesses.primal, dual))
    assert (quantity.reason is not None) == (how in UNBALANCED), quantity.reason
    if not energy.reason:
        assert energy.low <= before[0].high and before[0].low <= energy.high
        assert energy.high - energy.low >= 0.95 * (before[0].high - before[0].low)
    if not quantity.reason:
        assert_no_better(quantity, before[1], *truth)


@pytest.mark.parametrize("spoil", [lambda g: 0 * g, lambda g: noisy(g, 0.5), lambda g: 2 - 3 * g])
def test_any_cutoff_gives_the_same_force(monkeypatch, spoil):
    witnesses, components, _, truth, before = sound("force")
    good = force.cutoff
    monkeypatch.setattr(
        force, "cutoff", lambda space, body: Solution(space, spoil(good(space, body).coefficients))
    )
    (functional,) = components(witnesses.primal, None)
    assert isinstance(functional.on_gradient, Stress)
    quantity = proved(witnesses.primal, witnesses.dual(functional, None))[1]
    assert quantity.reason is None
    assert_no_better(quantity, before[1], *truth)


def test_a_jump_in_a_soft_region_is_not_hidden_by_the_flux_in_a_stiff_one():
    witness = sound("floating")[0].primal
    flux, mu = witness.flux.copy(), np.full(len(witness.flux), 1e12)
    flux[0, 0] += 1e-8 * abs(flux).max()
    assert witness.fluxes.defect(flux, witness.loads.polynomial, mu) < 1e-7
    space = witness.u.space
    soft = np.isin(space.domain.nodes, space.domain.nodes[0]).any(axis=1)
    mu[soft], cancelled = 1, np.where(soft, 0, 1e6)
    assert witness.fluxes.defect(flux, witness.loads.polynomial, mu, cancelled) > 1e-9


def test_a_function_and_its_flux_that_are_spoilt_alike_give_no_false_interval():
    """They are those of a source that is slightly greater, on an island behind a soft layer."""

    def witness(extra):
        text = '[mesh]\nfile = "s.msh"\n[region.west]\nmu = 1e-6\n[region.east]\nmu = 1\n'
        text += f'source = "4*x - 3 + {extra}"\n[boundary.left]\ndirichlet = 0'
        problem = from_text(text, {"s.msh": strip()})
        level = finished_run(problem, max_levels=1, degree=3, lam=1e-9, proof=False).last
        return Witnesses(level.solution, level.hierarchy, level.indicators).primal

    right, other = witness(1e-300), witness(2e-7)
    spoilt = replace(right, u=Solution.of(right.u.space, other.u.owned.copy()), flux=other.flux)
    energy = Certificate(spoilt).energy.exact_energy
    assert energy.reason is None and energy.low <= -1 / 480 <= energy.high


def test_witnesses_of_another_problem_are_refused():
    (mine, _, dual, *_), (other, _, foreign, *_) = sound("cubic"), sound("floating")
    with pytest.raises(ValueError, match="another problem"):
        Certificate(replace(mine.primal, loads=other.primal.loads))
    with pytest.raises(ValueError, match="another problem"):
        Certificate(replace(mine.primal, loads=dual.problem.loads))
    with pytest.raises(ValueError, match="another mesh"):
        proved(mine.primal, foreign)


def test_only_a_certificate_guarantees():
    witnesses = sound("cubic")[0]
    bounds = Bounds(witnesses.primal, Enclosing(None))
    (bound,) = bounds.quantities([witnesses.dual(Functional(densities=np.ones(1)), None)])
    assert bounds.energy.reason == bound.interval.reason == "it was not proved"


@pytest.mark.parametrize("ends", [(2, 1), (np.nan, 2), (-np.inf, 2), (1.6, 2)])
def test_a_guarantee_needs_finite_ends_in_order(ends):
    with pytest.raises(ValueError, match="is no interval"):
        Guaranteed(1.5, *ends)
    estimate = Estimate.of(1.5, *ends, [])
    assert estimate.low <= estimate.value <= estimate.high and estimate.reason


def test_a_sum_refuses_a_missing_term_and_takes_nan_for_infinity():
    comm, term = sound("cubic")[0].primal.u.space.comm, np.ones(3)
    assert total(comm, term, term * np.nan) == np.inf
    for missing in (None, 0.0, term[:2]):
        with pytest.raises(TypeError):
            total(comm, term, missing)
