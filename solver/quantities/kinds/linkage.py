"""A coil's flux linkage. Every coil has it, unasked."""

from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from meshes.records import frozen
from solver.certificate.energy import EnergyBound
from solver.certificate.functional import Functional
from solver.certificate.witness import Witness
from solver.discrete.data import DatumOnMesh
from solver.discrete.discretisation import Discretisation
from solver.enclosures.data import Datum
from solver.problem.coils import Coil
from solver.quantities.kinds.kind import Components, Kind, Reader, without_zero

_NO_ZERO = "its turns do not cancel, and no boundary holds u"


@frozen(kw_only=True)
class Linkage(Kind):
    typical = 0.5

    coil: Coil
    unit: str = "Wb"

    @classmethod
    def read(cls, table: Mapping[str, object], reader: Reader) -> NoReturn:
        raise TypeError("A linkage comes with its coil.")

    def prepare(self, discretisation: Discretisation) -> Components:
        model, data = discretisation.model, []
        for labels, density in self.coil.formulas:
            cells = model.domain.cells(np.flatnonzero(np.isin(model.domain.cell_labels, labels)))
            datum = Datum(
                model.depth * density, cells, "A coil's density is", model.geometry.ring_length
            )
            rule = discretisation.materials[discretisation.material_of[labels[0]]].load_rule
            data.append((labels, datum, rule))

        # Infinity is the natural zero of open space, but a coil cannot close on a mean.
        arbitrary = without_zero(model) if model.outside else _NO_ZERO

        def components(witness: Witness, _: EnergyBound) -> list[Functional]:
            domain, element = witness.u.space.domain, witness.u.space.element
            sources = [
                DatumOnMesh(
                    datum, domain, element, rule, np.flatnonzero(np.isin(domain.cell_labels, where))
                )
                for where, datum, rule in data
            ]
            return [Functional(model.depth * self.coil.densities, sources, needs_zero=arbitrary)]

        return components
