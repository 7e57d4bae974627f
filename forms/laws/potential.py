"""The energy density W of a law, and its duality gap, at arrays of points.

Gradients `g` and fluxes `sigma` have shape (points, dimension), and `g` is measured from the
law's origin. `a` holds the law's coefficients, a column for each point.
"""

from abc import ABC, abstractmethod
from functools import cached_property, partial

import numpy as np

from forms.laws.formula import LawFormula
from forms.laws.integration import Antiderivative, integrals
from forms.laws.law import TINY, Law, Table

_NO_BREAKS = np.zeros(0)


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Along the last axis, which is too short for NumPy's own reductions to be quick."""
    return sum((a[..., i] * b[..., i] for i in range(1, a.shape[-1])), a[..., 0] * b[..., 0])


class Potential(ABC):
    @abstractmethod
    def flux(self, a: np.ndarray, g: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def weight(self, a: np.ndarray, g: np.ndarray) -> np.ndarray:
        """As `Law.weight`."""

    @abstractmethod
    def density(self, a: np.ndarray, g: np.ndarray) -> np.ndarray:
        """W, which is zero at g = 0."""

    @abstractmethod
    def inverse(self, a: np.ndarray, g: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """The gradient that gives the flux sigma, sought from g; NaN if there is none."""

    @abstractmethod
    def gap(self, a: np.ndarray, g: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """W(g) + W*(sigma) - sigma . g, and W(g). The gap is infinite where `inverse` fails."""


class Radial(Potential):
    """The flux is H(b) g / b with b = |g|, so all work is in one variable."""

    @abstractmethod
    def slopes(self, a: np.ndarray, t: np.ndarray, slope: bool = True) -> np.ndarray:
        """Rows of mu, and of dH/db if it is asked for."""

    @abstractmethod
    def work(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The integral of H up to b."""

    @abstractmethod
    def grid(self) -> np.ndarray:
        """Values of b that resolve a law without coefficients."""

    @cached_property
    def _samples(self) -> tuple[np.ndarray, np.ndarray]:
        b = self.grid()
        return b, np.fmax.accumulate(self.slopes(np.zeros(0), b * b, slope=False)[0] * b)

    def flux(self, a: np.ndarray, g: np.ndarray) -> np.ndarray:
        return self.weight(a, g)[:, None] * g

    def weight(self, a: np.ndarray, g: np.ndarray) -> np.ndarray:
        return self.slopes(a, dot(g, g), slope=False)[0]

    def density(self, a: np.ndarray, g: np.ndarray) -> np.ndarray:
        return self.work(a, np.sqrt(dot(g, g)))

    def inverse(self, a: np.ndarray, g: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        size = np.sqrt(dot(sigma, sigma))
        dual = self.solve(a, np.sqrt(dot(g, g)), size)[0]
        return sigma * (dual / np.maximum(size, TINY))[:, None]

    def gap(self, a: np.ndarray, g: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        b, size = np.sqrt(dot(g, g)), np.sqrt(dot(sigma, sigma))
        dual, defect = self.solve(a, b, size)
        density, way = self.work(a, b), b - dual
        along = density - self.work(a, np.nan_to_num(dual)) - size * way
        # Where b is near `dual`, `along` is all round-off. As H is monotone, defect * way also
        # bounds it, and is then about twice too large.
        along = np.minimum(along + 1e-14 * density, defect * way)
        turn = size[:, None] * g - b[:, None] * sigma
        across = dot(turn, turn) / (2 * np.maximum(size * b, 1e-300))
        return np.where(np.isnan(dual), np.inf, np.maximum(along, 0) + across), density

    def solve(
        self, a: np.ndarray, start: np.ndarray, target: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The b with H(b) = target, or NaN; and H(start) - target.

        Newton's method within a bracket, so that no knee can throw it off.
        """
        result, rows, b = np.where(target == 0, 0.0, np.nan), np.arange(len(start)), start
        low, high = np.zeros(len(b)), np.full(len(b), np.inf)
        for iteration in range(250):
            mu, slope = self.slopes(a, b * b)
            defect = mu * b - target
            if iteration == 0:
                first, goal = defect, 1e-8 * abs(defect) + 1e-15 * target
            below = defect < 0
            low, high = np.where(below, b, low), np.where(below, high, b)
            trial = b - defect / slope
            inside = (trial >= low) & (trial <= high)
            done = (abs(defect) <= goal) | (high - low <= 1e-15 * low)
            solved = done & (defect == defect) & (target > 0)
            result[rows[solved]] = np.where(inside, trial, b)[solved]
            if not (going := ~done & (target > 0) & (low < 1e20)).any():
                break
            if not inside.all() or iteration > 7:
                middle = np.where(high < 4 * low, (low + high) / 2, np.sqrt(low * high))
                middle = np.where(high < np.inf, np.where(low > 0, middle, high / 16), 16 * low)
                trial = np.where(inside & (iteration < 8 or iteration % 2), trial, middle + TINY)
            b = trial
            if iteration == 2 and not len(a):  # Newton's method is slow across a knee
                lengths, fluxes = self._samples
                above = np.clip(np.searchsorted(fluxes, target), 1, len(fluxes) - 1)
                near = (b >= lengths[above - 1]) & (b <= lengths[above])
                guess = np.interp(target, fluxes, lengths)
                b = np.where(near | (guess < low) | (guess > high), b, guess)
            if not going.all():
                rows, b, low, high, target, goal = (
                    part[going] for part in (rows, b, low, high, target, goal)
                )
                a = a[:, going]
        return result, first


class Tabulated(Radial):
    def __init__(self, table: Table) -> None:
        self.table = table

    def slopes(self, a: np.ndarray, t: np.ndarray, slope: bool = True) -> np.ndarray:
        mu, change, t = self.table.segment(t + TINY).T
        return np.array([mu, mu + 2 * t * change])

    def work(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self.table.density(b * b)

    def grid(self) -> np.ndarray:
        ends = np.append(self.table.points, self.table.points[-1] * np.array([1.5, 3, 1e3]))
        near = np.geomspace(1e-6, 0.5, 20)
        return np.unique(ends[:-1, None] + np.outer(np.diff(ends), [0, *near, *(1 - near)]))


class Isotropic(Radial):
    def __init__(self, formula: LawFormula, linear: bool) -> None:
        self._formula, self._linear = formula, linear

    def slopes(self, a: np.ndarray, t: np.ndarray, slope: bool = True) -> np.ndarray:
        return self._formula.radial(a, t, slope)

    def work(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        if self._linear:
            return self._size(a, b) * b / 2
        if not len(a):
            return self._antiderivatives[0](b)
        if self._formula.affine:
            first, *others = (antiderivative(b) for antiderivative in self._antiderivatives)
            if np.isfinite(total := first + (a * others).sum(axis=0)).all():
                return total
        breaks = np.sqrt(self._formula.knees)
        return integrals(lambda rows, at: self._size(a[:, rows, None], at), 0 * b, b, breaks)

    def gap(self, a: np.ndarray, g: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not self._linear:
            return super().gap(a, g, sigma)
        t = dot(g, g)
        mu = self.slopes(a, t, slope=False)[0]
        defect = mu[:, None] * g - sigma
        return np.where(mu > 0, dot(defect, defect) / (2 * mu), np.inf), mu * t / 2

    def grid(self) -> np.ndarray:
        return self._antiderivatives[0].ends

    def _size(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self.slopes(a, b * b, slope=False)[0] * b

    @cached_property
    def _antiderivatives(self) -> list[Antiderivative]:
        """Antiderivatives of H with all coefficients zero, and of dH/da for each coefficient a."""
        formula, zeros = self._formula, np.zeros(len(self._formula.names))

        def slope(k: int, b: np.ndarray) -> np.ndarray:
            return formula.sensitivities({"t": b * b + TINY})[k] * b

        functions = [partial(self._size, zeros), *(partial(slope, k) for k in range(len(zeros)))]
        return [Antiderivative(function, np.sqrt(formula.knees)) for function in functions]


class General(Potential):
    """Any flux with a symmetric tangent."""

    def __init__(self, formula: LawFormula, linear: bool) -> None:
        self._formula, self._linear = formula, linear

    def flux(self, a: np.ndarray, g: np.ndarray) -> np.ndarray:
        return self._formula.general(a, g)

    def weight(self, a: np.ndarray, g: np.ndarray) -> np.ndarray:
        tangent = self._formula.general(a, g, slope=True)
        return np.sqrt((tangent**2).sum(axis=(1, 2)) / g.shape[1])

    def density(self, a: np.ndarray, g: np.ndarray) -> np.ndarray:
        return self._work(a, 0 * g, g, 0 * g)

    def gap(self, a: np.ndarray, g: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        dual = self.inverse(a, g, sigma)
        failed = np.isnan(dual[:, 0])
        dual[failed] = g[failed]
        gap = self._work(a, dual, g - dual, sigma)
        return np.where(failed, np.inf, np.maximum(gap, 0)), self.density(a, g)

    def _work(
        self, a: np.ndarray, start: np.ndarray, way: np.ndarray, less: np.ndarray
    ) -> np.ndarray:
        """The integral of the flux, less a constant one, along straight lines."""
        if self._linear:
            return dot(self.flux(a, start + way / 2) - less, way)

        def integrand(rows: np.ndarray, s: np.ndarray) -> np.ndarray:
            g = start[rows, None] + s[..., None] * way[rows, None]
            return dot(self.flux(a[:, rows, None], g), way[rows, None])

        ones = np.ones(len(start))
        return integrals(integrand, 0 * ones, ones, _NO_BREAKS) - dot(less, way)

    def inverse(self, a: np.ndarray, g: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """Solve flux(g) = sigma by Newton's method with a line search; NaN where that fails."""
        result, rows = np.full(g.shape, np.nan), np.arange(len(g))
        defect = self.flux(a, g) - sigma
        # The gap's relative error is the square of the relative error in the dual gradient.
        goal = 1e-14 * dot(defect, defect) + 1e-29 * dot(sigma, sigma)
        for _ in range(100):
            tangent = np.nan_to_num(self._formula.general(a, g, slope=True))
            singular = ~(abs(np.linalg.det(tangent)) > 0)
            tangent[singular] = np.eye(g.shape[1])
            step = np.linalg.solve(tangent, defect[..., None])[..., 0]
            done = (dot(defect, defect) <= goal) | (dot(step, step) <= 1e-29 * dot(g, g))
            result[rows[done]] = (g - step * ~singular[:, None])[done]
            going = ~done & ~singular
            a, rows, g, sigma, step, goal, defect = (
                a[:, going],
                *(part[going] for part in (rows, g, sigma, step, goal, defect)),
            )
            if not len(rows):
                break
            g, defect = self._searched(a, g, step, sigma, dot(defect, step))
        return result

    def _searched(
        self, a: np.ndarray, g: np.ndarray, step: np.ndarray, sigma: np.ndarray, slope: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A point along -step near the least energy, and the defect there."""
        low, high, length = np.zeros(len(g)), np.ones(len(g)), np.ones(len(g))
        defect, rows = np.empty(g.shape), np.arange(len(g))
        for attempt in range(80):
            trial = g[rows] - length[rows, None] * step[rows]
            defect[rows] = self.flux(a[:, rows], trial) - sigma[rows]
            left = dot(defect[rows], step[rows]) / slope[rows]
            unsettled = ~((left >= -0.3) & ((left <= 0.3) | (attempt == 0)))
            rows, short = rows[unsettled], left[unsettled] > 0
            if not len(rows) or attempt == 79:
                break
            low[rows[short]], high[rows[~short]] = length[rows[short]], length[rows[~short]]
            length[rows] = np.where(low[rows] > 0, (low + high)[rows] / 2, high[rows] / 4)
        return g - length[:, None] * step, defect


def potential_of(law: Law, formula: LawFormula | None) -> Potential:
    if formula is None:
        assert law.table
        return Tabulated(law.table)
    return (Isotropic if formula.isotropic else General)(formula, law.linear)
