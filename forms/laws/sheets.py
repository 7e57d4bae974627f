"""Sheets on edge: the flux and the potential of a `Sheets`, from those of its steel."""

import numpy as np
import ufl

from forms.laws.law import Sheets
from forms.laws.potential import Potential, Radial, dot
from forms.symbols import Expr, Parameter


def flux_of(sheets: Sheets) -> Expr:
    """In the symbol g."""
    steel, fill, stretch, air = sheets
    g = ufl.elem_mult(stretch, steel.symbols.g)
    of_steel = Parameter(steel.dimension, fill) * steel.secant(g) * ufl.elem_mult(stretch, g)
    return of_steel + ufl.elem_mult(air, steel.symbols.g)


class Stacked(Potential):
    """The steel must not depend on x. `across` is the one component that the air acts on."""

    def __init__(self, sheets: Sheets, steel: Radial) -> None:
        self.steel, self.fill = steel, sheets.fill
        self.stretch, self.air = sheets.stretch.value, sheets.air.value
        self.across = int(self.air.argmax())

    def flux(self, a: np.ndarray, g: np.ndarray) -> np.ndarray:
        return self.fill * self.stretch * self.steel.flux(a, self.stretch * g) + self.air * g

    def linearised(self, g: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The flux, its tangent, and rows of the steel's mu and dH/db times the fill."""
        t, way = dot(self.stretch * g, self.stretch * g), self.stretch**2 * g
        mu, along = slopes = self.fill * self.steel.slopes(np.zeros(0), t)
        secants = mu[:, None] * self.stretch**2 + self.air
        stiffening = way * ((along - mu) / np.maximum(t, 1e-300))[:, None]
        return (
            secants * g,
            stiffening[..., None] * way[:, None] + secants[:, None] * np.eye(2),
            slopes,
        )

    def weight(self, a: np.ndarray, g: np.ndarray) -> np.ndarray:
        entries = self.linearised(g)[1].reshape(-1, 4)
        return np.sqrt(np.vecdot(entries, entries) / 2)

    def density(self, a: np.ndarray, g: np.ndarray) -> np.ndarray:
        return self.fill * self.steel.density(a, self.stretch * g) + dot(self.air * g, g) / 2

    def gap(self, a: np.ndarray, g: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """However sigma is shared between steel and air, the sum of their gaps is no less."""
        dual = np.nan_to_num(self.inverse(a, g, sigma))
        of_steel = (sigma - self.air * dual) / (self.fill * self.stretch)
        gap, density = self.fill * np.array(self.steel.gap(a, self.stretch * g, of_steel))
        return gap + dot(self.air * (g - dual), g - dual) / 2, density + dot(self.air * g, g) / 2

    def inverse(self, a: np.ndarray, g: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        b = self.in_steel(np.sqrt(dot(self.stretch * g, self.stretch * g)), sigma)
        mu = self.fill * self.steel.slopes(a, np.nan_to_num(b * b), slope=False)[0]
        return sigma / ((mu + 0 * b)[:, None] * self.stretch**2 + self.air)

    def in_steel(self, start: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """The steel's b under this flux, or NaN. It rises with the size of each component."""
        squares = (sigma / self.stretch) ** 2
        total = squares[:, 0] + squares[:, 1]
        shares = squares[None, :, self.across] / np.maximum(total, 1e-300)
        return Radial.solve(self, shares, start, np.sqrt(total))[0]  # type: ignore[arg-type]

    def slopes(self, shares: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `Radial.slopes`, of the flux's size against the steel's b, in a fixed direction."""
        (mu, slope), air = self.fill * self.steel.slopes(np.zeros(0), t), self.air[self.across]
        along, across = (1 - shares[0]) / (mu * mu), shares[0] / (mu + air) ** 2
        secant = 1 / np.sqrt(along + across)
        growth = along * slope / mu + across * (slope + air) / (mu + air)
        return secant, secant * growth / (along + across)
