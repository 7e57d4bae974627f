"""Dirichlet data outside the discrete space: a function that makes up what u_h lacks of them.

On a facet or edge S, let the misfit be a function of S's barycentric coordinates. Extended to a
cell so that it is homogeneous of degree one in them, its derivatives c_i by these coordinates are
constant along rays. So norms on S bound the norm of its gradient on the cell. In 3D the edges'
extensions also enter the cells that touch the boundary only there. Everything is collective.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import basix
import numpy as np

from forms.intervals.tree import Program
from forms.quadrature import cell_type, facet_vertices
from meshes.records import frozen
from meshes.simplex.bernstein import basis_of
from meshes.simplex.curves import inverses
from solver.certificate import allowances
from solver.certificate.equilibrium import FluxSpace
from solver.certificate.exactness import round_off_of, scale_of, unmet
from solver.certificate.intervals import Integral, total
from solver.certificate.loads import greatest
from solver.certificate.misfit import Misfit, edge_means
from solver.certificate.witness import Witness
from solver.discrete.data import DatumOnMesh
from solver.discrete.discretisation import DiscreteMaterial
from solver.discrete.parts import MaterialPart
from solver.discrete.space import Space
from solver.enclosures.examination import least_point
from solver.enclosures.gap import Reach
from solver.enclosures.projection import project
from solver.enclosures.subdivision import Effort, Stop
from solver.runtime.errors import place


@frozen()
class Lifting:
    """Bounds on a lifting l. It is zero if the data lie in the space, or if there is an obstacle.

    Attributes:
        norms, slopes, heights: For each local cell, the L2 norm and the greatest length of grad l,
            and the greatest size of l.
        energies: L: half the squared norms, times the law's greatest slope.
        misfits: Each condition's facets, and the projection there of its data less u_h.
        obstacles: Why no lifting is known.
    """

    norms: np.ndarray
    slopes: np.ndarray
    heights: np.ndarray
    energies: np.ndarray
    misfits: Sequence[tuple[DatumOnMesh, np.ndarray, np.ndarray]] = ()
    obstacles: tuple[str, ...] = ()

    def work(self, fluxes: FluxSpace, flux: np.ndarray) -> Integral:
        """The integral of l times a flux's outflow."""
        work = Integral.zero(len(flux))
        for given, moments, errors in self.misfits:
            assert given.facets is not None
            outflows = fluxes.outflows(flux, np.column_stack([given.cells, given.facets]))
            value, error = (outflows * moments).sum(axis=1), greatest(given, outflows) * errors
            work += Integral.on(len(flux), given.cells, value, error)
        return work

    def widened(
        self, space: Space, reached: Mapping[DiscreteMaterial, Reach]
    ) -> dict[DiscreteMaterial, Reach]:
        """What each law has to cover for u_h + l."""
        wider = {}
        for material, cells in space.parts:
            if reach := reached.get(material):
                slope = max(space.comm.allgather(self.slopes[cells].max(initial=0)))
                wider[material] = reach._replace(gradient=reach.gradient + slope)
        return wider


def lifting_of(
    witness: Witness,
    stiffness: np.ndarray,
    reached: Mapping[DiscreteMaterial, Reach],
    stop: Stop | None,
) -> Lifting:
    """`stiffness` is as in `RobinTerms`, and `reached` is what each nonlinear law had to cover."""
    u, space, tolerance = witness.u, witness.u.space, witness.loads.tolerance
    comm, none = space.comm, Lifting(*np.zeros((4, space.domain.local_cells)))
    if not (fixed := unmet(u)):
        return none
    if space.dimension == 3:  # their edges must agree with those of all other data
        fixed = [given for given in space.data if given.fixes_value]
    scale = scale_of(u)
    misfits = [Misfit(u, given, scale, stop) for given in fixed]
    doubtful = [point for misfit in misfits for point in misfit.doubtful[:1]]
    norms, slopes, heights, apart = _extended(space, misfits)
    if (point := least_point(comm, next(iter([*doubtful, *apart]), None))) is not None:
        fault = f"the Dirichlet data are not proved to be continuous and smooth near {place(point)}"
        return replace(none, obstacles=(fault,))

    # Only the extensions from edges reach Robin facets.
    energies = stiffness * heights**2 / 2 if space.dimension == 3 else np.zeros(len(heights))
    for part in space.parts:
        energies[part.cells] += energies_of(space, part, norms, slopes, reached)
        if total(comm, energies) == np.inf:
            fault = "the Dirichlet data do not lie in the discrete space, and the slope of the "
            fault += f"law of region '{part.material.name}' has no known bound"
            return replace(none, obstacles=(fault,))
    projected = []
    for given, misfit in zip(fixed, misfits, strict=True):
        size = scale * max(comm.allgather(space.ring_lengths[given.cells].max(initial=0)))
        effort = Effort(tolerance * size, 0, 20_000, 16, stop=stop)
        projection = project(
            Program(misfit.tree * given.datum.ring_length), misfit.facets, space.degree, effort
        )
        projected.append(
            (given, projection.moments, projection.load_error + allowances.ENERGY_ROUND_OFF * size)
        )
    return Lifting(norms, slopes, heights, energies, projected)


