"""The indicators of what quadrature misses."""

import pytest
from problems import finished_run, on_square

from solver.estimate.unresolved import missed
from solver.estimate.weights import Weights


def total(posed, weighted=True):
    u = finished_run(posed, degree=1, max_levels=1).last.solution
    return missed(u, Weights(u, weighted)).sum()


def test_a_jump_of_the_law_counts_by_the_two_means_of_mu():
    """u = x, and mu = 9 on a strip that takes the same share of every cell that it crosses."""
    rest = "".join(f'[boundary.{side}]\ndirichlet = "x"\n' for side in ("right", "top", "bottom"))
    share, area = 4e-4, 1 / 4
    found = total(on_square("1 + 8*(abs(y - 0.375) < 5e-5)", 0, rest))
    arithmetic, harmonic = 1 + 8 * share, 1 / (1 - 8 / 9 * share)
    assert found == pytest.approx(area * (arithmetic - harmonic), rel=1e-2)


@pytest.mark.parametrize(("weighted", "power"), [(True, 1), (False, 2)])
@pytest.mark.parametrize("kind", ["source", "neumann", "dirichlet"])
def test_rough_data_scale_with_mu_as_the_other_indicators_do(kind, weighted, power):
    def posed(k):
        strip = f"{1 if kind == 'dirichlet' else k}*(abs(y - 0.3) < 1e-3)"
        rest = f'[boundary.right]\n{kind} = "{strip}"'
        return on_square(k, strip) if kind == "source" else on_square(k, 0, rest)

    small, large = (total(posed(k), weighted) for k in (2, 2000))
    assert small > 0 and large == pytest.approx(1000**power * small, rel=1e-6)
