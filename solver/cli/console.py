"""The process's link to the outside: its output streams and the signals that it gets."""

import os
import signal
import sys
import time
from typing import TextIO


class Console:
    """Speaks on rank 0 only. `signal` is the number of the signal that asked to stop, or 0."""

    def __init__(self, root: bool) -> None:
        self.root, self.quiet, self.signal = root, False, 0
        self.write_error: OSError | None = None  # a run goes on without its log
        self._signalled_at = 0.0
        # Open MPI passes the user's signals on without following them with SIGKILL.
        self._signals = [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # which is what nohup asks for
            self._signals.append(signal.SIGHUP)

    def catch_signals(self) -> None:
        for number in self._signals:
            signal.signal(number, self._on_signal)

    def _on_signal(self, number: int, _: object) -> None:
        # Launchers may pass one signal on twice. A later Ctrl-C means: now.
        if self.signal and number == signal.SIGINT and time.monotonic() > self._signalled_at + 1:
            os._exit(128 + number)
        if not self.signal:
            self.signal, self._signalled_at = number, time.monotonic()

    def say(self, text: str = "") -> None:
        if self.root and not self.quiet:
            self._write(sys.stdout, text)

    def warn(self, text: str, prefix: str = "Warning: ") -> None:
        if self.root:
            self._write(sys.stderr, prefix + text)

    def _write(self, stream: TextIO, text: str) -> None:
        encoding = stream.encoding or "ascii"
        # Names from files must not steer the terminal.
        text = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
        text = text.encode(encoding, "backslashreplace").decode(encoding)
        try:
            print(text, file=stream, flush=True)
        except OSError as error:  # the reader has gone, as with `| head`, or the log is full
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
            if isinstance(error, BrokenPipeError):
                self.signal = self.signal or signal.SIGPIPE
            else:
                self.write_error = OSError(error.errno, error.strerror, "the output")
