"""A model as the files of a problem."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from solver.input import toml
from solver.input.femm import MAX_MEGABYTES
from solver.input.femm.circuits import Currents, currents_of
from solver.input.femm.conditions import Table, boundaries_of, points_of
from solver.input.femm.drawing import Drawing
from solver.input.femm.faces import Face, Faces
from solver.input.femm.gaps import Gap, gaps_of
from solver.input.femm.kelvin import opened
from solver.input.femm.materials import is_vacuum, label_keys, law_of
from solver.input.femm.names import Names, parameter_names
from solver.input.femm.pairs import (
    Motion,
    made_congruent,
    pairs_of,
    periodic_edges,
    sign_of,
)
from solver.input.femm.reading import parse
from solver.input.femm.records import Label, Model, fault
from solver.input.femm.sketch import SAME, sketch_of
from solver.input.text import decode, read_bytes

PROBLEM, DRAWING = "problem.toml", "drawing.geo"
# Forecasts spend too many cells on machines with saturated corners, so the marking is bold instead.
_MARKING = {"degree": 4, "theta": 0.85, "growth": 1.1, "split": "all"}
SETTINGS = _MARKING | {"accuracy": 1e-3}
# For sheets on edge with a curve, the bound is too slow and too wide to stop on.
BY_ESTIMATE = _MARKING | {"rtol": 5e-3, "bound": True}
_PAIRED = {1: "periodic", -1: "antiperiodic"}


@dataclass(frozen=True)
class Translation:
    """`files` are texts by name. The warnings also stand in the problem file, as comments."""

    files: dict[str, str]
    warnings: list[str]

    def write(self, folder: Path) -> None:
        for name, text in self.files.items():
            (folder / name).write_bytes(text.encode())


def translate(model: Path | bytes) -> Translation:
    """A .fem file, or its content."""
    return from_text(decode(read_bytes(model, MAX_MEGABYTES) if isinstance(model, Path) else model))


def from_text(text: str) -> Translation:
    with np.errstate(all="ignore"):
        return _Translator(parse(text)).result()


class _Translator:
    def __init__(self, model: Model) -> None:
        self._model, self._sketch = model, (sketch := sketch_of(model))
        self._faces = faces = Faces(sketch)
        self._gaps, periodic = gaps_of(model, sketch), periodic_edges(sketch)
        # The inner arcs have the gap on their right, and the outer ones on their left.
        sides = [2 * a + (a in gap.inner) for gap in self._gaps for a in gap.inner + gap.outer]
        self._warnings = faces.label(model, [faces.left[half] for half in sides])
        for half in (half for half in sides if not faces.meshed(half ^ 1)):
            raise fault(sketch.edges[half // 2].line, "This arc of an air gap borders no material.")
        self._rim, pairs, warnings = opened(model, sketch, faces, pairs_of(periodic, sketch, faces))
        self._motions, moved = made_congruent(sketch, pairs, self._gaps)
        self._warnings += warnings + [
            f"Paired sides did not quite match, so points were moved by up to {moved:.2g} "
            f"{model.unit}. The guarantee is for the geometry with them moved."
        ] * (moved > 100 * SAME * sketch.extent)

        self._regions: dict[Label, list[Face]] = {}
        for face in faces.all:
            if face.label:
                self._regions.setdefault(face.label, []).append(face)
        self._regions = dict(sorted(self._regions.items(), key=lambda item: item[0].number))
        self._drawing, self._files = Drawing(sketch), dict[str, str]()
        self._groups, self._parameter_names, self._answers = Names(), parameter_names(), Names()
        self._parameters: Table = {}
        self._settings = SETTINGS
        self._tables: dict[str, list[str]] = {}
        self._names: dict[Label, str] = {}

    def _add(self, kind: str, name: str, keys: Table, remark: str = "") -> None:
        self._tables.setdefault(kind, []).append(
            toml.table(keys, kind, name) + toml.comment(remark)
        )

    def result(self) -> Translation:
        model, sketch, faces = self._model, self._sketch, self._faces
        boundaries, warnings = boundaries_of(model, sketch, faces)
        currents = currents_of(model, sketch, self._regions)
        self._warnings += warnings + currents.warnings
        gap_names = self._reserved_for_gaps()
        self._add_regions(currents, {edge for _, edges in boundaries.values() for edge in edges})
        self._add_coils(currents)
        for record, (keys, edges) in boundaries.items():
            self._add("boundary", self._curves(record.name, edges), keys)
        if self._rim.edges:
            field = [round(part, 15) for part in (self._rim.applied.real, self._rim.applied.imag)]
            keys = {"open": True, "applied": field} if any(field) else {"open": True}
            remark = "In place of Kelvin's second disc."
            self._add("boundary", self._curves("rim", self._rim.edges), keys, remark)
        for motion in self._motions:
            self._add_pairs(motion)
        for gap, (name, angles) in zip(self._gaps, gap_names, strict=True):
            self._add_gap(gap, name, angles)
        points, warnings = points_of(model, sketch, faces, self._held(list(boundaries.values())))
        self._warnings += warnings
        names = Names()
        for name, keys in points:
            self._add("point", names.text(name), keys)
        files = {PROBLEM: self._problem(), DRAWING: self._drawing.text.lstrip()} | self._files
        return Translation(files, self._warnings)

    def _problem(self) -> str:
        model = self._model
        top: Table = {"physics": "magnetostatics", "geometry": "axisymmetric"}
        if not model.axisymmetric:
            depth = model.header.number("Depth", 1 / model.metres) * model.metres
            if not depth > 0:
                raise model.header.fault("Depth", "A planar model needs a positive depth.")
            top = {"physics": "magnetostatics", "depth": float(f"{depth:.15g}")}
        remarks = ["Translated from a FEMM model. Lengths are in metres, but for the drawing's."]
        text = "".join(map(toml.comment, remarks + self._warnings)) + toml.table(top)
        text += toml.table({"file": DRAWING, "unit": model.unit}, "mesh")
        text += toml.table(self._parameters, "parameters") * bool(self._parameters)
        for kind in ("region", "coil", "point", "boundary", "quantity"):
            text += "".join(self._tables.get(kind, []))
        return text + toml.table(self._settings, "solver")

    def _reserved_for_gaps(self) -> list[tuple[str, dict[str, float]]]:
        """Each gap's name and parameters. No other name may clash with what the drawing derives."""
        found = []
        for number, gap in enumerate(self._gaps, 1):
            suffix = f"_{number}" * (number > 1)
            for word in ("turn", "sectors", "aligned", "cut", "phi"):
                self._parameter_names.unique(f"gap{suffix}_{word}")
            angles = {}
            for side in ("inner", "outer"):
                name = self._parameter_names.unique(f"{side}_angle{suffix}")
                angles[name] = self._parameters[name] = gap.property.number(f"{side}angle")
                for word in ("0", "1", "start", "end"):
                    self._groups.unique(f"gap{suffix}_{side}_{word}")
            found.append((self._groups.unique(f"gap{suffix}"), angles))
        return found

    def _add_regions(self, currents: Currents, needed: set[int]) -> None:
        """A group for each label, each material and each of FEMM's groups."""
        surfaces = {
            label: [self._drawing.surface(face, needed) for face in faces]
            for label, faces in self._regions.items()
        }
        groups = {k: self._groups.unique(f"group_{k}") for k in sorted({a.group for a in surfaces})}
        records = dict.fromkeys(label.material for label in surfaces if label.material)
        materials, files = {record: self._groups.group(record.name) for record in records}, Names()
        for label, tags in surfaces.items():
            assert label.material
            self._names[label] = self._groups.unique(f"{materials[label.material]}_{label.number}")
            self._drawing.group("Surface", self._names[label], tags)
        for record, name in materials.items():
            own = (tag for a, tags in surfaces.items() if a.material is record for tag in tags)
            self._drawing.group("Surface", name, own)
            file = files.word(f"bh_{name}") + ".csv"
            keys, table, warnings = law_of(record, self._model, file)
            self._add("region", name, keys)
            if table and "sheets" in keys:
                self._settings = BY_ESTIMATE
            self._files |= {file: table} if table else {}
            self._warnings += [f"Material '{name}': {warning}" for warning in warnings]
        for group, name in groups.items():
            own = (tag for label, tags in surfaces.items() if label.group == group for tag in tags)
            self._drawing.group("Surface", name, own)
        for label, name in self._names.items():
            keys = label_keys(label, self._model)
            if density := currents.own[label]:
                keys["current_density"] = density
            if keys:
                self._add("region", name, keys)

    def _add_coils(self, currents: Currents) -> None:
        for circuit in self._model.circuits:
            keys: Table = {}
            for key, own in (("turns", currents.turns), ("density", currents.densities)):
                if circuit in own:
                    keys[key] = {self._names[label]: value for label, value in own[circuit].items()}
            if keys:
                parameter = self._parameter_names.word(circuit.name)
                self._parameters[parameter] = circuit.number("TotalAmps_re")
                self._add("coil", self._answers.text(circuit.name), keys | {"current": parameter})

    def _curves(self, name: str, edges: list[int]) -> str:
        name = self._groups.group(name)
        self._drawing.group("Curve", name, self._drawing.curves(2 * edge for edge in edges))
        return name

    def _add_pairs(self, motion: Motion) -> None:
        for sign, key in _PAIRED.items():
            if pairs := [pair for pair in motion.pairs if sign_of(pair.property) == sign]:
                name = pairs[0].property.name[:50] if len(pairs) == 1 else "side"
                start, end = (
                    self._curves(f"{name}_{word}", [h // 2 for side in sides for h in side.halves])
                    for word, sides in (
                        ("start", [pair.first for pair in pairs]),
                        ("end", [pair.second for pair in pairs]),
                    )
                )
                remark = f"FEMM's {', '.join(pair.property.name for pair in pairs)}."
                self._add("boundary", end, {key: start}, remark)

    def _add_gap(self, gap: Gap, name: str, angles: dict[str, float]) -> None:
        self._drawing.gap(gap, name, angles)
        self._add("region", name, {"relative_permeability": 1})
        for side in ("inner", "outer") * (gap.sectors > 1):
            self._add("boundary", f"{name}_{side}_end", {_PAIRED[gap.sign]: f"{name}_{side}_start"})
        for slot, sign in enumerate((1, gap.sign)):
            keys: Table = {_PAIRED[sign]: f"{name}_inner_{slot}"}
            self._add(
                "boundary",
                f"{name}_outer_{slot}",
                keys | ({"optional": True} if gap.sign < 0 else {}),
            )

        if not (body := self._body(gap)):
            self._warnings.append(
                "A default label lies on both sides of the air gap, so its torque is not reported."
            )
            return
        keys = {"torque": [self._names[label] for label in body]}
        if centre := gap.centre * self._model.metres:
            keys["about"] = [centre.real, centre.imag]
        remark = "On all that lies inside the gap, anticlockwise, as FEMM's air-gap torque is."
        self._add(
            "quantity", self._answers.unique(f"{name}_torque"), keys | {"whole": True}, remark
        )

    def _body(self, gap: Gap) -> list[Label]:
        """The labels inside the gap; none if one lies on both sides."""
        sketch, faces = self._sketch, self._faces
        paired = {h for m in self._motions for pair in m.pairs for s in pair[1:] for h in s.halves}
        arcs, inside, spared = {2 * arc for arc in gap.inner}, [], []
        wires = (p.at for p in self._model.points if p.property and p.property.number("I_re"))
        wired = any(abs(z - gap.centre) < gap.radius for z in wires)
        for label, own in self._regions.items():
            halves = np.concatenate([face.halves for face in own])
            within = abs(sketch.points[sketch.tails[halves]] - gap.centre) < gap.radius
            if within.any() and not within.all():
                return []
            inside += [label] * bool(within.all())
            # Air along the gap is left out, so that the stress is averaged over all of its width.
            rim = {half for half in halves.tolist() if not faces.meshed(half ^ 1)}
            free = rim & arcs and rim <= arcs | paired and not any(face.loose for face in own)
            spared += [label] * bool(free and is_vacuum(label) and not wired)
        return [label for label in inside if label not in spared] or inside

    def _held(self, boundaries: list[tuple[Table, list[int]]]) -> set[int] | None:
        """As `points_of` takes it."""
        sketch, links = (
            self._sketch,
            [m for m in self._motions for p in m.pairs if sign_of(p.property) < 0],
        )
        fixed = [edge for keys, edges in boundaries if "dirichlet" in keys for edge in edges]
        held = {point for edge in fixed for point in sketch.edges[edge][:2]}
        held |= {a for motion in links for a, b in motion.links if a == b}
        axis = self._model.axisymmetric and any(
            sketch.on_axis(half) for half in range(len(sketch.tails)) if self._faces.meshed(half)
        )
        springs = any("robin" in keys for keys, _ in boundaries)
        return held if held or links or axis or springs or self._rim.edges else None
