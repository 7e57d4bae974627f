"""A source or boundary data, integrated against polynomials with a proven bound on the error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forms.mending import with_holes_filled
from forms.proof.conversion import trees_of
from forms.proof.functions import magnitudes
from forms.proof.removable import with_limits
from forms.proof.tree import Program
from forms.quadrature import Rule, barycentric, orthonormal, rule
from forms.symbols import Expr
from meshes.mapping import Simplices
from meshes.pieces import Pieces
from solver.proof.examination import Findings, examine
from solver.proof.subdivision import (
    BATCH,
    Effort,
    Enclosed,
    Verdict,
    subdivide,
    variables_at,
    whole,
    within,
)

RADII = (2.0, 8.0, 50.0, 1e6)  # the enlargements that Cauchy's estimate is tried on


@dataclass(frozen=True, eq=False)
class Projection:
    """Data f on some simplices, and polynomials f_h near their L2 projections.

    All integrals are means over a simplex.

    Attributes:
        moments: f_h in the orthonormal basis.
        rest: Bounds the root mean square of f - f_h.
        load_error: Bounds the mean of (f - f_h) v for polynomials v with |v| <= 1.
        mean_error: The same for v = 1.
        divided: Which simplices were divided.
        unbounded: The pieces on which no bound on f is known. They are left out of the errors.
    """

    moments: np.ndarray
    rest: np.ndarray
    load_error: np.ndarray
    mean_error: np.ndarray
    divided: np.ndarray
    unbounded: Pieces


class Datum:
    """A formula in x, and on facets in n. Creation and `project` are collective.

    Attributes:
        expression: The formula for the kernels, with nearby values in place of any 0/0.
    """

    def __init__(self, expression: Expr, initial: Simplices, what: str) -> None:
        """`what` is the subject and verb of a message, such as "The source is"."""
        d = initial.dimension
        self.expression, self.what = expression, what
        self.program = Program(with_limits(trees_of(expression, d)[0]))
        self.findings = Findings(np.zeros(1))
        if self.program.names:
            self.findings = examine(self.program, initial, what)
        if self.findings.step:
            self.expression = with_holes_filled(expression, d, self.findings.step)

    @cached_property
    def varies(self) -> bool:
        return any(name[0] == "x" for name in self.program.names)

    def at(self, simplices: Simplices, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """At points [row, point] of the simplices; zero where the value is not finite."""
        values = self.program(variables_at(simplices, x, rows))[0]
        return np.where(np.isfinite(values), values, 0.0)

    def sampled(
        self, simplices: Simplices, degree: int, chosen: Rule
    ) -> tuple[np.ndarray, np.ndarray]:
        """`moments` and `rest` as one quadrature rule sees them."""
        x = simplices.points(barycentric(chosen.points))
        return _fitted(self.at(simplices, x, np.arange(len(x))), degree, chosen)

    def estimate(self, simplices: Simplices, degree: int) -> Projection:
        """Project with one fine quadrature rule, and report its errors as zero."""
        chosen, nothing = rule(simplices.vertices - 1, 2 * degree + 4), np.zeros(len(simplices))
        blocks = [simplices[k : k + BATCH] for k in range(0, len(simplices) or 1, BATCH)]
        parts = zip(*(self.sampled(block, degree, chosen) for block in blocks), strict=True)
        moments, rest = map(np.concatenate, parts)
        no_pieces = Pieces.whole(np.zeros(0, int), simplices.vertices, 0)
        return Projection(moments, rest, nothing, nothing, nothing > 0, no_pieces)

    def distances(self, simplices: Simplices, degree: int) -> np.ndarray:
        """On each simplex, a bound on the distance from the best polynomial of this degree."""
        found = [np.zeros(0)]
        for pieces in whole(simplices, self.program):
            enclosed = Enclosed(self.program, pieces, simplices, RADII)
            found.append(enclosed.arithmetic.from_polynomials(enclosed.outputs[0], degree))
        return np.concatenate(found)

    def project(self, simplices: Simplices, degree: int, effort: Effort) -> Projection:
        count, vertices = len(simplices), simplices.vertices
        chosen, few = rule(vertices - 1, 2 * degree + 4), rule(vertices - 1, degree)
        inside = barycentric(chosen.points)
        moments = np.zeros((count, len(orthonormal(degree, chosen.points))))
        squares, errors, divided = np.zeros(count), np.zeros((count, 3)), np.zeros(count, bool)
        unbounded = [Pieces.whole(np.zeros(0, int), vertices, len(self.program.branches))]

        def judge(pieces: Pieces) -> Verdict:
            enclosed = Enclosed(self.program, pieces, simplices, RADII)
            (f,) = enclosed.outputs
            # The rule is exact for a polynomial of these degrees times one of degree p, times 1,
            # and times itself. Its weights are positive, so it errs by twice the distance at most.
            degrees = degree + 4, 2 * degree + 4, degree + 2
            distances = [2 * enclosed.arithmetic.from_polynomials(f, n) for n in degrees]
            size = np.nan_to_num(magnitudes(f.low, f.high)[0], posinf=0)
            results = np.column_stack([*distances, f.low, f.high])
            return enclosed.verdict(pieces.shares * distances[0], pieces.shares * size, results)

        for pieces, verdict in subdivide(simplices, self.program, judge, effort):
            owners, distances = pieces.owners, verdict.results[:, :3].copy()
            values = self.at(simplices, within(simplices, pieces, inside), owners)
            # In a sliver, round-off can put a point on the wrong side of a jump.
            values = np.clip(values, verdict.results[:, 3:4], verdict.results[:, 4:])
            if (infinite := ~np.isfinite(distances).all(axis=1)).any():
                unbounded.append(pieces[infinite])
                distances[infinite], values = 0, np.nan_to_num(values, posinf=0, neginf=0)
            distances[:, 2] **= 2
            np.add.at(errors, owners, pieces.shares[:, None] * distances)
            intact = pieces.shares == 1
            moments[owners[intact]], rest = _fitted(values[intact], degree, chosen)
            squares[owners[intact]] = rest**2
            divided[owners[~intact]] = True
            flat = verdict.results[:, 3] == verdict.results[:, 4]
            for rows, (points, weights) in ((~intact & flat, few), (~intact & ~flat, chosen)):
                part, own = pieces[rows], values[rows, : len(weights)]
                points = (barycentric(points) @ part.corners)[..., 1:].reshape(-1, vertices - 1)
                weighted = own * weights * part.shares[:, None]
                if len(part):
                    basis = orthonormal(degree, points).reshape(-1, *own.shape)
                    np.add.at(moments, part.owners, np.einsum("kcq,cq->ck", basis, weighted))
                    np.add.at(squares, part.owners, (weighted * own).sum(axis=1))
        squares[divided] -= (moments[divided] ** 2).sum(axis=1) * (1 - 1e-14)
        errors[:, 2] = np.sqrt(errors[:, 2])
        errors[errors <= 1e-15 * abs(moments).max(axis=1, initial=0)[:, None]] = 0
        rest = np.sqrt(np.maximum(squares, 0)) + errors[:, 2]
        return Projection(
            moments, rest, errors[:, 0], errors[:, 1], divided, Pieces.joined(unbounded)
        )


def _fitted(values: np.ndarray, degree: int, chosen: Rule) -> tuple[np.ndarray, np.ndarray]:
    """The moments and the rest of sampled values. Subtracting the first keeps constants exact."""
    basis, first = orthonormal(degree, chosen.points), values[:, :1]
    moments = (values - first) @ (basis * chosen.weights).T
    rest = np.sqrt((values - first - moments @ basis) ** 2 @ chosen.weights)
    moments[:, :1] += first
    rest[rest <= 1e-14 * abs(values).max(axis=1, initial=0)] = 0  # a polynomial's round-off
    return moments, rest
