"""What a run knows of its laws: alpha and L, and whether an iterate stays where they are sound."""

from functools import cached_property

from mpi4py import MPI

import numpy as np

from forms.laws.potential import dot
from solver.collective import together
from solver.discrete.discretisation import Forms
from solver.discrete.problem import DiscreteProblem
from solver.errors import SolverError, place
from solver.physics.curve import MU0


class Laws:
    """The surveys of all materials. Creation and the methods that take a problem are collective."""

    def __init__(self, forms: Forms) -> None:
        self._materials, self._magnetic = forms.materials, forms.model.magnetic
        self.surveys = [material.constitution.survey for material in forms.materials]
        self.symmetric = all(survey.symmetric for survey in self.surveys)
        self.stiff = any(survey.stiff for survey in self.surveys)
        self.linear = all(material.law.linear for material in forms.materials)

    def constants(self, reach: float = np.inf, trust: bool = True) -> tuple[float, float]:
        """alpha and L over all regions: as given if trusted, else sampled for t up to `reach`."""
        pairs = []
        for material, survey in zip(self._materials, self.surveys, strict=True):
            law, (low, high) = material.law, survey.slopes(np.inf if survey.bounded else reach)
            pairs.append((law.alpha or low, law.lipschitz or high) if trust else (low, high))
        return min(low for low, _ in pairs), max(high for _, high in pairs)

    @cached_property
    def needs_reach(self) -> bool:
        """Whether some sampled constant holds only for bounded t."""
        return any(
            not (survey.bounded or (material.law.alpha and material.law.lipschitz))
            for material, survey in zip(self._materials, self.surveys, strict=True)
        )

    def warnings(self) -> list[str]:
        found = []
        for material, survey in zip(self._materials, self.surveys, strict=True):
            law, (low, high) = material.law, survey.slopes()
            if (jump := material.constitution.findings.jump) is not None:
                found.append(
                    f"The law of region '{material.name}' jumps inside cells, as at {place(jump)}. "
                    "The error then falls slowly. Mesh the interface, so that it follows facets."
                )
            if not survey.convex:
                found.append(f"{survey.fault} The run fails if the solution gets there.")
            if self._magnetic and not law.table and not 0.5 < 1 / (MU0 * survey.low[0]) < 5e5:
                found.append(
                    f"Region '{material.name}' has a relative permeability of "
                    f"{1 / (MU0 * survey.low[0]):.3g}. Is a factor mu0 missing, or one too many?"
                )
            for key, given, sampled, sign in (
                ("alpha", law.alpha, low, 1),
                ("lipschitz", law.lipschitz, high, -1),
            ):
                if given and sign * (given - sampled) > 1e-3 * given:
                    found.append(
                        f"Region '{material.name}' gives {key} = {given:.6g}, but its law's slope "
                        f"reaches {sampled:.6g}. Correct {key}, or leave it out to have it sampled."
                    )
        return found

    def exceeded(self, problem: DiscreteProblem) -> str:
        """The fault of a law whose sound range of t the iterate has left, if there is one."""
        limited = [i for i, survey in enumerate(self.surveys) if survey.fault]
        for index, t in zip(limited, largest_t(problem, limited), strict=True):
            if t > self.surveys[index].limit:
                return self.surveys[index].fault
        return ""

    def set_floors(self, problem: DiscreteProblem, fraction: float) -> None:
        """Keep degenerate laws as firm as they are at this fraction of the mean flux."""
        d = problem.forms.dimension
        for material, cells in problem.parts:
            law = material.constitution
            if law.survey.degenerate:
                g = problem.gradients(cells, np.full((1, d), 1 / (d + 1)))[:, 0] - law.law.origin
                a = law.at(problem.domain.corners(cells).mean(axis=1))
                sizes = np.nan_to_num(np.linalg.norm(law.potential.flux(a, g), axis=1), posinf=0)
                volumes = problem.volumes[cells]
                sums = problem.comm.allreduce(np.array([volumes @ sizes, volumes.sum()]))
                law.set_floor(fraction * sums[0] / sums[1])

    def check(self, problem: DiscreteProblem, everywhere: bool = False) -> None:
        """Try the laws at the iterate itself: a survey can miss a small patch of x."""
        d, symmetric = problem.forms.dimension, self.symmetric
        with together(problem.comm):
            for material, cells in problem.parts:
                if len(cells) and (everywhere or material.law.varies):
                    cells = cells[:: 1 + len(cells) // 50_000]
                    state = material.state(problem.domain.mesh, cells, problem.values(cells))
                    state = state.reshape(-1, state.shape[-1])
                    state = state[np.isfinite(state).all(axis=1)]
                    g, x = state[:, :d] - material.law.origin, state[:, -d:]
                    spectrum = material.constitution.spectrum
                    mu, low, _, balanced = spectrum(x, g)
                    symmetric = symmetric and bool(balanced.all())
                    t = dot(g, g)
                    if len(bad := np.flatnonzero(~((mu > 0) & (low > 0)))):
                        first = bad[t[bad].argmin()]
                        raise SolverError(spectrum.fault(mu[first], t[first], x[first]))
        self.symmetric = all(problem.comm.allgather(symmetric))


def largest_t(problem: DiscreteProblem, materials: list[int]) -> np.ndarray:
    """The iterate's greatest t in each of these materials. Collective."""
    largest = np.zeros(len(materials))
    if materials:
        slots = {problem.forms.materials[index]: k for k, index in enumerate(materials)}
        for material, cells, values in problem.blocks():
            if material in slots:
                state = material.state(problem.domain.mesh, cells, values)
                g = state[..., : material.dimension] - material.law.origin
                largest[slots[material]] = np.fmax(largest[slots[material]], dot(g, g).max())
        problem.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
    return largest
