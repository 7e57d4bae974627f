"""The bound on the energy: "The energy" in docs/guarantees.md. Everything is collective.

    e <= gap + osc sqrt(2 e),     gap = integral of W(grad u_h) + W*(sigma) - sigma . grad u_h

Each term has a number for each local cell.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from meshes.records import frozen
from solver.certificate import allowances, laws
from solver.certificate.deviation import Deviation
from solver.certificate.integrator import Integrator, gap_integral
from solver.certificate.intervals import NOT_FINITE, Estimate, Integral, Interval, total
from solver.certificate.lifting import Lifting, lifting_of, work_of_round_off
from solver.certificate.oscillation import Oscillation, oscillation
from solver.certificate.robin import RobinTerms, robin_terms
from solver.certificate.witness import Witness
from solver.discrete.discretisation import DiscreteMaterial
from solver.discrete.equilibration import on_cells
from solver.discrete.state import at_centres, floors, secants, stored_energy
from solver.enclosures.fitzpatrick import Fitzpatrick
from solver.enclosures.gap import Reach

PRECISION = 1000  # of the exact maximum, over the squared relative error of the field


@frozen()
class EnergyBound:
    """What is known of the energy on one mesh. All of it is guaranteed if `exact_energy` is.

    Attributes:
        exact_energy: E(u). Its value is E(u_h), unless that lies outside.
        error: e. It bounds E(u_h) - E(u). If u_h misses the Dirichlet data, it bounds half the
            squared error in the energy norm instead.
        errors: Each local cell's share of it.
        distance: At least `error`, and bounds the distance of the reported energy from E(u).
        energy: Likewise, but for round-off.
        stored: The stored energy of u_h, by quadrature.
        relative: The error in the energy norm over the norm of u_h; None if that is zero.
        floor: The part of `relative` that is allowances, and that no refinement removes.
        defect: The flux's relative departure from equilibrium.
    """

    exact_energy: Interval
    error: float
    errors: np.ndarray
    distance: float
    energy: float
    stored: float
    relative: float | None
    floor: float
    defect: float

    @property
    def reason(self) -> str | None:
        return self.exact_energy.reason

    @property
    def guaranteed(self) -> bool:
        return self.reason is None

    @property
    def interval(self) -> tuple[float, float] | None:
        exact = self.exact_energy
        return (exact.low, exact.high) if exact.radius < np.inf else None

    @property
    def shares(self) -> np.ndarray:
        """Each local cell's share of `energy`."""
        return self.errors * (self.energy / self.error if 0 < self.error < np.inf else 1)

    def meets(self, accuracy: float | None) -> bool:
        return accuracy is not None and self.relative is not None and self.relative <= accuracy


@frozen()
class Primal:
    """The bound, with those of its terms that the quantities' intervals need too."""

    witness: Witness
    integrator: Integrator
    bound: EnergyBound
    obstacles: tuple[str, ...]
    reached: dict[DiscreteMaterial, Reach]
    oscillation: Oscillation
    robin: RobinTerms
    lifting: Lifting
    deviation: Deviation
    mu: np.ndarray

    @cached_property
    def maxima(self) -> dict[DiscreteMaterial, Fitzpatrick]:
        """For the laws that have a curve."""
        space, maxima = self.witness.u.space, {}
        square = total(space.comm, self.witness.distances) / max(abs(self.bound.stored), 1e-300)
        precision = min(max(PRECISION * square, 1e-7), 1e-2)
        for part in space.parts:
            if (law := part.material.examined).curve:
                # With a coercivity, the stored energy says nothing of where on its curve a law is.
                densities = law.potential.density(*at_centres(self.witness.u, part))
                volumes = (space.volumes * space.ring_lengths)[part.cells]
                density = total(space.comm, densities * volumes) / total(space.comm, volumes)
                maxima[part.material] = law.maximum(density, precision)
        return maxima