def energies_of(
    space: Space,
    part: MaterialPart,
    norms: np.ndarray,
    slopes: np.ndarray,
    reached: Mapping[DiscreteMaterial, Reach],
) -> np.ndarray:
    """L on a material's cells, with the law's greatest slope to `slopes` past what it reached."""
    (material, cells), law = part, part.material.examined
    if not (slope := max(space.comm.allgather(slopes[cells].max(initial=0)))):
        return np.zeros(len(cells))
    longest = reached[material].gradient if material in reached else 0
    stiffest = law.greatest_slope(longest * (1 if law.spectrum.isotropic else 3) + slope)
    return np.where(norms[cells] == 0, 0, stiffest / 2 * norms[cells] ** 2)


def work_of_round_off(witness: Witness, flux: np.ndarray) -> np.ndarray:
    """By cell, what a misfit that passes for round-off can add to `Lifting.work`."""
    u, space, work = witness.u, witness.u.space, np.zeros(len(flux))
    # Constant data are met exactly.
    for given in (g for g in space.data if g.fixes_value and g.datum.program.names):
        assert given.facets is not None
        outflows = witness.fluxes.outflows(flux, np.column_stack([given.cells, given.facets]))
        misfits = round_off_of(u, given, scale_of(u)) * space.ring_lengths[given.cells]
        np.add.at(work, given.cells, np.linalg.norm(outflows, axis=1) * misfits)
    return work


def _extended(space: Space, misfits: list[Misfit]) -> tuple[np.ndarray, ...]:
    """By cell, `norms`, `slopes` and a bound on |l|; and points where data differ along an edge."""
    domain, d = space.domain, space.dimension
    totals, apart = np.zeros((3, domain.local_cells)), [np.zeros((0, d))]

    def add(cells: np.ndarray, vertices: np.ndarray, sizes: np.ndarray) -> None:
        straight = domain.cells(cells).straightened
        rows = inverses(straight.jacobians)  # the gradients of the barycentric coordinates
        rows = np.concatenate([-rows.sum(axis=1, keepdims=True), rows], axis=1)
        steepest = np.linalg.norm(np.take_along_axis(rows, vertices[..., None], 1), 2, (1, 2))
        steepest *= straight.stretch ** (d - 1)
        norm = steepest * np.sqrt(straight.measures / straight.squeeze * space.ring_lengths[cells])
        factors = norm, steepest / straight.squeeze, 1
        for sums, factor, size in zip(totals, factors, sizes.T[[0, 1, 1]], strict=True):
            np.add.at(sums, cells, factor * size)
        if space.model.geometry.radial:
            # |l| is at most sqrt(2) |c| times either end's barycentric coordinate, and also
            # times the root of their product with c's mean square. And r bounds each coordinate.
            r = domain.cells(cells).control_points()[..., :1]
            lattice = basis_of(r, 2).lattice
            least = np.where(lattice > 0, r / lattice, np.where(r < 0, 0, np.inf)).min(axis=1)
            least = np.take_along_axis(least, vertices, 1).max(axis=1).clip(0)
            weights = straight.stretch * np.sqrt(2 * np.pi * straight.measures / least)
            np.add.at(totals[0], cells, weights * sizes[:, 0])
            np.add.at(totals[1], cells, 2**0.5 * sizes[:, 1] / least)

    for misfit in misfits:
        add(misfit.cells, facet_vertices(d)[misfit.local], misfit.sizes)
    if d == 3:
        edges, (means, differing) = domain.entities(1), edge_means(space, misfits)
        apart += differing
        held = np.zeros(edges.shape)  # how many of a cell's Dirichlet facets hold each of its edges
        for misfit in misfits:
            np.add.at(held, (misfit.cells[:, None], misfit.edges), 1)
        # A facet's extension includes those of its edges, and each must count once.
        cells, local = np.nonzero((means[edges, 0] > 0) & (held != 1))
        ends = np.array(basix.topology(cell_type(3))[1])
        add(cells, ends[local], means[edges[cells, local], 1:3])
    return *totals, np.vstack(apart)
