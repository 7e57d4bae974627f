"""The paper's claims, each with the value measured in a study and the verdict that follows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from solver.adapt.records import fitted_slope
from solver.studies import paper
from solver.studies.paper import KNOWN, UNKNOWN, select
from solver.studies.plan import Outcome

SLACK = 0.05
SMALL = 5000  # cells; a smaller run that misses a claim is taken to be pre-asymptotic
METHOD = f"""Values are fitted over the last factor of 30 in cells, or in cost, and given as the
range over the runs. Rates may miss by {SLACK}. A run that misses a claim is *pre-asymptotic* if it
has under {SMALL} cells, if its residual still exceeds its estimator, or if its value over the last
factor of 5 has come at least a tenth of the way nearer to the claim. Otherwise the claim is
*not confirmed*."""

type Measure = Callable[[Outcome, float], float | None]  # of a run, over a last factor


@dataclass(frozen=True)
class Claim:
    """Every run's `measure` lies between `low` and `high`."""

    text: str
    quantity: str
    runs: list[Outcome]
    measure: Measure
    low: float
    high: float

    def miss(self, run: Outcome, span: float = 30) -> float:
        value = self.measure(run, span)
        return np.inf if value is None else max(0, self.low - value, value - self.high)

    def row(self) -> list[str]:
        values = [v for run in self.runs if (v := self.measure(run, 30)) is not None]
        extremes = (min(values), max(values)) if values else ()
        ends = dict.fromkeys(f"{round(value, 2) + 0:.2f}" for value in extremes)
        wanted = f"{self.low:.2f} to {self.high:.2f}".replace("-inf to", "at most")
        wanted = f"at least {self.low:.2f}" if self.high == np.inf else wanted
        return [self.text, f"{self.quantity}: {wanted}", " to ".join(ends), self.verdict()]

    def verdict(self) -> str:
        if not self.runs:
            return "not measured"
        missed = [run for run in self.runs if self.miss(run)]
        early = [
            run
            for run in missed
            if run.summary["cells"] < SMALL
            or run.summary["residual"] > run.summary["estimator"]
            or self.miss(run, 5) <= 0.9 * self.miss(run)
        ]
        wrong = [run for run in missed if run not in early]
        parts = [f"**not confirmed** in {_names(wrong)}"] if wrong else []
        if len(missed) < len(self.runs):
            parts.append(f"confirmed in {len(self.runs) - len(missed)} of {len(self.runs)} runs")
        if early:
            parts.append(f"pre-asymptotic in {_names(early)}")
        return "; ".join(parts)


def _names(runs: list[Outcome]) -> str:
    names = [
        f"θ={run.setting('theta'):g} λ={run.setting('lambda'):g} {run.setting('initial_guess')}"
        for run in runs
    ]
    return f"{len(runs)} ({', '.join(names[:3])}{', ...' if len(runs) > 3 else ''})"


def _rate(x: str, y: str, run: Outcome, span: float) -> float | None:
    return fitted_slope(run.levels[x], run.levels[y], span)


def _late(run: Outcome, span: float, *columns: str) -> np.ndarray:
    cells = np.array(run.levels["cells"])
    return np.array([run.levels[column] for column in columns])[:, cells * span >= cells[-1]]


def _trend(x: np.ndarray, y: np.ndarray) -> float | None:
    return float(np.polyfit(x, y, 1)[0]) if len(set(x)) > 1 else None


def _step_growth(run: Outcome, span: float) -> float | None:
    cells, steps = _late(run, span, "cells", "steps")
    return _trend(np.log10(cells), steps)


def _contraction(run: Outcome, span: float) -> float | None:
    level, estimator = _late(run, span, "level", "estimator")
    slope = _trend(level, np.log(estimator))
    return None if slope is None else float(np.exp(slope))


def _rate_of_steps(x: str, run: Outcome, span: float) -> float | None:
    """The theorem bounds every step's estimator, so of those with one x the greatest counts."""
    greatest = dict(sorted(zip(run.steps[x], run.steps["estimator"], strict=True)))
    return fitted_slope(list(greatest), list(greatest.values()), span)


def _energy_contraction(run: Outcome, span: float) -> float | None:
    """The greatest factor from mesh to mesh of E - E* + gamma eta^2.

    E* is unknown, and the theorem only says that some gamma will do. The line E = E* + gamma eta^2
    through the late levels gives both, with a gamma that makes the two terms equally large.
    """
    energy, estimator = _late(run, span, "energy", "estimator")
    if len(energy) < 2:
        return None
    gamma, least = np.polyfit(estimator**2, energy, 1)
    error = np.array(run.levels["energy"]) - least + gamma * np.square(run.levels["estimator"])
    return float((error[1:] / error[:-1]).max()) if gamma > 0 and error.min() > 0 else None


