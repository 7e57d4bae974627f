"""How the motor's runs scale, with the unknowns and with the ranks."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

from benchmarks.processes import Options, alternating, product, study


def _angles(first: int, step: int) -> list[str]:
    return ["--set", "angle=" + ",".join(str(k - 11.5) for k in range(first, 24, step))]


def sweep(_: Options) -> None:
    """The motor at 24 angles, to 1e-2, on one rank and on two."""
    run = partial(study, "motor", "--goal-rtol", 0.01)
    product("motor", "--max-levels", 2)  # compiles
    one, two = (run(*_angles(0, 1), ranks=count) for count in (1, 2))
    print(f"{one:.1f} s on one rank, {two:.1f} s on two: {one / two:.2f} times faster")
    with ThreadPoolExecutor() as pool:
        halves = max(pool.map(lambda k: run(*_angles(k, 2), ranks=1), (0, 1)))
    print(f"Two independent processes, as the machine's limit: {one / halves:.2f} times faster")


def tenfold(_: Options) -> None:
    """The motor with its intervals, at 3e4 and at 3e5 unknowns."""
    product("motor", "--max-levels", 2)  # compiles
    run = partial(product, "motor", "--goal-rtol", 1e-12, "--max-dofs")
    small, large = alternating({"3e4": partial(run, 3e4), "3e5": partial(run, 3e5)}, 1).values()
    growth = large["dofs"] / small["dofs"]
    time, memory = (large[key] / small[key] / growth for key in ("seconds", "peak"))
    print(f"{growth:.1f} times the unknowns. For each, time x {time:.2f} and memory x {memory:.2f}")
