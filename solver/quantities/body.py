"""A body that a force acts on: the medium around it, and whatever else it touches."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from forms.symbols import Parameter
from meshes.distributed.domain import Domain
from meshes.distributed.exchange import SharedSum, global_numbers
from meshes.distributed.facets import exterior
from meshes.distributed.seams import Pairing, Seams
from meshes.distributed.topology import parts_of
from meshes.simplex.graphs import components
from solver.certificate.functional import turned
from solver.discrete.constraints import Constraints, facet_dofs
from solver.discrete.discretisation import Discretisation
from solver.discrete.space import Space
from solver.problem.model import Model
from solver.quantities.holes import of_holes
from solver.runtime.errors import InputError, place

FLUID = 10  # a material whose relative permeability is further from 1 is taken for a solid
ROUND = 1e-5  # by which the distances of a rim's vertices from the pivot may vary
CHORD = 0.01  # and those of its other points, as a polygon's do

type Motion = tuple[np.ndarray, float]  # d(x) = shift + spin * (-y, x)


class Body:
    """All is collective.

    Attributes:
        name: Is the same for all bodies that can share a cutoff.
        medium: mu of the uniform medium in which it lies.
        contact: If it touches anything else, the message that says so; or else None.
        in_empty_space: Whether the medium is the vacuum, and it touches not even a hole or a rim.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        labels: np.ndarray,
        motions: Sequence[Motion],
        what: str,
    ) -> None:
        self._model = model = discretisation.model
        self._motions, self._is_body = motions, np.isin(np.arange(len(model.materials)), labels)
        size = max(model.outline.extent)
        preserving = [
            p for p in model.pairings if all(_preserves(p, motion, size) for motion in motions)
        ]
        self.name = str([labels.tolist(), [p in preserving for p in model.pairings]])
        self._pairings = [replace(pairing, sign=1) for pairing in preserving]
        # By facet label: where the stress does no work, whatever the cutoff is.
        self._free = np.zeros(len(model.conditions) + 1, bool)
        self._free[[label for pairing in preserving for label in pairing.labels]] = True
        self._refuse_turned_parts([p in preserving for p in model.pairings], what)

        # Tied nodes count as one, their root.
        domain, comm = model.domain, model.comm
        self._numbers, self._ties = global_numbers(domain.node_map), np.zeros((2, 0), int)
        if self._pairings:
            seams = Seams(domain, self._pairings)
            paired = self._numbers[domain.facet_nodes(seams.pairs)]
            self._ties = np.array(seams.links(paired, np.eye(2))[:2])
        self._roots = components(domain.node_map.size_global, *self._ties)[self._numbers]
        self._inside = np.zeros(domain.node_map.size_global, bool)
        body_roots = np.unique(self._roots[domain.nodes[self._is_body[domain.cell_labels]]])
        self._inside[np.concatenate(comm.allgather(body_roots))] = True
        touching = self._inside[self._roots[domain.nodes]]

        fluids, vacuum = _fluids(discretisation), model.vacuum or 0.0
        touched = np.unique(domain.cell_labels[touching.any(axis=1)])
        around = [
            fluids[k] for k in np.concatenate(comm.allgather(touched)) if not self._is_body[k]
        ]
        self.medium = min(filter(None, around), key=lambda mu: abs(mu - vacuum), default=vacuum)
        self._other = ~self._is_body & ~(abs(fluids / self.medium - 1) < 1e-14)
        self.contact = self._contact(touching, what)
        on_wall = self._inside[self._roots[domain.facet_nodes(self._walls(domain))]].any()
        is_vacuum = abs(self.medium / vacuum - 1) < 1e-14
        self.in_empty_space = is_vacuum and not (any(comm.allgather(on_wall)) or self.contact)

    def constraints(self, space: Space) -> Constraints:
        """Of a cutoff: 1 on the body, and 0 on all other matter and on the walls."""
        domain, shared = space.domain, SharedSum(space.dof_map)
        on_body, on_others = np.zeros((2, space.local_dofs))
        on_body[space.dofs[self._is_body[domain.cell_labels]]] = 1
        on_others[space.dofs[self._other[domain.cell_labels]]] = 1
        on_others[facet_dofs(space.function_space, self._walls(domain))[0]] = 1
        ones, zeros = shared(on_body) > 0, shared(on_others) > 0
        seams = Seams(domain, self._pairings) if self._pairings else None
        return Constraints(domain, space.function_space, ones | zeros, 1.0 * ones, seams)

    def _walls(self, domain: Domain) -> np.ndarray:
        """The facets on the outside, or with data, as rows of (cell, local facet)."""
        labels = domain.facet_labels
        pairs = np.argwhere((exterior(domain) | (labels > 0)) & ~self._free[labels])
        if self._model.geometry.radial:
            return pairs[domain.facet_corners(pairs)[..., 0].any(axis=1)]
        return pairs

    def _refuse_turned_parts(self, preserving: list[bool], what: str) -> None:
        """Across a gap that is turned, the same direction in the drawing is another in space."""
        model = self._model
        if all(preserving) or not (seams := model.seams(domain := model.domain)):
            return
        comm, parts = model.comm, parts_of(domain)
        links = seams.links(parts[seams.pairs[:, :1]], np.full((1, 2), 0.5))
        body_parts = np.concatenate(
            comm.allgather(np.unique(parts[self._is_body[domain.cell_labels]]))
        )
        count = 1 + max(
            body_parts.max(initial=0), links.first.max(initial=0), links.second.max(initial=0)
        )
        alike = np.array(preserving)[links.pairings]
        frames = components(count, links.first[alike], links.second[alike])
        if (frames[links.first] != frames[links.second]).any() and len(set(frames[body_parts])) > 1:
            raise InputError(
                "The body lies on both sides of a gap across which the parts are turned, so its "
                f"{what} is in no one frame. Ask for each side's separately."
            )

    def _contact(self, touching: np.ndarray, what: str) -> str | None:
        """`touching` tells for each vertex of each cell whether it is the body's."""
        model, domain, contacts = self._model, self._model.domain, []
        for cell, vertex in np.argwhere(touching & self._other[domain.cell_labels, None])[:1]:
            name = model.materials[domain.cell_labels[cell]].name
            other = f"region '{name}'" if model.real(domain)[cell] else "the open boundary"
            contacts.append((other, domain.points[domain.nodes[cell, vertex]].tolist()))
        contacts = sorted(contact for some in model.comm.allgather(contacts) for contact in some)
        hint, walls = "", self._wall_contacts()
        if not (contacts or walls):
            return None
        other, point = (contacts or walls)[0]
        on_axis = abs(point[0]) < 1e-9 * max(model.outline.extent)
        if not contacts and on_axis and not model.geometry.radial:
            hint = ' If x = 0 is the axis of a round device, give geometry = "axisymmetric".'
        return (
            f"The body touches {other} at {place(point)}, so it has no defined {what}. It must lie "
            "in one uniform medium without current, such as air: draw a gap, or add what it "
            f"touches to it.{hint}"
        )

    def _wall_contacts(self) -> list[tuple[str, list[float]]]:
        """The first, on all ranks. A wall that only the body touches is harmless if it is that of a
        hole in it, or a rim along which it turns."""
        model, domain = self._model, self._model.domain
        walls = self._walls(domain)
        nodes, labels = domain.facet_nodes(walls), domain.facet_labels[*walls.T]
        # Beyond a paired side there is more of the device, so it is never that of a hole.
        foreign = ~self._is_body[domain.cell_labels[walls[:, 0]]]
        foreign |= np.isin(labels, [pairing.labels for pairing in model.pairings])
        rim, middles = exterior(domain)[*walls.T], domain.facets(walls).centres
        local = self._numbers[nodes], self._roots[nodes], domain.facet_corners(walls), middles
        nodes, ends, x, middles, normals, labels, foreign, rim = (
            np.concatenate(model.comm.allgather(a))
            for a in (*local, domain.normals(walls), labels, foreign, rim)
        )
        if not len(ends):
            return []
        loops = components(len(self._inside), *ends.T)[ends[:, 0]]
        if rim.any():
            facts = loops, nodes, x, normals, np.isin(nodes, self._ties)
            harmless = of_holes(self._pairings, *(fact[rim] for fact in facts))
            points = np.concatenate([x, middles[:, None]], axis=1)
            foreign[rim] |= ~(harmless | self._turns_along(loops, points, labels)[rim])
        contacts = np.argwhere(self._inside[ends] & np.isin(loops, loops[foreign])[:, None])
        names = ["", *(f" '{condition.name}'" for condition in model.conditions)]
        return [(f"the boundary{names[labels[k]]}", x[k, end].tolist()) for k, end in contacts[:1]]

    def _turns_along(self, loops: np.ndarray, points: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Which facets are of a circle about the pivot that takes no torque: one that no flux
        crosses, or all at a right angle. `points` has each facet's ends and its middle."""
        (shift, spin), model = self._motions[0], self._model
        if not spin:
            return np.zeros(len(loops), bool)
        radii = np.linalg.norm(shift + spin * turned(points), axis=2)
        kinds = np.array([0, *(_wall_kind(model, k) for k in range(len(model.conditions)))])[labels]
        spreads = []
        for values in (radii[:, :2], radii, kinds[:, None]):
            low, high = np.full((2, loops.max() + 1), [[np.inf], [-np.inf]])
            np.minimum.at(low, loops, values.min(axis=1))
            np.maximum.at(high, loops, values.max(axis=1))
            spreads.append((high - low)[loops])
        is_round = (spreads[0] <= ROUND * radii[:, 0]) & (spreads[1] <= CHORD * radii[:, 0])
        return is_round & (spreads[2] == 0) & (kinds >= 0)


def _wall_kind(model: Model, index: int) -> int:
    """0 for no flux of H along it, the same positive number for the same constant u, or else -1."""
    condition = model.conditions[index]
    values = [] if condition.joins else list(condition.values.values())
    if len(values) != 1 or not isinstance(values[0], Parameter) or condition.reaction is not None:
        return -1
    value = float(values[0].value)
    if not condition.fixes_value:
        return -1 if value else 0
    return 1 + hash(value) % 2**40


def _fluids(discretisation: Discretisation) -> np.ndarray:
    """By cell label, mu where a body could move through the material, and elsewhere zero."""
    model, materials = discretisation.model, discretisation.materials
    mu = np.array([0 if m.datum else m.examined.constant_mu or 0 for m in materials], float)
    mu, vacuum = mu[discretisation.material_of], model.vacuum or 0.0
    fluid = (discretisation.densities == 0) & (vacuum / FLUID < mu) & (mu < vacuum * FLUID)
    if model.outside:
        fluid[model.outside.label] = False
    return np.where(fluid, mu, 0)


def _preserves(pairing: Pairing, motion: Motion, size: float) -> bool:
    """Whether the motion at paired points is the same, once it is turned with them."""
    shift, spin = motion
    moved = shift + spin * turned(pairing.shift)
    return bool(abs(moved - pairing.matrix @ shift).max() <= 1e-11 * (size if spin else 1))
