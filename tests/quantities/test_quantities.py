"""The summary's numbers, for a solution that is known."""

import pytest
from problems import from_text, on_square, strip

import solver

pytestmark = pytest.mark.any_ranks

# u = x - x^2/2 up to the middle, and from there with half that slope.
TEXT = """[mesh]\nfile = "m.msh"\n[region."*"]\nmu = 1\nsource = 1\n[region.east]\nmu = 2
[boundary.left]\ndirichlet = 0\n[probe]\nwest = [0.3, 0.7]\neast = [0.8, 0.1]
[exact]\nu = "where(x < 0.5, x - x^2/2, 3/16 + x/2 - x^2/4) + SLOPE*y"\n"""


def test_regions_probes_and_integrals():
    summary = solver.solve(from_text(TEXT.replace("SLOPE", "0"), {"m.msh": strip()})).summary
    assert summary["probes"]["west"]["u"] == pytest.approx(0.255)
    assert summary["probes"]["east"]["gradient"] == pytest.approx([0.1, 0], abs=1e-12)
    west = {"measure": 0.5, "integral_u": 5 / 48, "stored_energy": 7 / 48}
    east = {"measure": 0.5, "integral_u": 5 / 24, "stored_energy": 1 / 96}
    assert summary["regions"] == {"west": pytest.approx(west), "east": pytest.approx(east)}
    assert summary["source_integral"] == pytest.approx(5 / 16)
    assert summary["error"] < 1e-12 and not summary["warnings"]


def test_the_error_is_the_distance_of_the_gradients():
    summary = solver.solve(from_text(TEXT.replace("SLOPE", "3"), {"m.msh": strip()})).summary
    assert summary["error"] == pytest.approx(3)


def test_the_source_integral_leaves_out_the_boundary_load():
    """u = 3x - x^2/2."""
    summary = solver.solve(on_square(1, 1, "[boundary.right]\nneumann = 2")).summary
    assert summary["source_integral"] == pytest.approx(4 / 3)
