"""The built-in examples: ordinary problem files, whose first line describes them."""

import tomllib
from pathlib import Path

from solver.problem.spelling import chosen

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    return sorted(file.stem for file in _FOLDER.glob("*.toml"))


def spelt(name: str) -> str:
    """The example that the name means in any letter case, or else the name as it is."""
    return chosen(name, names()) or name


def path(name: str) -> Path:
    return _FOLDER / f"{name}.toml"


def description(name: str) -> str:
    return path(name).read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def files(name: str) -> list[Path]:
    """The problem file, then those that it refers to."""
    content = tomllib.loads(path(name).read_text(encoding="utf-8"))
    curves = (region.get("bh_curve") for region in content["region"].values())
    return [path(name), *(_FOLDER / f for f in (content["mesh"].get("file"), *curves) if f)]
