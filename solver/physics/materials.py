"""The laws of magnetic materials, from the keys of their regions; and what is odd about them.

A magnet's law is H = reluctivity(|B - Br|^2) (B - Br), so its curve is -H against Br - B: the
demagnetisation curve, mirrored.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import ufl

from forms.intervals.conversion import trees_of
from forms.intervals.tree import Program, named
from forms.laws.law import Law, tabulated_mu
from forms.symbols import Expr, Parameter
from meshes.initial.data import MeshData
from meshes.initial.sides import is_exterior, place, size_of, vertices_of
from meshes.slips import Remark, Slip
from solver.physics.bh_table import BHTable
from solver.physics.curve import MU0, Curve
from solver.physics.lamination import filled, on_edge
from solver.problem.conditions import Condition
from solver.problem.model import Material
from solver.runtime.errors import InputError

ROUNDING = 5e-3  # relative; data sheets and components such as [0.88, 0.88] have few digits
LEAST_COERCIVITY = 5e3  # A/m; iron reaches a magnet's remanence in a far weaker field
REMANENCES = 0.01, 5  # T; every magnet lies between these
STEEL = 20  # the relative permeability from which a contact at a corner slows the run
_UNWEAKENED = Slip(
    "fill_with_coercivity",
    "fill does not weaken a magnet that is given by coercivity. Give its remanence instead, which "
    "is mu0 * relative_permeability * coercivity, or fill = 1 if the magnet is solid.",
)


def magnetic_law(
    law: Law, given: Any, values: Mapping[str, Any], samples: np.ndarray
) -> tuple[Law, list[Remark]]:
    """Completes a law that has only its slopes. The rest is as in `Physics.law`."""
    law = replace(law, shift=values.get("remanence"), offset=values.get("coercivity"))
    d, fill = law.dimension, values.get("fill", 1)
    sizes = _sizes(law.shift if law.offset is None else law.offset, samples)
    mus, remarks = [given], list[Remark]()
    if "bh_curve" in values:
        curve, remarks = _curve(law, given["table"], given.get("interpolation") == "spline", sizes)
        law, mus = replace(law, table=curve), [tabulated_mu(d)]
    elif "relative_permeability" in values:
        mus = [Parameter(d, mu) for mu in given]
        if law.shift is not None and (size := sizes.max()) > REMANENCES[1]:
            remarks.append(f"No magnet has a remanence of {size:.4g} T. Is it in mT, or in kG?")
        if law.offset is not None and 0 < (size := sizes.max()) < REMANENCES[0] * min(given):
            remarks.append(f"A coercivity of {size:.4g} A/m is very weak. Is it in kA/m, or in Oe?")
    if fill < 1 and law.offset is not None and sizes.any():
        remarks.append(_UNWEAKENED)
    law, *others = (replace(law, mu=mu) for mu in mus)
    if others:
        parts = [filled(part, fill) for part in (law, *others)]
        flux = ufl.as_vector([part.mu * law.symbols.g[k] for k, part in enumerate(parts)])
        law = replace(parts[0], mu=None, general=flux)
    if fill < 1 and (sheets := values.get("sheets")) in ("x", "y"):
        return on_edge(law, fill, "xy".index(sheets)), remarks
    return filled(law, fill) if fill < 1 and not others else law, remarks


def _sizes(vector: Expr | None, x: np.ndarray) -> np.ndarray:
    """Its lengths at these points, where it has a value."""
    if vector is None:
        return np.zeros(1)
    sizes = np.linalg.norm(Program(*trees_of(vector, x.shape[1]))(named("x", x)), axis=0)
    return sizes[np.isfinite(sizes)] if np.isfinite(sizes).any() else np.zeros(1)


def _curve(law: Law, table: BHTable, spline: bool, sizes: np.ndarray) -> tuple[Curve, list[Remark]]:
    """`sizes` are those of the law's remanence or coercivity."""
    b, h, size, remarks = table.b, table.h, float(np.median(sizes)), list[Remark]()
    if table.demagnetising:
        if law.offset is None:
            b, h, remarks = _by_remanence(b, h, None if law.shift is None else size)
        else:
            b, h, remarks = _by_coercivity(b, h, size)
        if np.ptp(sizes) > 2 * ROUNDING * sizes.max():
            remarks.append(
                f"Its magnetisation varies in size from {sizes.min():.4g} to {sizes.max():.4g}, "
                "and its demagnetisation curve moves with it."
            )
    elif law.shift is not None and size and _looks_shifted(b, h, size):
        b, h, remarks = _unshifted(b, h, size)
    curve = Curve(b, h, spline=spline)
    if curve.smoothings:
        remarks.append(
            "The spline through its B-H table does not rise everywhere, so the table was "
            "smoothed, and the curve misses its points."
        )
    return curve, remarks


type _Points = tuple[np.ndarray, np.ndarray, list[Remark]]  # B and H from the origin on


