"""The mean over some regions of u, or of a component of its gradient or of B."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from solver.bound.energy import Evidence
from solver.discrete.discretisation import Discretisation
from solver.problem.spelling import chosen
from solver.quantities.functional import Functional
from solver.quantities.kinds.kind import Components, Kind, Reader
from solver.runtime.errors import InputError


def field_directions(sense: int) -> np.ndarray:
    """The vectors whose products with the gradient are the components of B."""
    return sense * np.array([[0.0, 1], [-1, 0]])


@dataclass(frozen=True, eq=False, kw_only=True)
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
        unit = reader.unit if axis is None else "T" * reader.magnetic
        labels = reader.labels(table.get("region", "*"))
        return cls(unit=unit, labels=labels, axis=axis, of_field=reader.magnetic)

    def prepare(self, discretisation: Discretisation) -> Components:
        model = discretisation.model
        chosen = np.isin(np.arange(len(model.materials)), self.labels)
        directions = (
            field_directions(model.geometry.sense) if self.of_field else np.eye(model.dimension)
        )

        def components(evidence: Evidence) -> list[Functional]:
            problem = evidence.problem
            volume = problem.basis_integrals[chosen[problem.domain.cell_labels]].sum()
            weights = chosen / problem.comm.allreduce(volume)
            if self.axis is None:
                return [Functional(densities=weights)]
            return [Functional(pulls=np.outer(weights, directions[self.axis]))]

        return components
