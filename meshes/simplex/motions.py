"""Rigid motions, and the candidates for one that takes a side onto another."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

_CLOSED = 1e-6  # the mean normal of a closed side is shorter than this


class Motion(NamedTuple):
    """Takes x to `matrix @ x + shift`. The matrix is a proper rotation, or the identity."""

    matrix: np.ndarray
    shift: np.ndarray

    @property
    def angle(self) -> float:
        """In degrees. In 2D, anticlockwise and in (-180, 180]; in 3D, from 0 to 180."""
        m = self.matrix
        if len(m) == 2:
            angle = float(np.degrees(np.arctan2(m[1, 0], m[0, 0])))
            return 180.0 if angle < 1e-12 - 180 else angle + 0.0
        return float(np.degrees(np.arctan2(np.linalg.norm(m - m.T) / 2**0.5, np.trace(m) - 1)))

    @property
    def centre(self) -> np.ndarray:
        """A rotation's fixed point; in 3D, the point of its axis that is nearest the origin."""
        return np.linalg.lstsq(np.eye(len(self.shift)) - self.matrix, self.shift, rcond=1e-9)[0]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return points @ self.matrix.T + self.shift

    def inverse(self) -> "Motion":
        return Motion(self.matrix.T, -self.shift @ self.matrix)


class Shape(NamedTuple):
    """A side's integrals, which do not depend on how it is meshed.

    Attributes:
        reach: The root mean square of the distance from the centroid.
        powers: The means of the second and third tensor powers of the offset, in units of `reach`.
        normals: The means of the normal times the offset's powers 0, 1 and 2.
    """

    measure: float
    centroid: np.ndarray
    reach: float
    powers: list[np.ndarray]
    normals: list[np.ndarray]

    @classmethod
    def of(cls, points: np.ndarray, normals: np.ndarray) -> "Shape":
        """From a quadrature rule whose weights are the normals' lengths."""
        x, n = points.reshape(-1, points.shape[-1]), normals.reshape(-1, points.shape[-1])
        w = np.linalg.norm(n, axis=1)
        measure = float(w.sum())
        w, n = w / measure, n / measure
        centroid = w @ x
        reach = float(np.sqrt(w @ ((x - centroid) ** 2).sum(axis=1)))
        x = (x - centroid) / reach
        squares = x[:, :, None] * x[:, None]
        powers = [np.tensordot(v, squares, (0, 0)) for v in (w, w[:, None] * x)]
        mixed = [n.sum(axis=0), n.T @ x, np.tensordot(n, squares, (0, 0))]
        return cls(measure, centroid, reach, powers, mixed)

    @property
    def is_closed(self) -> bool:
        """Whether the normals cancel, so that they do not tell the motion."""
        return bool(np.linalg.norm(self.normals[0]) < _CLOSED)

    def turned(self, matrix: np.ndarray) -> "Shape":
        """Turned or mirrored about its centroid."""

        def applied(tensor: np.ndarray) -> np.ndarray:
            for _ in range(tensor.ndim):
                tensor = np.tensordot(tensor, matrix, (0, 1))
            return tensor

        powers, normals = map(applied, self.powers), map(applied, self.normals)
        return self._replace(powers=list(powers), normals=list(normals))

    def reversed(self) -> "Shape":
        """With the opposite normals."""
        return self._replace(normals=[-tensor for tensor in self.normals])


def misfit(first: Shape, second: Shape, matrix: np.ndarray) -> float:
    """How far the first shape, once turned, is from facing the second; relative."""
    facing = first.turned(matrix).reversed()
    tensors = zip(facing.powers + facing.normals, second.powers + second.normals, strict=True)
    ratios = np.log([facing.measure / second.measure, facing.reach / second.reach])
    return float(max(*abs(ratios), *(abs(a - b).max() for a, b in tensors)))


