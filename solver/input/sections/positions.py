"""Positions that were probably typed in the mesh's unit, where metres are meant."""

from collections.abc import Sequence

import numpy as np

from meshes.distributed.domain import Domain
from meshes.distributed.seams import Pairing
from meshes.slips import Remark, Slip
from solver.input.description import Description
from solver.input.values import heading, split_unit
from solver.runtime.errors import place

FAR = 5  # times the mesh's size. A lever's pivot may well lie outside, but nearer than this


def far_positions(
    description: Description, domain: Domain, pairings: Sequence[Pairing]
) -> list[Remark]:
    """Collective."""
    points = domain.points[:, : domain.dimension]
    ends = np.min(domain.comm.allgather(np.hstack([points, -points]).min(0, initial=np.inf)), 0)
    low, high = np.split(ends, 2) * np.array([[1], [-1]])
    size = (high - low).max()
    # A thin sector lies far from its centre.
    centres = [np.zeros(len(low)), *(p.centre for p in pairings if len(low) == 2 and p.angle)]

    def far(value: object) -> str | None:
        if not isinstance(value, list) or len(value) != len(low):
            return None  # it is refused where it is read
        point = description.point(value, len(low))
        distance = np.linalg.norm(point - point.clip(low, high)) / size
        bare = [not split_unit(part, description.parameters)[1] for part in value]
        is_centre = any(np.linalg.norm(point - centre) < size for centre in centres)
        if distance <= FAR or is_centre or not point[bare].any():
            return None
        return (
            f"{place(point)} m lies {distance:.0f} times the mesh's size away. Lengths are in "
            'metres, unless they carry their unit, as in "25 mm".'
        )

    remarks: list[Remark] = []
    for name, table in description.quantities.items():
        if "about" in table and (text := far(table["about"])):
            remarks.append(Slip("far_pivot", f"{heading('quantity', name)} about: {text}"))
    for name, table in description.lines.items():
        for key in ("from", "to"):
            if key in table and (text := far(table[key])):
                remarks.append(f"{heading('line', name)} {key}: {text}")
    return remarks
