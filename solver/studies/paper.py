"""The runs behind the paper's figures."""

from collections.abc import Collection, Iterable

from solver.studies.plan import Case, Outcome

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
_SHOWN = ("theta-at-lambda-1e-1", "theta-at-lambda-1e-5", "lambda", "steps")
_NAMES = ["meshes", *(f"{problem}-{what}" for problem in ("known", "unknown") for what in _SHOWN)]
_NAMES += ["work", "seconds", "linear-convergence"]
FIGURES = tuple(f"figure-{number:02}-{name}" for number, name in enumerate(_NAMES, 1))


def cases(max_cells: int) -> list[Case]:
    assumed = {"refinement": "newest-vertex", "linear_solver": "direct"}  # by the paper
    runs = [
        Case(KNOWN, {"max_levels": 1} | assumed, {}, {"mesh": "initial"}),
        Case(KNOWN, {"max_cells": min(max_cells, 5000)} | assumed, {}, {"mesh": "adapted"}),
    ]
    shared = {"max_cells": max_cells, "fields": "none"} | assumed
    for problem in (KNOWN, UNKNOWN):
        pairs = {(theta, lam) for theta in THETAS for lam in SWEPT_LAMBDAS}
        pairs |= {(0.2, lam) for lam in LAMBDAS[problem]}
        pairs |= {(theta, lam) for theta in COUNTED_THETAS for lam in COUNTED_LAMBDAS[problem]}
        for theta, lam in sorted(pairs, reverse=True):
            for guess in GUESSES:
                varied = {"theta": theta, "lambda": lam, "initial_guess": guess}
                runs.append(Case(problem, varied | shared, {}, {"problem": problem} | varied))
    return runs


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
