"""Each term of the bound alone. In a whole interval, the slack of one can hide another's fault."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from problems import finished_run, on_square

from forms.quadrature import barycentric, composite
from meshes.simplex.mapping import Simplices
from solver.certificate import allowances, energy
from solver.certificate.certify import Certificate
from solver.certificate.integrator import Enclosing
from solver.certificate.intervals import Integral
from solver.certificate.lifting import Lifting
from solver.certificate.loads import Loads, largest_flux, loads_of
from solver.certificate.oscillation import Oscillation, oscillation
from solver.enclosures.frames import Reference
from solver.enclosures.gap import GapIntegral
from solver.enclosures.subdivision import Effort
from solver.witnesses.level import Witnesses

FINE = composite(2, 4, 40)
AREA, SIDE, DIAMETER = 1 / 32, 1 / 4, 2**0.5 / 4  # of the square's cells


def first_level(mu, source, rest=""):
    return finished_run(on_square(mu, source, rest), degree=1, max_levels=1).last


def first_witness(mu=1):
    level = first_level(mu, 1)
    return Witnesses(level.solution, level.hierarchy, level.indicators).primal


def misfit(points, weights, values):
    """What the best affine function leaves: its root mean square, and its greatest size."""
    root, basis = np.sqrt(weights), np.column_stack([np.ones(len(points)), points])
    left = values - basis @ np.linalg.lstsq(root[:, None] * basis, root * values)[0]
    return np.sqrt(weights @ left**2), abs(left).max()


def source_misfits(space, f):
    x = barycentric(FINE.points) @ space.domain.corners()
    return np.array([misfit(own, FINE.weights, f(*own.T)) for own in x]).T


@np.errstate(all="ignore")
def test_the_oscillation_of_a_source():
    u = first_level(4, "x^2 + 3*x*y").solution
    loads = loads_of(u.space, 1e-10)
    mean, greatest = source_misfits(u.space, lambda x, y: x * x + 3 * x * y)
    expected = DIAMETER / np.pi * AREA**0.5 * mean
    assert loads.oscillation == pytest.approx(expected, rel=1e-8)
    squares = oscillation(u, loads, None, {}, np.zeros(32), 0).squares
    assert squares == pytest.approx(expected**2 / 4, rel=1e-8)
    assert (largest_flux(loads) >= DIAMETER / 2 * greatest).all()


def test_the_oscillation_of_neumann_data():
    space = first_level(1, 0, '[boundary.top]\nneumann = "x^2"').solution.space
    found = loads_of(space, 1e-10).oscillation
    norm = SIDE**2.5 / 180**0.5  # of x^2 less its best line, on one facet
    constant = DIAMETER * np.sqrt(SIDE / AREA * (1 / np.pi**2 + 1 / np.pi))
    assert found[found > 0] == pytest.approx([constant * norm] * 4, rel=1e-8)


def test_gap_and_oscillation_are_combined_by_the_quadratic_inequality(monkeypatch):
    witness = first_witness()
    alone = Certificate(witness).energy.error
    as_large = Oscillation(np.full(32, alone / 32), np.zeros(32), 0, [])
    monkeypatch.setattr(energy, "oscillation", lambda *_: as_large)
    both = Certificate(witness).energy
    assert both.error == pytest.approx(alone + np.sqrt(alone) * np.sqrt(2 * both.error))
    assert both.errors.sum() == pytest.approx(both.error)
    assert np.ptp(both.interval) == pytest.approx(both.error)


def test_a_lifting_adds_to_the_error_as_norms_do():
    """The gap's root grows by that of L on the way to u_h + l, and again on the way back."""
    shares, zero = np.full(32, 1 / 32), np.zeros(32)
    error = energy.error_of(
        first_witness(), 9 * shares, zero, Lifting(zero, zero, zero, 4 * shares)
    )
    assert (error.bound, error.below, error.above) == pytest.approx(((3 + 2 + 2) ** 2, 9, 25 - 9))


@pytest.mark.any_ranks
def test_all_ranks_know_how_far_the_law_is_used_and_how_far_the_flux_is_off():
    witness, comm = first_witness("1 + t"), MPI.COMM_WORLD
    spoilt = replace(witness, flux=witness.flux * (1.01 if comm.rank == 0 else 1))
    with np.errstate(all="ignore"):
        primal = energy.primal_of(spoilt, Enclosing(None))
    known = primal.bound.defect, *primal.reached.values()
    assert len(known) == 2 and comm.allgather(known) == [known] * comm.size
    assert "equilibrated only to" in primal.bound.reason


