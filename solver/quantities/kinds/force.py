"""Force and torque on a body, by Maxwell's stress in the vacuum around it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from solver.bound.energy import Evidence
from solver.discrete.discretisation import Discretisation
from solver.quantities.body import Body
from solver.quantities.functional import ZERO, Functional, Interval, Stress
from solver.quantities.kinds.kind import Components, Kind, Reader
from solver.runtime.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class Force(Kind):
    keys = ("force",)
    vector = True

    labels: np.ndarray

    @classmethod
    def read(cls, table: Mapping[str, object], reader: Reader) -> Self:
        return cls(unit="N", labels=reader.labels(table["force"]))

    def prepare(self, discretisation: Discretisation) -> Components:
        # On a body of revolution, the radial forces cancel.
        shifts = np.eye(2)[int(discretisation.model.geometry.radial) :]
        body = Body(discretisation, self.labels, [(shift, 0.0) for shift in shifts], "force")
        return lambda evidence: [ZERO] * (2 - len(shifts)) + _works(body, evidence)


@dataclass(frozen=True, eq=False, kw_only=True)
class Torque(Kind):
    keys = ("torque", "about", "whole")

    labels: np.ndarray
    about: np.ndarray
    whole: bool

    @classmethod
    def read(cls, table: Mapping[str, object], reader: Reader) -> Self:
        about = reader.point(table.get("about", [0, 0]))
        whole = reader.flag(table.get("whole", False), "whole")
        return cls(unit="N m", labels=reader.labels(table["torque"]), about=about, whole=whole)

    def prepare(self, discretisation: Discretisation) -> Components:
        if discretisation.model.geometry.radial:
            raise InputError("A body of revolution has no torque. Ask for its force.")
        x, y = self.about
        body = Body(discretisation, self.labels, [(np.array([y, -x]), 1.0)], "torque")
        sector = discretisation.model.sector if self.whole else None
        size = max(discretisation.model.outline.extent)
        if sector and not sector.is_centre(self.about, size):
            digits = 11 - int(np.floor(np.log10(size)))
            raise InputError(
                "The sectors' torques are equal only about their common centre. With whole = true, "
                f"give about = {(sector.pairing.centre.round(digits) + 0.0).tolist()}."
            )
        sectors = 360 / sector.angle if sector else 1
        return lambda evidence: _works(body, evidence, sectors)


def _works(body: Body, evidence: Evidence, times: float = 1) -> list[Functional | Interval]:
    model, gamma = evidence.problem.model, body.cutoff(evidence.problem)
    assert model.vacuum
    factor = model.vacuum * model.depth * times
    return [Functional(stress=Stress(gamma, *motion, factor)) for motion in body.motions]
