"""Values and settings as they are typed on the command line."""

import shlex
from collections.abc import Iterable, Mapping

from solver.problem.settings import spelt


def shown(value: object) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def option(name: str) -> str:
    return "--" + spelt(name).replace("_", "-")


def command(
    name: str,
    problem: str,
    parameters: Mapping[str, object],
    probes: Mapping[str, Iterable[float]],
    accept: Iterable[str],
    settings: Mapping[str, object],
) -> str:
    """The one that repeats a run or a study. No name in it can be taken for an option."""
    words = ["python", "-m", "solver", name, f"./{problem}" if problem.startswith("-") else problem]
    for key, value in parameters.items():
        if value is not None:
            words += ["--set", f"{key}={shown(value)}"]
    if accept:
        words += ["--accept", ",".join(sorted(accept))]
    for key, point in probes.items():
        pair = f"{key}={','.join(map(shown, point))}"
        words += [f"--probe={pair}"] if key.startswith("-") else ["--probe", pair]
    for key, value in settings.items():
        if isinstance(value, bool):
            words.append(option(key if value else f"no_{key}"))
        elif isinstance(value, Mapping):
            pairs = (f"-{flag} {given or ''}".strip() for flag, given in value.items())
            words.append(f"{option(key)}={' '.join(pairs)}")
        else:
            words += [option(key), shown(value)]
    return shlex.join(words)
