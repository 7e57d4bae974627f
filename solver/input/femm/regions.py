"""What labels hold: materials and magnets as regions, and circuits as coils."""

import cmath
import math

import numpy as np

from solver.input.femm.draft import Draft, Names, Table
from solver.input.femm.faces import area
from solver.input.femm.lua import translated
from solver.input.femm.reading import Label, Model, Record, fault, number, shown
from solver.input.femm.sketch import SAME, Sketch
from solver.physics.curve import smoothed
from solver.runtime.errors import InputError


def _is_wire(material: Record) -> bool:
    return material.number("LamType") > 2


def _density(label: Label) -> float:
    return 1e6 * label.material.number("J_re") if label.material else 0.0


def is_vacuum(label: Label, magnetised: bool = False) -> bool:
    material = label.material
    assert material
    air = len(material.rows) < 2 and material.number("Mu_x", 1) == material.number("Mu_y", 1) == 1
    sources = label.circuit or _density(label) or (material.number("H_c") and not magnetised)
    return (air or _is_wire(material)) and not sources


def add_regions(draft: Draft, needed: set[int]) -> None:
    """One for each label, each material and each of FEMM's groups. Loose edges may be `needed`."""
    labelled = [(face.label, face) for face in draft.faces.all if face.label]
    for label, face in sorted(labelled, key=lambda pair: pair[0].number):
        draft.regions.setdefault(label, []).append(face)
    regions, labels, files = draft.tables["region"], draft.regions, Names()
    groups = {k: draft.groups.unique(f"group_{k}") for k in sorted({a.group for a in labels})}
    records = dict.fromkeys(label.material for label in labels if label.material)
    materials = {record: draft.groups.group(record.name) for record in records}
    for record, name in materials.items():
        regions[name] = _law(draft, record, name, files.word(f"bh_{name}") + ".csv")
    surfaces: dict[str, list[int]] = {name: [] for name in (*materials.values(), *groups.values())}
    for label, faces in labels.items():
        assert label.material
        material, tags = materials[label.material], [draft.drawing.face(f, needed) for f in faces]
        name = draft.names[label] = draft.groups.unique(f"{material}_{label.number}")
        draft.drawing.group("Surface", name, tags)
        surfaces[material] += tags
        surfaces[groups[label.group]] += tags
        keys: Table = regions.setdefault(name, {})
        if coercivity := coercivity_of(label, draft.model.metres):
            keys["coercivity"] = coercivity
            if "fill" in regions[material]:
                draft.accept.add("fill_with_coercivity")
        if label.exterior and draft.model.axisymmetric:
            keys["reluctivity"] = _exterior(label, label.material, draft.model)
            draft.accept.add("overridden")
        if not label.circuit and _density(label):
            keys["current_density"] = _density(label)
    for name, tags in surfaces.items():
        draft.drawing.group("Surface", name, tags)


def _law(draft: Draft, material: Record, name: str, file: str) -> Table:
    kind, fill = material.number("LamType"), material.number("LamFill", 1)
    if _is_wire(material) or fill == 0:
        return {"relative_permeability": 1}
    if not 0 < fill <= 1:
        raise material.fault("LamFill", f"The fill factor must lie from 0 to 1, not {fill:g}.")
    stacking: Table = {}
    if fill < 1:
        stacking = {"fill": fill} | ({"sheets": "xy"[int(kind) - 1]} if kind in (1, 2) else {})
        if quirk := _quirk(kind, len(material.rows) > 1, draft.model.axisymmetric):
            text = f"Material '{name}': FEMM {quirk}, so its results differ. The right law is used."
            draft.warnings.append(text)
    if len(material.rows) > 1:
        draft.files[file] = _bh_table(draft, material, f"Material '{name}':")
        draft.accept.add("extrapolation")
        return {"bh_curve": {"file": file, "interpolation": "spline"}} | stacking
    keys = {1.0: ["Mu_x"], 2.0: ["Mu_y"]}.get(kind, ["Mu_x", "Mu_y"])
    for key in (key for key in keys if not material.number(key, 1) > 0):
        raise material.fault(key, f"{key} of {material.name!r:.60} must be positive.")
    x, y = material.number(keys[0], 1), material.number(keys[-1], 1)
    return {"relative_permeability": x if x == y else [x, y]} | ({} if x == y == 1 else stacking)


def _quirk(kind: float, curve: bool, axisymmetric: bool) -> str | None:
    if not axisymmetric:
        return "divides the wrong component of B by the fill" if curve and kind > 0 else None
    if kind == 0 and not curve:
        return "leaves the air between the sheets out of a linear axisymmetric stack"
    return "takes these sheets to lie along r, not z" if kind == 2 else None


def _bh_table(draft: Draft, material: Record, subject: str) -> str:
    rows = []
    for text, line in material.rows:
        if len(words := text.split()) != 2:
            raise fault(line, "A row of a B-H table needs two numbers.")
        rows.append([number(word, line, "B or H") for word in words])
    if any(rows[0]):
        if min(rows[0]) <= 0:
            raise fault(material.rows[0][1], "A B-H table must start at B = 0 and H = 0.")
        rows.insert(0, [0.0, 0.0])
        draft.warnings.append(f"{subject} The origin was added to its B-H table.")
    given = np.array(rows).T
    try:
        b, h, _, rounds = smoothed(given[0], given[1])
    except InputError as error:
        raise fault(material.rows[0][1], str(error)) from None
    if rounds:
        miss = abs(np.interp(given[1], h, b) - given[0]).max()
        draft.warnings.append(
            f"{subject} The spline through its B-H table does not rise everywhere, so the table "
            f"was smoothed, as FEMM does. The curve then misses the points by up to {miss:.2g} T."
        )
    return "B (T),H (A/m)\n" + "".join(f"{x!r},{y!r}\n" for x, y in np.array([b, h]).T.tolist())


