"""Whether what is proved of a law covers the fields that a bound has met."""

import numpy as np

from solver.enclosures.gap import Reach
from solver.enclosures.law import ExaminedLaw


def obstacles(law: ExaminedLaw, reach: Reach | None) -> list[str]:
    """`reach` is None where the fields were not enclosed."""
    proof, subject = law.convexity, f"the law of region '{law.name}'"
    if proof.fault:
        return [f"{subject} {proof.fault}"]
    if reach is None:
        return []
    if reach.unattainable:
        return [f"the equilibrated flux exceeds any that {subject} can give"]
    if not (reach.gradient**2 <= proof.reach and reach.flux <= proof.flux):
        return [f"{subject} is proved monotone only up to t = {proof.reach:.3g}"]
    ends = law.survey.slopes(0), law.survey.slopes(1e-33)  # at zero, and at the first sample
    if 0 < reach.gradient < 1e-10 and not np.allclose(*ends, 1e-6, 0):
        return [f"{subject} bends below t = 1e-32, where it is not examined; change the unit"]
    if reach.unbounded:
        return [f"{subject} could not be bounded on some cells; mesh its interfaces"]
    return []