def _drift(run: Outcome, span: float) -> float | None:
    estimator, error = _late(run, span, "estimator", "error")
    return float((estimator / error).max() / (estimator / error).min())


def _spread(outcomes: list[Outcome], problem: str) -> list[str]:
    """The paper: the larger lambda, the more the initial guess matters."""
    gaps = []
    for lam in (1.0, 1e-5):
        pair = select(outcomes, problem, [0.2], [lam])
        sizes = [run.summary["estimator"] * run.summary["cells"] ** 0.5 for run in pair]
        gaps.append(max(sizes) / min(sizes) - 1 if len(pair) == 2 else np.nan)
    verdict = "confirmed" if gaps[0] > gaps[1] else "**not confirmed**"
    return [
        "The initial guess matters more for large λ",
        "its effect on η·√cells: larger at λ=1 than at 1e-5",
        f"{gaps[0]:.1%} and {gaps[1]:.1%}",
        "not measured" if np.isnan(sum(gaps)) else verdict,
    ]


def _claims(outcomes: list[Outcome], problem: str) -> Iterator[Claim]:
    runs = partial(select, outcomes, problem)
    adaptive, lambdas = paper.THETAS[:-1], paper.LAMBDAS[problem]
    optimal, singular = ((rate - SLACK, rate + SLACK) for rate in (-1 / 2, -2 / 7))
    uniform, swept = runs([1], lambdas), runs(adaptive, paper.SWEPT_LAMBDAS)
    for y in ("estimator", "error") if problem == KNOWN else ("estimator",):
        rate, test = partial(_rate, "cells", y), f"{y} against cells"
        if problem == KNOWN:
            yield Claim("Uniform refinement has rate -2/7", test, uniform, rate, *singular)
        else:
            yield Claim("Uniform refinement is suboptimal", test, uniform, rate, optimal[1], 0)
        yield Claim("Adaptivity has rate -1/2 for every θ < 1", test, swept, rate, *optimal)
        text = "It has that rate for every λ, at θ=0.2"
        yield Claim(text, test, runs([0.2], lambdas), rate, *optimal)
    if problem == KNOWN:
        text, test = "The estimator tracks the error", "greatest over least η/error"
        yield Claim(text, test, runs(adaptive, lambdas), _drift, 1, 1.5)

    counted = partial(runs, paper.COUNTED_THETAS, paper.COUNTED_LAMBDAS[problem])
    text, test = "Nested iteration bounds the steps", "added steps per decade of cells"
    yield Claim(text, test, counted(["nested"]), _step_growth, -np.inf, 1)
    text = "From zero, the steps grow like log(cells)"
    yield Claim(text, test, counted(["zero"]), _step_growth, 1, np.inf)

    nested = runs(adaptive, paper.SWEPT_LAMBDAS, ["nested"])
    text, test = "The estimator converges linearly", "factor per level"
    yield Claim(text, test, nested, _contraction, 0, 0.99)
    # The theorem is about exact discrete solutions, for which those at the least lambda stand.
    text, test = "Energy plus estimator contracts on every level", "greatest factor, at λ=1e-5"
    yield Claim(text, test, runs(paper.THETAS, [1e-5], ["nested"]), _energy_contraction, 0, 0.99)
    text, test = "The rate holds against total work", "estimator against work"
    yield Claim(text, test, nested, partial(_rate, "work", "estimator"), *optimal)
    for x in ("cells", "work"):
        text, test = "It holds for the full sequence of steps", f"every estimator against {x}"
        yield Claim(text, test, nested, partial(_rate_of_steps, x), *optimal)


def table(outcomes: list[Outcome]) -> str:
    size = max((run.setting("max_cells") or 0 for run in outcomes), default=0)
    lines = ["# The paper's claims", "", f"Runs to {size:,} cells. {METHOD}"]
    for problem, title in ((KNOWN, "Known solution"), (UNKNOWN, "Unknown solution")):
        lines += ["", f"## {title}: `{problem}`", ""]
        lines += ["| Claim | Test | Measured | Verdict |", "|---|---|---|---|"]
        rows = [claim.row() for claim in _claims(outcomes, problem)] + [_spread(outcomes, problem)]
        lines += [f"| {' | '.join(row)} |" for row in rows]
    lines.append("\nThe paper's mesh of 5854 cells cannot be checked: it gives neither θ nor λ.")
    return "\n".join(lines) + "\n"
