"""Many runs, killed or not: too slow and too dependent on timing for the test suite."""

import random
import shutil
import signal
import subprocess
import time
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from benchmarks.processes import SCRATCH, Options
from tests import launching
from tests.launching import column, finish, kill, rows, start, summary

cli = partial(launching.cli, fresh=True)


def _peaks(folder: Path) -> list[float]:
    """The greatest u on each level of the fields."""
    with h5py.File(folder / "solution.h5") as content:
        return [content[f"level_{i}/u"][()].max() for i in range(len(content))]


def kills(_: Options) -> None:
    """30 runs on 1 to 3 ranks, killed at random moments and resumed on 1 to 3."""
    chance, durations, restarted = random.Random(0), {}, 0
    whole, folder = Path(SCRATCH.name, "whole"), Path(SCRATCH.name, "killed")
    words = ["run", "l-shape", "--linear-solver", "direct", "--max-dofs", 50_000, "--no-plots"]
    words += ["--fields", "all", "--overwrite", "--output"]
    for ranks in (1, 3, 2, 1):  # the first compiles
        begun = time.perf_counter()
        cli(*words, whole, ranks=ranks)
        durations[ranks] = time.perf_counter() - begun
    for count in range(1, 31):
        while True:  # a run that ends before its moment has come does not count
            shutil.rmtree(folder, ignore_errors=True)
            process = start(*words, folder, ranks=(ranks := chance.randint(1, 3)))
            try:
                process.communicate(timeout=chance.random() * durations[ranks])
            except subprocess.TimeoutExpired:
                kill(process)
                break
            assert process.returncode == 0
        for name in ("levels.csv", "steps.csv"):
            assert not (folder / name).exists() or all(row["seconds"] for row in rows(folder, name))
        resumed = cli("resume", folder, "--no-plots", ranks=chance.randint(1, 3), status=None)
        if resumed.returncode:
            assert "no checkpoint" in resumed.stderr, resumed.stderr
            restarted += 1
            cli(*words, folder)
        assert column(folder, "cells") == column(whole, "cells")
        assert column(folder, "level", "steps.csv") == column(whole, "level", "steps.csv")
        assert abs(summary(folder)["energy"] / summary(whole)["energy"] - 1) < 1e-12
        assert np.allclose(_peaks(folder), _peaks(whole), rtol=1e-9, atol=0)
        print(count, end=" ", flush=True)
    print(f"All reached the unbroken result; {restarted} had no checkpoint yet and started again.")


def checkpoints(_: Options) -> None:
    """Their share of a run's time, and the wait from SIGTERM to the end of the process."""
    chance, folder = random.Random(0), Path(SCRATCH.name, "long")
    for problem, dofs in (("z-shape-arctan", 5e5), ("c-core", 5e5), ("fichera", 2e5)):
        words = [
            "run",
            problem,
            "--max-dofs",
            dofs,
            "--no-plots",
            "--overwrite",
            "--output",
            folder,
        ]
        cli(*words, "--max-levels", 2)  # compiles
        cli(*words)
        timings, waits = summary(folder)["timings"], []
        for _ in range(4):
            process = start(*words)
            time.sleep(chance.uniform(0.4, 0.9) * timings["total"])
            process.send_signal(signal.SIGTERM)
            sent = time.perf_counter()
            finish(process, status=None)
            waits.append(time.perf_counter() - sent)
        share = timings["checkpoint"] / timings["total"]
        print(f"{problem}: {share:.1%} of {timings['total']:.0f} s; waits of", np.round(waits, 1))


def hangs(_: Options) -> None:
    """100 short runs on 2 to 4 ranks."""
    chance = random.Random(0)
    for count in range(1, 101):
        problem = chance.choice(
            ["z-shape-singular", "l-shape", "kellogg", "fichera", "c-core-table"]
        )
        words = ["--linear-solver", chance.choice(["auto", "direct", "amg", "multigrid"])]
        words += ["--max-dofs", chance.choice([10, 700, 3000]), "--theta", 0.8, "--no-plots"]
        words += [chance.choice(["--bound", "--no-bound"]), "--overwrite"]
        cli(
            "run",
            problem,
            *words,
            "--output",
            Path(SCRATCH.name, "short"),
            ranks=chance.randint(2, 4),
        )
        print(count, end=" ", flush=True)
    print("All finished.")
