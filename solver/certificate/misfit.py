"""The Dirichlet data less u_h: its size, and whether it is continuous. Everything is collective.

The vector c holds its derivatives by a facet's or an edge's barycentric coordinates, as `lifting`
extends it.
"""

from dataclasses import replace
from functools import cache, partial

import basix
import numpy as np

from forms.intervals import tree
from forms.intervals.affine import DECIDED
from forms.intervals.removable import poles, with_limits
from forms.intervals.tree import Node, Program
from forms.quadrature import barycentric, cell_type, facet_vertices, rule
from meshes.distributed.exchange import SharedSum
from meshes.refine.closure import facet_edges
from meshes.simplex.bernstein import bernstein
from meshes.simplex.mapping import Simplices
from meshes.simplex.pieces import Pieces
from solver.certificate import allowances
from solver.discrete.data import DatumOnMesh
from solver.discrete.solution import Solution
from solver.discrete.space import Space
from solver.enclosures.projection import MORE_RADII, project, values_at
from solver.enclosures.subdivision import Effort, Enclosed, Stop, Verdict, subdivide, whole
from solver.enclosures.variables import jacobian

EDGE_POINTS = 24  # at which two facets' data are compared


class Misfit:
    """One condition's data less u_h.

    Attributes:
        sizes: [facet, 2]: bounds on the root mean square and the greatest length of the vector c.
        edges: In 3D, the local edges [facet, 3], with their `edge_sizes`.
        on_edges: The misfit near points of these, in a form that ignores their direction.
        doubtful: Points near which the data may jump, or be too steep.
    """

    def __init__(self, u: Solution, given: DatumOnMesh, scale: float, stop: Stop | None) -> None:
        assert given.facets is not None
        self._u, self._datum, self._scale, self._stop = u, given.datum, scale, stop
        space = u.space
        self.cells, self.local, d = given.cells, given.facets, space.dimension
        self.tree = given.datum.program.outputs[0] - tree.variable("u0")
        self.facets = facets = self._carrying(self.cells, facet_vertices(d)[self.local])
        self.sizes = self._sizes(facets)
        # A jump at a vertex shows only from inside a facet. Stay clear of round-off in x.
        low, high = facets.bounds
        blur = allowances.POSITION_ROUND_OFF * (
            1 + np.maximum(-low, high).max(axis=1) / facets.diameters
        )
        self._inset = np.minimum(allowances.INSET * blur, 0.1)
        # On a facet of the size of that round-off, a jump must not pass for a slope.
        excused = np.minimum(4 * self._inset, allowances.MOST_POSITION / space.degree**2)
        self.slack = allowances.DATA_JOINED * scale + excused * self.sizes[:, 1]
        met = abs(self._inside(np.eye(d))).max(axis=1) <= self.slack
        sound = met & np.isfinite(self.sizes).all(axis=1) & self._no_jump() & self._no_pole()
        sound &= self._no_cliff()
        self.doubtful = facets.centres[~sound]
        if d == 3:
            ends = np.array(basix.topology(cell_type(3))[1])
            self.edges = facet_edges(3)[0][self.local]
            self._edges = self._carrying(np.repeat(self.cells, 3), ends[self.edges.ravel()])
            self.edge_sizes = self._sizes(self._edges).reshape(-1, 3, 2)
            # These edges come in the order of the facet's vertices that they lie opposite to.
            along = barycentric(np.sort(rule(1, 2 * EDGE_POINTS - 1).points, axis=0))
            rows = [self._inside(along @ np.eye(3)[pair]) for pair in facet_vertices(2)]
            values = np.stack(rows, axis=1)
            self.on_edges = (
                np.maximum(values, values[..., ::-1]),
                np.minimum(values, values[..., ::-1]),
            )

    @property
    def formula(self) -> Node | None:
        """The data, if they cannot change from one facet to the next."""
        by_normal = any(name[0] == "n" for name in self._datum.program.names)
        return None if by_normal or _jumping(self._datum.program) else self._datum.tree

    def is_polynomial(self, asked: np.ndarray) -> np.ndarray:
        """For edges [facet, 3], whether the data are so near one that `on_edges` tells them all."""
        # On an edge itself, a formula that may jump does not show which facet it is for.
        simplices, each = (self._edges, 1) if self.formula else (self.facets, 3)
        program, distances = self._datum.program, np.full(len(simplices), np.inf)
        for pieces in whole(simplices, program, np.unique(np.flatnonzero(asked) // each)):
            enclosed = Enclosed(program, pieces, simplices, MORE_RADII)
            (data,), arithmetic = enclosed.outputs, enclosed.arithmetic
            distances[pieces.owners] = arithmetic.from_polynomials(data, EDGE_POINTS - 1)
        return np.repeat(distances, each).reshape(-1, 3) <= self.slack[:, None]

    def _carrying(self, cells: np.ndarray, vertices: np.ndarray) -> Simplices:
        """Facets or edges with u, its slopes "s" and their own reference coordinates "m"."""
        space, k, u = self._u.space, vertices.shape[1] - 1, self._u.control_points(cells)
        u = bernstein(space.dimension, space.degree).on_faces(u, vertices)
        corners = np.broadcast_to(bernstein(k, 1).lattice[:, 1:], (len(u), k + 1, k))
        slopes = bernstein(k, space.degree).slopes(u)
        return space.domain.faces(cells, vertices).carrying(u=u, s=slopes, m=corners)

    def _sizes(self, simplices: Simplices) -> np.ndarray:
        k, degree = simplices.vertices - 1, self._u.space.degree + 1
        squares, rows = np.zeros((len(simplices), 2)), np.arange(len(simplices))
        for program in _derivatives(self._datum.tree, self.tree, simplices.dimension, k):
            sample = values_at(program, simplices, barycentric(rule(k, 2 * degree).points), rows)
            size, count = simplices.comm.allreduce(np.array([abs(sample).sum(), sample.size]))
            goal = 1e-3 * size / max(count, 1) + 1e-15 * self._scale
            projection = project(
                program, simplices, degree, Effort(goal, 0, 6000, 16, stop=self._stop)
            )
            squares += np.column_stack([projection.size, projection.largest]) ** 2
            squares[projection.unbounded.owners] = np.inf
        return np.sqrt(squares)

    def _inside(self, points: np.ndarray) -> np.ndarray:
        rows = np.arange(len(self.facets))
        return values_at(Program(self.tree), self.facets, self._moved_in(points, rows), rows)

    def _moved_in(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return points + self._inset[rows, None, None] * (1 - points.shape[-1] * points)

    def _no_jump(self) -> np.ndarray:
        """On which facets the only undecided branches are those of abs, min and max."""
        program, continuous = self._datum.program, np.ones(len(self.facets), bool)
        jumping = _jumping(program)
        for pieces in whole(self.facets, program):
            enclosed = Enclosed(program, pieces, self.facets, ())
            decided = enclosed.outputs[0].branch == DECIDED
            for number, (_, undecided) in enclosed.switches.items():
                if program.branches[number] in jumping:
                    continuous[pieces.owners] &= ~undecided | decided
        return continuous

    def _no_cliff(self) -> np.ndarray:
        """On which facets no branch is so steep that it may lie within one cut, and be missed."""
        d, gentle = self.facets.dimension, np.ones(len(self.facets), bool)
        limits = allowances.CLIFF * (self.sizes[:, 1] + self.slack)

        def judge(program: Program, pieces: Pieces) -> Verdict:
            (c,) = (enclosed := Enclosed(program, pieces, self.facets, ())).outputs
            sizes = c.size
            steep = 1.0 * ~(sizes <= limits[pieces.owners])
            verdict = enclosed.verdict(steep, 0 * steep, sizes[:, None])
            return replace(verdict, branches=np.full(len(pieces), DECIDED))  # halve, and never cut

        effort = Effort(0, 0, 2000, 64, 1e-9, self._stop)
        for program in _derivatives(self._datum.tree, self.tree, d, d - 1):
            judged = subdivide(self.facets, program, partial(judge, program), effort)
            for pieces, verdict in judged if program.branches else ():
                # Without a cut, a branch's formula may be unbounded where it is not taken.
                steep = (verdict.errors > 0) & (verdict.results[:, 0] < np.inf)
                gentle[pieces.owners[steep]] = False
        return gentle

    def _no_pole(self) -> np.ndarray:
        """Inside which facets no part of the formula is singular."""
        (data,), regular = self._datum.program.outputs, np.ones(len(self.facets), bool)
        program = Program(poles(data, data.names))

        def judge(pieces: Pieces) -> Verdict:
            corners = self._moved_in(pieces.corners, pieces.owners)
            # A piece with a share of one would be taken for the whole facet.
            inner = replace(pieces, corners=corners, shares=pieces.shares / 2)
            (pole,) = (enclosed := Enclosed(program, inner, self.facets, ())).outputs
            # Within round-off of a pole, an enclosure can miss it.
            size = pole.size
            unbounded = 1.0 * ~((size < np.inf) & (pole.noise <= 0.01 * size))
            return enclosed.verdict(unbounded, 0 * unbounded, np.zeros((len(pieces), 0)))

        effort = Effort(0, 0, 6000, 200, 1e-9, self._stop)
        for pieces, verdict in subdivide(self.facets, program, judge, effort):
            regular[pieces.owners[verdict.errors > 0]] = False
        return regular


def _jumping(program: Program) -> set[Node]:
    """Its branches, but those that only abs, min and max use."""
    used = {
        argument
        for node in program.nodes
        for argument in node.arguments[node.operation in ("abs", "min", "max") :]
    }
    return used.union(program.outputs).intersection(program.branches)


@cache
def _derivatives(data: Node, misfit: Node, d: int, k: int) -> list[Program]:
    """The c_i, on simplices of dimension k."""
    gradient = [with_limits(tree.derivative(data, f"x{i}")) for i in range(d)]
    slopes = [
        sum(
            (g * row[j] for g, row in zip(gradient, jacobian(d, k), strict=True)),
            -tree.variable(f"s{j}"),
        )
        for j in range(k)
    ]
    first = sum((-tree.variable(f"m{j}") * slope for j, slope in enumerate(slopes)), misfit)
    return [Program(first), *(Program(first + slope) for slope in slopes)]


def edge_means(space: Space, misfits: list[Misfit]) -> tuple[np.ndarray, list[np.ndarray]]:
    """For each local edge, the means over its Dirichlet facets of 1, `edge_sizes`, `slack` and
    `on_edges`; and points near which those facets' data are not proved to agree."""
    domain, index_map = space.domain, space.domain.mesh.topology.index_map(1)
    edges, count = domain.entities(1), index_map.size_local + index_map.num_ghosts
    held = [edges[misfit.cells[:, None], misfit.edges] for misfit in misfits]

    def averaged(rows: list[np.ndarray]) -> np.ndarray:
        sums = np.zeros((count, 1 + rows[0].shape[2]))
        for numbers, row in zip(held, rows, strict=True):
            np.add.at(sums, numbers, np.dstack([np.ones(numbers.shape), row]))
        SharedSum(index_map, sums.shape[1])(sums.ravel())
        return sums / np.maximum(sums[:, :1], 1)

    rows = [np.dstack([m.edge_sizes, np.tile(m.slack[:, None], 3), *m.on_edges]) for m in misfits]
    means, apart, paired = averaged(rows), [], np.zeros(count)
    if seams := space.seams:  # the lifting must be periodic too
        on_seams, middles = facet_edges(3)
        numbers = edges[seams.pairs[:, :1], on_seams[seams.pairs[:, 1]]]
        mean, paired[numbers] = means[numbers], 1
        other = seams.exchanged(mean, middles)
        high, low = np.split(other[..., 4:] * seams.signs[:, None, None], 2, axis=2)
        change = abs(mean[..., 4:] - np.dstack([np.maximum(high, low), np.minimum(high, low)]))
        differs = ~(change <= 2 * (mean + other)[..., 3:4]).all(axis=(1, 2))
        apart.append(domain.facets(seams.pairs[differs]).centres)
        paired = SharedSum(index_map)(paired)

    # Samples prove nothing, unless the edge has one formula only, or has polynomials.
    formulas = [formula for formula in dict.fromkeys(m.formula for m in misfits) if formula]
    has = [np.array([m.formula is formula for formula in formulas], float) for m in misfits]
    shares = averaged([np.tile(h, (*n.shape, 1)) for h, n in zip(has, held, strict=True)])[:, 1:]
    mixed = ~(shares == 1).any(axis=1) | (paired > 0)
    for misfit, numbers, row in zip(misfits, held, rows, strict=True):
        mean = means[numbers]
        differs = ~(abs(row[..., 3:] - mean[..., 4:]) <= 2 * mean[..., 3:4]).all(axis=(1, 2))
        differs |= (mixed[numbers] & ~misfit.is_polynomial(mixed[numbers])).any(axis=1)
        apart.append(misfit.facets.centres[differs])
    return means, apart
