"""The paper's nine figures, and three of what it proves but does not plot."""

from fractions import Fraction
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from solver.output.pictures import charts
from solver.storage.formats import FIELDS
from solver.storage.migrations import UNDESCRIBED, read_last_level
from solver.storage.tables import Json
from solver.studies import paper
from solver.studies.paper import KNOWN, UNKNOWN, select
from solver.studies.plan import Outcome

_EXPERIMENTS = {KNOWN: "Known solution", UNKNOWN: "Unknown solution"}
_GUESSES = {
    "zero": r"zero initial guess, $u_\ell^0 = 0$",
    "nested": r"nested iteration, $u_\ell^0 = u_{\ell-1}$",
}
_CELLS, _ESTIMATOR = r"cells $N = \#\mathcal{T}_\ell$", r"estimator $\eta_\ell(u_\ell)$"
_DASHED = {"linestyle": "--", "fillstyle": "none"}
_OPTIMAL, _UNIFORM = Fraction(-1, 2), Fraction(-2, 7)


@charts.default_style()
def draw(folder: Path, outcomes: list[Outcome]) -> None:
    figures = [_meshes([o for o in outcomes if "mesh" in o.case.varied])]
    for problem in _EXPERIMENTS:
        for lam in paper.SWEPT_LAMBDAS:
            runs = select(outcomes, problem, paper.THETAS, [lam])
            figures.append(_sweep(problem, runs, "theta", _label("lambda", lam)))
        runs = select(outcomes, problem, [0.2], paper.LAMBDAS[problem])
        figures.append(_sweep(problem, runs, "lambda", _label("theta", 0.2)))
        figures.append(_steps(problem, outcomes))
    figures.append(_costs(outcomes, "work", r"work $W$: cells summed over all steps", "W"))
    figures += [_costs(outcomes, "seconds", "seconds $s$", "s"), _decay(outcomes)]
    for name, fig in zip(paper.FIGURES, figures, strict=True):
        charts.save_twice(fig, folder / name)


def _label(name: str, value: float) -> str:
    number = f"{value:g}" if value >= 0.1 else f"10^{{{round(np.log10(value))}}}"
    return rf"$\{name} = {number}$"


def _key(ax: Axes, *meanings: str) -> None:
    """The legend, with what the solid and the dashed lines mean."""
    for meaning, dashes in zip(meanings, ("-", "--"), strict=False):
        ax.plot([], [], dashes, color="0.3", label=meaning, scalex=False, scaley=False)
    ax.figure.legend(*ax.get_legend_handles_labels(), loc="outside right center", frameon=False)


def _slope_below(ax: Axes, runs: list[Outcome], column: str, symbol: str = "N") -> None:
    lowest = "error" if column == "cells" and runs and runs[0].summary["error"] else "estimator"
    ends = [(run.levels[column][-1], run.levels[lowest][-1]) for run in runs]
    if ends:
        x, span = max(x for x, _ in ends), 6 if column == "seconds" else 40
        y = min(b * (a / x) ** 0.5 for a, b in ends) / 1.3
        charts.reference(ax, _OPTIMAL, x, y, symbol, span)


