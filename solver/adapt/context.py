"""What all levels of one run share."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solver.clock import Clock
from solver.discrete.discretisation import Forms
from solver.errors import InputError
from solver.linear.options import PetscOptions
from solver.nonlinear.monotonicity import Laws
from solver.problem.model import Model
from solver.problem.settings import BUDGETS, DEFAULT_MAX_DOFS, Settings

FLOOR = 0.02  # the most for the step, and what the indicators' weights always use


@dataclass
class Memory:
    """What one level hands to the next, besides mesh and solution. Checkpoints store it.

    Attributes:
        estimator: The last level's.
        overshoots: How many Picard steps in a row went too far.
        missed: Whether the last bound exceeded the estimator.
        sharpness: The relative bound over the relative estimator. It starts well below any
            value seen, so that the first bound is computed early and cheaply.
        floor: The fraction of the mean flux below which the step treats a degenerate law as linear.
    """

    estimator: float = 0.0
    overshoots: int = 0
    missed: bool = False
    sharpness: float = 0.02
    floor: float = FLOOR


class Context:
    """Creation is collective."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, _completed(model, settings)
        self.memory = Memory()
        self.timings: dict[str, float] = defaultdict(float)
        self.coarse_matrices: dict[int, Any] = {}  # of Picard's inner product, for multigrid
        self.petsc_options = PetscOptions(settings.petsc_options)
        self.bounds_computed = 0
        self.clock = Clock(model.comm, time.perf_counter() + (settings.max_seconds or np.inf))
        self._phases: list[str] = []
        self._since = 0.0
        with self.timer("setup"), np.errstate(all="ignore"):
            self.forms = Forms(model, settings.degree, self.settings.method)
            self.laws = Laws(self.forms)

    @contextmanager
    def timer(self, phase: str) -> Iterator[None]:
        """Time spent in a nested phase counts for that phase alone."""
        self._book()
        self._phases.append(phase)
        try:
            yield
        finally:
            self._book()
            self._phases.pop()

    def _book(self) -> None:
        now = time.perf_counter()
        if self._phases:
            self.timings[self._phases[-1]] += now - self._since
        self._since = now


def _completed(model: Model, settings: Settings) -> Settings:
    """Fill in the defaults that depend on the problem."""
    laws = [material.law for material in model.materials]
    known = all(law.alpha and law.lipschitz for law in laws)
    method = settings.method or ("picard" if known else "newton")
    if method == "kacanov" and not all(law.isotropic for law in laws):
        raise InputError("kacanov needs a law mu(x, t). For a general flux, use newton or picard.")
    stops = settings.has_tolerance or any(getattr(settings, name) for name in BUDGETS)
    return replace(
        settings,
        method=method,
        split=settings.split or ("all" if model.dimension == 2 else "longest"),
        max_dofs=settings.max_dofs if stops else DEFAULT_MAX_DOFS,
    )
