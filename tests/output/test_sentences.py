"""What is said of an interval is true of all of it."""

import re
from fractions import Fraction

import numpy as np
import pytest

from solver.output import digits, verdict


def read(text):
    """The components and the radius, exactly."""
    body, power = re.fullmatch(r"(.*?)(?:\)e(-?\d+))?", text).groups()
    *centres, radius = re.findall(r"-?[\d.]+(?:e[-+]\d+)?", body)
    scale = Fraction(10) ** int(power or 0)
    return [Fraction(centre) * scale for centre in centres], Fraction(radius) * scale


def test_the_printed_radius_holds_both_ends_wherever_the_value_lies():
    random = np.random.default_rng(0)
    for _ in range(500):
        count = random.integers(1, 3)
        values = random.normal(size=count) * 10.0 ** random.integers(-40, 40, count)
        offsets = random.normal(size=(count, 2)) * 10.0 ** random.integers(-15, 3, (count, 1))
        offsets[1:] *= random.integers(2)  # one component may be known exactly
        intervals = np.sort(values[:, None] * (1 + offsets))
        text = digits.plus_minus(values.tolist(), intervals.tolist())
        centres, radius = read(text)
        for centre, (low, high) in zip(centres, intervals, strict=True):
            assert centre - radius <= Fraction(low) and Fraction(high) <= centre + radius, text


def test_an_exact_value_keeps_all_its_digits():
    assert digits.plus_minus([0.1 + 0.2], [[0.1 + 0.2] * 2]) == "0.30000000000000004 ± 0"


def test_an_earlier_levels_proof_says_so():
    assert digits.standing({"guaranteed": True, "level": 0}) == "guaranteed, as proved on level 0"


@pytest.mark.parametrize(
    ("deviation", "builtin", "bound", "said"),
    [
        (None, False, {"a": 1}, 1),
        (0.0, False, {"a": 1}, 0),
        (None, True, {"a": 1}, 0),
        (None, False, None, 0),
    ],
)
def test_the_intervals_of_a_mesh_file_are_for_its_own_shape(deviation, builtin, bound, said):
    geometry = {"sector": None, "depth": None, "deviation": deviation, "builtin": builtin}
    lines = verdict.share({"geometry": geometry, "quantities": {}, "bound": bound})
    assert sum("the mesh's own shape" in line for line in lines) == said


def test_a_stop_for_the_allowances_is_explained():
    summary = {"stopped_by": "allowances", "status": "budget", "settings": {"goal_rtol": 1e-15}}
    assert re.search("allowances.*The tolerance is not met", verdict.outcome(summary))
