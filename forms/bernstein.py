"""Polynomials on a simplex by their control points.

A polynomial's values are convex combinations of its control points, and its mean is their mean.
"""

from functools import cache
from itertools import product
from math import factorial, prod

import numpy as np


class Bernstein:
    """Points are barycentric.

    Attributes:
        lattice: The points at which a polynomial is sampled.
        centres: The basis functions' centres of mass.
        from_lattice: The matrix from those samples to the control points.
    """

    def __init__(self, dimension: int, degree: int) -> None:
        tuples = product(range(degree + 1), repeat=dimension + 1)
        self._powers = np.array([powers for powers in tuples if sum(powers) == degree])
        self._degree = degree
        self._factors = [factorial(degree) / prod(map(factorial, row)) for row in self._powers]
        self.lattice = self._powers / degree
        self.centres = (self._powers + 1) / (degree + dimension + 1)
        self.from_lattice = np.linalg.inv(self.basis(self.lattice))

    def basis(self, points: np.ndarray) -> np.ndarray:
        """The basis functions, along a new last axis in place of the coordinates."""
        table = np.ones((*points.shape, self._degree + 1))
        table[..., 1:] = points[..., None]
        table = np.cumprod(table, axis=-1)
        return prod(table[..., i, powers] for i, powers in enumerate(self._powers.T)) * np.array(
            self._factors
        )

    def restricted(self, control: np.ndarray, corners: np.ndarray) -> np.ndarray:
        """Control points [simplex, point, component] on a part of each simplex."""
        return self.from_lattice @ (self.basis(self.lattice @ corners) @ control)


@cache
def bernstein(dimension: int, degree: int) -> Bernstein:
    return Bernstein(dimension, degree)


def lengths(control: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on the length of vector polynomials [simplex, control point, component]."""
    mean = control.sum(axis=1)
    mean /= np.maximum(np.linalg.norm(mean, axis=1, keepdims=True), 1e-300)
    least = np.einsum("cki,ci->ck", control, mean).min(axis=1, initial=np.inf)
    most = np.sqrt(np.einsum("cki,cki->ck", control, control).max(axis=1, initial=0))
    return np.clip(least, 0, most), most
