"""Small FEMM models, written as FEMM saves them."""

import tempfile
from pathlib import Path

import numpy as np

import solver
from solver.input.femm.translation import PROBLEM, translate

MU0 = 4e-7 * np.pi
TRIALS = Path(__file__).parent / "fixtures" / "trials"


def from_text(text):
    return translate(text.encode())


class Fem:
    """Points are complex numbers. A property goes by the number that adding it gives."""

    def __init__(self, **header):
        self.header = {"Format": 4.0, "Frequency": 0, "LengthUnits": "meters", "Depth": 1} | header
        self.records = {"Point": [], "Bdry": [], "Block": [], "Circuit": []}
        self.points, self.segments, self.arcs, self.holes, self.labels = {}, [], [], [], []
        self.air = self.add("Block", "Air")

    def add(self, kind, name, table=(), **values):
        lines = [f'<{kind}Name> = "{name}"', *(f"<{k}> = {v}" for k, v in values.items())]
        if kind == "Block":
            lines += [f"<BHPoints> = {len(table)}", *(f"  {b}\t{h}" for b, h in table)]
        self.records[kind].append([f"<Begin{kind}>", *lines, f"<End{kind}>"])
        return len(self.records[kind])

    def point(self, z, record=0):
        z = complex(np.round(complex(z), 13)) + 0
        entry = self.points.setdefault(z, [len(self.points), 0])
        entry[1] = record or entry[1]
        return entry[0]

    def line(self, a, b, record=0):
        self.segments.append([self.point(a), self.point(b), -1, record, 0, 0])

    def arc(self, a, b, angle, record=0, step=5):
        self.arcs.append([self.point(a), self.point(b), angle, step, record, 0, 0])

    def circle(self, centre, radius, record=0, other=None, step=5):
        self.arc(centre + radius, centre - radius, 180, record, step)
        self.arc(centre - radius, centre + radius, 180, other or record, step)

    def box(self, low, high, records=(0, 0, 0, 0)):
        """The records are for the bottom, the right, the top and the left."""
        corners = [low, complex(high.real, low.imag), high, complex(low.real, high.imag), low]
        for a, b, record in zip(corners, corners[1:], records, strict=False):
            self.line(a, b, record)

    def label(self, z, material, circuit=0, direction=0, group=0, turns=1, flags=0):
        formula = [f'"{direction}"'] if isinstance(direction, str) else []
        angle = 0 if formula else direction
        row = [z.real, z.imag, material, -1, circuit, angle, group, turns, flags, *formula]
        self.labels.append(row)

    @property
    def text(self):
        lines = [f"[{key}] = {value}" for key, value in self.header.items()]
        for kind, records in self.records.items():
            lines += [f"[{kind}Props] = {len(records)}", *(f"  {x}" for r in records for x in r)]
        tables = {
            "Points": [[z.real, z.imag, record, 0] for z, (_, record) in self.points.items()],
            "Segments": self.segments,
            "ArcSegments": self.arcs,
            "Holes": [[z.real, z.imag, 0] for z in self.holes],
            "BlockLabels": self.labels,
        }
        for name, rows in tables.items():
            lines += [f"[Num{name}] = {len(rows)}", *("\t".join(map(str, row)) for row in rows)]
        return "\n".join(lines) + "\n"

    def load(self, more="", **parameters):
        """`more` is added to the problem file that it converts to."""
        with tempfile.TemporaryDirectory() as folder:
            for name, text in from_text(self.text).files.items():
                Path(folder, name).write_text(text + more if name == PROBLEM else text, "utf-8")
            return solver.load(Path(folder, PROBLEM), parameters)

    def solve(self, *probes, more="", parameters=None, **settings):
        """Probes are named by their place in the list."""
        more += "\n[probe]\n" + "".join(
            f"{k} = [{z.real}, {z.imag}]\n" for k, z in enumerate(probes)
        )
        settings = {"degree": 2, "max_levels": 1, "bound": True} | settings
        return solver.solve(self.load(more, **parameters or {}), **settings).summary


def tube(name="wire", **header):
    """3 turns of 2 A in a tube from radius 1 to 2, with a hole inside, and A = 0 at radius 5."""
    model = Fem(**header)
    for radius, record in ((1, 0), (2, 0), (5, model.add("Bdry", "A=0", BdryType=0))):
        model.circle(0j, radius, record)
    copper = model.add("Block", name, LamType=3, LamFill=0.4, Mu_x=7, J_re=9)
    model.holes.append(0j)
    model.label(1.5j, copper, model.add("Circuit", name, TotalAmps_re=2, CircuitType=1), turns=3)
    model.label(9 + 0j, model.air, flags=2)
    return model


TUBE = 9 * MU0 / (2 * np.pi) * (np.log(2.5) + (np.log(2) + 3 / 4) / 9)  # its inductance per metre


def compass(kind, direction=40, field=0.5, outer=None):
    """A round magnet of 1 T inside an air gap: whole if `kind` is None, or else its upper half.

    Outside is a uniform field, or a ring magnet with the direction `outer`.
    """
    model = Fem(LengthUnits="centimeters", Depth=10)
    magnet = model.add("Block", "magnet", H_c=1 / MU0)
    gap = model.add("Bdry", "slide", BdryType=7 if kind == 5 else 6, innerangle=0, outerangle=0)
    rim = model.add("Bdry", "rim", BdryType=0, A_2=field / 100)
    for radius, record in ((1, 0), (1.5, gap), (2, gap), (2.5, 0), (3, rim)):
        model.arc(radius, -radius, 180, record)
        if not kind:
            model.arc(-radius, radius, 180, record)
    for a, b in ((0, 1), (1, 1.5), (2, 2.5), (2.5, 3)) if kind else ():
        side = model.add("Bdry", f"side {a}", BdryType=kind)
        model.line(a, b, side)
        model.line(-b, -a, side)
    model.label(0.5j, magnet, direction=direction, group=1)
    model.label(1.2j, model.air)
    model.label(2.2j, model.air)
    model.label(2.7j, magnet if outer else model.air, direction=outer or 0)
    return model


def slab(h, along="y", top=None, table=(), **material):
    """The unit square, in a uniform H that a mixed condition gives."""
    model = Fem(**top or {})
    held, driven = model.add("Bdry", "held"), model.add("Bdry", "driven", BdryType=2, c1=h)
    model.box(0j, 1 + 1j, (0, driven, 0, held) if along == "y" else (driven, 0, held, 0))
    model.label(0.5 + 0.5j, model.add("Block", "steel", table, **material), direction=90)
    return model


def in_open_space(model, radius=3, image=1):
    """With Kelvin's second disc, or half disc."""
    first, second = (model.add("Bdry", name, BdryType=4) for name in ("one", "other"))
    if model.header.get("ProblemType") == "axisymmetric":
        model.header |= {"extZo": 10, "extRo": image, "extRi": radius}
        for centre, r in ((0j, radius), (10j, image)):
            model.arc(centre - r * 1j, centre + r * 1j, 180, first)
            model.line(centre - r * 1j, centre + r * 1j)
    else:
        model.circle(0j, radius, first, second)
        model.circle(10j, image, first, second)
        model.point(10j, model.add("Point", "zero"))
    model.label(10j + image / 2, model.air, flags=1)
    model.label(complex(0.9 * radius), model.air)
    return model
