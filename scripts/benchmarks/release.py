"""Against the first release, which is taken from the repository's history."""

import compileall
import io
import subprocess
import sys
import tarfile
import tempfile
from functools import cache, partial
from pathlib import Path

from benchmarks.processes import HERE, SCRATCH, Report, alternating, product, timed

FIRST = "39f613255f27b380bb6e10e74f1849cbf34038c3"


@cache
def _checkout() -> Path:
    archive = subprocess.run(
        ["git", "archive", FIRST], cwd=HERE.parents[1], capture_output=True, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as content:
        content.extractall(folder := Path(SCRATCH.name, "first"), filter="data")
    compileall.compile_dir(folder, quiet=2)
    return folder


def _cold(tree: Path) -> Report:
    with tempfile.TemporaryDirectory() as empty:
        return product("c-core", tree=tree, XDG_CACHE_HOME=empty)


def _pictures(tree: Path, report: Report) -> Report:
    folder = Path(SCRATCH.name, f"drawn-{tree.name}")
    if not folder.exists():
        words = "run", "c-core", "--quiet", "--output", folder
        timed(sys.executable, "-m", "solver", *words, tree=tree)
    return report | timed(sys.executable, "-m", "solver", "plot", folder, tree=tree)[1]


def release(repeats: int) -> None:
    """c-core warm, cold and its pictures, and fichera at degree 2, against release 1.0.0."""
    trees, reports = {"now": HERE.parents[1], "1.0.0": _checkout()}, {}
    fichera = partial(product, "fichera", "--degree", 2, "--max-dofs")
    for tree in trees.values():
        reports[tree] = product("c-core", tree=tree)  # compiles
        fichera(1000, tree=tree)
    for title, run, count in (
        ("c-core", lambda tree: product("c-core", tree=tree), 2 * repeats + 1),
        ("c-core with an empty form cache", _cold, repeats),
        ("c-core's pictures", lambda tree: _pictures(tree, reports[tree]), repeats),
        ("fichera to 3e5 unknowns", lambda tree: fichera(3e5, tree=tree), 1),
    ):
        now, before = alternating({k: partial(run, v) for k, v in trees.items()}, count).values()
        print(
            f"{title}: {before['seconds'] / now['seconds']:.2f} times faster; {now['dofs']:,} "
            f"against {before['dofs']:,} unknowns, estimator {now['estimator']:.3g} against "
            f"{before['estimator']:.3g}"
        )
