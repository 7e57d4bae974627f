"""Iron or a magnet whose curve is a table.

A magnet's law is H = reluctivity(|B - Br|^2) (B - Br), so its curve is -H against Br - B: the
demagnetisation curve, mirrored.
"""

import numpy as np

from meshes.slips import Remark, Slip
from solver.physics.bh_table import BHTable
from solver.physics.curve import MU0, Curve
from solver.physics.keys import Constitutive, LawMaker, Magnet, Reader, RegionKey
from solver.problem.spelling import chosen
from solver.runtime.errors import InputError

ROUNDING = 5e-3  # relative; data sheets and components such as [0.88, 0.88] have few digits
LEAST_COERCIVITY = 5e3  # A/m; iron reaches a magnet's remanence in a far weaker field


def _read(entry: object, reader: Reader) -> LawMaker:
    assert isinstance(entry, dict)
    table, given = reader.table, entry.get("interpolation", "monotone")
    if not (interpolation := chosen(given, ("monotone", "spline"))):
        raise InputError(f'interpolation must be "monotone" or "spline", not {given!r:.60}.')

    def make(magnet: Magnet[np.ndarray]) -> Constitutive:
        sizes = magnet.remanence if magnet.coercivity is None else magnet.coercivity
        size = None if sizes is None else float(np.median(sizes))
        curve, warnings = (_curve_of if magnet.coercivity is None else _shifted)(table, size)
        if table.demagnetising and sizes is not None and np.ptp(sizes) > 2 * ROUNDING * sizes.max():
            warnings.append(
                f"Its magnetisation varies in size from {sizes.min():.4g} to {sizes.max():.4g}, "
                "and its demagnetisation curve moves with it."
            )
        if interpolation == "spline":
            curve = Curve(curve.points, curve.fields, spline=True)
        if curve.smoothings:
            warnings.append(
                "The spline through its B-H table does not rise everywhere, so the table was "
                "smoothed, and the curve misses its points."
            )
        return Constitutive(table=curve, warnings=tuple(warnings))

    return make


KEY = RegionKey("bh_curve", "law", _read, names_file=True)


def _curve_of(table: BHTable, remanence: float | None) -> tuple[Curve, list[Remark]]:
    """The curve of a region with a remanence of this size, or with none; and warnings."""
    b, h = table.b, table.h
    if table.demagnetising:
        b, h, warnings = _up_to_remanence(b, h, remanence)
        return _mirrored(b, h), warnings
    if not remanence or not _looks_shifted(b, h, remanence):
        return Curve(b, h), []
    if abs(remanence - b[-1]) <= ROUNDING * b[-1]:
        return _mirrored(b, h), [
            "Its B-H table rises from the origin to the remanence, so it was read as a "
            f"demagnetisation curve that is shifted by the coercivity, {h[-1]:.6g} A/m. To "
            "confirm that, subtract the coercivity from H."
        ]
    text = (
        "Its B-H table looks like a demagnetisation curve that is shifted by the coercivity, but "
        f"does not end at the remanence, {remanence:.5g} T. It would be read as |H| against "
        "|B - remanence|. If it is shifted, subtract the coercivity from H."
    )
    return Curve(b, h), [Slip("shifted_magnet", text)]


def _shifted(table: BHTable, coercivity: float | None) -> tuple[Curve, list[Remark]]:
    """With a coercivity, the curve is H + Hc against B."""
    b, h = table.b, table.h
    if not table.demagnetising:
        return Curve(b, h), []
    if not b[0] <= 0 < b[-1]:
        raise InputError(
            "With coercivity, a demagnetisation curve must reach B = 0. Add that row, or give "
            "remanence in place of coercivity."
        )
    tabulated = -float(np.interp(0, b, h))
    curve = Curve(np.append(0, b[b > 0]), np.append(0, h[b > 0] + tabulated))
    return curve, _disagreement("coercivity", coercivity or 0, tabulated, "A/m", "B = 0")


def _disagreement(key: str, given: float, tabulated: float, unit: str, where: str) -> list[Remark]:
    text = (
        f"{key} has the size {given:.5g} {unit}, but its B-H table has {tabulated:.5g} {unit} at "
        f"{where}. The whole curve would be moved by the difference. Make the two agree."
    )
    return [Slip("shifted_magnet", text)] if abs(given - tabulated) > ROUNDING * tabulated else []


def _mirrored(b: np.ndarray, h: np.ndarray) -> Curve:
    return Curve(b[-1] - b[::-1], h[-1] - h[::-1])


def _up_to_remanence(
    b: np.ndarray, h: np.ndarray, remanence: float | None
) -> tuple[np.ndarray, np.ndarray, list[Remark]]:
    """A demagnetisation curve that ends at H = 0, checked against the remanence."""
    expected = b[-1] - h[-1] * (b[-1] - b[-2]) / (h[-1] - h[-2])
    if remanence is None:
        raise InputError(
            "Its B-H table is a magnet's demagnetisation curve, or part of a hysteresis loop. For "
            f"a magnet, give its direction too, as in remanence = [0, {expected:.5g}]. For iron, "
            "give the initial magnetisation curve, which passes through the origin."
        )
    if h[-1] == 0:
        return b, h, _disagreement("remanence", remanence, b[-1], "T", "H = 0")
    # The curve flattens towards H = 0, but its slope stays above mu0.
    least, slack = b[-1] - 0.9 * MU0 * h[-1], 2 * ROUNDING * expected
    if not max(b[-1], least - slack) < remanence <= expected + slack:
        raise InputError(
            f"remanence has the size {remanence:.5g} T, but its B-H table leads to about "
            f"{expected:.4g} T at H = 0. Correct remanence, or add the row for H = 0."
        )
    return np.append(b, remanence), np.append(h, 0.0), []


def _looks_shifted(b: np.ndarray, h: np.ndarray, remanence: float) -> bool:
    """Up to the remanence, a shifted curve lies above its chord, and a mirrored one below."""
    end = min(remanence, b[-1])
    coercivity = np.interp(end, b, h)
    above = (b / end - h / coercivity)[b <= end]
    return coercivity > LEAST_COERCIVITY and above.max() > max(2 * ROUNDING, -3 * above.min())
