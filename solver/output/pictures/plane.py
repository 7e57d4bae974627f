"""Pictures of a field and of the mesh in the plane."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.ticker import MaxNLocator

from solver.output.pictures import charts
from solver.output.pictures.scene import Scene
from solver.output.pictures.sheet import Sheet, framed, lines, titled
from solver.storage.tables import Json

LINES = 15  # of flux, or contours


def field(scene: Scene, name: str) -> Figure:
    """One of the scene's fields, or its length, with the contours of u or the flux lines."""
    sheet, physics, frame = scene.sheet, scene.physics, scene.frame
    fig, (ax,) = framed([frame], scene.axes, right=1.35)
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
    levels = MaxNLocator(32, steps=[1, 2, 2.5, 5, 10]).tick_values(
        low, high if high > low else low + 1
    )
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
    mark_lines(ax, scene)
    titled(fig, f"{label}, with {physics.contours}", scene.remark)
    return fig


def mesh(scene: Scene) -> Figure:
    sheet, arrays = scene.sheet, scene.arrays
    fig, (ax,) = framed([scene.frame], scene.axes, right=0.4)
    fill(ax, sheet, charts.tints(scene.regions))
    edges = arrays["edges"] if "edges" in arrays else arrays["cells"][:, [0, 1, 1, 2, 2, 0]]
    ends = np.sort(edges.reshape(-1, 2)).astype(np.int64)
    keys = np.sort(ends[:, 0] * len(sheet.points) + ends[:, 1])
    edges = np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], len(sheet.points)))
    count = len(arrays["cells"])
    width = float(np.clip(25 / count**0.5, 0.08, 0.6))
    lines(ax, sheet.points[edges], color="0.1", linewidth=width)
    lines(ax, sheet.points[arrays["dirichlet"]], color="red", linewidth=2)
    ends = sheet.points[arrays["dirichlet"]].reshape(-1, 2)
    title = f"The last mesh: {count:,} cells."
    if ((ends >= scene.frame[0]) & (ends <= scene.frame[1])).all(axis=1).any():
        title += " Where u is given, the boundary is red."
    titled(fig, title, scene.remark)
    return fig


def fill(ax: Axes, sheet: Sheet, tints: dict[int, str]) -> None:
    for region in sheet.loops:
        ax.add_artist(PathPatch(sheet.outline(region), fc=tints[region], ec="0.15", lw=0.7))


def mark_lines(ax: Axes, scene: Scene) -> None:
    """Where the problem's lines run."""
    for line in scene.problem["lines"]:
        path = scene.scale * np.array(line["path"])
        style: Json = {"scalex": False, "scaley": False, "zorder": 4}
        ax.plot(*path.T, color="white", linewidth=2.4, **style)
        ax.plot(*path.T, "--", color="#006d5b", linewidth=1.2, **style)
        head = {"arrowstyle": "-|>", "color": "#006d5b", "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", path[-1], path[-2], arrowprops=head, zorder=4)
        name, paper = charts.plain(line["name"]), {"fc": "white", "ec": "none", "pad": 0.8}
        ax.annotate(
            name, tuple(_free_place(ax, path)), color="#006d5b", fontsize=9, zorder=4, bbox=paper
        )


def _free_place(ax: Axes, path: np.ndarray) -> np.ndarray:
    """The first of some places along a path that is clear of other labels, or else the clearest."""
    steps = np.array([1, 6, 2, 5, 3, 4, 0, 7]) / 8 * (len(path) - 1)
    places = np.column_stack([np.interp(steps, np.arange(len(path)), x) for x in path.T])
    labels = [getattr(text, "xy", text.get_position()) for text in ax.texts if text.get_text()]
    inches = ax.bbox.width / ax.figure.dpi / np.ptp(ax.get_xlim())
    # Labels are far wider than they are high.
    gaps = abs(places[:, None] - np.reshape(labels, (-1, 2))) * inches / [0.9, 0.3]
    return places[gaps.max(axis=2).min(axis=1, initial=1).argmax()]
