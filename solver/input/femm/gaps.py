"""Air gaps. Each is filled with two rings of air, which are paired along its middle circle."""

import numpy as np

from solver.input.femm.draft import Draft, Drawing, Table, listed, written
from solver.input.femm.reading import AIR_GAP, Label, Record, fault
from solver.input.femm.regions import components_of, is_vacuum
from solver.input.femm.sketch import centre_of

SIDES = ("inner", "outer")


class Gap:
    """`sectors` of it make the circle, and `radius` is its middle's.

    Attributes:
        angles: The names of the inner and the outer one.
        arcs, ends: On each of its circles, the arcs in anticlockwise order, and their outer points.
    """

    def __init__(self, draft: Draft, record: Record, arcs: np.ndarray, suffix: str) -> None:
        def refusal(text: str) -> Exception:
            return fault(record.line, f"The air gap {record.name!r:.60} {text}")

        sketch, self.name, self.sign = draft.sketch, f"gap{suffix}", AIR_GAP[record.kind]
        x, angles = sketch.at(2 * arcs, [0, 0.5, 1]), sketch.angles[2 * arcs]
        if draft.model.axisymmetric or not angles.all():
            raise refusal("needs arcs, in a planar problem.")
        centres = centre_of(x[:, 0], x[:, 2], angles)
        centre, least = complex(np.average(centres, weights=angles)), abs(x - centres[0]).min()
        scatter = np.clip(2 * abs(centres - centre).max(), 1e-13 * least, 1e-3 * least)
        self.centre = 0j if abs(centre) < scatter else centre  # as far as the arcs agree on one
        radii = abs(x - self.centre)
        self.radius, self.width = float(radii.min() + radii.max()) / 2, float(np.ptp(radii))
        inner, strays = radii[:, 1] < self.radius, self.width / 4 + 1e-7 * self.radius
        if inner.all() or not inner.any() or (abs(radii - self.radius) <= strays).any():
            raise refusal("needs arcs on two circles about one centre.")
        spans = np.degrees([angles[inner].sum(), angles[~inner].sum()])
        self.sectors = max(1, round(360 / spans.mean()))
        if abs(spans * self.sectors / 360 - 1).max() > 1e-3 or self.sign**self.sectors < 0:
            raise refusal(
                f"spans {spans[0]:.6g} degrees inside and {spans[1]:.6g} outside. The two must be "
                "equal, and divide 360, or 180 if it is antiperiodic."
            )
        self.arcs, self.ends = [], []
        for circle in (arcs[inner].tolist(), arcs[~inner].tolist()):
            leaving, chain = {sketch.edges[arc].start: arc for arc in circle}, []
            first = point = min(leaving.keys() - {sketch.edges[a].end for a in circle} or leaving)
            while point in leaving:
                chain.append(leaving.pop(point))
                point = sketch.edges[chain[-1]].end
            if len(chain) < len(circle) or (self.sectors == 1) != (point == first):
                raise refusal("needs an unbroken run of arcs on each circle.")
            self.arcs.append(chain)
            self.ends.append((first, point))
        self.angles = [draft.parameters.unique(f"{side}_angle{suffix}") for side in SIDES]
        draft.groups.unique(self.name)  # before a material takes one of its names
        for side, angle in zip(SIDES, self.angles, strict=True):
            draft.tables["parameters"][angle] = record.number(f"{side}angle")
            for word in ("0", "1", "start", "end"):
                draft.groups.unique(f"{self.name}_{side}_{word}")


def gaps_of(draft: Draft) -> list[Gap]:
    properties = enumerate(draft.sketch.edges_with(AIR_GAP).items(), 1)
    return [Gap(draft, p, np.array(arcs), f"_{k}" if k > 1 else "") for k, (p, arcs) in properties]