def coercivity_of(label: Label, metres: float) -> list[float] | list[str]:
    """Two numbers or two formulas; nothing unless it is a magnet."""
    if not (label.material and (strength := label.material.number("H_c"))):
        return []
    try:
        angle = translated(label.direction, metres)
    except InputError as error:
        text = f"The magnet's direction {label.direction!r:.60} cannot be read. {error}"
        raise fault(label.line, text) from None
    if isinstance(angle, str):
        return [f"{strength!r}*{f}(({angle})*pi/180)" for f in ("cos", "sin")]
    return components_of(cmath.rect(strength, math.radians(angle)))


def components_of(vector: complex) -> list[float]:
    """Without the round-off of a quarter turn."""
    return [x if abs(x) > 1e-15 * abs(vector) else 0.0 for x in (vector.real, vector.imag)]


def _exterior(label: Label, material: Record, model: Model) -> str:
    """The reluctivity under Kelvin's map."""
    z, outer, inner = (model.header.number(k) * model.metres for k in ("extZo", "extRo", "extRi"))
    mu = material.number("Mu_x", 1)
    if len(material.rows) > 1 or mu != material.number("Mu_y", 1) or min(mu, outer, inner) < 1e-30:
        text = "An exterior region needs its radii, and a linear isotropic material."
        raise fault(label.line, text)
    return f"{inner / (mu * outer**3)!r}*(x^2 + (y - {z!r})^2)/mu0"


def add_circuit(draft: Draft, circuit: Record) -> None:
    labels = [label for label in draft.regions if label.circuit is circuit]
    coil: Table = {}
    if labels and circuit.number("CircuitType"):
        for label in labels:
            _share(draft, circuit, coil, label.turns, [label])
    elif labels:
        _share(draft, circuit, coil, 1, labels)
    if coil:
        coil["current"] = parameter = draft.parameters.word(circuit.name)
        draft.tables["parameters"][parameter] = circuit.number("TotalAmps_re")
        draft.tables["coil"][draft.answers.text(circuit.name)] = coil


def _conductivity(label: Label) -> float:
    """Zero for a winding, whose current is uniform."""
    assert label.material
    wound = abs(label.turns) > 1 or _is_wire(label.material)
    return 0.0 if wound else max(0.0, label.material.number("Sigma"))


def _share(draft: Draft, circuit: Record, coil: Table, turns: float, labels: list[Label]) -> None:
    """These labels carry `turns` times the current in all, their materials' own included."""
    sketch, metres = draft.sketch, draft.model.metres
    loops = [np.concatenate([face.halves for face in draft.regions[label]]) for label in labels]
    weights, given = (np.array(list(map(of, labels))) for of in (_conductivity, _density))
    ring = draft.model.axisymmetric and bool(weights.any())
    if weights.any() and not weights.all():
        draft.warnings.append(
            f"The parallel circuit {circuit.name!r:.60} has solid conductors, which take all "
            "its current. FEMM may add a current in its windings on top of that."
        )
    if ring and sketch.at(np.hstack(loops), np.arange(65) / 64).real.min() <= SAME * sketch.extent:
        ring = False
        draft.warnings.append(
            f"The solid conductor at {shown(labels[0].at)} reaches the axis, where a current "
            "density like 1/r has no finite total. Its current is spread evenly."
        )
    weights = weights if weights.any() else weights + 1
    areas = np.array([area(sketch, halves) for halves in loops]) * metres**2
    totals = [_of_inverse(sketch, halves) * metres for halves in loops] if ring else areas
    rows = np.array([weights / (weights @ totals), areas, given]).T.tolist()
    for label, (share, size, density) in zip(labels, rows, strict=True):
        name, taken = draft.names[label], share * float(given @ areas)
        if ring and taken:
            draft.tables["region"][name]["current_density"] = f"{density!r} - {taken!r}/x"
        elif abs(density - taken) > 1e-12 * abs(density):
            draft.tables["region"][name]["current_density"] = density - taken
        if turns * share and ring:
            coil.setdefault("density", {})[name] = f"{turns * share!r}/x"
        elif turns * share:
            coil.setdefault("turns", {})[name] = turns * (share * size if len(labels) > 1 else 1)


def _of_inverse(sketch: Sketch, halves: np.ndarray) -> float:
    """The integral of 1 / x over what loops enclose, as that of log(x) dy along them."""
    # Tanh-sinh quadrature, since an end may lie close to the axis.
    t, angles = np.arange(-400, 401) / 128, sketch.angles[halves, None]
    s, weights = np.tanh(2 * np.sinh(t)), np.cosh(t) / np.cosh(2 * np.sinh(t)) ** 2 / 128
    chords = np.diff(sketch.at(halves, [0, 1])) / np.sinc(angles / (2 * np.pi))
    rises = (chords * np.exp(0.5j * s * angles)).imag
    return float((np.log(sketch.at(halves, (s + 1) / 2).real) * rises @ weights).sum())
