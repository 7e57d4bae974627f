"""The runs behind the paper's figures."""

from collections.abc import Collection, Iterable

from solver.studies.outcomes import Outcome
from solver.studies.plan import Case

KNOWN, UNKNOWN = "z-shape-singular", "z-shape-arctan"
DEFAULT_CELLS = 50_000
THETAS = (0.2, 0.4, 0.6, 0.8, 1.0)
SWEPT_LAMBDAS = (0.1, 1e-5)  # at which theta is swept
COUNTED_THETAS = (0.2, 0.8)  # at which steps are counted
GUESSES = ("zero", "nested")
# As in the paper's captions.
LAMBDAS = {
    KNOWN: (1.0, 0.1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6),
    UNKNOWN: (1.0, 0.1, 1e-2, 1e-3, 1e-4, 1e-5),
}
COUNTED_LAMBDAS = {KNOWN: LAMBDAS[KNOWN][1:], UNKNOWN: LAMBDAS[UNKNOWN]}


def cases(max_cells: int) -> list[Case]:
    found = [
        Case(KNOWN, {"max_levels": 1}, {}, {"mesh": "initial"}),
        Case(KNOWN, {"max_cells": min(max_cells, 5000)}, {}, {"mesh": "adapted"}),
    ]
    # The paper assumes exact linear solves.
    shared = {"max_cells": max_cells, "linear_solver": "direct", "fields": "none"}
    for problem in (KNOWN, UNKNOWN):
        pairs = {(theta, lam) for theta in THETAS for lam in SWEPT_LAMBDAS}
        pairs |= {(0.2, lam) for lam in LAMBDAS[problem]}
        pairs |= {(theta, lam) for theta in COUNTED_THETAS for lam in COUNTED_LAMBDAS[problem]}
        for theta, lam in sorted(pairs, reverse=True):
            for guess in GUESSES:
                own = {"theta": theta, "lambda": lam, "initial_guess": guess}
                found.append(Case(problem, own | shared, {}, {"problem": problem} | own))
    return found


def select(
    outcomes: Iterable[Outcome],
    problem: str,
    thetas: Collection[float],
    lambdas: Collection[float],
    guesses: Collection[str] = GUESSES,
) -> list[Outcome]:
    """The runs with these settings, by rising theta and falling lambda."""
    wanted = {"problem": [problem], "theta": thetas, "lambda": lambdas, "initial_guess": guesses}
    chosen = [o for o in outcomes if all(o.case.varied.get(k) in v for k, v in wanted.items())]
    return sorted(chosen, key=lambda o: (o.setting("theta"), -o.setting("lambda")))
