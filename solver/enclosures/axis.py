"""Axisymmetry on pieces of cells: the term u / r, and quadrature next to the axis."""

from functools import cached_property

import numpy as np

from meshes.simplex.bernstein import basis_of
from solver.enclosures.fields import Field, fitted_quotient

RATIO = 2.5  # by which a divisor may vary on a piece, once its zero is factored out


class Radii:
    """The radius on some pieces."""

    def __init__(self, x: np.ndarray, pole: np.ndarray | None) -> None:
        """`x` holds the control points of their positions. `pole` is the geometry's."""
        self._x, self._basis, self._pole = x, basis_of(x, 2), pole
        self._corners = self._x[:, self._basis.vertices]
        self._on_axis = self._corners[..., 0] == 0

    @cached_property
    def _at_pole(self) -> np.ndarray:
        if self._pole is None:
            return np.zeros(self._on_axis.shape, bool)
        return (self._corners == self._pole).all(axis=2)

    @property
    def apexes(self) -> np.ndarray:
        """The vertex at which integrands are smooth only along rays, or -1."""
        alone = self._on_axis & (self._on_axis.sum(axis=1, keepdims=True) == 1)
        chosen = np.where(self._at_pole.any(axis=1, keepdims=True), self._at_pole, alone)
        return np.where(chosen.any(axis=1), chosen.argmax(axis=1), -1)

    @property
    def smooth(self) -> np.ndarray:
        """Where r, and the distance from the pole, are a barycentric weight times a mild factor."""
        smooth = self._mild(self._x[..., 0], self._on_axis)
        if self._pole is not None:
            way = self._x - self._pole
            along = way.sum(axis=1, keepdims=True)
            along /= np.linalg.norm(along, axis=2, keepdims=True)
            lengths, ahead = np.linalg.norm(way, axis=2), (way * along).sum(axis=2)
            smooth &= self._mild(lengths, self._at_pole) & (ahead >= 0.85 * lengths).all(axis=1)
        return smooth

    @property
    def too_wide(self) -> np.ndarray:
        """The apex, where its angle alone keeps a piece from being smooth; else -1.

        Halving the longest edge may never narrow that angle.
        """
        # Beside the pole a piece must shrink, and only one that has it for its apex must narrow.
        without, with_pole = (Radii(self._corners, pole).smooth for pole in (None, self._pole))
        return np.where(np.where(self._at_pole.any(axis=1), with_pole, without), -1, self.apexes)

    def _mild(self, control: np.ndarray, zeros: np.ndarray) -> np.ndarray:
        weights = ~zeros @ self._basis.lattice.T
        factors = np.where(weights > 0, control / weights, np.where(control == 0, np.nan, np.inf))
        return np.fmax.reduce(factors, axis=1) < RATIO * np.fmin.reduce(factors, axis=1)

    def over_radius(self, u: np.ndarray, degree: int) -> Field:
        """u / r. Its distance from a polynomial is a quotient of polynomials, and so lies among
        those of their control points."""
        r = self._x[..., :1]
        control, left = fitted_quotient(
            u, lambda at: self._basis.values(r, at)[..., None], self._basis.degree, 2, degree
        )
        r, u = (basis_of(v, 2).elevated(v, degree + self._basis.degree)[..., 0] for v in (r, u))
        # On the axis u is zero, but for the round-off in its control points.
        nothing = (r == 0) & (abs(u) <= 1e-9 * abs(u).max(axis=1, keepdims=True))
        return Field(control, np.where(nothing, 0, np.where(r > 0, left / r, np.inf)).max(axis=1))
