"""Sampling a law for its least and greatest slope, and for the range of t where it is valid."""

from functools import cached_property

import numpy as np

from forms.laws.formula import DECADES, LawFormula
from forms.laws.law import STIFF, Law
from forms.laws.potential import Potential, Radial, dot
from forms.quadrature import barycentric, composite
from meshes.records import frozen
from meshes.simplex.mapping import Simplices
from solver.runtime.errors import InputError, place

PLACES = 400  # the number of points at which a law that depends on x is sampled


class Spectrum:
    """The extreme slopes of one law at given points. Of a stack on edge, those of its steel."""

    def __init__(
        self,
        name: str,
        law: Law,
        formula: LawFormula | None,
        potential: Potential,
        stretch: np.ndarray | None = None,
    ) -> None:
        self.name, self.law, self._formula, self._potential = name, law, formula, potential
        self.isotropic, self._stretch = isinstance(potential, Radial) and stretch is None, stretch

    def __call__(self, x: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, ...]:
        """mu, the least and greatest slope of the flux, and whether its tangent is symmetric.

        `g` is measured from the law's origin, and `x` broadcasts to its shape.
        """
        a = self._formula.at(x) if self._formula else np.zeros(0)
        g = g if self._stretch is None else self._stretch * g
        results = self._sampled(a, g)
        if (holes := np.isnan(results[0]) & g.any(axis=-1)).any():  # as of log(t)/(t - 1)
            again = self._sampled(a, g * (1 + 1e-4))
            results = tuple(np.where(holes, *pair) for pair in zip(again, results, strict=True))
        return results

    def _sampled(self, a: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, ...]:
        t = dot(g, g)
        if isinstance(self._potential, Radial):
            mu, radial = self._potential.slopes(a, t)
            low, high = np.minimum(mu, radial), np.maximum(mu, radial)
            finite = np.maximum(-low, high) < 1e150  # beyond, the estimator's squares overflow
            if self._formula and not t.all():
                # The guard that keeps t from zero would hide a mu that is zero or infinite there.
                bare = self._formula.secant(self._formula.variables(a) | {"t": t})[0]
                mu, finite = np.where(bare <= 0, bare, mu), finite & ~np.isinf(bare)
            symmetric = np.ones_like(finite)
        else:
            assert self._formula
            tangent = self._formula.general(a, g, slope=True)
            finite = (abs(tangent) < 1e150).all(axis=(-2, -1))
            finite &= np.isfinite(self._formula.general(a, g)).all(axis=-1)
            tangent = np.where(finite[..., None, None], tangent, 0)
            skew = (tangent - tangent.swapaxes(-1, -2)) / 2
            mu = np.sqrt((tangent**2).sum(axis=(-2, -1)) / g.shape[-1])
            low = np.linalg.eigvalsh(tangent - skew)[..., 0]
            high = np.linalg.norm(tangent, 2, axis=(-2, -1))
            symmetric = abs(skew).max(axis=(-2, -1)) <= 1e-10 * high
        # Ignore a negative slope that is smaller than its round-off error, as 1/sqrt(1 + t) has.
        drowned = (abs(low) < 1e-13 * high) & (t > 0)
        return np.where(finite, mu, np.nan), np.where(drowned, 1e-13 * high, low), high, symmetric

    def fault(self, mu: float, t: float, x: np.ndarray) -> str:
        if not np.isfinite(mu):
            kind = "finite"
        else:
            kind = "positive" if mu <= 0 and self.law.isotropic else "monotone"
        why = " (the flux must grow with |grad u|)" if kind == "monotone" else ""
        if t == 0 and (mu == 0 or kind == "finite") and not self.law.linear:
            why = " (write a power of t as (1e-8 + t)^q)"
        where = f", x = {place(x)}" if self.law.varies else ""
        return f"The law of region '{self.name}' is not {kind} at t = {t:.4g}{where}{why}."


@frozen()
class Survey:
    """One law, sampled.

    Attributes:
        t: The sampled values, ascending, as far as the law is finite, positive and monotone.
        low, high: The extreme slopes from 0 up to each t.
        flux: The flux's greatest size at each t.
        fault: What is wrong past the last t, if anything.
        convex: Whether there is no fault, or only an overflow at very large t.
        stiff: As in `Law`.
        limit: The t up to which the law may be used.
    """

    t: np.ndarray
    low: np.ndarray
    high: np.ndarray
    flux: np.ndarray
    symmetric: bool = True
    fault: str = ""
    convex: bool = True
    stiff: bool = False
    limit: float = np.inf

    def slopes(self, reach: float = np.inf) -> tuple[float, float]:
        """alpha and L for t up to `reach`."""
        index = min(int(np.searchsorted(self.t, reach)), len(self.t) - 1)
        return float(self.low[index]), float(self.high[index])

    @cached_property
    def bounded(self) -> bool:
        """Whether alpha and L have settled, so that they hold for every t."""
        return self.convex and np.allclose(self.slopes(1e-4 * self.t[-1]), self.slopes(), 0.01, 0)

    @property
    def fading(self) -> bool:
        """Whether the least slope is still falling at the largest t."""
        return self.slopes()[0] < 0.99 * self.slopes(1e-4 * self.t[-1])[0]

    @property
    def degenerate(self) -> bool:
        """Whether the slope near t = 0 is next to nothing, compared with later ones."""
        return bool(self.high[-1] > 1e8 * self.high[0])

    @cached_property
    def saturation(self) -> float:
        """The size that the flux tends to, if it is bounded."""
        late = self.flux[np.searchsorted(self.t, 1e-4 * self.t[-1])]
        bounded = len(self.t) > 1 and not self.fault and self.flux[-1] <= (1 + 1e-6) * late
        return float(self.flux[-1]) if bounded else np.inf


