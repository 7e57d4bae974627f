"""The gap and the stored energy on pieces where the law may do anything that is convex."""

import numpy as np

from forms.intervals.functions import magnitudes
from forms.laws.potential import dot
from meshes.simplex.bernstein import basis_of, lengths
from solver.enclosures.fields import Field
from solver.enclosures.frozen_law import FrozenLaw
from solver.enclosures.law import ExaminedLaw
from solver.enclosures.subdivision import Enclosed


def at_points(law: ExaminedLaw, a: np.ndarray, g: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """The gap and W at points [piece, point], as far as possible within the cache."""
    count, points, d = g.shape
    a = np.broadcast_to(a, (len(a), count, points))
    result, step = np.empty((2, count, points)), max(1, 16_384 // points)
    for rows in (slice(start, start + step) for start in range(0, count, step)):
        vectors = g[rows].reshape(-1, d), sigma[rows].reshape(-1, d)
        values = law.potential.gap(a[:, rows].reshape(len(a), len(vectors[0])), *vectors)
        result[:, rows] = np.reshape(values, (2, -1, points))
    return result


def frozen_coefficients(
    law: ExaminedLaw, enclosed: Enclosed, rows: np.ndarray, vertices: int, slopes: bool
) -> tuple[np.ndarray, ...]:
    """Affine coefficients [coefficient, piece, vertex] to stand for the true ones on some
    pieces, a range that holds both, and a bound on their difference."""
    outputs = enclosed.outputs[: len(law.names)]
    affine = slopes and law.formula and law.formula.affine
    values = np.zeros((len(outputs), len(rows), vertices))
    low, high, errors = np.zeros((3, len(outputs), len(rows)))
    for k, a in enumerate(outputs):
        low[k], high[k], rest = a.low[rows], a.high[rows], a.rest[0, rows]
        sloped = bool(affine) & (rest <= 1e-3 * magnitudes(low[k], high[k])[0])
        centre = np.clip(np.nan_to_num(a.centre[rows]), low[k], high[k])
        values[k] = (centre + np.where(sloped, a.slopes[:, rows], 0)).T
        errors[k] = np.where(sloped, rest, np.maximum(high[k] - centre, centre - low[k]))
    return (
        values,
        np.minimum(low, values.min(axis=2)),
        np.maximum(high, values.max(axis=2)),
        errors,
    )


def by_jensen(
    law: ExaminedLaw, a: np.ndarray, g: np.ndarray, sigma: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Enclose the gap and W from Bernstein control points, since W and W* are convex.

    The coefficients vary on the piece only if W is affine in them. W* is then convex in them
    and the flux together.
    """
    basis, potential = basis_of(g, g.shape[2]), law.potential
    mean_g, mean_sigma = g.mean(axis=1, keepdims=True), sigma.mean(axis=1, keepdims=True)
    coefficients = np.concatenate([a.mean(axis=2, keepdims=True), a @ basis.lattice.T], axis=2)
    gaps, densities = at_points(
        law, coefficients, np.hstack([mean_g, g]), np.hstack([mean_sigma, sigma])
    )
    products = dot(g - mean_g, sigma - mean_sigma).mean(axis=1)
    products -= dot(basis.mass @ (g - mean_g), sigma - mean_sigma).sum(axis=1)
    low, high = densities[:, 0], densities[:, 1:].mean(axis=1)
    above = gaps[:, 1:].mean(axis=1) + products - gaps[:, 0]
    if (a != a[..., :1]).any():
        d, at_centres = g.shape[2], (a @ basis.centres.T).reshape(len(a), -1)
        weighted = potential.density(at_centres, g.reshape(-1, d)).reshape(len(g), -1)
        above, high = above + weighted.mean(axis=1) - high, weighted.mean(axis=1)
        flux = potential.flux(a.reshape(len(a), -1), np.repeat(mean_g[:, 0], d + 1, axis=0))
        spread = flux.reshape(len(g), -1, d) - flux.reshape(len(g), -1, d).mean(axis=1)[:, None]
        low = low - lengths(spread)[1] * lengths(g - mean_g)[1]
    return gaps[:, 0], np.maximum(above, 0), low, high


def left_out(
    law: ExaminedLaw,
    ranges: list[np.ndarray],
    g: Field,
    sigma: Field,
    weights: np.ndarray,
    b: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """What Jensen's inequality leaves out of W, and of half the gap; and a new `reach`.

    It takes the law's coefficients as frozen, the fields as polynomials and the weight as
    constant. The last two enter through bounds on the slopes of W and W*.
    """
    errors, reach = np.zeros(len(b)), b.copy()
    mapped = (g.errors + sigma.errors + weights[:, 1] + weights[:, 2]) != 0  # or NaN, at a pole
    if not (rows := ranges[2].any(axis=0) | mapped).any():
        return errors, reach
    g, sigma, (mean, tilt, rest) = g[rows], sigma[rows], weights[rows].T
    longest, flux = g.lengths[1], sigma.lengths[1]
    if law.formula and (law.varies or not law.formula.isotropic):
        frozen = FrozenLaw(law.formula, *(r[:, rows] for r in ranges))
        errors[rows], reach[rows] = (
            frozen.isotropic(b[rows], flux)
            if law.formula.isotropic
            else frozen.general(longest, flux, law.alpha)
        )
        flux = flux + frozen.largest_flux(longest)
    else:
        flux = flux + law.largest_flux(longest)
    gradient, most = longest + reach[rows], mean + tilt + rest
    more = flux * (most * g.errors + tilt * g.spread + rest * gradient)
    more += gradient * (most * sigma.errors + tilt * sigma.spread)
    errors[rows] = most * errors[rows] + np.where(mapped[rows], more, 0)
    return errors, reach
