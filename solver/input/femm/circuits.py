"""How circuits share their currents out among labels."""

import numpy as np

from solver.input.femm.draft import Draft, Table
from solver.input.femm.faces import area
from solver.input.femm.materials import density_of, is_wire
from solver.input.femm.records import Label, Record, shown
from solver.input.femm.sketch import SAME, Sketch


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
    wound = abs(label.turns) > 1 or is_wire(label.material)
    return 0.0 if wound else max(0.0, label.material.number("Sigma"))


def _share(draft: Draft, circuit: Record, coil: Table, turns: float, labels: list[Label]) -> None:
    """These labels carry `turns` times the current in all, their materials' own included."""
    sketch, metres = draft.sketch, draft.model.metres
    loops = [np.concatenate([face.halves for face in draft.regions[label]]) for label in labels]
    weights, given = (np.array(list(map(of, labels))) for of in (_conductivity, density_of))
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
