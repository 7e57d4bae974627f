"""Many random problems with known energies, in search of a false interval."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks.processes import Options

CASES = 2000


def _outcome(seed: int) -> str:
    import solver
    from solver.runtime import environment

    environment.prepare()
    sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
    from one_dimension import KINDS, Case, check

    case = Case(seed, *KINDS[seed % len(KINDS)], dimension=3 if seed % 50 == 1 else 2)
    try:
        reason = check(case)["bound"]["reason"]
    except AssertionError as error:
        print(f"FALSE: {error}", flush=True)
        return "false"
    except solver.SolverError as error:
        print(f"{case} failed: {error}", flush=True)
        return "failed, with a message"
    if reason:
        print(f"{case}: {reason}", flush=True)
    return "an estimate, with a reason" if reason else "guaranteed, and true"


def intervals(_: Options) -> None:
    """2,000 laws and sources with jumps, layers, peaks, roots and knees, against quadrature."""
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        outcomes = Counter(pool.map(_outcome, range(CASES), chunksize=20))
    for outcome, count in outcomes.most_common():
        print(f"{count:5} {outcome}")
    if outcomes["false"]:
        sys.exit("Some intervals are false.")
