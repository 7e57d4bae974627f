"""A body that a force acts on, and a function that fades from 1 on it to 0 on all other matter.

The force does not depend on that function. Its interval is narrow if the function is smooth, and
flat next to matter, where the field is singular.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from forms.symbols import Parameter
from forms.terms import LAPLACE
from meshes.distributed.domain import Domain
from meshes.distributed.exchange import SharedSum, global_numbers
from meshes.distributed.facets import exterior
from meshes.distributed.seams import Pairing, Seams
from meshes.distributed.topology import parts_of
from meshes.refine.transfer import cell_values
from meshes.simplex.graphs import components
from solver.discrete.constraints import Constraints, facet_dofs
from solver.discrete.discretisation import Discretisation
from solver.discrete.problem import DiscreteProblem
from solver.linear.multigrid import Hierarchy
from solver.nonlinear.lifting import extend
from solver.problem.model import Material, Model
from solver.quantities.holes import of_holes
from solver.runtime.errors import InputError, place

_PLAIN = replace(LAPLACE, plain=True)

type Motion = tuple[np.ndarray, float]  # d(x) = shift + spin * (-y, x)


def is_vacuum(material: Material, model: Model) -> bool:
    law, source = material.law, material.source
    plain = isinstance(law.mu, Parameter) and law.shift is None and law.offset is None
    empty = isinstance(source, Parameter) and not source.value
    return plain and empty and abs(float(law.mu.value) / (model.vacuum or np.inf) - 1) < 1e-14


class Body:
    """Creation refuses a body that touches anything but vacuum. All is collective."""

    def __init__(
        self,
        discretisation: Discretisation,
        labels: np.ndarray,
        motions: Sequence[Motion],
        what: str,
    ) -> None:
        model, self.motions = discretisation.model, motions
        self._own = np.isin(np.arange(len(model.materials)), labels)
        self._other = ~self._own & ~np.array([is_vacuum(m, model) for m in model.materials])
        if model.outside:
            self._other[model.outside.label] = True
        size = max(model.outline.extent)
        kept = [p for p in model.pairings if all(_preserves(p, motion, size) for motion in motions)]
        self._pairings = [replace(pairing, sign=1) for pairing in kept]
        # By facet label: where the stress does no work, whatever the function is.
        self._free = np.zeros(len(model.conditions) + 1, bool)
        self._free[[label for pairing in kept for label in pairing.labels]] = True
        self._radial = model.geometry.radial
        self._refuse_turned_parts(model, [p in kept for p in model.pairings], what)
        self._refuse_contact(model, what)

    def _walls(self, domain: Domain) -> np.ndarray:
        """The facets on the outside, or with data, as rows of (cell, local facet)."""
        pairs = np.argwhere(
            (exterior(domain) | (domain.facet_labels > 0)) & ~self._free[domain.facet_labels]
        )
        return pairs[domain.facet_corners(pairs)[..., 0].any(axis=1)] if self._radial else pairs

    def _refuse_turned_parts(self, model: Model, kept: list[bool], what: str) -> None:
        """Across a gap that is turned, the same direction in the drawing is another in space."""
        if all(kept) or not (seams := model.seams(domain := model.domain)):
            return
        comm, parts = model.comm, parts_of(domain)
        links = seams.links(parts[seams.pairs[:, :1]], np.full((1, 2), 0.5))
        own = np.concatenate(comm.allgather(np.unique(parts[self._own[domain.cell_labels]])))
        count = 1 + max(own.max(initial=0), links.first.max(initial=0), links.second.max(initial=0))
        alike = np.array(kept)[links.pairings]
        frames = components(count, links.first[alike], links.second[alike])
        if (frames[links.first] != frames[links.second]).any() and len(set(frames[own])) > 1:
            raise InputError(
                "The body lies on both sides of a gap across which the parts are turned, so its "
                f"{what} is in no one frame. Ask for each side's separately."
            )

    def _refuse_contact(self, model: Model, what: str) -> None:
        domain, comm = model.domain, model.comm
        numbers, own = global_numbers(domain.node_map), self._own[domain.cell_labels]
        ties = np.zeros((2, 0), int)
        if self._pairings:
            seams = Seams(domain, self._pairings)
            ties = np.array(seams.links(numbers[domain.facet_nodes(seams.pairs)], np.eye(2))[:2])
        roots = components(domain.node_map.size_global, *ties)[numbers]
        inside = np.zeros(domain.node_map.size_global, bool)
        inside[np.concatenate(comm.allgather(np.unique(roots[domain.nodes[own]])))] = True

        found = []
        touching = inside[roots[domain.nodes]] & self._other[domain.cell_labels, None]
        for cell, vertex in np.argwhere(touching)[:1]:
            name = model.materials[domain.cell_labels[cell]].name
            other = f"region '{name}'" if model.real(domain)[cell] else "the open boundary"
            found.append((0, other, domain.points[domain.nodes[cell, vertex]].tolist()))
        # A wall that only the body touches is harmless if it is that of a hole in it.
        walls = self._walls(domain)
        nodes, x = domain.facet_nodes(walls), domain.facet_corners(walls)
        labels, foreign = domain.facet_labels[*walls.T], ~own[walls[:, 0]]
        # Beyond a paired side there is more of the device, so it is never that of a hole.
        foreign |= np.isin(labels, [pairing.labels for pairing in model.pairings])
        rim = exterior(domain)[*walls.T]
        nodes, ends, x, normals, labels, foreign, rim = (
            np.concatenate(comm.allgather(a))
            for a in (numbers[nodes], roots[nodes], x, domain.normals(walls), labels, foreign, rim)
        )
        if len(ends):
            loops = components(len(inside), *ends.T)[ends[:, 0]]
            if rim.any():
                facts = loops, nodes, x, normals, np.isin(nodes, ties)
                foreign[rim] |= ~of_holes(self._pairings, *(fact[rim] for fact in facts))
            for row, end in np.argwhere(inside[ends] & np.isin(loops, loops[foreign])[:, None])[:1]:
                name = f" '{model.conditions[labels[row] - 1].name}'" if labels[row] else ""
                found.append((1, f"the boundary{name}", x[row, end].tolist()))
        if found := [contact for own in comm.allgather(found) for contact in own]:
            wall, other, point = min(found)
            on_axis = wall and not self._radial and abs(point[0]) < 1e-9 * max(model.outline.extent)
            hint = ' If x = 0 is the axis of a round device, give geometry = "axisymmetric".'
            raise InputError(
                f"The body touches {other} at {place(point)}, so it has no defined {what}. It "
                "must lie in vacuum without current: draw a gap, or add what it touches to it."
                + hint
                * on_axis
            )

    def cutoff(self, problem: DiscreteProblem) -> np.ndarray:
        """The function's dofs on each cell: a smooth step of one that is harmonic in the vacuum."""
        domain, space = problem.domain, problem.u.function_space
        dofs, walls = space.dofmap.list, self._walls(domain)
        shared, (own_dofs, others) = (
            SharedSum(problem.dof_map),
            np.zeros((2, len(problem.u.x.array))),
        )
        own_dofs[dofs[self._own[domain.cell_labels]]] = 1
        others[dofs[self._other[domain.cell_labels]]] = others[facet_dofs(space, walls)[0]] = 1
        ones, zeros = shared(own_dofs) > 0, shared(others) > 0
        seams = Seams(domain, self._pairings) if self._pairings else None
        own = DiscreteProblem(problem.discretisation, domain, problem.u.copy())
        own.constraints = Constraints(domain, space, ones | zeros, 1.0 * ones, seams)
        own.move_to(0 * own.iterate)
        own.constraints.impose(own.u)
        own.release()
        extend(own, Hierarchy(domain.comm), _PLAIN, 1e-7)
        s = np.clip(cell_values(own.u), 0, 1)
        return s * s * (3 - 2 * s)


def _preserves(pairing: Pairing, motion: Motion, size: float) -> bool:
    """Whether the motion at paired points is the same, once it is turned with them."""
    shift, spin = motion
    moved = shift + spin * pairing.shift[::-1] * (-1, 1)
    return bool(abs(moved - pairing.matrix @ shift).max() <= 1e-11 * (size if spin else 1))