def take_survey(spectrum: Spectrum, x: np.ndarray) -> Survey:
    law = spectrum.law
    if law.table:
        b = law.table.points[1:] * np.array([[0.999], [1.001]])
        mu, change, t = law.table.segment(b.ravel() ** 2).T
        stiff = bool((mu + 2 * t * change > STIFF * mu).any())
        low, high = np.array(law.table.slopes)[:, None]
        return Survey(np.zeros(1), low, high, np.zeros(1), stiff=stiff)
    directions, symmetric = np.eye(law.dimension)[:1], True
    if not spectrum.isotropic:
        symmetric = all(spectrum(x, np.full_like(x, g))[3].all() for g in (0, 1))
        directions = np.random.default_rng(0).normal(size=(6, law.dimension))
        directions = np.vstack([np.eye(law.dimension), directions, -directions])
        directions /= np.linalg.norm(directions, axis=1)[:, None]
        x = x[: PLACES // 8]
    count = 2 * DECADES * (3 if law.varies else 32 if spectrum.isotropic else 12) + 1
    t = np.append(0, [] if law.linear else np.logspace(-DECADES, DECADES, count))
    x, rays = np.repeat(x, len(directions), axis=0), np.tile(directions, (len(x), 1))
    mu, low, high, balanced = spectrum(x, np.sqrt(t)[:, None, None] * rays)
    bad, flux = ~_sound(spectrum, t, mu, low), mu * np.sqrt(t)[:, None]
    end, fault, convex, limit = len(t), "", True, np.inf
    if bad.any():
        end, column = np.argwhere(bad)[0]
        fault = spectrum.fault(mu[end, column], t[end], x[column])
        if end <= 1:
            raise InputError(fault)
        huge = t[end] > 1e12 or high[end - 1, column] > 1e20 * high[0, column]
        convex, limit = bool(np.isnan(mu[end, column]) and huge), float(t[end - 1])
        if not convex:  # a solution may lie between the last good sample and the first bad one
            limit, fault = _narrowed(spectrum, x, rays, limit, t[end], fault)
    extremes = np.minimum.accumulate(low.min(axis=1)), np.maximum.accumulate(high.max(axis=1))
    symmetric = symmetric and bool(balanced[:end].all())
    stiff = bool((high > STIFF * mu)[:end].any())
    low, high, flux = extremes[0][:end], extremes[1][:end], flux[:end].max(axis=1)
    return Survey(t[:end], low, high, flux, symmetric, fault, convex, stiff, limit)


def _sound(spectrum: Spectrum, t: np.ndarray, mu: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Where samples [t, place] are finite, positive and monotone."""
    sound, flux = (mu > 0) & (low > 0), mu * np.sqrt(t)[:, None]
    if spectrum.isotropic:  # the slopes miss a jump of mu in t, so compare the fluxes too
        sound[1:] &= ~(flux[1:] < flux[:-1] * (1 - 1e-9))
    return sound


def _narrowed(
    spectrum: Spectrum, x: np.ndarray, rays: np.ndarray, good: float, bad: float, fault: str
) -> tuple[float, str]:
    """The last t at which the law is sound, to about five digits, and its fault just past that."""
    for _ in range(4):
        t = np.linspace(good, bad, 17)
        mu, low, _, _ = spectrum(x, np.sqrt(t)[:, None, None] * rays)
        faulty = np.argwhere(~_sound(spectrum, t, mu, low)[1:])
        if not len(faulty):
            break
        last, column = faulty[0]
        good, bad = float(t[last]), float(t[last + 1])
        fault = spectrum.fault(mu[last + 1, column], bad, x[column])
    return good, fault


def places(cells: Simplices) -> np.ndarray:
    """Points spread over some cells, the same on any number of ranks. Collective."""
    d = cells.dimension
    parts = int((PLACES / max(1, cells.comm.allreduce(len(cells)))) ** (1 / d)) + 1
    points = cells.points(barycentric(composite(d, 1, parts).points)).reshape(-1, d)

    def pick(x: np.ndarray) -> np.ndarray:
        scrambled = (x.astype(np.float32).view(np.uint32) * np.uint32(2654435761)).sum(axis=1)
        return x[np.lexsort([*x.T, scrambled * 40503 % 65521])[:PLACES]]

    return pick(np.concatenate(cells.comm.allgather(pick(points))))
