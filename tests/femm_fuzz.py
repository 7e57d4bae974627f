"""Damages FEMM models at random. Each must give a translation, or one message."""

import re
import tomllib

import femm_models as models
import numpy as np
from femm_models import Fem

from solver.input.femm.translation import from_text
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
    for _ in range(150):
        try:
            files = from_text(damaged(text, random)).files
        except InputError as error:
            refused += "\n" not in str(error)
        else:
            assert tomllib.loads(files["problem.toml"])
            assert not re.search(r"\b(nan|inf)\b", files["drawing.geo"].replace('"nan', ""))
    assert 30 < refused < 140


if __name__ == "__main__":
    for seed in range(4):
        fuzz(seed)
