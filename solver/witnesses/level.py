"""The witnesses of one iterate. They hold two factors, so drop them before the next mesh."""

from collections.abc import Mapping
from dataclasses import field
from functools import cached_property

import numpy as np

from meshes.records import frozen
from solver.certificate.equilibrium import FluxSpace
from solver.certificate.functional import DualProblem, Functional
from solver.certificate.loads import loads_of
from solver.certificate.witness import DualWitness, Witness
from solver.discrete.solution import Solution
from solver.discrete.state import floors
from solver.enclosures.subdivision import Stop
from solver.estimate.estimator import Indicators, dirichlet_errors
from solver.linear.multigrid import Hierarchy
from solver.linear.tangent import Tangent
from solver.nonlinear.methods.newton import Newton
from solver.runtime.collective import together
from solver.witnesses.dual import dual_witness
from solver.witnesses.equilibration import Equilibrator


@frozen()
class Aids:
    """What spares the witnesses work. A checkpoint keeps the first two, so that a run resumes as it
    would have gone on.

    Attributes:
        cutoffs: By body, from an earlier mesh.
        linearised: The iterate before the last step. Its tangent will do for the dual problems.
        tangent: That tangent, while its factor is at hand.
    """

    cutoffs: Mapping[str, Solution] = field(default_factory=dict)
    linearised: Solution | None = None
    tangent: Tangent | None = None


class Witnesses:
    """Creation and `dual` are collective."""

    def __init__(
        self,
        u: Solution,
        hierarchy: Hierarchy,
        indicators: Indicators,
        stop: Stop | None = None,
        aids: Aids | None = None,
    ) -> None:
        self._u, self._hierarchy, self._stop, self._aids = u, hierarchy, stop, aids or Aids()
        # The data's integrals should err by far less than the energy does.
        tolerance = 2e-4 * min(1, indicators.total / max(indicators.flux, 1e-300)) ** 2
        with np.errstate(all="ignore"):
            self._raise_if_stopped()
            loads = loads_of(u.space, float(np.clip(tolerance, 1e-14, 1e-6)), stop)
            fluxes, carrier = FluxSpace(u.space), None
            self._equilibrator = Equilibrator(u, fluxes, hierarchy, loads.polynomial)
            self._raise_if_stopped()
            flux = self._equilibrator.flux
            if loads.means and loads.can_be_carried:
                carrier = self._equilibrator.carrier(loads.means)
            self._raise_if_stopped()
            unseen = _dirichlet_errors(u, indicators.weighted)
            distances = self._equilibrator.distances
        cutoffs = dict(self._aids.cutoffs)
        self.primal = Witness(loads, fluxes, u, flux, carrier, unseen, distances, cutoffs)

    @property
    def aids(self) -> Aids:
        return Aids(dict(self.primal.cutoffs), self._aids.linearised)

    def dual(self, functional: Functional, relative_error: float | None) -> DualWitness:
        """Its linear solve need only be well within the iterate's `relative_error`."""
        self._raise_if_stopped()
        accuracy = float(np.clip(0.01 * (relative_error or 0), 1e-10, 1e-4))
        with np.errstate(all="ignore"):
            problem = DualProblem.of(functional, self._u, self.primal.loads.tolerance, self._stop)
            return dual_witness(problem, self._tangent, self._equilibrator, accuracy)

    @cached_property
    def _tangent(self) -> Tangent:
        if not (tangent := self._aids.tangent):
            tangent = Tangent(self._u.space, self._hierarchy, Newton.product)
            tangent.assemble(self._aids.linearised or self._u, floors(self._u))
        return tangent

    def _raise_if_stopped(self) -> None:
        if self._stop:
            with together(self._u.space.comm):
                self._stop()


def _dirichlet_errors(u: Solution, weighted: bool) -> np.ndarray:
    """The indicators' term for the Dirichlet data, as an energy on each cell."""
    discretisation, labels = u.space.discretisation, u.space.domain.cell_labels
    errors = np.zeros(len(labels))
    for cells, terms in dirichlet_errors(u, weighted, floors(u)):
        np.add.at(errors, cells, terms / 2)
    if weighted:
        return errors
    alphas = np.array([m.examined.survey.slopes()[0] for m in discretisation.materials])
    return errors * alphas[discretisation.material_of[labels]]
