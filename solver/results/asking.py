"""A quantity that is asked of a finished run."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

from solver.adapt.history import History
from solver.adapt.outcome import Outcome
from solver.input.loaded import LoadedProblem
from solver.problem.settings import STOP_RULES, Settings
from solver.quantities.answers import Kept
from solver.results.quantity import Quantity, quantity_of
from solver.runtime.errors import InputError, SolverError

_SETTINGS = {*STOP_RULES, "proof"} - {"atol"}  # atol is the quantity's own
_NAME = "asked"


def asked(loaded: LoadedProblem, past: Outcome, kept: Kept, keys: Mapping[str, object]) -> Quantity:
    """Collective."""
    if not loaded.request:
        raise InputError("Quantities need a problem that is loaded from a file or a dict.")
    request = loaded.request({key: value for key, value in keys.items() if key not in _SETTINGS})
    given = {key: value for key, value in keys.items() if key in _SETTINGS}
    # Marking follows the new stop rule. Without one, the present mesh is the last.
    inherited = past.settings.as_dict() | dict.fromkeys(("theta", "growth", "split", "max_seconds"))
    settings = Settings().overridden(inherited)
    settings = settings.overridden({"max_levels": len(past.levels)}).overridden(given)
    run = loaded.run(settings, replace(past, history=History()), {_NAME: request}, kept)
    known = run.outcome().warnings
    for _ in run:
        pass
    outcome = run.outcome()
    if _NAME not in outcome.quantities:
        raise SolverError("There was no time left for the quantity. Allow more seconds.")
    if outcome.settings.has_tolerance and outcome.status != "converged":
        said = " ".join(outcome.warnings[len(known) :])
        warnings.warn(
            f"The tolerance is not met: {outcome.stopped_by}. {said}".strip(), stacklevel=3
        )
    return quantity_of(outcome.quantities[_NAME])
