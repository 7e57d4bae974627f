"""Each term of a quantity's interval alone, against "A quantity" in docs/guarantees.md."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from problems import finished_run, on_square

from solver.certificate import quantity
from solver.certificate.energy import primal_of
from solver.certificate.functional import Functional
from solver.certificate.integrator import Enclosing
from solver.certificate.intervals import Integral
from solver.certificate.loads import Loads
from solver.certificate.mismatch import Mismatches, Peaks
from solver.certificate.oscillation import Oscillation
from solver.certificate.robin import DualRobinTerms
from solver.certificate.smooth import smooth_factors
from solver.witnesses.level import Witnesses

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # as `Bounds` has it

SHARES, ZERO = np.full(32, 1 / 32), np.zeros(32)  # of the square's cells


@pytest.fixture(scope="module")
def terms():
    """The arguments of `quantity_bound`, for the integral of u under a linear law."""
    level = finished_run(on_square(1, 1), degree=1, max_levels=1).last
    witnesses = Witnesses(level.solution, level.hierarchy, level.indicators)
    primal = primal_of(witnesses.primal, Enclosing(None))
    dual = witnesses.dual(Functional(densities=np.ones(1)), None)
    (mismatch,) = Mismatches(primal.witness, primal.integrator).of([dual])
    return primal, dual, mismatch


def ends(*terms):
    interval = quantity.quantity_bound(*terms).interval
    return np.array([interval.low, interval.high])


def test_a_linear_law_gives_half_the_product_of_the_mismatches_to_each_side(terms):
    interval, m = quantity.quantity_bound(*terms).interval, terms[2].integrals
    radius = np.sqrt(m.ss.sum() * m.rr.sum()) / 2
    for distance in (interval.value - interval.low, interval.high - interval.value):
        assert radius <= distance <= 1.01 * radius  # kappa comes from a grid


@pytest.mark.parametrize("name", ["work", "of_gradient", "residual"])
def test_the_error_of_an_integral_widens_both_sides(terms, name):
    primal, dual, mismatch = terms
    vague = mismatch._replace(errors=mismatch.errors._replace(**{name: 5 * SHARES}))
    assert ends(primal, dual, vague) - ends(*terms) == pytest.approx([-5, 5])


def test_so_does_the_error_of_each_load(terms, monkeypatch):
    before, work = ends(*terms), Loads.work
    monkeypatch.setattr(Loads, "work", lambda *a: work(*a) + Integral(ZERO, 5 * SHARES, ZERO))
    assert ends(*terms) - before == pytest.approx([-10, 10])


def test_the_oscillation_of_the_dual_load_acts_on_the_error(terms, monkeypatch):
    before, term = ends(*terms), 3 * np.sqrt(2 * terms[0].bound.error)
    monkeypatch.setattr(quantity, "oscillation", lambda *_: Oscillation(9 * SHARES, ZERO, 0, []))
    assert ends(*terms) - before == pytest.approx([-term, term])


@pytest.mark.parametrize("cause", ["oscillation", "lifting"])
def test_the_primal_data_count_kappa_times(terms, cause):
    """The least of ss / (4 kappa) + kappa (rr / 4 + term)."""
    primal, dual, mismatch = terms
    if cause == "oscillation":
        primal = replace(primal, oscillation=Oscillation(9 * SHARES, ZERO, 0, []))
        term = 3 * np.sqrt(2 * primal.bound.error)
    else:
        primal = replace(primal, lifting=replace(primal.lifting, energies=9 * SHARES))
        term = 4 * np.sqrt(9 * primal.bound.error)
    least = np.sqrt(mismatch.integrals.ss.sum() * (mismatch.integrals.rr.sum() / 4 + term))
    assert least <= np.ptp(ends(primal, dual, mismatch)) / 2 <= 1.01 * least


def test_the_robin_term_is_the_most_that_any_error_can_make_of_the_misfits():
    s, r, kappa, errors = 0.7, 0.3, 5, np.linspace(0, 1, 10_001)
    primal = SimpleNamespace(robin=SimpleNamespace(gaps=r * r / 2))
    term = quantity.on_robin_boundaries(primal, DualRobinTerms(s * s, None), kappa)
    assert term == pytest.approx(((s + kappa * r) * errors - kappa * errors**2).max())


def test_bending_and_stress_use_up_kappa():
    """With kappa = 8, kappa' is 4. Then eta is 0, 3/4 and 1, and the last cell is rough."""
    bending, stress, s, r = np.array([[3, 1, 0, 0], [3, 1, 1, 1 / 4], [3, 1, 4, 0], [0] * 4]).T
    peaks = Peaks(bending, stress, s, r, rough=np.array([0, 0, 0, 1]), varying=np.zeros(4))
    assert smooth_factors(peaks, 8) == pytest.approx([1 / 16, 1 / 9, np.inf, np.inf])
