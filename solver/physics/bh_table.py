"""The points of a B-H curve, as they were read."""

import numpy as np

from meshes.records import frozen
from meshes.slips import Remark


@frozen()
class BHTable:
    """B in T and H in A/m, both rising. `reading` says how the file was understood.

    They start at the origin; or, for a magnet's demagnetisation curve, H stays at or below zero.
    """

    b: np.ndarray
    h: np.ndarray
    reading: str
    warnings: tuple[Remark, ...] = ()

    @property
    def demagnetising(self) -> bool:
        return bool(self.h[0] < 0)
