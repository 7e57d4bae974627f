"""Materials and magnets, as the keys of region tables."""

import math
from typing import NamedTuple

import numpy as np

from solver.input.femm.lua import translated
from solver.input.femm.records import Label, Model, Record, fault, number
from solver.physics.spline import smoothed
from solver.runtime.errors import InputError


class Law(NamedTuple):
    """`table` is the text of the file that `keys` name, if they name one."""

    keys: dict[str, object]
    table: str | None = None
    warnings: tuple[str, ...] = ()


def is_wire(material: Record) -> bool:
    return material.number("LamType") > 2


def is_vacuum(label: Label, magnetised: bool = False) -> bool:
    material = label.material
    assert material
    linear = (
        len(material.rows) < 2 and material.number("Mu_x", 1) == material.number("Mu_y", 1) == 1
    )
    sources = (
        label.circuit or material.number("J_re") or (material.number("H_c") and not magnetised)
    )
    return (linear or is_wire(material)) and not sources


def law_of(material: Record, model: Model, file: str) -> Law:
    kind, fill = material.number("LamType"), material.number("LamFill", 1)
    if is_wire(material) or fill == 0:
        return Law({"relative_permeability": 1})
    if not 0 < fill <= 1:
        raise material.fault("LamFill", f"The fill factor must lie from 0 to 1, not {fill:g}.")
    stacking: dict[str, object] = {"fill": fill} if fill < 1 else {}
    if fill < 1 and kind in (1, 2):
        stacking["sheets"] = "xy"[int(kind) - 1]
    quirk = _quirk(kind, len(material.rows) > 1, model.axisymmetric) * (fill < 1)
    warnings = [f"FEMM {quirk}, so its results differ. The right law is used."] * bool(quirk)
    if len(material.rows) > 1:
        b, h, remarks = _points(material)
        rows = "".join(f"{x!r},{y!r}\n" for x, y in zip(b.tolist(), h.tolist(), strict=True))
        keys: dict[str, object] = {"bh_curve": {"file": file, "interpolation": "spline"}}
        return Law(keys | stacking, "B (T),H (A/m)\n" + rows, (*remarks, *warnings))
    names = {1.0: ["Mu_x"], 2.0: ["Mu_y"]}.get(kind, ["Mu_x", "Mu_y"])
    for name in (name for name in names if not material.number(name, 1) > 0):
        raise material.fault(name, f"{name} of {material.name!r:.60} must be positive.")
    values = [material.number(name, 1) for name in names]
    keys = {"relative_permeability": values if values[0] != values[-1] else values[0]}
    return Law(keys | stacking, None, tuple(warnings)) if values != [1] * len(values) else Law(keys)


def _quirk(kind: float, curve: bool, axisymmetric: bool) -> str:
    if axisymmetric and kind == 0 and not curve:
        return "leaves the air between the sheets out of a linear axisymmetric stack"
    if axisymmetric and kind == 2:
        return "takes these sheets to lie along r, not z"
    return "divides the wrong component of B by the fill" * (
        curve and kind > 0 and not axisymmetric
    )


def _points(material: Record) -> tuple[np.ndarray, np.ndarray, list[str]]:
    rows, warnings = [], []
    for text, line in material.rows:
        if len(words := text.split()) != 2:
            raise fault(line, "A row of a B-H table needs two numbers.")
        rows.append([number(word, line, "B or H") for word in words])
    if any(rows[0]):
        if min(rows[0]) <= 0:
            raise fault(material.rows[0][1], "A B-H table must start at B = 0 and H = 0.")
        rows.insert(0, [0.0, 0.0])
        warnings.append("Its B-H table does not start at the origin, which was added.")
    given = np.array(rows).T
    try:
        b, h, _, rounds = smoothed(given[0], given[1])
    except InputError as error:
        raise fault(material.rows[0][1], str(error)) from None
    if rounds:
        warnings.append(
            f"The spline through its B-H table does not rise everywhere, so the table was smoothed "
            f"{rounds} time{'s' * (rounds > 1)}, as FEMM does. The curve then misses the given "
            f"points, by up to {abs(np.interp(given[1], h, b) - given[0]).max():.2g} T."
        )
    return b, h, warnings


def label_keys(label: Label, model: Model) -> dict[str, object]:
    """What belongs to the label and not to its material: a magnet's direction, and Kelvin's map."""
    material, keys = label.material, dict[str, object]()
    assert material
    if strength := material.number("H_c"):
        try:
            turn = math.radians(number(label.direction, label.line, ""))
            parts = math.cos(turn), math.sin(turn)
            keys["coercivity"] = [strength * part * (abs(part) > 1e-15) + 0.0 for part in parts]
        except InputError:
            try:
                angle = translated(label.direction, model.metres)
            except InputError as error:
                text = f"The magnet's direction {label.direction!r:.60} cannot be read. {error}"
                raise fault(label.line, text) from None
            keys["coercivity"] = [f"{strength!r}*{f}(({angle})*pi/180)" for f in ("cos", "sin")]
    if label.exterior and model.axisymmetric:
        z, outer, inner = (
            model.header.number(k) * model.metres for k in ("extZo", "extRo", "extRi")
        )
        mu = material.number("Mu_x", 1)
        if len(material.rows) > 1 or mu != material.number("Mu_y", 1) or min(outer, inner) < 1e-30:
            raise fault(
                label.line, "An exterior region needs its radii, and a linear isotropic material."
            )
        keys["reluctivity"] = f"{inner / (mu * outer**3)!r}*(x^2 + (y - {z!r})^2)/mu0"
    return keys
