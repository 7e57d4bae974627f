"""The answers to a problem's requests on one level."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import field, replace
from functools import cached_property
from math import hypot
from typing import NamedTuple

import numpy as np

from meshes.records import frozen
from solver.certificate.certify import TOGETHER, Bounds, Certificate
from solver.certificate.energy import EnergyBound
from solver.certificate.functional import Functional
from solver.certificate.intervals import Estimate, Interval, total
from solver.certificate.quantity import QuantityBound
from solver.certificate.witness import DualWitness, Tolerance
from solver.discrete.discretisation import Discretisation
from solver.discrete.solution import Solution
from solver.discrete.state import stored_energy
from solver.estimate.estimator import Indicators
from solver.estimate.quadrature import Quadrature
from solver.linear.multigrid import Hierarchy
from solver.problem.requests import Request
from solver.problem.settings import Settings
from solver.quantities.kinds.kind import Components, Kind
from solver.runtime.clock import Clock
from solver.runtime.errors import InputError
from solver.witnesses.level import Aids, Witnesses

LOOSE, NEAR = 1e4, 0.5  # times the gap: what its bound may add with goal_rtol, and with accuracy

type Prepared = Mapping[str, tuple[Kind, Components]]


@frozen()
class Answer:
    """`sensitivity` is the first component's change with a constant source, by cell label."""

    kind: Kind
    components: list[QuantityBound]
    sensitivity: np.ndarray | None = None

    @property
    def values(self) -> list[float]:
        return [component.interval.value for component in self.components]

    @property
    def size(self) -> float:
        return hypot(*self.values)

    @property
    def radius(self) -> float:
        return max(component.interval.radius for component in self.components)

    @property
    def reason(self) -> str | None:
        return next(filter(None, (c.interval.reason for c in self.components)), None)


@frozen()
class Answers:
    bound: EnergyBound
    quantities: dict[str, Answer] = field(default_factory=dict)


class FieldError(NamedTuple):
    """The distance of the iterate's flux from the equilibrated one, in the energy norm.

    `relative` is about `EnergyBound.relative`, or less. It is zero if there is no field.
    """

    squares: np.ndarray
    norm: float
    relative: float


def prepared(discretisation: Discretisation, requests: Mapping[str, Request]) -> Prepared:
    """Ready for any level. Refuses a quantity that is not defined. Collective."""
    ready = {}
    for name, kind in requests.items():
        assert isinstance(kind, Kind)
        try:
            ready[name] = kind, kind.prepare(discretisation)
        except InputError as error:
            raise InputError(f"Quantity '{name}': {error}") from None
    return ready


class Kept:
    """What further runs from one solution need not make again. It holds two factors."""

    witnesses: Witnesses | None = None
    certificate: Certificate | None = None

    def __init__(self, u: Solution) -> None:
        self.u = u


