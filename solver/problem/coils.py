"""Windings."""

import numpy as np

from forms.symbols import Expr
from meshes.records import frozen


@frozen()
class Coil:
    """`current` is that of one turn.

    Attributes:
        densities: Its signed turns per area, by cell label.
        formulas: Cell labels, each with a density that varies, and that adds to the others.
        cancels: Whether its `densities` add up to no turns at all.
    """

    densities: np.ndarray
    current: float
    formulas: tuple[tuple[np.ndarray, Expr], ...] = ()
    cancels: bool = True
