"""Pictures of the regions and the boundaries by name, of a solved problem or of a mesh file."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from solver.output.pictures import charts, plane
from solver.output.pictures.scene import Scene
from solver.output.pictures.sheet import Sheet, Side, framed, lines, titled
from solver.storage.tables import Json

TITLE = "The problem as it was understood"
MOST_ENTRIES = 24  # of each kind in a legend
MOST_NAMES = 60  # that are written into their regions
STROKES = ["#e00000", "#0072B2", "#009E73", "#9b30b0", "#E69F00", "#56B4E9", "#000000"]


def of_problem(scene: Scene) -> Figure:
    """The regions with their currents and magnets, and the boundaries with their conditions."""
    whole, device = scene.sheet.frame(), scene.frame
    closer = np.ptp(device, axis=0).prod() < 0.5 * np.ptp(whole, axis=0).prod()
    frames = [whole, device] if closer else [whole]
    fig, axes = draw(scene.sheet, scene.regions, scene.sides, frames, scene.axes)
    _magnets(axes[-1], scene, np.ptp(frames[-1], axis=0).max())
    plane.mark_lines(axes[-1], scene)
    titled(fig, f"{TITLE}, whole and close up" if closer else TITLE, scene.remark)
    return fig


def draw(
    sheet: Sheet,
    regions: list[Json],
    sides: list[Side],
    frames: list[np.ndarray],
    labels: Sequence[str],
) -> tuple[Figure, list[Axes]]:
    """The names go into the last frame."""
    entries = legend(regions, sides)
    rows = -(-len(entries) // 2)
    fig, axes = framed(frames, labels, 0.4, below=0.22 * rows + 0.25, least=9.5)
    for ax in axes:
        plane.fill(ax, sheet, charts.tints(regions))
        for side, colour in zip(sides, cycle(STROKES)):
            lines(ax, sheet.points[side.facets], color=colour, linewidth=2.5)
    _names(axes[-1], sheet, regions, frames[-1])
    fig.legend(handles=entries, loc="lower center", ncols=2, fontsize=8.5, frameon=False)
    return fig, axes


def legend(regions: list[Json], sides: list[Side]) -> list[Artist]:
    tints, entries = charts.tints(regions), list[Artist]()
    for region in regions[:MOST_ENTRIES]:
        facts = ", ".join(filter(None, map(region.get, ("law", "magnet", "source"))))
        text = _short(f"{region['name']}: {facts}" if facts else region["name"])
        entries.append(Patch(fc=tints[region["tag"]], ec="0.15", lw=0.7, label=text))
    for side, colour in zip(sides[:MOST_ENTRIES], cycle(STROKES)):
        entries.append(Line2D([], [], color=colour, linewidth=2.5, label=_short(side.text)))
    for items, kind in ((regions, "regions"), (sides, "boundaries")):
        if (more := len(items) - MOST_ENTRIES) > 0:
            entries.append(Patch(fc="none", label=f"and {more} more {kind}"))
    return entries


def _short(text: str, width: int = 64) -> str:
    return charts.plain(text if len(text) <= width else text[: width - 1] + "…")


def _names(ax: Axes, sheet: Sheet, regions: list[Json], frame: np.ndarray) -> None:
    """Those that would cover another are left out. A dot is a current towards the reader."""
    inches, taken = ax.bbox.width / ax.figure.dpi / np.ptp(frame[:, 0]), np.zeros((0, 4))
    shown = [region for region in regions[:MOST_NAMES] if region["tag"] in sheet.loops]
    anchors = [(anchor, r) for r in shown if (anchor := sheet.anchor(r["tag"], frame))]
    paper = {"fc": "white", "ec": "none", "alpha": 0.65, "pad": 0.8}
    style: Json = {"ha": "center", "va": "center", "fontsize": 9, "zorder": 6, "bbox": paper}
    for (place, room), region in sorted(anchors, key=lambda anchor: -anchor[0][1]):
        sign = {1: "⊙ ", -1: "⊗ "}.get(region.get("towards", 0), "")
        text, sides = sign + _short(region["name"], 22), np.ptp(sheet.box([region["tag"]]), axis=0)
        halves = np.array([0.037 * len(text), 0.07]) / inches
        upright = bool(halves[0] > room and sides[1] > 1.5 * sides[0])
        halves = halves[::-1] if upright else halves
        covers = (abs(taken[:, :2] - place) < taken[:, 2:] + halves).all(axis=1).any()
        if room * inches > 0.02 and not covers:
            taken = np.vstack([taken, [*place, *halves]])
            ax.text(place[0], place[1], text, rotation=90 if upright else 0, **style)


def _magnets(ax: Axes, scene: Scene, size: float) -> None:
    for region in scene.regions:
        rows, spaced = np.array(region.get("arrows", [])).reshape(-1, 4), list[np.ndarray]()
        rows[:, :2] *= scene.scale
        for row in rows:
            if all(np.linalg.norm(row[:2] - other[:2]) > 0.07 * size for other in spaced):
                spaced.append(row)
        if spaced:
            style: Json = {"angles": "xy", "scale_units": "inches", "units": "inches", "zorder": 5}
            style |= {"scale": 3.2, "width": 0.025, "color": "#a00000", "pivot": "middle"}
            ax.quiver(*np.transpose(spaced), **style)
