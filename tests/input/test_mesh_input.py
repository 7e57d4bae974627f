"""What only rank 0 learns from a mesh file reaches all ranks."""

import pytest
from problems import FAULTS, from_text

import solver

pytestmark = pytest.mark.any_ranks


def test_every_rank_has_the_warning_of_a_snapped_boundary():
    (warning,) = solver.load(FAULTS / "b-inlet.toml")._posed.model.warnings
    assert "snapped to whole facets" in warning


def test_every_rank_refuses_a_condition_that_is_not_a_number():
    text = (FAULTS / "b-inlet.toml").read_text().replace("y <= 0.4", "sqrt(y - 0.4) > 0")
    with pytest.raises(solver.InputError, match="not a number"):
        from_text(text, {"square.msh": (FAULTS / "square.msh").read_text()})


def test_a_probe_on_a_rounded_boundary():
    text = (FAULTS / "b-single.toml").read_text() + "top = [0.35, 0.7]\n"
    problem = from_text(text, {"single.vtu": (FAULTS / "single.vtu").read_text()})
    probes = solver.solve(problem, max_levels=1).summary["probes"]
    assert [probes[name]["u"] for name in ("p", "top")] == pytest.approx([0.06125] * 2, rel=1e-6)