class Evidence:
    """One iterate's witnesses, made once for both its estimates and its certificate. Collective.

    It holds their matrices, so drop it before the next mesh.
    """

    def __init__(
        self,
        u: Solution,
        hierarchy: Hierarchy,
        indicators: Indicators,
        aids: Aids,
        requests: Prepared,
        clock: Clock,
        settings: Settings,
        kept: Kept | None = None,
    ) -> None:
        self.u, self._requests, self._clock, self._settings = u, requests, clock, settings
        self._at_rest = not indicators.flux > 100 * indicators.noise
        self._duals: dict[str, list[DualWitness | QuantityBound]] = {}
        # What is made under a limit on time would heed that limit ever after.
        self._kept = kept = kept if kept and kept.u is u and not clock.stop else Kept(u)
        with clock.phase("bound"):
            kept.witnesses = kept.witnesses or Witnesses(u, hierarchy, indicators, clock.stop, aids)
        self._witnesses = kept.witnesses

    @property
    def aids(self) -> Aids:
        """Those that outlast it."""
        return self._witnesses.aids

    @cached_property
    def field_error(self) -> FieldError:
        u, comm, squares = self.u, self.u.space.comm, 2 * self._witnesses.primal.distances
        of_terms = comm.allreduce(sum(term.energy(u) for term in u.space.terms))
        norm, stored = total(comm, squares) ** 0.5, total(comm, stored_energy(u)) + of_terms
        has_field = 0 < stored < np.inf and norm < np.inf and not self._at_rest
        return FieldError(squares, norm, norm / (2 * stored) ** 0.5 if has_field else 0.0)

    def estimated(self, names: Iterable[str]) -> Answers:
        answers = self._answers(self._estimates, names, {}, keep=True)
        quantities = {
            name: replace(answer, components=[_unproved(part) for part in answer.components])
            for name, answer in answers.quantities.items()
        }
        exact_energy = _as_estimate(answers.bound.exact_energy)
        return Answers(replace(answers.bound, exact_energy=exact_energy), quantities)

    def proved(self, names: Iterable[str], tolerances: Mapping[str, Tolerance]) -> Answers:
        return self._answers(self._certificate, names, tolerances, keep=False)

    @property
    def _slack(self) -> float | None:
        """Of the energy's bound, as in `Bounds`. For a goal, it only multiplies small terms."""
        settings = self._settings
        if settings.bound or any(kind.uses_energy for kind, _ in self._requests.values()):
            return None
        if not settings.accuracy:
            return LOOSE if settings.goal_rtol else None
        room = (settings.accuracy / max(self.field_error.relative, 1e-100)) ** 2 - 1
        return min(room, NEAR) if room > 0 and settings.growth > 1 else None

    @cached_property
    def _estimates(self) -> Bounds:
        with self._clock.phase("bound"):
            return Bounds(self._witnesses.primal, Quadrature(self._clock.stop), self._slack)

    @cached_property
    def _certificate(self) -> Certificate:
        # A loose one may be sharpened on the way, and so is not shared.
        kept = self._kept if (slack := self._slack) is None else Kept(self.u)
        with self._clock.phase("bound"):
            primal = self._witnesses.primal
            kept.certificate = kept.certificate or Certificate(primal, self._clock.stop, slack)
        return kept.certificate

    def _answers(
        self,
        bounds: Bounds | Certificate,
        names: Iterable[str],
        tolerances: Mapping[str, Tolerance],
        keep: bool,
    ) -> Answers:
        """With `keep`, the first few dual witnesses wait for the proof."""
        energy = self._energy(bounds)
        known: dict[str, list[QuantityBound | None]] = {}  # None stands for a dual witness's
        sensitivities: dict[str, np.ndarray] = {}

        def duals() -> Iterator[DualWitness]:
            for name in names:
                parts = self._duals.pop(name, None) or self._solved(name, energy)
                solved = [part for part in parts if isinstance(part, DualWitness)]
                if keep and solved and len(self._duals) < TOGETHER:
                    self._duals[name] = parts
                known[name] = [None if isinstance(p, DualWitness) else p for p in parts]
                if isinstance(parts[0], DualWitness):
                    sensitivities[name] = _by_label(parts[0].z)
                yield from (replace(dual, tolerance=tolerances.get(name)) for dual in solved)

        if not (names := list(names)):
            return Answers(energy)
        with self._clock.phase("quantities"):
            enclosed = iter(list(bounds.quantities(duals())))
        answers = {
            name: Answer(
                self._requests[name][0],
                [part or next(enclosed) for part in parts],
                sensitivities.get(name),
            )
            for name, parts in known.items()
        }
        return Answers(self._energy(bounds), answers)

    def _energy(self, bounds: Bounds | Certificate) -> EnergyBound:
        return replace(bounds.energy, relative=None) if self._at_rest else bounds.energy

    def _solved(self, name: str, energy: EnergyBound) -> list[DualWitness | QuantityBound]:
        return [
            self._witnesses.dual(part, energy.relative) if isinstance(part, Functional) else part
            for part in self._requests[name][1](self._witnesses.primal, energy)
        ]


def _by_label(z: Solution) -> np.ndarray:
    labels, count = z.space.domain.cell_labels, len(z.space.model.materials)
    return z.space.comm.allreduce(np.bincount(labels, z.cell_integrals(), count).astype(float))


def _unproved(bound: QuantityBound) -> QuantityBound:
    return replace(bound, interval=_as_estimate(bound.interval))


def _as_estimate(interval: Interval) -> Interval:
    """Without its obstacles, some of which only a proof's enclosures would have removed."""
    return Estimate(interval.value, interval.low, interval.high)