@pytest.mark.any_ranks
def test_a_defect_may_have_to_leave_through_the_softest_cell_of_any_rank():
    space = finished_run(on_square(1, 1), degree=1, theta=1, max_levels=4).last.solution.space
    mu = np.ones(space.domain.local_cells)
    assert len(mu)
    if space.comm.rank == 0:
        mu[0] = 1e-4
    squares = allowances.for_defect(space, 0.5, 1 / mu, mu, 0)
    assert squares == pytest.approx(32 * 4**3 * 1e4)


FACTORS = {
    "1": lambda x: 1 + 0 * x,
    "1 + x": lambda x: 1 + x,
    "1 + 3*(x > 0.3)": lambda x: 1 + 3 * (x > 0.3),
    "2 + sin(9*x)": lambda x: 2 + np.sin(9 * x),
}


@pytest.mark.parametrize(("pieces", "spread"), [(1, 0.2), (1, 1e-3), (6000, 0.2)])
@pytest.mark.parametrize("factor", FACTORS)
def test_gap_and_energy_are_enclosed_across_a_knee(factor, pieces, spread):
    """For any fields, and whether or not the budget lets the cells be divided."""
    level = first_level(f"({factor})*where(t < 1, 1, 50 - 49/sqrt(t))", 0.1)
    material = level.solution.space.parts[0].material
    random = np.random.default_rng(0)
    corners = np.array([[0.1, 0.1], [0.6, 0.2], [0.2, 0.7]]) + random.uniform(0, 0.1, (12, 3, 2))
    g = random.normal([1, 0], spread, (12, 3, 2))
    # At the corners, the flux is that of the law. So the gap is small, and easy to understate.
    b = np.linalg.norm(g, axis=2, keepdims=True)
    sigma = FACTORS[factor](corners[..., :1]) * np.maximum(1, 50 - 49 / b) * g

    edges = corners[:, 1:] - corners[:, :1]
    pulled = (
        g @ edges.swapaxes(1, 2),
        sigma @ np.linalg.inv(edges) * abs(np.linalg.det(edges))[:, None, None],
    )
    fields = Reference(
        *(values[:, ::-1] for values in (*pulled, g)), np.zeros((12, 1, 2))
    ).__getitem__

    cells = Simplices(MPI.COMM_SELF, np.arange(12), corners)
    state = material.examined, cells, material.functions, fields, allowances.QUADRATURE
    with np.errstate(all="ignore"):
        found = GapIntegral(*state).enclosed(Effort(0, 0.03, total=pieces, each=1))

    x, own = cells.points(barycentric(FINE.points))[..., 0], barycentric(FINE.points) @ [g, sigma]
    a = FACTORS[factor](x)
    b, q = np.linalg.norm(own[0], axis=2), np.linalg.norm(own[1], axis=2) / a
    density = a * (b * b + 49 * np.maximum(b - 1, 0) ** 2) / 2
    conjugate = a * (q * q - 49 / 50 * np.maximum(q - 1, 0) ** 2) / 2
    stored = density @ FINE.weights * cells.measures
    true = (density + conjugate - (own[0] * own[1]).sum(axis=2)) @ FINE.weights * cells.measures
    slack = 3e-3 if ">" in factor else 1e-12  # of the reference, which is not cut along the jump
    assert not found.reach.unbounded and (true <= found.high * (1 + slack) + 1e-15).all()
    assert stored == pytest.approx(np.clip(stored, *found.stored), rel=slack)
    assert pieces == 1 or found.high.sum() < 1.1 * true.sum()


def test_the_error_of_the_load_widens_the_interval_on_both_sides(monkeypatch):
    witness, work = first_witness(), Loads.work
    low, high = Certificate(witness).energy.interval
    error = Integral(np.zeros(32), np.full(32, 5 / 32), np.zeros(32))
    monkeypatch.setattr(Loads, "work", lambda *arguments: work(*arguments) + error)
    bound = Certificate(witness).energy
    assert bound.interval == pytest.approx((low - 5, high + 5)) and bound.energy > 5
