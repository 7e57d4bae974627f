"""The energy density W of a law, and its duality gap, at arrays of points."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import ufl

from forms.kernels import flat
from forms.laws import Law
from forms.quadrature import rule


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Along the last axis, which is too short for NumPy's own reductions to be quick."""
    return sum((a[..., i] * b[..., i] for i in range(1, a.shape[-1])), a[..., 0] * b[..., 0])


class Potential:
    """All arguments have shape (points, dimension)."""

    def __init__(self, law: Law) -> None:
        self.law = law

    def density(self, x: np.ndarray, g: np.ndarray) -> np.ndarray:
        """W(x, g): the work of the flux along the ray from t = 0."""
        law = self.law
        ray = g - law.origin
        if law.linear:
            return dot(law.flux_at(x, law.origin + ray / 2), ray)
        if law.table:
            return law.table.density(dot(ray, ray))
        if law.varies or not law.isotropic:
            return self._work(x, g - ray, ray)
        density = self._antiderivative(dot(ray, ray))
        if (beyond := np.isnan(density)).any():
            density[beyond] = self._work(x[beyond], (g - ray)[beyond], ray[beyond])
        return density

    def gap(self, x: np.ndarray, g: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """W(g) + W*(sigma) - sigma . g; infinite where no gradient gives the flux sigma."""
        dual, solved = self._invert(x, g, sigma)
        way = g - dual
        # This is the integral of (flux - sigma) from the dual gradient to g. Over a short way,
        # Simpson's rule avoids the cancellation in W(g) - W(dual).
        halfway, end = self.law.flux_at(x, dual + way / 2), self.law.flux_at(x, g)
        gap = dot(4 * (halfway - sigma) + end - sigma, way) / 6
        ray = g - self.law.origin
        far = np.flatnonzero(solved & (dot(way, way) > 1e-4 * dot(ray, ray)))
        difference = self.density(x[far], g[far]) - self.density(x[far], dual[far])
        gap[far] = difference - dot(sigma[far], way[far])
        return np.where(solved, np.maximum(gap, 0), np.inf)

    def _invert(
        self, x: np.ndarray, start: np.ndarray, sigma: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Solve flux(g) = sigma by Newton's method, halving steps that do not help."""
        d = self.law.dimension
        result, solved = start.copy(), np.zeros(len(x), bool)
        active: np.ndarray = np.arange(len(x))
        damping: np.ndarray = np.ones((len(x), 1))
        g = start
        state = self._newton(x, g, sigma)
        # The gap's relative error is the square of the relative error in the dual gradient.
        goal = 1e-10 * state[:, d] + 1e-28 * dot(sigma, sigma)
        for _ in range(300):
            done = (state[:, d] <= goal) | (dot(state[:, :d], state[:, :d]) <= 1e-28 * dot(g, g))
            if done.any():
                result[active[done]], solved[active[done]] = (g - state[:, :d])[done], True
                active, x, g, sigma, state, goal, damping = (
                    a[~done] for a in (active, x, g, sigma, state, goal, damping)
                )
            if not len(active):
                break
            trial = g - damping * state[:, :d]
            outcome = self._newton(x, trial, sigma)
            better = (outcome[:, d] < state[:, d])[:, None]
            g, state = np.where(better, trial, g), np.where(better, outcome, state)
            damping = np.where(better, np.minimum(1, 4 * damping), damping / 4)
        return result, solved

    @cached_property
    def _newton(self) -> Callable[..., np.ndarray]:
        """Of x, g and sigma: the Newton correction, and the squared defect."""
        law, s = self.law, self.law.symbols
        sigma = ufl.Constant(s.domain, (law.dimension,))
        defect = law.flux(s.g) - sigma
        correction = ufl.inv(law.tangent(s.g)) * defect
        return law.at_points(flat(correction, ufl.inner(defect, defect)), sigma)

    def _work(
        self, x: np.ndarray, start: np.ndarray, way: np.ndarray, depth: int = 0
    ) -> np.ndarray:
        """The integral of the flux along straight lines, by adaptive Gauss quadrature."""
        rough, fine = (
            sum(
                weight * dot(self.law.flux_at(x, start + point * way), way)
                for point, weight in zip(*rule(1, degree), strict=True)
            )
            for degree in (9, 17)
        )
        work = np.asarray(fine)
        # The tolerance loosens with depth, so that a kink ends the recursion.
        todo = np.flatnonzero(abs(rough - work) > 1e-8 * 3**depth * abs(work))
        if len(todo) and depth < 20:
            x, start, half = x[todo], start[todo], way[todo] / 2
            work[todo] = sum(self._work(x, start + k * half, half, depth + 1) for k in (0, 1))
        return work

    @cached_property
    def _antiderivative(self) -> "_Antiderivative":
        law = self.law
        mu = law.at_points(law.weight(law.symbols.g))

        def mu_of(t: np.ndarray) -> np.ndarray:
            g = law.origin + np.sqrt(t)[..., None] * np.eye(law.dimension)[0]
            return mu(g, g)[..., 0]

        return _Antiderivative(mu_of)


class _Antiderivative:
    """Half the integral of mu(t), from a cubic table in log t: one look-up per point."""

    LOW, HIGH, STEP = -50.0, 40.0, 1 / 400

    def __init__(self, mu: Callable[[np.ndarray], np.ndarray]) -> None:
        t = np.exp(np.arange(self.LOW, self.HIGH, self.STEP))
        points, weights = rule(1, 3)
        widths = np.diff(t, prepend=0)
        with np.errstate(all="ignore"):
            inside = (t - widths)[:, None] + widths[:, None] * points[:, 0]
            mean = np.cumsum(widths * (mu(inside) @ weights)) / t
            slope, rise = (mu(t) - mean) * self.STEP, np.diff(mean)
            left, right = slope[:-1], slope[1:]
            cubic = [left + right - 2 * rise, 3 * rise - 2 * left - right, left, mean[:-1]]
        self._cubic = [np.append(c / 2, np.nan) for c in cubic]

    def __call__(self, t: np.ndarray) -> np.ndarray:
        """NaN outside the table."""
        position = (np.log(np.fmax(t, 1e-300)) - self.LOW) / self.STEP
        index = np.clip(position, 0, len(self._cubic[0]) - 1).astype(np.intp)
        a, b, c, d = (column[index] for column in self._cubic)
        s = position - index
        density = t * (((a * s + b) * s + c) * s + d)
        density[(position <= 0) & (t > 0)] = np.nan
        return density
