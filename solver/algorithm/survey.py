"""Sampling one law: its extreme slopes, and from which t on it is of no use."""

from dataclasses import dataclass

import numpy as np
import ufl

from forms.kernels import flat
from forms.quadrature import barycentric, composite
from solver.algorithm.compiled import Forms, MaterialForms
from solver.errors import InputError, place

PLACES = 400  # at which a law that depends on x is sampled
DECADES = 32  # t is sampled from 10^-DECADES to 10^DECADES, whatever its unit


class Spectrum:
    """The extreme slopes of one law at given points."""

    def __init__(self, material: MaterialForms) -> None:
        self.name, self.law = material.name, material.law
        law, g = self.law, self.law.symbols.g
        # The guard that keeps t from zero would hide a mu that is zero or infinite there.
        bare = law.isotropic and not law.table
        unguarded = ufl.replace(law.mu, {law.symbols.t: law.t(g, guard=0)}) if bare else 1.0
        self._kernel = law.at_points(flat(unguarded, law.weight(g), law.tangent(g)))

    def __call__(self, x: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, ...]:
        """mu, the least and greatest slope of the flux, and whether its tangent is symmetric."""
        d = self.law.dimension
        values = self._kernel(x, g)
        mu, tangent = values[..., 1], values[..., 2:].reshape(*g.shape, d)
        mu = np.where(values[..., 0] <= 0, values[..., 0], mu)
        # Past this size, the squares in the estimator overflow.
        finite = (abs(values[..., 1:]) < 1e150).all(axis=-1) & ~np.isinf(values[..., 0])
        mu, tangent = np.where(finite, mu, np.nan), np.where(finite[..., None, None], tangent, 0)
        if self.law.isotropic:
            radial = np.trace(tangent, axis1=-2, axis2=-1) - (d - 1) * mu
            low, high, symmetric = (
                np.minimum(mu, radial),
                np.maximum(mu, radial),
                np.ones_like(finite),
            )
        else:
            skew = (tangent - tangent.swapaxes(-1, -2)) / 2
            low = np.linalg.eigvalsh(tangent - skew)[..., 0]
            high = np.linalg.norm(tangent, 2, axis=(-2, -1))
            symmetric = abs(skew).max(axis=(-2, -1)) <= 1e-10 * high
        # A slope that has drowned in round-off, as that of 1/sqrt(1 + t) does, has no sign.
        drowned = (abs(low) < 1e-13 * high) & (g != self.law.origin).any(axis=-1)
        return mu, np.where(drowned, 1e-13 * high, low), high, symmetric

    def fault(self, mu: float, t: float, x: np.ndarray) -> str:
        if not np.isfinite(mu):
            kind = "finite"
        else:
            kind = "positive" if mu <= 0 and self.law.isotropic else "monotone"
        why = " (the flux must grow with |grad u|)" * (kind == "monotone")
        where = f", x = {place(x)}" if self.law.varies else ""
        return f"The law of region '{self.name}' is not {kind} at t = {t:.4g}{where}{why}."


@dataclass(frozen=True, eq=False)
class Survey:
    """One law, sampled.

    Attributes:
        t: Ascending, as far as the law is sound.
        low, high: The extreme slopes from 0 up to each t.
        fault: What is wrong past the last t, if anything.
        convex: Whether that is at most an overflow in evaluating a sound law.
    """

    t: np.ndarray
    low: np.ndarray
    high: np.ndarray
    symmetric: bool = True
    fault: str = ""
    convex: bool = True

    @property
    def limit(self) -> float:
        return self.t[-1] if self.fault else np.inf

    def slopes(self, reach: float = np.inf) -> tuple[float, float]:
        """alpha and L for t up to `reach`."""
        index = min(int(np.searchsorted(self.t, reach)), len(self.t) - 1)
        return float(self.low[index]), float(self.high[index])

    @property
    def bounded(self) -> bool:
        """Whether alpha and L have settled, so that they hold for every t."""
        return self.convex and np.allclose(self.slopes(1e-4 * self.t[-1]), self.slopes(), 0.01, 0)


def take_survey(spectrum: Spectrum, x: np.ndarray) -> Survey:
    law = spectrum.law
    if law.table:
        return Survey(np.zeros(1), *np.array(law.table.slopes)[:, None])
    directions, symmetric = np.eye(law.dimension)[:1], True
    if not law.isotropic:
        symmetric = all(spectrum(x, np.full_like(x, g))[3].all() for g in (0, 1))
        directions = np.random.default_rng(0).normal(size=(6, law.dimension))
        directions = np.vstack([np.eye(law.dimension), directions, -directions])
        directions /= np.linalg.norm(directions, axis=1)[:, None]
        x = x[: PLACES // 8]
    count = 2 * DECADES * (3 if law.varies else 32 if law.isotropic else 12) + 1
    t = np.append(0, [] if law.linear else np.logspace(-DECADES, DECADES, count))
    rays = np.sqrt(t)[:, None, None, None] * directions
    g, x = (a.reshape(len(t), -1, law.dimension) for a in np.broadcast_arrays(rays, x[:, None]))
    mu, low, high, balanced = spectrum(x, g + law.origin)
    bad = ~((mu > 0) & (low > 0))
    if law.isotropic:  # a jump of mu in t has no slope to give it away
        flux = mu * np.sqrt(t)[:, None]
        bad[1:] |= flux[1:] < flux[:-1] * (1 - 1e-9)
    end, fault, convex = len(t), "", True
    if bad.any():
        end, column = np.argwhere(bad)[0]
        fault = spectrum.fault(mu[end, column], t[end], x[end, column])
        if end <= 1:
            raise InputError(fault)
        huge = t[end] > 1e12 or high[end - 1, column] > 1e20 * high[0, column]
        convex = bool(np.isnan(mu[end, column]) and huge)
    extremes = np.minimum.accumulate(low.min(axis=1)), np.maximum.accumulate(high.max(axis=1))
    symmetric = symmetric and bool(balanced[:end].all())
    return Survey(t[:end], extremes[0][:end], extremes[1][:end], symmetric, fault, convex)


def places(forms: Forms, index: int) -> np.ndarray:
    """Points spread over a material, the same on any number of ranks. Collective."""
    domain, d = forms.model.domain, forms.dimension
    if not forms.materials[index].law.varies:
        return np.zeros((1, d))
    cells = np.flatnonzero(forms.material_of[domain.cell_labels] == index)
    parts = int((PLACES / max(1, domain.comm.allreduce(len(cells)))) ** (1 / d)) + 1
    points = (barycentric(composite(d, 1, parts).points) @ domain.corners(cells)).reshape(-1, d)

    def pick(x: np.ndarray) -> np.ndarray:
        scrambled = (x.astype(np.float32).view(np.uint32) * np.uint32(2654435761)).sum(axis=1)
        return x[np.lexsort([*x.T, scrambled * 40503 % 65521])[:PLACES]]

    return pick(np.concatenate(domain.comm.allgather(pick(points))))
