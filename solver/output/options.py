"""Values and settings as they are typed on the command line."""

from collections.abc import Mapping

from solver.problem.settings import spelt


def shown(value: object) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def option(name: str) -> str:
    return "--" + spelt(name).replace("_", "-")


def options(settings: Mapping[str, object]) -> list[str]:
    words = []
    for name, value in settings.items():
        if isinstance(value, bool):
            words.append(option(name if value else f"no_{name}"))
        elif name == "petsc_options":
            pairs = value.items() if isinstance(value, Mapping) else ()
            text = " ".join(f"-{key} {own or ''}".strip() for key, own in pairs) or value
            words.append(f"{option(name)}={text}")
        else:
            words += [option(name), shown(value)]
    return words
