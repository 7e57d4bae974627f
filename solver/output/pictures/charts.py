"""The parts that all matplotlib figures share."""

import io
import warnings
from collections.abc import Iterable
from fractions import Fraction
from functools import partial
from itertools import chain, cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, style
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from solver.output.pictures import fonts
from solver.storage.folder import replacing
from solver.storage.tables import Json

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
MARKERS = "os^Dv<>p"
# Without its darkest reds, on which flux lines would not show.
FIRE = ListedColormap(colormaps["YlOrRd"](np.linspace(0, 0.82, 256)))
_TINTS = ["#b9cbe8", "#bfe3c7", "#e3c8ec", "#cfcfcf", "#a9dfe3", "#d9e6a3", "#c9c2f2", "#9fb6c9"]
_COPPERS = ["#fdd9a8", "#f6f0a8", "#f7b99a", "#e6c79c", "#f9c9d4", "#f2cf6b"]
_AIRS = ["#f4f7fb", "#fbf8f0", "#f1faf3"]
# Matplotlib's own settings for a while, not the user's. Make every figure within it.
default_style = partial(style.context, "default")


class Picture(Figure):
    """It shows itself in a notebook or a window, although pyplot has not made it."""

    @default_style()
    def draw(self, renderer: Any) -> None:
        super().draw(renderer)  # ticks are made only now

    def show(self, warn: bool = True) -> None:
        """In a window, which only pyplot can open."""
        from matplotlib import pyplot

        canvas = pyplot.figure(figsize=tuple(self.get_size_inches())).canvas
        canvas.figure = self
        self.set_canvas(canvas)
        pyplot.show()

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=100)
        return image.getvalue()


def figure(
    columns: int = 1, rows: int = 1, quick: bool = False, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A `quick` one has fixed margins, which spares drawing it twice."""
    width = 0.8 + 4.9 * columns
    fig = Figure(figsize=(width, 0.3 + 4.1 * rows), layout=None if quick else "constrained")
    axes = list(fig.subplots(rows, columns, squeeze=False, **sharing).ravel())
    if quick:
        fig.subplots_adjust(1.05 / width, 0.13, 1 - 0.25 / width, 0.91, 0.24)
    for ax in axes:
        ax.grid(color="0.9", linewidth=0.6)
        ax.set_axisbelow(True)
        ax.tick_params(which="minor", labelsize=6)  # labelled only on short logarithmic axes
    return fig, axes


def titled(fig: Figure, title: str, remark: str) -> None:
    height = fig.get_figheight()
    fig.text(0.5, 1 - 0.3 / height, title, ha="center", fontsize=13)
    fig.text(0.5, 1 - 0.55 / height, remark, ha="center", fontsize=9, color="0.3")


def literal(text: str) -> str:
    """A user's text as a label: not mathematics, and not hidden from the legend."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return (f"\u200b{text}" if text.startswith("_") else text).replace("$", r"\$")


def curve(ax: Axes, x: Iterable[Any], y: Iterable[Any], index: int, **options: Any) -> None:
    """The curve in the index-th style, without the points that the axes cannot show."""
    log = ax.get_yscale() == "log"
    points = [(a, b) for a, b in zip(x, y, strict=True) if b is not None and (b > 0 or not log)]
    if points:
        marker = MARKERS[(index + index // len(COLOURS)) % len(MARKERS)]
        look: Json = {"color": COLOURS[index % len(COLOURS)], "marker": marker, "markersize": 4}
        look |= {"linewidth": 1.2, "markevery": max(1, len(points) // 14)}
        ax.plot(*zip(*points, strict=True), **(look | options))


def band(ax: Axes, x: Any, low: Any, high: Any, index: int, colour: Any = None) -> None:
    """The intervals around the index-th curve. Their caps show even where they are very narrow."""
    colour = COLOURS[index % len(COLOURS)] if colour is None else colour
    ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    for end in (low, high):
        ax.plot(x, end, color=colour, linestyle="none", marker="_", markersize=9)


def reference(
    ax: Axes, slope: Fraction, x: float, y: float, symbol: str = "N", span: float = 40
) -> None:
    """A labelled line of this slope that ends at (x, y), and covers a factor `span` of x.

    A `symbol` makes the label a power, for which Matplotlib must load its parser of formulas.
    """
    start = x / span
    ax.plot([start, x], [y * span ** -float(slope), y], color="0.35", linestyle=":", linewidth=1.3)
    middle = (x / span**0.5, y * span ** -float(slope / 2))
    below = {"xytext": (-3, -3), "ha": "right", "va": "top"}
    above = {"xytext": (3, 3), "ha": "left", "va": "bottom"}
    place: Json = above if abs(slope) < Fraction(1, 3) else below
    label = f"${symbol}^{{{slope}}}$" if symbol else f"slope {slope}".replace("-", "\N{MINUS SIGN}")
    ax.annotate(label, middle, textcoords="offset points", **place)


def decades(*axes: Axes) -> None:
    """Label logarithmic axes in plain text. Matplotlib's own labels are slow to typeset."""

    def text(value: float, _: int) -> str:
        return f"{value:,g}" if 1e-3 < value < 1e6 else f"{value:.0e}".replace("+", "")

    for axis in (axis for ax in axes for axis in (ax.xaxis, ax.yaxis) if axis.get_scale() == "log"):
        low, high = axis.get_view_interval()
        decades = LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,))
        axis.set_major_locator(MaxNLocator(4) if high < 6 * low else decades)
        axis.set_major_formatter(FuncFormatter(text))
        axis.set_minor_locator(NullLocator())


def tints(regions: list[Json]) -> dict[int, str]:
    """A colour for each region's tag: pale for air, and warm where a current flows."""
    airs, coppers, others = cycle(_AIRS), cycle(_COPPERS), cycle(_TINTS)
    if not any(region.get("towards") for region in regions):
        others = cycle(chain(*zip(_TINTS, _COPPERS, strict=False)))
    colours = (airs if r.get("air") else coppers if r.get("towards") else others for r in regions)
    return {region["tag"]: next(kind) for region, kind in zip(regions, colours, strict=True)}


def top(values: np.ndarray, sizes: np.ndarray) -> float:
    """For a colour scale. Fields are singular at corners, where tiny cells would set it."""
    order = np.argsort(values)
    shares = sizes[order].cumsum()
    return float(values[order[np.searchsorted(shares, 0.999 * shares[-1])]])


def legend(ax: Axes, **options: Any) -> None:
    if count := len(ax.get_legend_handles_labels()[0]):
        ax.legend(fontsize=9 if count < 12 else 6, framealpha=0.9, **options)


def save_twice(fig: Figure, stem: Path) -> set[str]:
    """As PDF and as PNG. Returns what `write` does."""
    return write(fig, stem.with_suffix(".pdf")) | write(fig, stem.with_suffix(".png"))


@default_style()
def write(fig: Figure, path: Path) -> set[str]:
    """In the format that the path's suffix names. Returns the characters that no font has."""
    kind, lacking = path.suffix[1:].lower(), fonts.choose(fig)
    options: Json = {"pil_kwargs": {"compress_level": 2}} if kind == "png" else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        fig.savefig(content := io.BytesIO(), dpi=150, format=kind, **options)
    with replacing(path) as scratch:
        scratch.write_bytes(content.getvalue())
    return lacking
