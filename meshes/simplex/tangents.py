"""Polynomials and their inverses at one point of each simplex, in few calls of NumPy."""

import numpy as np

from meshes.simplex.bernstein import Bernstein, bernstein
from meshes.simplex.curves import batches

_SETTLED = 1e-11  # a step of Newton's method that is the last


class Tangents:
    """De Casteljau's algorithm without its last step, which leaves a value for each vertex.

    The polynomial is their sum with the barycentric coordinates as weights. Its derivatives by
    those coordinates are these values times the degree.
    """

    def __init__(self, basis: Bernstein) -> None:
        lower, n = bernstein(basis.dimension, basis.degree - 1), basis.dimension + 1
        self.degree, self._factors = basis.degree, lower.basis(np.ones(n))
        self._above = basis.index(lower.powers[:, None] + np.eye(n, dtype=int))
        self._exponents = np.arange(basis.degree, dtype=float)
        self._count = n * basis.degree
        self._columns = lower.powers.T + basis.degree * np.arange(n)[:, None]

    def spread(self, control: np.ndarray) -> np.ndarray:
        """Control points [simplex, control point, component], as the call takes them."""
        width = self._above.shape[1] * control.shape[2]
        return control.take(self._above, 1).reshape(len(control), len(self._above), width)

    def __call__(self, spread: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        """[simplex, 1, vertex and component]."""
        return self.weights(barycentric) @ spread

    def weights(self, barycentric: np.ndarray) -> np.ndarray:
        """The basis of one degree less: [simplex, 1, function]."""
        powers = (barycentric[..., None] ** self._exponents).reshape(-1, 1, self._count)
        return np.multiply.reduce(powers.take(self._columns, 2), 2) * self._factors


class InverseMaps:
    """Of polynomial maps between barycentric coordinates, by Newton's method.

    It starts from a polynomial that interpolates the inverse, so one or two steps usually do.
    """

    def __init__(self, nets: np.ndarray, basis: Bernstein) -> None:
        """`nets` are the control points."""
        d, self._nets, self._tangents = basis.dimension, nets.copy(), Tangents(basis)
        fit = bernstein(d, 12 // d)
        self._fit = Tangents(bernstein(d, fit.degree + 1))
        self._guesses = np.empty((len(nets), len(fit), d + 1))
        for rows in batches(len(nets), len(fit), len(fit)):
            samples = fit.basis(basis.values(nets[rows], fit.lattice))
            self._guesses[rows] = _inverses(samples) @ fit.lattice

    def __call__(self, maps: np.ndarray, aims: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points [row, 1, vertex] that these maps take to `aims`, and the inverse slopes there.

        It stays near each simplex, and gives NaN where it does not converge.
        """
        guesses = self._fit.weights(aims) @ self._guesses.take(maps, 0)
        return self._newton(self._tangents.spread(self._nets.take(maps, 0)), aims, guesses, 0)

    def _newton(
        self, nets: np.ndarray, aims: np.ndarray, at: np.ndarray, rounds: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Rounds 1 and 2 may start again from the centre. Round 1 is for thin and strongly bent
        simplices, where the way leads far outside."""
        n, degree, far = aims.shape[2], self._tangents.degree, 1e4 if rounds == 1 else 0.1
        for _ in range(4 if rounds else 2):
            at = np.minimum(np.maximum(at, -far), 1 + far)
            slopes = _inverses(self._tangents(nets, at).reshape(-1, n, n)) / degree
            at += (step := aims @ slopes - at / degree)
            if np.vdot(step, step) < _SETTLED**2 and rounds != 1:
                return at, slopes
        sizes, near = abs(step).max(axis=(1, 2)), at.min(axis=(1, 2)) > -0.1
        going = ~((sizes < _SETTLED) & near) & (rounds < np.where(near, 10, 3))
        if rounds < 2:
            at[~((sizes < 1e-3) & near)] = 1 / n
        if going.any():
            at[going], slopes[going] = self._newton(nets[going], aims[going], at[going], rounds + 1)
        at[~going & ~(sizes < 1e-3)] = np.nan
        return at, slopes


def _inverses(matrices: np.ndarray) -> np.ndarray:
    """NaN for a singular one, as a map's slopes can be far from its simplex."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        matrices[np.linalg.slogdet(matrices).sign == 0] = np.nan
        return np.linalg.inv(matrices)
