"""A linear magnetic material, with one permeability or one along each axis."""

import numpy as np

from solver.physics.curve import MU0
from solver.physics.keys import Constitutive, LawMaker, Magnet, Reader, RegionKey, positive

REMANENCES = 0.01, 5  # T; every magnet lies between these


def _read(value: object, reader: Reader) -> LawMaker:
    values = value if isinstance(value, list) and len(value) == 2 else [value]
    permeabilities = [MU0 * positive(reader.number(part)) for part in values]
    mus = [reader.constant(1 / permeability) for permeability in permeabilities]
    # The gradient's first component is B's second.
    law = Constitutive(diagonal=mus[::-1]) if len(mus) == 2 else Constitutive(mus[0])

    def make(magnet: Magnet[np.ndarray]) -> Constitutive:
        if magnet.coercivity is not None:
            size = magnet.coercivity.max()
            if 0 < size * max(permeabilities) < REMANENCES[0]:
                doubt = f"A coercivity of {size:.4g} A/m is very weak. Is it in kA/m, or in Oe?"
                return law._replace(warnings=(doubt,))
        if magnet.remanence is not None and (size := magnet.remanence.max()) > REMANENCES[1]:
            doubt = f"No magnet has a remanence of {size:.4g} T. Is it in mT, or in kG?"
            return law._replace(warnings=(doubt,))
        return law

    return make


KEY = RegionKey("relative_permeability", "law", _read)