class DualityGap(NamedTuple):
    """A bound on the gap, the stored energy between two bounds, and what each law had to cover."""

    high: np.ndarray
    stored_low: np.ndarray
    stored_high: np.ndarray
    reached: dict[DiscreteMaterial, Reach]


class Error(NamedTuple):
    """e, its shares by cell, and how far E(u) may lie below and above the energy of u_h."""

    bound: float
    shares: np.ndarray
    below: float
    above: float


def primal_of(witness: Witness, integrator: Integrator, slack: float | None = None) -> Primal:
    u, space, comm = witness.u, witness.u.space, witness.u.space.comm
    stored, mu = stored_energy(u), secants(u, np.arange(space.domain.local_cells), floors(u))

    volume = duality_gap(witness, integrator, stored, slack)
    robin = robin_terms(witness, integrator.stop)
    lifting = lifting_of(witness, robin.stiffness, volume.reached, integrator.stop)
    reached = lifting.widened(space, volume.reached)
    gap = volume.high + robin.gaps
    if lifting.obstacles:
        gap = gap + witness.dirichlet_errors

    defect = witness.fluxes.defect(witness.flux, witness.loads.polynomial, mu)
    for_defect = allowances.for_defect(space, defect, 2 * stored, mu, robin.slack)
    of_data = oscillation(
        u, witness.loads, checked_carrier(witness, mu), reached, lifting.slopes, robin.slack
    )
    of_data = of_data._replace(squares=of_data.squares + for_defect)
    error = error_of(witness, gap * (1 + allowances.INVERSION), of_data.squares, lifting)

    work, deviation = work_of_loads(witness, lifting), Deviation(witness, stored, mu)
    of_terms = allowances.for_energy_round_off(u, stored, work.size + robin.energy.size)
    round_off = total(comm, of_terms, work_of_round_off(witness, witness.flux))
    for_deviation = total(comm, of_deviation := deviation.of_energy())
    uncertain = total(comm, work.error, robin.energy.error) + round_off + for_deviation
    least_stored = -total(comm, -volume.stored_low)
    others = total(comm, robin.energy.value, -work.value)
    low = least_stored + others - error.below - uncertain
    high = total(comm, volume.stored_high) + others + error.above + uncertain

    obstacles = [*obstacles_of_model(witness, reached), *robin.obstacles, *lifting.obstacles]
    obstacles += [*witness.loads.obstacles, *of_data.obstacles, *deviation.obstacles(of_deviation)]
    if not defect <= allowances.DEFECT:
        obstacles.append(f"the flux is equilibrated only to {defect:.1e}")
    if not error.bound < np.inf:
        obstacles.append(NOT_FINITE)

    # The reported energy is by the solver's own quadrature.
    by_quadrature = total(comm, stored) + comm.allreduce(sum(t.energy(u) for t in space.terms))
    reported = by_quadrature - space.dot(space.loads.total, u.owned)
    exact_energy, distance = Estimate(reported, -np.inf, np.inf, tuple(obstacles)), error.bound
    if space.discretisation.symmetric and error.bound < np.inf:
        exact_energy = Estimate.of(reported, low, high, obstacles)
        distance = max(error.bound, reported - exact_energy.low, exact_energy.high - reported)

    relative, floor = None, 0.0
    if (norm := least_stored + robin.least_norm) > 0:
        relative = (error.bound / norm) ** 0.5 + for_deviation / norm
        floor = (2 * total(comm, for_defect) / norm) ** 0.5 + for_deviation / norm
    bound = EnergyBound(
        exact_energy=exact_energy,
        error=error.bound,
        errors=error.shares,
        distance=distance,
        energy=max(error.bound, distance - 1.1 * round_off),
        stored=by_quadrature,
        relative=relative,
        floor=floor,
        defect=defect,
    )
    terms = reached, of_data, robin, lifting, deviation, mu
    return Primal(witness, integrator, bound, exact_energy.obstacles, *terms)


