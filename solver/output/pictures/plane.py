"""Pictures in the plane: of a field, of the mesh, and of the regions and boundaries by name."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.ticker import MaxNLocator

from solver.output.pictures import charts
from solver.output.pictures.charts import Picture, titled
from solver.output.pictures.scene import Scene, Sheet
from solver.storage.tables import Json

LINES = 15  # of flux, or contours
TITLE = "The problem as it was understood"
MOST_ENTRIES = 24  # of each kind in a legend
MOST_NAMES = 60  # that are written into their regions
STROKES = ["#e00000", "#0072B2", "#009E73", "#9b30b0", "#E69F00", "#56B4E9", "#000000"]


def field(scene: Scene, name: str) -> Figure:
    """One of the scene's fields, or its length, with the contours of u or the flux lines."""
    sheet, physics, frame = scene.sheet, scene.physics, scene.frame
    fig, (ax,) = _framed([frame], scene.axes, right=1.35)
    values, seen = scene.arrays[name], sheet.within(frame)
    seen |= not seen.any()
    label, shown = physics.label(name, values.ndim > 1), np.unique(sheet.cut.triangles[seen])
    if name in ("u", "flux_function"):
        values, colours = values[sheet.origins], colormaps["viridis"]
        low, high = values[shown].min(), values[shown].max()
    else:
        values = np.nan_to_num(np.linalg.norm(values, axis=1) if values.ndim > 1 else values)
        low, high, colours = 0, charts.top(values[seen], sheet.areas[seen]), charts.FIRE
        values = sheet.smoothed(values)
    high = high if high > low else low + 1
    levels = MaxNLocator(32, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    beyond = "max" if values[shown].max() > levels[-1] else "neither"
    clipped = np.clip(values, levels[0], None if beyond == "max" else levels[-1])
    bands = ax.tricontourf(sheet.cut, clipped, levels, cmap=colours, extend=beyond)
    inch = fig.dpi / ax.bbox.width
    place = ax.inset_axes((1 + 0.2 * inch, 0, 0.22 * inch, 1))
    ticks = np.array(MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(levels[0], levels[-1]))
    # A tick beyond the scale would be drawn at its end.
    inside = abs(ticks - (levels[0] + levels[-1]) / 2) < 0.500001 * (levels[-1] - levels[0])
    fig.colorbar(bands, place, label=label, ticks=ticks[inside], spacing="proportional")

    heights = scene.arrays.get("flux_function", scene.arrays["u"])[sheet.origins]
    if np.ptp(heights[shown]) > 1e-12 * abs(heights).max():
        even = np.linspace(heights[shown].min(), heights[shown].max(), 2 * LINES + 1)[1::2]
        colour = "white" if colours is not charts.FIRE else "0.12"
        ax.tricontour(sheet.cut, heights, even, colors=colour, linewidths=0.55, linestyles="-")
    for region in sheet.loops:
        ax.add_artist(PathPatch(sheet.outline(region), fill=False, ec="#123a63", lw=1.0, zorder=3))
    _mark_lines(ax, scene)
    titled(fig, f"{label}, with {physics.contours}", scene.remark)
    return fig


def mesh(scene: Scene) -> Figure:
    sheet, arrays = scene.sheet, scene.arrays
    fig, (ax,) = _framed([scene.frame], scene.axes, right=0.4)
    _fill(ax, scene)
    edges = arrays["edges"] if "edges" in arrays else arrays["cells"][:, [0, 1, 1, 2, 2, 0]]
    ends = np.sort(edges.reshape(-1, 2)).astype(np.int64)
    keys = np.sort(ends[:, 0] * len(sheet.points) + ends[:, 1])
    edges = np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], len(sheet.points)))
    count = len(arrays["cells"])
    width = float(np.clip(25 / count**0.5, 0.08, 0.6))
    _segments(ax, sheet.points[edges], color="0.1", linewidth=width)
    _segments(ax, sheet.points[arrays["dirichlet"]], color="red", linewidth=2)
    ends = sheet.points[arrays["dirichlet"]].reshape(-1, 2)
    title = f"The last mesh: {count:,} cells."
    if ((ends >= scene.frame[0]) & (ends <= scene.frame[1])).all(axis=1).any():
        title += " Where u is given, the boundary is red."
    titled(fig, title, scene.remark)
    return fig


def regions(scene: Scene) -> Figure:
    """With their currents and magnets, and the boundaries with their conditions."""
    fig = named_regions(scene, scene.frame, 0.5)
    titled(fig, f"{TITLE}, whole and close up" if len(fig.axes) > 1 else TITLE, scene.remark)
    return fig


