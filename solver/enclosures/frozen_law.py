"""The error of taking a law's coefficients on a piece to be constant, or affine."""

import numpy as np

from forms.intervals.affine import Enclosure
from forms.intervals.enclosure import Arithmetic
from forms.intervals.functions import magnitudes
from forms.intervals.tree import Program
from forms.laws.formula import LawFormula
from forms.laws.law import TINY

_SEGMENTS = 8.0 ** -np.arange(13)  # where the range of t is cut, as fractions of its upper end


class FrozenLaw:
    """The coefficients [coefficient, piece] lie in given ranges, and are off by `errors`."""

    def __init__(
        self, formula: LawFormula, low: np.ndarray, high: np.ndarray, errors: np.ndarray
    ) -> None:
        self._formula, self._low, self._high, self._errors = formula, low, high, errors

    def isotropic(self, b: np.ndarray, flux: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A bound on the error in W and in W*, and on the gradient that gives the flux.

        `b` is a guess at that bound, and at least the length of grad u_h.
        """
        mu, b = self._formula.secant, np.maximum(1.01 * np.nan_to_num(b), 1e-50)[None]
        for _ in range(60):
            if not (short := ~(self._enclosed(mu, b * b, b * b)[0].low * b[0] >= flux)).any():
                break
            b = np.where(short, 2 * b, b)
        t = b * b * (_SEGMENTS[:, None] if "t" in mu.names else [[1], [0]])
        widths = self._enclosed(mu, t[1:], t[:-1])[0].width.reshape(len(t) - 1, -1)
        error = (np.minimum(self._spread(t[1:], t[:-1]), widths) * (t[:-1] - t[1:])).sum(axis=0) / 2
        # Below the last segment, the flux is at most what it is there.
        error += np.where(t[-1] > 0, self._enclosed(mu, t[-1:], t[-1:])[0].high * t[-1], 0)
        return np.where(short, np.inf, error), b[0]

    def general(
        self, b: np.ndarray, flux: np.ndarray, alpha: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `isotropic`, for a flux that is not of the form mu(x, t) g."""
        b = b + (flux + self.largest_flux(b)) / alpha
        return self._spread(-b[None], b[None])[0] * b, b

    def largest_flux(self, b: np.ndarray) -> np.ndarray:
        """A bound on the flux of gradients up to this length."""
        if self._formula.isotropic:
            t = (b * b + TINY)[None]
            return self._enclosed(self._formula.secant, t, t)[0].high * b
        return _sizes(self._enclosed(self._formula.fluxes, -b[None], b[None])).sum(axis=0)

    def _spread(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """By the mean value theorem, the error in mu or in the flux for t or g in these ranges."""
        if not len(self._errors):
            return np.zeros(low.shape)
        slopes = _sizes(self._enclosed(self._formula.sensitivities, low, high))
        slopes = slopes.reshape(len(self._errors), -1, *low.shape).sum(axis=1)
        return np.where(self._errors[:, None] > 0, slopes * self._errors[:, None], 0).sum(axis=0)

    def _enclosed(self, program: Program, low: np.ndarray, high: np.ndarray) -> list[Enclosure]:
        """For ranges [segment, piece] of t, or of each component of g."""
        formula, arithmetic = self._formula, Arithmetic(low.size, boxes=True)
        ranges = zip(np.tile(self._low, len(low)), np.tile(self._high, len(low)), strict=True)
        variables = formula.variables([arithmetic.between(*ends) for ends in ranges])
        arguments = formula.arguments
        for axis, name in enumerate(arguments):
            variables[name] = arithmetic.on_axis(low.ravel(), high.ravel(), axis, len(arguments))
        return arithmetic.enclose(program, variables)


def _sizes(outputs: list[Enclosure]) -> np.ndarray:
    return np.array([magnitudes(output.low, output.high)[1] for output in outputs])
