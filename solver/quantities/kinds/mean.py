"""The mean over some regions of u, or of a component of its gradient or of B."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from meshes.records import frozen
from solver.certificate.energy import EnergyBound
from solver.certificate.functional import Functional, Pull
from solver.certificate.witness import Witness
from solver.discrete.discretisation import Discretisation
from solver.problem.spelling import chosen
from solver.quantities.kinds.kind import Components, Kind, Reader, without_zero
from solver.runtime.errors import InputError


def field_directions(sense: int) -> np.ndarray:
    """The vectors whose products with the gradient are the components of B."""
    return sense * np.array([[0.0, 1], [-1, 0]])


@frozen(kw_only=True)
class Mean(Kind):
    """`axis` is that of the component, or None for u."""

    keys = ("mean", "region")
    magnetic = False

    labels: np.ndarray
    axis: int | None
    of_field: bool

    @classmethod
    def read(cls, table: Mapping[str, object], reader: Reader) -> Self:
        words = ["u", *(f"{'uB'[reader.magnetic]}{axis}" for axis in "xyz"[: reader.dimension])]
        if not (word := chosen(table["mean"], words)):
            listed = ", ".join(f'"{word}"' for word in words)
            raise InputError(f"mean must be one of {listed}, not {table['mean']!r:.60}.")
        axis = None if word == "u" else words.index(word) - 1
        unit = reader.unit if axis is None else ("T" if reader.magnetic else "")
        labels = reader.labels(table.get("region", "*"))
        return cls(unit=unit, labels=labels, axis=axis, of_field=reader.magnetic)

    def prepare(self, discretisation: Discretisation) -> Components:
        model = discretisation.model
        chosen = np.isin(np.arange(len(model.materials)), self.labels)
        directions = (
            field_directions(model.geometry.sense) if self.of_field else np.eye(model.dimension)
        )

        def components(witness: Witness, _: EnergyBound) -> list[Functional]:
            space = witness.u.space
            volume = space.basis_integrals[chosen[space.domain.cell_labels]].sum()
            weights = chosen / space.comm.allreduce(volume)
            if self.axis is None:
                return [Functional(densities=weights, needs_zero=without_zero(model))]
            return [Functional(on_gradient=Pull(np.outer(weights, directions[self.axis])))]

        return components