def named_regions(scene: Scene, device: np.ndarray, share: float) -> Figure:
    """The frame of the `device` gets axes of its own, if it fills less than this share of all."""
    whole, entries = scene.sheet.frame(), legend(scene)
    closer = np.ptp(device, axis=0).prod() < share * np.ptp(whole, axis=0).prod()
    frames = [whole, device] if closer else [whole]
    rows = -(-len(entries) // 2)
    fig, axes = _framed(frames, scene.axes, 0.4, below=0.22 * rows + 0.25, least=9.5)
    for ax in axes:
        _fill(ax, scene)
        for facets, colour in zip(scene.sides.values(), cycle(STROKES)):
            _segments(ax, scene.points[facets], color=colour, linewidth=2.5)
    _names(axes[-1], scene.sheet, scene.regions, frames[-1])
    _magnets(axes[-1], scene, np.ptp(frames[-1], axis=0).max())
    _mark_lines(axes[-1], scene)
    fig.legend(handles=entries, loc="lower center", ncols=2, fontsize=8.5, frameon=False)
    return fig


def legend(scene: Scene) -> list[Artist]:
    tints, entries = charts.tints(scene.regions), list[Artist]()
    for region in scene.regions[:MOST_ENTRIES]:
        facts = ", ".join(filter(None, map(region.get, ("law", "magnet", "source"))))
        text = _short(f"{region['name']}: {facts}" if facts else region["name"])
        entries.append(Patch(fc=tints[region["tag"]], ec="0.15", lw=0.7, label=text))
    for text, colour in zip([*scene.sides][:MOST_ENTRIES], cycle(STROKES)):
        entries.append(Line2D([], [], color=colour, linewidth=2.5, label=_short(text)))
    for items, kind in ((scene.regions, "regions"), (scene.sides, "boundaries")):
        if (more := len(items) - MOST_ENTRIES) > 0:
            entries.append(Patch(fc="none", label=f"and {more} more {kind}"))
    return entries


def _short(text: str, width: int = 64) -> str:
    return charts.literal(text if len(text) <= width else text[: width - 1] + "…")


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


def _fill(ax: Axes, scene: Scene) -> None:
    sheet, tints = scene.sheet, charts.tints(scene.regions)
    for region in sheet.loops:
        ax.add_artist(PathPatch(sheet.outline(region), fc=tints[region], ec="0.15", lw=0.7))


def _mark_lines(ax: Axes, scene: Scene) -> None:
    """Where the problem's lines run."""
    for line in scene.problem["lines"]:
        path = scene.scale * np.array(line["path"])
        style: Json = {"scalex": False, "scaley": False, "zorder": 4}
        ax.plot(*path.T, color="white", linewidth=2.4, **style)
        ax.plot(*path.T, "--", color="#006d5b", linewidth=1.2, **style)
        head = {"arrowstyle": "-|>", "color": "#006d5b", "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", path[-1], path[-2], arrowprops=head, zorder=4)
        name, place = charts.literal(line["name"]), tuple(_free_place(ax, path))
        paper = {"fc": "white", "ec": "none", "pad": 0.8}
        ax.annotate(name, place, color="#006d5b", fontsize=9, zorder=4, bbox=paper)


def _free_place(ax: Axes, path: np.ndarray) -> np.ndarray:
    """The first of some places along a path that is clear of other labels, or else the clearest."""
    steps = np.array([1, 6, 2, 5, 3, 4, 0, 7]) / 8 * (len(path) - 1)
    places = np.column_stack([np.interp(steps, np.arange(len(path)), x) for x in path.T])
    labels = [getattr(text, "xy", text.get_position()) for text in ax.texts if text.get_text()]
    inches = ax.bbox.width / ax.figure.dpi / np.ptp(ax.get_xlim())
    # Labels are far wider than they are high.
    gaps = abs(places[:, None] - np.reshape(labels, (-1, 2))) * inches / [0.9, 0.3]
    return places[gaps.max(axis=2).min(axis=1, initial=1).argmax()]


def _framed(
    frames: list[np.ndarray], labels: list[str], right: float, below: float = 0, least: float = 6.8
) -> tuple[Figure, list[Axes]]:
    """A figure with axes of true scale for each frame. The other lengths are room, in inches.

    Sizes are worked out here, since Matplotlib's layouts draw everything twice.
    """
    ratios = [float(np.divide(*np.ptp(frame, axis=0))) for frame in frames]
    height = min(6.0, (7.0 if len(frames) == 1 else 9.5) / sum(ratios))
    width = max(height * sum(ratios) + 0.95 * len(frames) + right, least)
    fig, axes = Picture(figsize=(width, height + below + 1.4)), []
    left = (width - height * sum(ratios) - 0.95 * len(frames) - right) / 2
    for frame, ratio in zip(frames, ratios, strict=True):
        place = np.array([left + 0.95, below + 0.65, height * ratio, height])
        ax = fig.add_axes(tuple(place / np.tile(fig.get_size_inches(), 2)))
        ax.set(xlim=frame[:, 0], ylim=frame[:, 1], xlabel=labels[0], ylabel=labels[1])
        ax.set_aspect("equal")
        ax.ticklabel_format(scilimits=(-3, 5))
        left += 0.95 + height * ratio
        axes.append(ax)
    return fig, axes


def _segments(ax: Axes, segments: np.ndarray, **style: Any) -> None:
    """Segments [segment, end, coordinate], as few paths, which is far quicker than a collection."""
    for start in range(0, len(segments), 50_000):
        batch = np.pad(segments[start : start + 50_000], [(0, 0), (0, 1), (0, 0)], "constant")
        batch[:, -1] = np.nan
        ax.plot(*batch.reshape(-1, 2).T, scalex=False, scaley=False, **style)
