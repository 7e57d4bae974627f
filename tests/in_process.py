"""Running the command line inside the test's process, which saves the start-up of a new one."""

import runpy
import signal
import sys
from unittest import mock

import pytest

SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2


def command(*words, status=0):
    """Like `python -m solver WORDS`. The program installs signal handlers, so restore pytest's."""
    handlers = {number: signal.getsignal(number) for number in SIGNALS}
    try:
        with (
            mock.patch.object(sys, "argv", ["picard-afem", *map(str, words)]),
            pytest.raises(SystemExit) as ended,
        ):
            runpy.run_module("solver", run_name="__main__")
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    assert ended.value.code == status, words
