"""Damages FEMM models at random. Each must give a translation, or one message."""

import re
import tomllib

import femm_models as models
import numpy as np
from femm_models import Fem, from_text

from solver.input.femm import lua
from solver.input.formulas.formula import parse
from solver.runtime.errors import InputError

STEEL = models.slab(100, table=[(0, 0), (1, 200), (1.5, 900)], LamFill=0.9)
WORDS = ["0", "-1", "1", "2", "3", "7", "180", "1e-300", "1e15", "nan", "", '"', "[", "<", "0.5"]


def damaged(text, random):
    lines = text.split("\n")
    for _ in range(random.integers(1, 4)):
        k, kind = random.integers(len(lines)), random.integers(8)
        if kind < 2:
            lines[k : k + 1] = [lines[k]] * 2 * kind
        else:
            words = re.split(r"(\s+)", lines[k])
            words[2 * random.integers(len(words) // 2 + 1)] = random.choice(WORDS)
            lines[k] = "".join(words)
    return "\n".join(lines)


def fuzz(seed):
    ring = models.in_open_space(Fem(ProblemType="axisymmetric"))
    text = (STEEL, models.tube(), models.compass(5, "theta"), ring)[seed].text
    random, refused = np.random.default_rng(seed), 0
    for _ in range(100):
        try:
            files = from_text(damaged(text, random)).files
        except InputError as error:
            refused += "\n" not in str(error)
        else:
            assert tomllib.loads(files["problem.toml"])
            assert not re.search(r"\b(nan|inf)\b", files["drawing.geo"].replace('"nan', ""))
    assert 20 < refused < 95


def fuzz_lua():
    words = [*"xR1I+-*/^((()),,<.'[", "theta", "floor(", "max(", "arg(", " and ", " or ", "2e999"]
    random, accepted = np.random.default_rng(0), 0
    texts = ["".join(random.choice(words, random.integers(1, 8))) for _ in range(3000)]
    for text in [
        *texts,
        "(" * 999,
        "1" * 10**6 + "x",
        "-" * 1999 + "x",
        "- " * 900 + "x",
        "mod(" * 30 + "x" + ",2)" * 30,
    ]:
        try:
            formula = lua.translated(text, 1e-3)
        except InputError:
            continue
        assert parse(str(formula)).names <= {"x", "y", "pi"}, text
        accepted += 1
    assert accepted > 50


if __name__ == "__main__":
    for seed in range(4):
        fuzz(seed)
    fuzz_lua()