def _meshes(runs: list[Outcome]) -> Figure:
    fig, axes = charts.figure(2)
    for ax, run in zip(axes, runs, strict=False):
        level, arrays, _ = read_last_level(run.folder / FIELDS, UNDESCRIBED)
        points, cells = arrays["points"][:, :2], arrays["cells"]
        ax.triplot(*points.T, cells, color="0.1", linewidth=0.25 if level else 0.9)
        red: Json = {"color": "red", "linewidth": 2.2, "capstyle": "round", "zorder": 3}
        ax.add_collection(LineCollection(points[arrays["dirichlet"]], label=r"$\Gamma_D$", **red))
        ax.set(aspect="equal", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
        ax.set_title(rf"$\mathcal{{T}}_{{{level}}}$, {len(cells)} cells")
        ax.grid(False)
    charts.legend(axes[0], loc=(0.04, 0.35), frameon=False)
    return fig


def _sweep(problem: str, runs: list[Outcome], swept: str, fixed: str) -> Figure:
    fig, axes = charts.figure(2, sharex=True, sharey=True)
    fig.suptitle(f"{_EXPERIMENTS[problem]}, {fixed}")
    for ax, (guess, title) in zip(axes, _GUESSES.items(), strict=True):
        ax.set(xscale="log", yscale="log", xlabel=_CELLS, title=title)
        shown = [run for run in runs if run.setting("initial_guess") == guess]
        for index, run in enumerate(shown):
            levels, label = run.levels, _label(swept, run.setting(swept))
            charts.curve(ax, levels["cells"], levels["estimator"], index, label=label)
            charts.curve(ax, levels["cells"], levels["error"], index, **_DASHED)
            if run.setting("theta") == 1:
                charts.reference(ax, _UNIFORM, levels["cells"][-1], 1.3 * levels["estimator"][-1])
        _slope_below(ax, shown, "cells")
    axes[0].set_ylabel(f"{_ESTIMATOR} and error" if problem == KNOWN else _ESTIMATOR)
    meanings = ["estimator", r"$\|\nabla(u^\star - u_\ell)\|$"] if problem == KNOWN else []
    _key(axes[0], *meanings)
    return fig


def _by_guess(ax: Axes, runs: list[Outcome], x: str, y: str, lambdas: tuple[float, ...]) -> None:
    for run in runs:
        lam, nested = run.setting("lambda"), run.setting("initial_guess") == "nested"
        style = {"label": _label("lambda", lam)} if nested else _DASHED
        charts.curve(ax, run.levels[x], run.levels[y], lambdas.index(lam), **style)


def _logarithm_above(ax: Axes, run: Outcome) -> None:
    """A line a + b log N, parallel to the later half of the run's steps."""
    logs, steps = np.log(run.levels["cells"]), np.array(run.levels["steps"])
    if len(logs) > 1:
        late = slice((len(logs) - 1) // 2, None)
        ends = logs[late][[0, -1]]
        heights = np.polyval(np.polyfit(logs[late], steps[late], 1), ends) + steps.max() / 12
        ax.plot(np.exp(ends), heights, color="0.35", linestyle=":", linewidth=1.3)
        middle = np.exp(ends.mean()), heights.mean()
        ax.annotate(r"$\log N$", middle, (-3, 3), textcoords="offset points", ha="right")


def _steps(problem: str, outcomes: list[Outcome]) -> Figure:
    fig, axes = charts.figure(2, sharex=True, sharey=True)
    fig.suptitle(_EXPERIMENTS[problem])
    lambdas = paper.COUNTED_LAMBDAS[problem]
    for ax, theta in zip(axes, paper.COUNTED_THETAS, strict=True):
        ax.set(xscale="log", xlabel=_CELLS, title=_label("theta", theta))
        _by_guess(ax, select(outcomes, problem, [theta], lambdas), "cells", "steps", lambdas)
        for run in select(outcomes, problem, [theta], lambdas[-1:], ["zero"]):
            _logarithm_above(ax, run)
    axes[0].set(ylabel="Picard steps on each mesh", ylim=(0, None))
    _key(axes[0], "nested", "zero guess")
    return fig


def _costs(outcomes: list[Outcome], column: str, label: str, symbol: str) -> Figure:
    fig, axes = charts.figure(2)
    lambdas = (0.1, 1e-3, 1e-5)
    for ax, (problem, title) in zip(axes, _EXPERIMENTS.items(), strict=True):
        ax.set(xscale="log", yscale="log", xlabel=label, title=f"{title}, {_label('theta', 0.2)}")
        runs = select(outcomes, problem, [0.2], lambdas)
        _by_guess(ax, runs, column, "estimator", lambdas)
        _slope_below(ax, select(runs, problem, [0.2], [0.1], ["nested"]), column, symbol)
    axes[0].set_ylabel(_ESTIMATOR)
    _key(axes[0], "nested", "zero guess")
    return fig


def _decay(outcomes: list[Outcome]) -> Figure:
    fig, axes = charts.figure(2)
    for ax, (problem, title) in zip(axes, _EXPERIMENTS.items(), strict=True):
        ax.set(yscale="log", xlabel=r"level $\ell$")
        ax.set_title(f"{title}, {_label('lambda', 0.1)}, nested")
        for index, run in enumerate(select(outcomes, problem, paper.THETAS, [0.1], ["nested"])):
            label = _label("theta", run.setting("theta"))
            charts.curve(ax, run.levels["level"], run.levels["estimator"], index, label=label)
        charts.legend(ax)
    axes[0].set_ylabel(_ESTIMATOR)
    return fig
