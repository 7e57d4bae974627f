"""A formula on simplices, integrated against polynomials with a proven bound on the error."""

import numpy as np

from forms.intervals.functions import magnitudes
from forms.intervals.tree import Program
from forms.quadrature import Rule, barycentric, orthonormal, rule
from meshes.records import frozen
from meshes.simplex.mapping import Simplices
from meshes.simplex.pieces import Pieces
from solver.enclosures.subdivision import Effort, Enclosed, Verdict, subdivide

# The enlargements that Cauchy's estimate is tried on.
RADII = (2.0, 8.0, 50.0, 1e6)
MORE_RADII = (2.0, 4.0, 8.0, 20.0, 50.0, 300.0, 1e6)


@frozen()
class Projection:
    """A formula f on some simplices, and polynomials f_h near its L2 projections.

    All integrals are means over the reference simplex.

    Attributes:
        moments: f_h in the orthonormal basis.
        rest: Bounds the root mean square of f - f_h.
        load_error: Bounds the mean of (f - f_h) v for polynomials v with |v| <= 1.
        mean_error: The same for v = 1.
        largest: Bounds |f|.
        divided: Which simplices were divided.
        unbounded: The pieces on which no bound on f is known. They are left out of the errors.
    """

    moments: np.ndarray
    rest: np.ndarray
    load_error: np.ndarray
    mean_error: np.ndarray
    largest: np.ndarray
    divided: np.ndarray
    unbounded: Pieces

    @property
    def size(self) -> np.ndarray:
        """Bounds the root mean square of f."""
        return np.linalg.norm(self.moments, axis=1) + self.rest


def values_at(
    program: Program, simplices: Simplices, points: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """At barycentric points of some simplices; zero where the value is not finite."""
    values = program(simplices.variables(program.names, points, rows))[0]
    return np.where(np.isfinite(values), values, 0.0)


def project(program: Program, simplices: Simplices, degree: int, effort: Effort) -> Projection:
    """Collective."""
    count, vertices = len(simplices), simplices.vertices
    # Polynomials of high degree among the variables call for a finer rule.
    rich = simplices.curved or bool(simplices.carried)
    exact, radii = 2 * degree + (8 if rich else 4), MORE_RADII if rich else RADII
    chosen, few = rule(vertices - 1, exact), rule(vertices - 1, degree)
    inside = barycentric(chosen.points)
    moments = np.zeros((count, len(orthonormal(degree, chosen.points))))
    (squares, largest), errors = np.zeros((2, count)), np.zeros((count, 3))
    divided = np.zeros(count, bool)
    unbounded = [Pieces.whole(np.zeros(0, int), vertices, len(program.branches))]

    def judge(pieces: Pieces) -> Verdict:
        enclosed = Enclosed(program, pieces, simplices, radii)
        (f,) = enclosed.outputs
        # The rule is exact for a polynomial of these degrees times one of degree p, times 1, and
        # times itself. Its weights are positive, so it errs by twice the distance at most.
        degrees = exact - degree, exact, exact // 2
        distances = [2 * enclosed.arithmetic.from_polynomials(f, n) for n in degrees]
        size = np.nan_to_num(magnitudes(f.low, f.high)[0], posinf=0)
        results = np.column_stack([*distances, f.low, f.high])
        return enclosed.verdict(pieces.shares * distances[0], pieces.shares * size, results)

    for pieces, verdict in subdivide(simplices, program, judge, effort):
        owners, distances = pieces.owners, verdict.results[:, :3].copy()
        values = values_at(program, simplices, pieces.placed(inside), owners)
        # In a sliver, round-off can put a point on the wrong side of a jump.
        values = np.clip(values, verdict.results[:, 3:4], verdict.results[:, 4:])
        np.maximum.at(largest, owners, abs(verdict.results[:, 3:]).max(axis=1))
        if (infinite := ~np.isfinite(distances).all(axis=1)).any():
            unbounded.append(pieces[infinite])
            distances[infinite], values = 0, np.nan_to_num(values, posinf=0, neginf=0)
        distances[:, 2] **= 2
        np.add.at(errors, owners, pieces.shares[:, None] * distances)
        intact = pieces.shares == 1
        moments[owners[intact]], rest = fitted(values[intact], degree, chosen)
        squares[owners[intact]] = rest**2
        divided[owners[~intact]] = True
        flat = verdict.results[:, 3] == verdict.results[:, 4]
        for rows, (points, weights) in ((~intact & flat, few), (~intact & ~flat, chosen)):
            part, samples = pieces[rows], values[rows, : len(weights)]
            points = (barycentric(points) @ part.corners)[..., 1:].reshape(-1, vertices - 1)
            weighted = samples * weights * part.shares[:, None]
            if len(part):
                basis = orthonormal(degree, points).reshape(-1, *samples.shape)
                np.add.at(moments, part.owners, np.einsum("kcq,cq->ck", basis, weighted))
                np.add.at(squares, part.owners, (weighted * samples).sum(axis=1))
    squares[divided] -= (moments[divided] ** 2).sum(axis=1) * (1 - 1e-14)
    errors[:, 2] = np.sqrt(errors[:, 2])
    errors[errors <= 1e-15 * abs(moments).max(axis=1, initial=0)[:, None]] = 0
    rest = np.sqrt(np.maximum(squares, 0)) + errors[:, 2]
    return Projection(
        moments, rest, errors[:, 0], errors[:, 1], largest, divided, Pieces.joined(unbounded)
    )


def fitted(values: np.ndarray, degree: int, chosen: Rule) -> tuple[np.ndarray, np.ndarray]:
    """The moments and the rest of sampled values. Subtracting the first keeps constants exact."""
    basis, first = orthonormal(degree, chosen.points), values[:, :1]
    moments = (values - first) @ (basis * chosen.weights).T
    rest = np.sqrt((values - first - moments @ basis) ** 2 @ chosen.weights)
    moments[:, :1] += first
    rest[rest <= 1e-14 * abs(values).max(axis=1, initial=0)] = 0  # a polynomial's round-off
    return moments, rest