def _by_remanence(b: np.ndarray, h: np.ndarray, remanence: float | None) -> _Points:
    """A demagnetisation curve is mirrored at its end, where H = 0."""
    expected = b[-1] - h[-1] * (b[-1] - b[-2]) / (h[-1] - h[-2])
    if remanence is None:
        raise InputError(
            "Its B-H table is a magnet's demagnetisation curve, or part of a hysteresis loop. For "
            f"a magnet, give its direction too, as in remanence = [0, {expected:.5g}]. For iron, "
            "give the initial magnetisation curve, which passes through the origin."
        )
    if h[-1] == 0:
        return *_mirrored(b, h), _disagreement("remanence", remanence, b[-1], "T", "H = 0")
    # The curve flattens towards H = 0, but its slope stays above mu0.
    least, slack = b[-1] - 0.9 * MU0 * h[-1], 2 * ROUNDING * expected
    if not max(b[-1], least - slack) < remanence <= expected + slack:
        raise InputError(
            f"remanence has the size {remanence:.5g} T, but its B-H table leads to about "
            f"{expected:.4g} T at H = 0. Correct remanence, or add the row for H = 0."
        )
    return *_mirrored(np.append(b, remanence), np.append(h, 0.0)), []


def _by_coercivity(b: np.ndarray, h: np.ndarray, coercivity: float) -> _Points:
    """A demagnetisation curve becomes H + Hc against B."""
    if not b[0] <= 0 < b[-1]:
        raise InputError(
            "With coercivity, a demagnetisation curve must reach B = 0. Add that row, or give "
            "remanence in place of coercivity."
        )
    tabulated = -float(np.interp(0, b, h))
    slips = _disagreement("coercivity", coercivity, tabulated, "A/m", "B = 0")
    return np.append(0, b[b > 0]), np.append(0, h[b > 0] + tabulated), slips


def _looks_shifted(b: np.ndarray, h: np.ndarray, remanence: float) -> bool:
    """Up to the remanence, a shifted curve lies above its chord, and a mirrored one below."""
    end = min(remanence, b[-1])
    coercivity = np.interp(end, b, h)
    above = (b / end - h / coercivity)[b <= end]
    return coercivity > LEAST_COERCIVITY and above.max() > max(2 * ROUNDING, -3 * above.min())


def _unshifted(b: np.ndarray, h: np.ndarray, remanence: float) -> _Points:
    text = "Its B-H table looks like a demagnetisation curve that is shifted by the coercivity"
    advice = "To confirm such a shift, subtract the coercivity from H."
    if abs(remanence - b[-1]) <= ROUNDING * b[-1]:
        return *_mirrored(b, h), [f"{text}, {h[-1]:.6g} A/m, and was read as one. {advice}"]
    text += f", but does not end at the remanence, {remanence:.5g} T. It would be read as |H|"
    return b, h, [Slip("shifted_magnet", f"{text} against |B - remanence|. {advice}")]


def _mirrored(b: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return b[-1] - b[::-1], h[-1] - h[::-1]


def _disagreement(key: str, given: float, tabulated: float, unit: str, where: str) -> list[Remark]:
    text = (
        f"{key} has the size {given:.5g} {unit}, but its B-H table has {tabulated:.5g} {unit} at "
        f"{where}. The whole curve would be moved by the difference. Make the two agree."
    )
    return [Slip("shifted_magnet", text)] if abs(given - tabulated) > ROUNDING * tabulated else []


def is_idle(materials: Sequence[Material], conditions: Sequence[Condition]) -> bool:
    values = [v for m in materials for v in (m.source, m.law.shift, m.law.offset) if v is not None]
    values += [v for c in conditions for key, v in c.values.items() if key != "robin"]
    return all(isinstance(value, Parameter) and not value.value.any() for value in values)


def corner_contacts(mesh: MeshData, materials: Sequence[Material]) -> list[str]:
    """Flux crowds through such a point, and the solution converges very slowly there."""
    is_steel = np.array([_is_steel(material.law) for material in materials])
    labels = np.unique(mesh.labels, return_inverse=True)[1]
    steel = MeshData(mesh.points, mesh.cells[is_steel[labels]])
    ends = vertices_of(steel, np.argwhere(is_exterior(steel)))
    if not len(contacts := np.flatnonzero(np.bincount(ends.ravel()) > 2)):
        return []
    others = f", and {len(contacts) - 1} more like it" if len(contacts) > 1 else ""
    return [
        f"Steel parts touch only at a corner, at {place(mesh.points[contacts[0]], size_of(mesh))}"
        f"{others}. The intervals hold, but will hardly narrow, and no real joint is like that. "
        "Draw a small gap there, or let the parts overlap."
    ]


def _is_steel(law: Law) -> bool:
    if isinstance(law.mu, Parameter):
        return bool(STEEL * law.mu.value <= 1 / MU0)
    return not law.linear and law.shift is None and law.offset is None
