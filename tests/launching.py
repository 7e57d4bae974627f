"""Running the program as a user does."""

import csv
import json
import os
import subprocess
import sys
import time
from contextlib import chdir, suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parent.parent
MPIRUN = str(Path(sys.executable).with_name("mpirun"))
MPIRUN = MPIRUN if Path(MPIRUN).exists() else "mpirun"
BARE = ("--no-plots", "--fields", "none", "--no-checkpoint")


def start(*words, ranks=1, program=("-m", "solver"), env=None, **options):
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    # Tests run side by side, so waiting ranks yield even where each has a core. They must not
    # sleep: with MPICH's HEAVY_YIELD every collective does, and a run takes three times as long.
    polite = {
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "10",
    }
    return subprocess.Popen(
        [*launcher, sys.executable, *program, *map(str, words)],
        env=os.environ | polite | {"PYTHONPATH": str(ROOT)} | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def patched(code):
    """The program, after some code has been run in it."""
    prelude = "from solver.runtime import environment as e; e.configure_process(); e.prepare()"
    return "-c", f"{prelude}\n{code}\nimport solver.__main__"


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)


def suspend(process):
    """Stop a process and all below it, each before it can start another, and give them."""
    family = [psutil.Process(process.pid)]
    for member in family:
        with suppress(psutil.NoSuchProcess):
            member.suspend()
            deadline = time.monotonic() + 1
            while member.status() not in ("stopped", "zombie") and time.monotonic() < deadline:
                time.sleep(0.002)
            family += member.children()
    return family


def end(family):
    for member in reversed(family):
        with suppress(psutil.NoSuchProcess):
            member.kill()


def kill(process):
    """mpirun puts each rank in a session of its own."""
    end(suspend(process))
    process.communicate()


def finish(process, status=0, timeout=240):
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        kill(process)
        raise
    assert status is None or process.returncode == status, out + err
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def cli(*words, status=0, ranks=1, fresh=False, **options):
    """Run a command to its end: in this process, unless the arguments ask for one of its own.

    A variable that is read at start-up needs `env`, since this process has started already.
    """
    if fresh or ranks > 1 or options.keys() - {"cwd"}:
        timeout = options.pop("timeout", 240)
        return finish(start(*words, ranks=ranks, **options), status, timeout)
    import in_process  # it needs pytest, and the benchmarks use this module without

    with chdir(options.get("cwd", ".")):
        done = in_process.captured(*words)
    assert status is None or done.returncode == status, done.stdout + done.stderr
    return done


def refusal(*words, status=2, **options):
    """The one message of a command that is refused."""
    lines = cli(*words, status=status, **options).stderr.splitlines()
    errors = [line for line in lines if not line.startswith("Warning: ")]
    assert len(errors) == 1 and errors[0].startswith("Error: "), lines
    return errors[0]


def summary(folder):
    def strict(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(Path(folder, "summary.json").read_text(), parse_constant=strict)


def rows(folder, name="levels.csv"):
    with Path(folder, name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(folder, key, name="levels.csv"):
    return [float(row[key]) for row in rows(folder, name)]
