"""A coil's flux linkage. Every coil has it, unasked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from solver.bound.energy import Evidence
from solver.discrete.data import DatumOnMesh
from solver.discrete.discretisation import Discretisation
from solver.enclosures.data import Datum
from solver.problem.coils import Coil
from solver.quantities.functional import Functional
from solver.quantities.kinds.kind import Components, Kind, Reader


@dataclass(frozen=True, eq=False, kw_only=True)
class Linkage(Kind):
    coil: Coil
    unit: str = "Wb"

    @classmethod
    def read(cls, table: Mapping[str, object], reader: Reader) -> NoReturn:
        raise TypeError("A linkage comes with its coil.")

    def prepare(self, discretisation: Discretisation) -> Components:
        model, data = discretisation.model, []
        for labels, density in self.coil.formulas:
            cells = model.domain.cells(np.flatnonzero(np.isin(model.domain.cell_labels, labels)))
            datum = Datum(model.depth * density, cells, "A coil's density is", model.geometry.turn)
            rule = discretisation.materials[discretisation.material_of[labels[0]]].load_rule
            data.append((labels, datum, rule))

        def components(evidence: Evidence) -> list[Functional]:
            domain, element = evidence.problem.domain, evidence.problem.element
            sources = [
                DatumOnMesh(
                    datum, domain, element, rule, np.flatnonzero(np.isin(domain.cell_labels, own))
                )
                for own, datum, rule in data
            ]
            return [Functional(model.depth * self.coil.densities, sources)]

        return components
