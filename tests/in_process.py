"""Running the command line inside the test's process, which saves the start-up of a new one."""

import logging
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import warnings
from contextlib import ExitStack, contextmanager
from unittest import mock

import pytest

SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2


def command(*words, status=0):
    """Like `python -m solver WORDS`. What it prints goes to pytest's `capsys`."""
    assert _exit_status(words) == status, words


def captured(*words):
    """Likewise, with all that a process of its own would print, also from C or as a warning."""
    with (
        _stream("stdout", 1) as out,
        _stream("stderr", 2) as err,
        mock.patch.object(logging.root, "handlers", []),
        warnings.catch_warnings(),
    ):
        warnings.resetwarnings()
        for hidden in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):
            warnings.simplefilter("ignore", hidden)
        warnings.showwarning = lambda *about: sys.stderr.write(warnings.formatwarning(*about[:4]))
        return subprocess.CompletedProcess(words, _exit_status(words), out(), err())


def _exit_status(words):
    with ExitStack() as stack:
        for number in SIGNALS:  # the program installs handlers of its own
            stack.callback(signal.signal, number, signal.getsignal(number))
        stack.enter_context(mock.patch.object(sys, "argv", ["picard-afem", *map(str, words)]))
        with pytest.raises(SystemExit) as ended:
            runpy.run_module("solver", run_name="__main__")
    return ended.value.code or 0


@contextmanager
def _stream(name, descriptor):
    """Divert a standard stream to a file, and give a function that reads it."""
    before = os.dup(descriptor)
    with tempfile.TemporaryFile("a+", encoding="utf-8") as file, mock.patch.object(sys, name, file):

        def read():
            file.seek(0)
            return file.read()

        os.dup2(file.fileno(), descriptor)
        try:
            yield read
        finally:
            os.dup2(before, descriptor)
            os.close(before)