def add_gap(draft: Draft, gap: Gap) -> None:
    """The rings meet without sharing nodes. Their arcs there are the groups gap_inner_0 and
    gap_outer_0, and likewise with 1, which have opposite signs in an antiperiodic gap.
    """
    drawing, name, sign = draft.drawing, gap.name, gap.sign
    span, closed = 360 / gap.sectors, gap.sectors == 1
    first, second = np.angle(draft.sketch.points[[a for a, _ in gap.ends]] - gap.centre, deg=True)
    values = ", ".join(f"{a} = {written(draft.tables['parameters'][a])}" for a in gap.angles)
    slant = min(np.degrees(gap.width / gap.radius), span) / 8
    drawing.lines += [
        "\n// An air gap. Its parts stay as drawn, and the angles shift their pairing.",
        "// A small turn would leave a sliver, so the inner ring's sides slant by it instead.",
        f"DefineConstant[ {values} ];",
        f"_turn = {' - '.join(gap.angles)} + {written(first - second)};",
        f"_sectors = Floor((_turn + {slant:.2g}) / {span!r});",
        f"_rest = {'0' if closed else f'_turn - _sectors * {span!r}'};",
        f"_aligned = _rest < {slant:.2g};",
        f"_cut = _aligned ? {span / 2!r} : _rest;",
    ]
    inner_start = f"{written(first)} - _aligned * _rest"
    outer_start = written(second) + (" + _turn" if closed else "")
    centre = drawing.point(gap.centre)
    ring, inner = _ring(drawing, gap, 0, centre, inner_start, f"{span!r} - _cut")
    other_ring, outer = _ring(drawing, gap, 1, centre, outer_start, "_cut")
    drawing.group("Surface", name, [ring, other_ring])
    draft.tables["region"][name] = {"relative_permeability": 1}

    def slots(*pairs: tuple[str, list[int], list[int]]) -> list[str]:
        return [
            f'  Physical Curve(Sprintf("{name}_{side}_%g", {slot})) = {listed(tags)};'
            for slot, *both in pairs
            for side, tags in zip(SIDES, both, strict=True)
        ]

    odd = "(_sectors % 2 != 0)" if sign < 0 else "0"
    aligned = slots(("0", inner[0], outer[0]), ("1", inner[1], outer[1]))
    if sign < 0:
        aligned = slots((odd, inner[0] + inner[1], outer[0] + outer[1]))
    crossed = slots((odd, inner[0], outer[1]), (f"1 - {odd}", inner[1], outer[0]))
    drawing.lines += ["If (_aligned)", *aligned, "Else", *crossed, "EndIf"]
    for side in () if closed else SIDES:
        draft.pair(f"{name}_{side}_start", f"{name}_{side}_end", sign)
    keys = {"optional": True} if sign < 0 else {}
    for slot in (0, 1):
        draft.pair(f"{name}_inner_{slot}", f"{name}_outer_{slot}", sign**slot, **keys)


def _ring(
    drawing: Drawing, gap: Gap, side: int, centre: int, start: str, cut: str
) -> tuple[int, list[list[int]]]:
    """Its surface, and its arcs on the middle circle before and after the cut."""
    span, parts = 360 / gap.sectors, 2 if gap.sectors < 3 else 1
    stops = ["0", f"({cut}) / 2", cut, f"({cut} + {span!r}) / 2", repr(span)][:: 3 - parts]
    x, y, r = map(written, (gap.centre.real, gap.centre.imag, gap.radius))
    points = []
    for stop in stops if gap.sectors > 1 else stops[:-1]:
        drawing.lines.append(f"_phi = ({start} + {stop}) * Pi / 180;")
        points.append(drawing.point(f"{x} + {r} * Cos(_phi), {y} + {r} * Sin(_phi)"))
    ends = zip(points[: 2 * parts], [*points[1:], points[0]], strict=False)
    middle = [drawing.curve(a, centre, b) for a, b in ends]
    rim = drawing.curves(2 * arc for arc in gap.arcs[side])
    loops = [rim, middle] if side else [middle, rim]
    if gap.sectors > 1:
        first, last = (drawing.curve(drawing.corner(gap.ends[side][k]), points[k]) for k in (0, -1))
        loops = [[*rim, last, *(-tag for tag in middle[::-1]), -first]]
        drawing.group("Curve", f"{gap.name}_{SIDES[side]}_start", [first])
        drawing.group("Curve", f"{gap.name}_{SIDES[side]}_end", [last])
    return drawing.surface(loops), [middle[:parts], middle[parts:]]


def add_torque(draft: Draft, gap: Gap, paired: set[int]) -> None:
    """On all that lies inside the gap, as FEMM's air-gap torque is. `paired` are half-edges."""
    sketch, arcs = draft.sketch, {2 * arc for arc in gap.arcs[0]}
    wires = sketch.points[[k for k, record in sketch.marked if record.number("I_re")]]
    wired = (abs(wires - gap.centre) < gap.radius).any()
    is_air: dict[Label, bool] = {}
    for label, faces in draft.regions.items():
        halves = np.concatenate([face.halves for face in faces])
        within = abs(sketch.points[sketch.tails[halves]] - gap.centre) < gap.radius
        if within.all():
            # Air along the gap is left out, so that the stress is averaged over all of its width.
            rim = {half for half in halves.tolist() if not draft.faces.meshed(half ^ 1)}
            free = rim & arcs and rim <= arcs | paired and not any(face.loose for face in faces)
            is_air[label] = bool(free and is_vacuum(label) and not wired)
        elif within.any():
            text = "A default label lies on both sides of the air gap, so no torque is reported."
            return draft.warnings.append(text)
    body = [label for label, air in is_air.items() if not air] or is_air
    table: Table = {"torque": [draft.names[label] for label in body], "whole": True}
    if gap.centre:
        table["about"] = components_of(gap.centre * draft.model.metres)
    draft.tables["quantity"][draft.answers.unique(f"{gap.name}_torque")] = table