def duality_gap(
    witness: Witness, integrator: Integrator, stored: np.ndarray, slack: float | None = None
) -> DualityGap:
    """The integral of W(grad u_h) + W*(sigma) - sigma . grad u_h. `stored` is by quadrature."""
    u, flux, space = witness.u, witness.flux, witness.u.space
    gap = DualityGap(np.full(len(flux), np.inf), stored.copy(), stored.copy(), {})
    if slack is not None and not integrator.encloses:
        return gap._replace(high=witness.distances)
    if slack is not None:  # it is the nonlinear laws that use it up
        nonlinear = sum(not material.law.linear for material in space.discretisation.materials)
        slack *= total(space.comm, witness.distances) / max(nonlinear, 1)
    has_potential = space.discretisation.symmetric
    # For a uniform law the integrands are polynomials. Without a potential, this is an estimate.
    for material, cells, given in u.blocks(64, floors(u)):
        if material.uniform or not has_potential:
            local, state = material.cached(on_cells), (space.domain, cells, given)
            gap.high[cells] = local.distance(
                flux[cells], local.metric(*state), local.target(*state)
            )
    for part in space.parts:
        if has_potential and not part.material.uniform:
            gaps = integrator.gaps(gap_integral(part, u, flux), slack)
            gap.high[part.cells] = gaps.high
            if gaps.stored and gaps.reach:
                gap.stored_low[part.cells], gap.stored_high[part.cells] = gaps.stored
                gap.reached[part.material] = gaps.reach
    return gap


def checked_carrier(witness: Witness, mu: np.ndarray) -> np.ndarray | None:
    """The flux that carries the errors in the loads' means away, if it really does."""
    means, carrier = witness.loads.means, witness.carrier
    if carrier is None or not (means and witness.loads.can_be_carried):
        return None
    return carrier if witness.fluxes.defect(carrier, means, mu) <= allowances.DEFECT else None


def gap_of_lifting(gap: np.ndarray, lifting: Lifting) -> np.ndarray:
    """What the gap can gain from u_h to u_h + l."""
    energies = lifting.energies
    return np.where(energies == 0, 0, energies + 2 * np.sqrt(gap * energies))


def error_of(witness: Witness, gap: np.ndarray, squares: np.ndarray, lifting: Lifting) -> Error:
    """Solves e <= gap + osc sqrt(2 e) for u_h + l, and adds l. `squares` sum to osc^2."""
    comm, gained = witness.u.space.comm, gap_of_lifting(gap, lifting)
    of_gap, of_gain, osc2, of_lifting = (
        total(comm, term) for term in (gap, gained, squares, lifting.energies)
    )
    of_data = osc2 + (osc2 * (osc2 + 2 * max(of_gap + of_gain, 0))) ** 0.5 if osc2 else 0.0
    bound = of_gap + of_data
    if of_lifting:
        bound = (max(bound + of_gain, 0) ** 0.5 + of_lifting**0.5) ** 2
    shares = gap
    if of_gap < np.inf:
        shares = gap + squares * (of_data / osc2 if osc2 else 0)
        shares += gained * ((bound - of_gap - of_data) / of_gain if of_gain else 0)
    return Error(max(bound, 0.0), shares, of_gap + of_data, of_gain)


def work_of_loads(witness: Witness, lifting: Lifting) -> Integral:
    """F(u_h) - (sigma . n, l), which with the gap's gain gives the energy of u_h + l."""
    loads, space = witness.loads, witness.u.space
    work = loads.work(witness.u) - lifting.work(witness.fluxes, witness.flux)
    left_out = loads.oscillation * lifting.norms
    left_out += loads.mean_errors * lifting.heights * space.ring_lengths
    return Integral(work.value, work.error + left_out, work.size)


def obstacles_of_model(witness: Witness, reached: dict[DiscreteMaterial, Reach]) -> list[str]:
    space = witness.u.space
    obstacles = [space.model.caveat] if space.model.caveat else []
    if not space.discretisation.symmetric:
        return ["the flux has no potential", *obstacles]
    for material in space.discretisation.materials:
        obstacles += laws.obstacles(material.examined, reached.get(material))
    return obstacles
