"""Values and settings as they are typed on the command line."""

from collections.abc import Mapping

from solver.problem.settings import spelt


def shown(value: object) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def as_argument(file: str) -> str:
    """So that it is not taken for an option."""
    return f"./{file}" if file.startswith("-") else file


def option(name: str) -> str:
    return "--" + spelt(name).replace("_", "-")


def options(settings: Mapping[str, object]) -> list[str]:
    words = []
    for name, value in settings.items():
        if isinstance(value, bool):
            words.append(option(name if value else f"no_{name}"))
        elif name == "petsc_options":
            pairs = value.items() if isinstance(value, Mapping) else ()
            text = " ".join(f"-{key} {given or ''}".strip() for key, given in pairs) or value
            words.append(f"{option(name)}={text}")
        else:
            words += [option(name), shown(value)]
    return words