def between(first: Shape, second: Shape, matrix: np.ndarray) -> Motion:
    """The motion with this matrix that takes one centroid to the other."""
    return Motion(matrix, second.centroid - matrix @ first.centroid)


def fitted(sources: np.ndarray, targets: np.ndarray) -> Motion:
    """The motion that is best for these pairs of points, by least squares."""
    start, end = sources.mean(axis=0), targets.mean(axis=0)
    matrix = _rotation(sources - start, targets - end)
    return Motion(matrix, end - matrix @ start)


def _rotation(sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    u, _, vt = np.linalg.svd(targets.T @ sources)
    u[:, -1] *= np.sign(np.linalg.det(u @ vt))
    return u @ vt


def plain_turns(first: Shape, second: Shape) -> list[np.ndarray]:
    """The identity, and then the least rotation that makes the mean normals face each other."""
    turns = [np.eye(len(first.centroid))]
    if first.is_closed or second.is_closed:
        return turns
    a, b = (n / np.linalg.norm(n) for n in (first.normals[0], -second.normals[0]))
    if len(a) == 2:
        return [*turns, _rotation(a[None], b[None])]
    axis = np.cross(a, b)
    if np.linalg.norm(axis) < 1e-4 and a @ b < 0:
        # Of all half turns, only this one does not also slide along its axis.
        axis = np.cross(a, second.centroid - first.centroid) / first.reach
    if (length := np.linalg.norm(axis)) > 1e-12:
        turns.append(_rotation(np.array([a, axis / length]), np.array([b, axis / length])))
    return turns


def shape_turns(first: Shape, second: Shape) -> list[np.ndarray]:
    """The plain rotations, and then those that align the principal axes."""
    axes, far_axes = (np.linalg.eigh(shape.powers[0])[1] for shape in (first, second))
    turns = [far_axes * signs @ axes.T for signs in product((1, -1), repeat=len(axes))]
    motions = [between(first, second, turn) for turn in turns if np.linalg.det(turn) > 0]
    simplest = plain_turns(first, second)
    # The identity nearly fits a slight turn, as of a sliding gap, and must not pass for it.
    if misfit(first, second, simplest[0]) > 100 * misfit(first, second, simplest[-1]) + 1e-10:
        simplest.reverse()
    return [*simplest, *(m.matrix for m in by_plainness(motions, first.reach))]


def slides(motion: Motion, size: float) -> bool:
    """Whether it has no fixed point, as a shift or a screw motion."""
    return bool(np.linalg.norm(motion(motion.centre) - motion.centre) > 1e-4 * size)


def by_plainness(motions: list[Motion], size: float) -> list[Motion]:
    """Rotations before screw motions, and each kind by its angle."""
    return sorted(motions, key=lambda motion: (slides(motion, size), abs(motion.angle)))


def point_motions(sources: np.ndarray, targets: np.ndarray, tolerance: float) -> Iterator[Motion]:
    """All motions that could take one set of points onto the other, judged by one or two points."""
    start, end = sources.mean(axis=0), targets.mean(axis=0)
    starts, ends = sources - start, targets - end

    def as_far(centre: np.ndarray, distance: np.floating) -> np.ndarray:
        return abs(np.linalg.norm(ends - centre, axis=1) - distance) <= 2 * tolerance

    origin, anchors = np.zeros(len(start)), starts[[np.linalg.norm(starts, axis=1).argmax()]]
    images = ends[as_far(origin, np.linalg.norm(anchors[0]))][:, None]
    if len(start) == 3:
        aside = starts[np.linalg.norm(np.cross(starts, anchors[0]), axis=1).argmax()]
        level, apart = as_far(origin, np.linalg.norm(aside)), np.linalg.norm(aside - anchors[0])
        anchors = np.vstack([anchors, aside])
        images = np.array([[p, q] for (p,) in images for q in ends[level & as_far(p, apart)]])
    for image in images:
        matrix = _rotation(anchors, image)
        yield Motion(matrix, end - matrix @ start)
