"""The part of a device that is modelled, where a rotation pairs its sides."""

from typing import NamedTuple

import numpy as np

from meshes.distributed.domain import Domain
from meshes.distributed.seams import Pairing
from meshes.simplex.motions import Motion, slides
from meshes.slips import Slip


class Sector(NamedTuple):
    """`angle` is in degrees."""

    pairing: Pairing
    angle: float

    @classmethod
    def of(cls, domain: Domain, pairing: Pairing) -> "Sector":
        """Collective. It spans the longer way round if the shorter leads out of the mesh."""
        pairs = np.argwhere(domain.facet_labels == pairing.labels[0])
        x, matrix = domain.facet_corners(pairs).mean(axis=1), pairing.matrix
        ways = x @ matrix.T + pairing.shift - (x - pairing.shift) @ matrix
        flux = domain.facets(pairs).measures @ (ways * domain.normals(pairs)).sum(axis=1)
        leads_out = domain.comm.allreduce(flux) > 0
        return cls(pairing, 360 - pairing.angle if leads_out else pairing.angle)

    def is_centre(self, point: np.ndarray, size: float) -> bool:
        moved = self.pairing.matrix @ point + self.pairing.shift
        return bool(abs(moved - point).max() <= 1e-9 * size)

    def slips(self, size: float) -> list[Slip]:
        """`size` is the mesh's."""
        if slides(Motion(self.pairing.matrix, self.pairing.shift), size):
            return []  # a screw never comes back to its start
        count, alternating = 360 / self.angle, self.pairing.sign < 0
        if abs(count - round(count)) < 1e-4 * count and not (alternating and round(count) % 2):
            return []
        kind, number = ("antiperiodic", "even") if alternating else ("periodic", "whole")
        text = (
            f"The {kind} sector spans {self.angle:.6g} degrees, and no {number} number of those "
            "makes up the circle. Check its angle, and the sign of its pairing."
        )
        return [Slip("sector", text)]
