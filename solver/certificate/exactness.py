"""Whether u_h meets the Dirichlet data between the nodes too. Everything is collective."""

import numpy as np

from forms.quadrature import barycentric, orthonormal, rule
from meshes.simplex.pieces import Pieces
from solver.certificate import allowances
from solver.discrete.data import DatumOnMesh
from solver.discrete.solution import Solution
from solver.enclosures.projection import RADII, values_at
from solver.enclosures.subdivision import Effort, Enclosed, Verdict, subdivide


def dirichlet_data_in_space(u: Solution) -> bool:
    """Whether u is proved to meet the data all over the Dirichlet facets, up to round-off."""
    return not unmet(u)


def unmet(u: Solution) -> list[DatumOnMesh]:
    """The Dirichlet data for which that is not so."""
    scale = scale_of(u)
    fixed = [given for given in u.space.data if given.fixes_value]
    return [g for g in fixed if not all(u.space.comm.allgather(_is_met(u, g, scale)))]


def scale_of(u: Solution) -> float:
    """Its greatest coefficient, which round-off in the data is relative to."""
    return max(u.space.comm.allgather(abs(u.owned).max(initial=0)))


def round_off_of(u: Solution, given: DatumOnMesh, scale: float) -> np.ndarray:
    """On each facet, by how much data may differ from u and meet it. `scale` is u's greatest."""
    # Far from the origin, round-off in x shows in the data.
    low, high = given.simplices.bounds
    places = np.maximum(-low, high).max(axis=1) / (high - low).max(axis=1)
    blur = np.minimum(allowances.POSITION_ROUND_OFF * places, allowances.MOST_POSITION)
    return allowances.DATA_MET * scale + blur * np.ptp(u.values(given.cells), axis=1)


def _is_met(u: Solution, given: DatumOnMesh, scale: float) -> bool:
    facets, degree, datum = given.simplices, given.element.degree, given.datum
    moments, vertices = given.moments_of(u.values(given.cells)), facets.vertices
    inside = barycentric(rule(vertices - 1, 2 * degree + 4).points)
    noise = round_off_of(u, given, scale)
    differs = []

    def judge(pieces: Pieces) -> Verdict:
        # Data that are near a polynomial, and meet u on enough points, are near u everywhere.
        enclosed = Enclosed(datum.program, pieces, facets, RADII)
        distance = enclosed.arithmetic.from_polynomials(enclosed.outputs[0], degree + 2)
        data = values_at(datum.program, facets, pieces.placed(inside), pieces.owners)
        points = (inside @ pieces.corners)[..., 1:].reshape(-1, vertices - 1)
        basis = orthonormal(degree, points).reshape(-1, *data.shape)
        error = abs(np.einsum("kcq,ck->cq", basis, moments[pieces.owners]) - data).max(axis=1)
        if (error > noise[pieces.owners]).any():
            differs.append(True)
        unknown = 1.0 * ~((distance <= noise[pieces.owners]) | bool(differs))
        return enclosed.verdict(unknown, 0 * unknown, np.zeros((len(pieces), 0)))

    effort = Effort(0, 0, total=20_000, each=8, smallest=1e-15)
    unknown = [v.errors.any() for _, v in subdivide(facets, datum.program, judge, effort)]
    return not differs and not any(unknown)
