"""The allowance for a drawing's deviation from its mesh. Everything is collective.

If an interface moves by delta, a number changes to first order by the integral of its shape
derivative over the layer that is swept. Each part of that derivative is taken at its greatest size.
"""

import numpy as np

from forms.quadrature import barycentric
from meshes.distributed.exchange import SharedSum
from meshes.distributed.facets import FacetSpace
from solver.certificate import allowances
from solver.certificate.intervals import total
from solver.certificate.loads import Loads
from solver.certificate.witness import DualWitness, Witness
from solver.discrete.parts import BoundaryPart
from solver.discrete.solution import Solution
from solver.enclosures.data import Datum
from solver.problem.model import Model


class Deviation:
    """Its methods give a number for each local cell. All are zero for an exact mesh."""

    def __init__(self, witness: Witness, stored: np.ndarray, mu: np.ndarray) -> None:
        self._witness, self._stored, self._mu = witness, abs(stored), mu
        space = witness.u.space
        self._delta = space.model.deviation or 0.0
        if not self._delta:
            return
        domain, d = space.domain, space.dimension
        facets = FacetSpace(domain, np.full((1, d), 1 / d))
        labels = np.broadcast_to(1.0 + domain.cell_labels[:, None, None], facets.dofs.shape)
        on_interface = (facets.sum(labels)[facets.dofs] != 2 * labels)[..., 0]
        pairs = np.argwhere(on_interface | (domain.facet_labels > 0))
        self._cells, self._facets = pairs.T
        self._measures = domain.facets(pairs).measures
        swept = self._delta * self._measures
        self._layer = swept * space.ring_lengths[self._cells]

        # Currents and means are divided by their regions' measures, which change by this share.
        count = len(space.model.materials)
        changes = np.bincount(domain.cell_labels[self._cells], swept, count)
        sums = changes, np.bincount(domain.cell_labels, space.volumes, count)
        changes, volumes = space.comm.allreduce(np.array(sums, float))
        shares = changes / np.maximum(volumes, 1e-300)
        self._share = float(shares.max())
        in_layer = np.bincount(self._cells, swept, domain.local_cells)
        self._thin = in_layer > allowances.THIN * space.volumes
        self._stretches = [self._stretch(part) for part in space.boundaries]
        self._gradient, self._flux = self._longest(witness.u, witness.flux)

    def obstacles(self, effect: np.ndarray) -> list[str]:
        """First order does not do for an effect that arises in a part as thin as the deviation."""
        if not self._delta:
            return []
        comm = self._witness.u.space.comm
        on_thin_cells = total(comm, effect * self._thin)
        if on_thin_cells <= allowances.THIN * total(comm, effect) and (
            self._share <= allowances.MOST_DEVIATION
        ):
            return []
        return [
            f"the mesh follows the drawing only to {self._delta:.1e} m, which is too coarse for "
            "its thinnest parts, such as where curves touch"
        ]

    def of_energy(self) -> np.ndarray:
        """The derivative is W - sigma_n du/dn - f u, and the like on the boundary."""
        if not self._delta:
            return np.zeros(len(self._stored))
        u, space = self._witness.u, self._witness.u.space
        effect = self._of_source(self._witness.loads, u) + self._of_boundaries(u, self._flux)
        density = (self._stored / (space.volumes * space.ring_lengths))[self._cells]
        effect += self._in_layer(2 * density + self._flux * self._gradient)
        effect += self._of_closed_gap(u, self._witness.flux, 0)
        return allowances.DEVIATION * effect

    def of_quantity(self, dual: DualWitness, of_gradient: np.ndarray) -> np.ndarray:
        """The derivative is sigma . grad z - sigma_n dz/dn - tau_n du/dn - f z - Q's density.

        `of_gradient` is the part of Q(u_h) that depends on the gradient.
        """
        if not self._delta:
            return np.zeros(len(self._stored))
        witness, (zeta, tau) = self._witness, self._longest(dual.z, dual.flux)
        tau += 2 * dual.problem.longest_slopes[self._cells]
        effect = self._of_source(witness.loads, dual.z) + self._of_boundaries(dual.z, tau)
        effect += self._of_source(dual.problem.loads, witness.u)
        effect += self._share * abs(of_gradient)
        effect += self._of_closed_gap(dual.z, dual.flux, 2 * dual.problem.longest_slopes)
        effect += self._in_layer(self._flux * zeta + tau * self._gradient)
        return allowances.DEVIATION * effect

    def _of_closed_gap(self, v: Solution, flux: np.ndarray, more: np.ndarray | int) -> np.ndarray:
        """A layer that the mesh lacks adds mu |grad u| |grad v| + |sigma| (|flux| + more) / mu.

        It held air in a device, and any material otherwise. It may have lain on any interface; or
        inside a region, so it is also spread over the facets of the first mesh.
        """
        witness, space, model = self._witness, v.space, v.space.model
        if not model.closed_gap:
            return np.zeros(len(flux))
        ends = space.comm.allgather((self._mu.min(initial=np.inf), self._mu.max(initial=0)))
        least = model.vacuum or min(low for low, _ in ends)
        most = model.vacuum or max(high for _, high in ends)
        cells = np.arange(len(flux))
        g, sigma = self._lengths(witness.u, witness.flux, cells).max(axis=2)
        zeta, tau = self._lengths(v, flux, cells).max(axis=2)
        measures = _facets_per_volume(model)[space.domain.cell_labels] * space.volumes
        measures += np.bincount(self._cells, self._measures, len(cells))
        densities = most * g * zeta + sigma * (tau + more) / least
        return model.closed_gap * measures * space.ring_lengths * densities

    def _in_layer(self, densities: np.ndarray) -> np.ndarray:
        """The integrals of a number on each facet of the interfaces."""
        count = self._witness.u.space.domain.local_cells
        return np.bincount(self._cells, self._layer * densities, count)

    def _greatest(self, sizes: np.ndarray) -> np.ndarray:
        """On each of those facets, from sizes at the `_samples` of its cell."""
        on_facet = _samples(self._witness.u.space.dimension).T < allowances.INSIDE
        return np.where(on_facet[self._facets], sizes, 0).max(axis=1)

    def _longest(self, u: Solution, flux: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the flux, on each of those facets."""
        gradient, longest = map(self._greatest, self._lengths(u, flux, self._cells))
        return gradient, longest

    def _lengths(self, u: Solution, flux: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Of the gradient and of the flux, at the `_samples` of some cells."""
        at, basis = _samples(u.space.dimension), self._witness.fluxes.reference
        on_reference = np.tensordot(flux[cells], basis.tabulate(at[:, 1:]), 1)
        fields = u.gradients(cells, at[:, 1:]), u.space.domain.cells(cells).fluxes(on_reference, at)
        return np.linalg.norm(fields, axis=3)

    def _of_source(self, loads: Loads, v: Solution) -> np.ndarray:
        basis = v.space.element.tabulate(0, _samples(v.space.dimension)[:, 1:])[0, :, :, 0]
        largest = self._greatest(abs(v.values(self._cells) @ basis.T))
        sizes = np.linalg.norm(loads.polynomial.source[self._cells], axis=1)
        return self._share * abs(loads.densities * v.cell_integrals()) + self._in_layer(
            sizes * largest
        )

    def _of_boundaries(self, v: Solution, flux: np.ndarray) -> np.ndarray:
        """The data's change across the layer, and that of the boundary's measure."""
        u, space = self._witness.u, v.space
        effect, fluxes = np.zeros((2, space.domain.local_cells))
        np.maximum.at(fluxes, self._cells, flux)
        for part, stretch in zip(space.boundaries, self._stretches, strict=True):
            boundary, cells = part.boundary, part.pairs[:, 0]
            if not len(cells):
                continue
            if boundary.condition.fixes_value:
                density = self._change(part, boundary.datum, 0) * fluxes[cells]
            else:
                density = self._change(part, boundary.datum, stretch)
                if boundary.reaction:
                    largest = abs(u.values(cells)).max(axis=1)
                    density += self._change(part, boundary.reaction, stretch) * largest
                density *= abs(v.values(cells)).max(axis=1)
            np.add.at(effect, cells, density * part.facets.measures * space.ring_lengths[cells])
        return effect

    def _stretch(self, part: BoundaryPart) -> np.ndarray:
        """On each facet of a boundary, the share by which its measure can change: where it bends,
        where it ends, and with its distance from an axis."""
        if part.boundary.condition.fixes_value:
            return np.zeros(len(part.pairs))
        space, measures = self._witness.u.space, part.facets.measures
        domain, nodes = space.domain, space.domain.facet_nodes(part.pairs)
        # By vertex: the facets' measure, and its gradient in the vertex's position.
        edges = domain.points[nodes[:, 1:]] - domain.points[nodes[:, :1]]
        slopes = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges)
        slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
        sums = np.zeros((len(domain.points), 1 + space.dimension))
        np.add.at(sums, nodes, measures[:, None, None] * np.dstack([np.ones(nodes.shape), slopes]))
        SharedSum(domain.node_map, sums.shape[1])(sums.ravel())
        rates = (np.linalg.norm(sums[nodes, 1:], axis=2) / sums[nodes, 0]).sum(axis=1)
        if space.model.geometry.radial:
            rates += 1 / np.maximum(part.facets.centres[:, 0], self._delta)
        return self._share + self._delta * rates

    def _change(self, part: BoundaryPart, datum: Datum, stretch: np.ndarray | float) -> np.ndarray:
        """On each facet: a formula's change from one side to the other, and by this share."""
        points, program = barycentric(part.boundary.rule.points), datum.program
        variables = part.facets.variables([*program.names, "n0"], points)
        values = []
        for step in (-self._delta, 0, self._delta):
            axes = range(part.facets.dimension)
            moved = {f"x{i}": variables[f"x{i}"] + step * variables[f"n{i}"] for i in axes}
            values.append(program(variables | moved)[0] + 0 * moved["x0"])
        change = np.fmax(abs(values[0] - values[1]), abs(values[2] - values[1]))
        size = np.nan_to_num(abs(values[1])).max(axis=1)
        return np.nan_to_num(change).max(axis=1) + stretch * size


def _facets_per_volume(model: Model) -> np.ndarray:
    """By cell label, in the first mesh."""
    domain, count = model.domain, len(model.materials)
    pairs = np.argwhere(np.ones(domain.nodes.shape, bool))
    facets = np.bincount(domain.cell_labels[pairs[:, 0]], domain.facets(pairs).measures, count)
    volumes = np.bincount(domain.cell_labels, domain.cells().measures, count)
    facets, volumes = model.comm.allreduce(np.array([facets, volumes], float))
    return facets / 2 / np.maximum(volumes, 1e-300)


def _samples(d: int) -> np.ndarray:
    """Barycentric points just inside the vertices, and at the middles of the facets."""
    near_vertices = (1 - allowances.INSIDE) * np.eye(d + 1) + allowances.INSIDE / (d + 1)
    return np.vstack([near_vertices, (1 - np.eye(d + 1)) / d])
