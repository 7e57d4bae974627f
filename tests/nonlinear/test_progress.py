"""Telling round-off and stalling from slow progress."""

import pytest

from solver.nonlinear.progress import Progress
from solver.runtime.errors import SolverError


def after(residuals, noise=1e-15):
    progress = Progress(degree=1)
    for residual in residuals:
        progress.record(residual, noise)
    return progress


def test_slow_progress_is_no_stall():
    progress = after(0.9999**k for k in range(1000))
    assert progress.steps == 1000 and not progress.rounded_off and progress.floor < 0


def test_a_stall_is_reported():
    with pytest.raises(SolverError, match="stalled"):
        after(0.99999**k for k in range(1000))


def test_a_tiny_residual_is_round_off_only_once_it_stops_falling():
    assert not after([1e-3, 8e-12, 4e-12, 2e-12, 1e-12]).rounded_off
    assert after([1e-3, 1e-12, 2e-12, 1e-12, 3e-12]).rounded_off
    assert not after([1e-3, 1e-6, 2e-6, 1e-6, 3e-6]).rounded_off
