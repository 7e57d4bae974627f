"""What a proof is made from. The functions and fluxes may have been computed in any way at all.

A poor one widens the interval, or loses the guarantee. `Loads`, `FluxSpace` and `DualProblem` are
this package's own statements of what the fluxes must meet, and are made here for whoever seeks one.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from meshes.records import frozen
from solver.certificate.equilibrium import FluxSpace
from solver.certificate.functional import DualProblem
from solver.certificate.loads import Loads
from solver.discrete.solution import Solution

type Tolerance = Callable[[float, float], float]


@frozen()
class Witness:
    """For the problem itself. Fluxes are Raviart-Thomas coefficients [cell, basis function].

    Attributes:
        u: u_h.
        flux: sigma, which should balance `loads.polynomial`.
        carrier: A flux that should balance `loads.means`, or None.
        dirichlet_errors: By cell, a guess at the energy error that the Dirichlet data cause. It
            enters only estimates, where no lifting is known.
        distances: By cell, a guess at the gap. It enters only estimates, and the proof's budgets.
        cutoffs: By body, each gamma that has been needed so far.
    """

    loads: Loads
    fluxes: FluxSpace
    u: Solution
    flux: np.ndarray
    carrier: np.ndarray | None
    dirichlet_errors: np.ndarray
    distances: np.ndarray
    cutoffs: dict[str, Solution]

    def admissible(self) -> Self:
        """With u_h continuous, periodic, and equal to the Dirichlet data at the nodes."""
        if not (self.u.space is self.loads.space is self.fluxes.space and self.loads.primal):
            raise ValueError("The witness is for another problem.")
        u = self.u.constrained()
        same = all(u.space.comm.allgather(np.array_equal(u.coefficients, self.u.coefficients)))
        return self if same else replace(self, u=u)


@frozen()
class DualWitness:
    """For one functional. The whole dual flux tau is `flux` plus the functional's own slope.

    Attributes:
        z: z_h.
        flux: It should balance `problem.loads.polynomial`.
        tolerance: Gives a half-width that will do, from the value and its scale. No more is proved.
    """

    problem: DualProblem
    z: Solution
    flux: np.ndarray
    tolerance: Tolerance | None = None

    def admissible(self, witness: Witness) -> Self:
        """With z_h continuous, periodic, and zero on the Dirichlet boundary."""
        if not (space := witness.u.space) is self.z.space is self.problem.loads.space:
            raise ValueError("The dual witness is for another mesh.")
        return replace(self, z=Solution.of(space, space.constraints.prolonged(self.z.owned.copy())))
