"""Many runs, killed or not: too slow and too dependent on timing for the test suite."""

import random
import shutil
import time
from pathlib import Path

from benchmark.processes import SCRATCH
from tests.launching import cli, column, kill, rows, start, summary


def kills(_: int) -> None:
    """30 runs on 1 to 3 ranks, killed at random moments and resumed on 1 to 3."""
    chance, whole, folder = (
        random.Random(0),
        Path(SCRATCH.name, "whole"),
        Path(SCRATCH.name, "killed"),
    )
    words = ["run", "l-shape", "--linear-solver", "direct", "--max-dofs", 25_000, "--no-plots"]
    words += ["--fields", "all", "--overwrite", "--output"]
    cli(*words, whole)
    begun = time.perf_counter()
    cli(*words, whole)
    duration, restarted = time.perf_counter() - begun, 0
    for count in range(1, 31):
        shutil.rmtree(folder, ignore_errors=True)
        process = start(*words, folder, ranks=chance.randint(1, 3))
        time.sleep(chance.uniform(0.1, 1) * duration)
        kill(process)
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
        print(count, end=" ", flush=True)
    print(f"All reached the unbroken result; {restarted} had no checkpoint yet and started again.")


def hangs(_: int) -> None:
    """100 short runs on 2 to 4 ranks."""
    chance = random.Random(0)
    for _ in range(100):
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
    print("All finished.")
