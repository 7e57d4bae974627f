"""A formula on simplices, integrated against polynomials with a proven bound on the error."""

from math import comb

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
    # Polynomials of high degree among the variables call for a finer rule.
    rich = simplices.curved or bool(simplices.carried)
    return project_each(program, simplices, degree, effort, 2 * degree + (8 if rich else 4))[0]


def project_each(
    program: Program, simplices: Simplices, degree: int, effort: Effort, exact: int
) -> list[Projection]:
    """All the outputs on the same pieces, by a rule of degree `exact`. Collective."""
    shape, vertices = (len(simplices), len(program.outputs)), simplices.vertices
    radii = MORE_RADII if exact > 2 * degree + 4 else RADII
    chosen, few = rule(vertices - 1, exact), rule(vertices - 1, degree)
    moments = np.zeros((*shape, comb(degree + vertices - 1, degree)))
    (squares, largest), errors = np.zeros((2, *shape)), np.zeros((*shape, 3))
    divided = np.zeros(len(simplices), bool)
    unbounded = [Pieces.whole(np.zeros(0, int), vertices, len(program.branches))]

    def judge(pieces: Pieces) -> Verdict:
        enclosed = Enclosed(program, pieces, simplices, radii)
        # The rule is exact for a polynomial of these degrees times one of degree p, times 1, and
        # times itself. Its weights are positive, so it errs by twice the distance at most.
        degrees, distance = (
            (exact - degree, exact, exact // 2),
            enclosed.arithmetic.from_polynomials,
        )
        results = [
            [*(2 * distance(f, n) for n in degrees), f.low, f.high] for f in enclosed.outputs
        ]
        worst, *_, low, high = np.swapaxes(results, 0, 1)
        size = np.nan_to_num(magnitudes(low, high)[0], posinf=0).max(axis=0)
        errors, sizes = pieces.shares * worst.max(axis=0), pieces.shares * size
        return enclosed.verdict(errors, sizes, np.transpose(results, (2, 0, 1)))

    for pieces, verdict in subdivide(simplices, program, judge, effort):
        distances, (low, high) = verdict.results[..., :3].copy(), verdict.results[..., 3:].T
        np.maximum.at(largest, pieces.owners, np.maximum(abs(low), abs(high)).T)
        if (infinite := ~np.isfinite(distances).all(axis=(1, 2))).any():
            unbounded.append(pieces[infinite])
            distances[infinite] = 0
        distances[..., 2] **= 2
        np.add.at(errors, pieces.owners, pieces.shares[:, None, None] * distances)
        intact, flat = pieces.shares == 1, (low == high).all(axis=0)
        divided[pieces.owners[~intact]] = True
        matter = ~(flat & (low == 0).all(axis=0))
        for rows, used in ((intact, chosen), (~intact & flat, few), (~intact & ~flat, chosen)):
            if not len(part := pieces[rows := rows & matter]):
                continue
            points = part.placed(barycentric(used.points))
            values = program(simplices.variables(program.names, points, part.owners))
            # In a sliver, round-off can put a point on the wrong side of a jump.
            values = np.where(np.isfinite(values), values, 0.0)
            values = np.clip(values, low[:, rows, None], high[:, rows, None])
            values = np.where(np.isfinite(values), values, 0.0).swapaxes(0, 1)
            if points.ndim == 2:
                moments[part.owners], rest = fitted(values, degree, chosen)
                squares[part.owners] = rest**2
                continue
            weighted = values * used.weights * part.shares[:, None, None]
            basis = orthonormal(degree, points[..., 1:].reshape(-1, vertices - 1))
            basis = basis.reshape(-1, *points.shape[:2]).transpose(1, 2, 0)
            np.add.at(moments, part.owners, weighted @ basis)
            np.add.at(squares, part.owners, (weighted * values).sum(axis=2))
    squares[divided] -= (moments[divided] ** 2).sum(axis=2) * (1 - 1e-14)
    errors[..., 2] = np.sqrt(errors[..., 2])
    errors[errors <= 1e-15 * abs(moments).max(axis=2, keepdims=True)] = 0
    rest = np.sqrt(np.maximum(squares, 0)) + errors[..., 2]
    columns = moments.swapaxes(0, 1), rest.T, errors[..., 0].T, errors[..., 1].T, largest.T
    return [
        Projection(m, r, a, b, c, divided, Pieces.joined(unbounded))
        for m, r, a, b, c in zip(*columns, strict=True)
    ]


def fitted(values: np.ndarray, degree: int, chosen: Rule) -> tuple[np.ndarray, np.ndarray]:
    """The moments and the rest of sampled values. Subtracting the first keeps constants exact."""
    basis, first = orthonormal(degree, chosen.points), values[..., :1]
    moments = (values - first) @ (basis * chosen.weights).T
    rest = np.sqrt((values - first - moments @ basis) ** 2 @ chosen.weights)
    moments[..., :1] += first
    rest[rest <= 1e-14 * abs(values).max(axis=-1, initial=0)] = 0  # a polynomial's round-off
    return moments, rest
