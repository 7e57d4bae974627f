"""A law's flux and tangent T at gradients [piece, point, component]."""

import numpy as np

from forms.laws.potential import Radial, dot
from meshes.simplex.curves import applied, inverses
from solver.enclosures.frames import Samples
from solver.enclosures.law import ExaminedLaw

type Tangents = _Isotropic | _General


def tangents_at(law: ExaminedLaw, at: Samples, g: np.ndarray) -> Tangents:
    return (_Isotropic if isinstance(law.potential, Radial) else _General)(law, at, g)


class _Isotropic:
    """`along` is the eigenvalue of T along `g`, which is less the shift, and `least` its least."""

    def __init__(self, law: ExaminedLaw, at: Samples, g: np.ndarray) -> None:
        assert isinstance(law.potential, Radial)
        self.g = g = g - law.shift_at(at.x) if law.shift else g
        t, a = dot(g, g), law.at(at.x) if law.varies else np.zeros((0, *g.shape[:2]))
        self._linear, uniform = law.law.linear, law.law.linear and not law.varies
        a, distinct = a.reshape(len(a), t.size), t.ravel()[: 1 if uniform else None]
        self._mu, along = law.potential.slopes(a, distinct).reshape(
            2, *(1, 1) if uniform else t.shape
        )
        self.flux, self.along = self._mu[..., None] * g, along
        self.least = np.minimum(self._mu, along)
        if law.offset:
            self.flux -= law.offset_at(at.x)
        if not self._linear:
            t = np.maximum(t, 1e-300)
            self._stiffening = (along - self._mu) / t
            self._softening = (1 / along - 1 / self._mu) / t

    def times(self, v: np.ndarray) -> np.ndarray:
        product = self._mu[..., None] * v
        if self._linear:
            return product
        return product + (self._stiffening * dot(self.g, v))[..., None] * self.g

    def inverse(self, v: np.ndarray, w: np.ndarray) -> np.ndarray:
        """v . T^-1 w."""
        product = dot(v, w) / self._mu
        if self._linear:
            return product
        return product + self._softening * dot(self.g, v) * dot(self.g, w)


class _General:
    def __init__(self, law: ExaminedLaw, at: Samples, g: np.ndarray) -> None:
        self.g = g - law.shift_at(at.x)
        flux, self._matrix, self.along, self.least = law.linearised(at.x, self.g)
        self.flux, self._inverse = flux - law.offset_at(at.x), inverses(self._matrix)

    def times(self, v: np.ndarray) -> np.ndarray:
        return applied(self._matrix, v)

    def inverse(self, v: np.ndarray, w: np.ndarray) -> np.ndarray:
        return dot(v, applied(self._inverse, w))
