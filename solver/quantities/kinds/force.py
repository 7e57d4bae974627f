"""Force and torque on a body: by Maxwell's stress around it, or on a conductor by J x B."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from meshes.records import frozen
from solver.certificate.certify import ZERO
from solver.certificate.energy import EnergyBound
from solver.certificate.functional import Functional, Pull, Stress
from solver.certificate.witness import Witness
from solver.discrete.discretisation import Discretisation
from solver.quantities.body import Body, Motion
from solver.quantities.kinds.kind import Components, Kind, Reader
from solver.runtime.errors import InputError
from solver.witnesses.cutoff import cutoff

NOT_MAGNETIC = 1e-4  # by which a conductor's relative permeability may differ from 1
_OF_CONDUCTORS = (
    " A conductor may touch other parts, if it is not magnetic and its current is uniform in each "
    "of its regions."
)


@frozen(kw_only=True)
class OnBody(Kind):
    """`conducts` tells whether any of its regions is given a current, be that zero."""

    labels: np.ndarray
    conducts: bool

    def works(
        self, discretisation: Discretisation, motions: Sequence[Motion], times: float = 1
    ) -> Components:
        """Of the forces on each of these rigid motions."""
        body = Body(discretisation, self.labels, motions, self.keys[0])
        scale = discretisation.model.depth * times

        def by_stress(witness: Witness, _: EnergyBound) -> list[Functional]:
            fixed = body.constraints(witness.u.space)
            if body.name not in witness.cutoffs:
                witness.cutoffs[body.name] = cutoff(witness.u.space, fixed)
            gamma, factor = witness.cutoffs[body.name], body.medium * scale
            return [Functional(on_gradient=Stress.of(gamma, fixed, *m, factor)) for m in motions]

        # Only in empty space does the stress give no more than the force on the conductor itself.
        if body.in_empty_space or not (
            self.conducts and self._is_uniform_conductor(discretisation)
        ):
            if body.contact:
                raise InputError(body.contact + (_OF_CONDUCTORS if self.conducts else ""))
            return by_stress
        # In the plane and with axisymmetry alike, J x B is J times the gradient.
        currents = np.zeros(len(discretisation.densities))
        currents[self.labels] = scale * discretisation.densities[self.labels]
        pulls = [
            Pull(np.outer(currents, shift), spin * currents if spin else None)
            for shift, spin in motions
        ]
        return lambda *_: [Functional(on_gradient=pull) for pull in pulls]

    def _is_uniform_conductor(self, discretisation: Discretisation) -> bool:
        """Whether it is not magnetic, and its current is uniform in each region."""
        vacuum = discretisation.model.vacuum or np.inf
        materials = (discretisation.materials[k] for k in discretisation.material_of[self.labels])
        return all(
            not m.datum and abs((m.examined.constant_mu or 0) / vacuum - 1) <= NOT_MAGNETIC
            for m in materials
        )


@frozen(kw_only=True)
class Force(OnBody):
    keys = ("force",)
    vector = True

    @classmethod
    def read(cls, table: Mapping[str, object], reader: Reader) -> Self:
        labels = reader.labels(table["force"])
        return cls(unit="N", labels=labels, conducts=reader.conducts(labels))

    def prepare(self, discretisation: Discretisation) -> Components:
        # On a body of revolution, the radial forces cancel.
        shifts = np.eye(2)[int(discretisation.model.geometry.radial) :]
        works = self.works(discretisation, [(shift, 0.0) for shift in shifts])
        return lambda witness, bound: [*[ZERO] * (2 - len(shifts)), *works(witness, bound)]


@frozen(kw_only=True)
class Torque(OnBody):
    keys = ("torque", "about", "whole")

    about: np.ndarray
    whole: bool

    @classmethod
    def read(cls, table: Mapping[str, object], reader: Reader) -> Self:
        about, labels = reader.point(table.get("about", [0, 0])), reader.labels(table["torque"])
        whole = reader.flag(table.get("whole", False), "whole")
        return cls(
            unit="N m", labels=labels, conducts=reader.conducts(labels), about=about, whole=whole
        )

    def prepare(self, discretisation: Discretisation) -> Components:
        model = discretisation.model
        if model.geometry.radial:
            raise InputError("A body of revolution has no torque. Ask for its force.")
        sector, size = model.sector if self.whole else None, max(model.outline.extent)
        x, y = self.about
        sectors = 360 / sector.angle if sector else 1
        works = self.works(discretisation, [(np.array([y, -x]), 1.0)], sectors)
        if sector and not sector.is_centre(self.about, size):
            digits = 11 - int(np.floor(np.log10(size)))
            raise InputError(
                "The sectors' torques are equal only about their common centre. With whole = true, "
                f"give about = {(sector.pairing.centre.round(digits) + 0.0).tolist()}."
            )
        return works
