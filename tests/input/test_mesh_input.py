"""What only rank 0 learns from a mesh file reaches all ranks."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh
from problems import FAULTS, from_text

import solver

pytestmark = pytest.mark.any_ranks


def test_every_rank_has_the_slip_of_a_snapped_boundary():
    (slip,) = solver.load(FAULTS / "b-inlet.toml", accept="snapped_where")._loaded.model.warnings
    assert "snapped to whole facets" in slip.text


def test_every_rank_refuses_a_condition_that_is_not_a_number():
    text = (FAULTS / "b-inlet.toml").read_text().replace("y <= 0.4", "sqrt(y - 0.4) > 0")
    with pytest.raises(solver.InputError, match="not a number"):
        from_text(text, {"square.msh": (FAULTS / "square.msh").read_text()})


def test_a_probe_on_a_rounded_boundary():
    text = (FAULTS / "b-single.toml").read_text() + "top = [0.35, 0.7]\n"
    problem = from_text(text, {"single.vtu": (FAULTS / "single.vtu").read_text()})
    probes = solver.solve(problem, max_levels=1).summary["probes"]
    assert [probes[name]["u"] for name in ("p", "top")] == pytest.approx([0.06125] * 2, rel=1e-6)


def test_tags_of_another_mesh_are_refused():
    coarse, twin, fine = (mesh.create_unit_square(MPI.COMM_WORLD, n, n) for n in (4, 4, 5))
    left = mesh.locate_entities_boundary(coarse, 1, lambda x: np.isclose(x[0], 0))
    half = mesh.locate_entities(coarse, 2, lambda x: x[0] < 0.51)
    given = {"facet_tags": mesh.meshtags(coarse, 1, left, 1), "dirichlet": {1: 0}}
    for other in (fine, mesh.create_submesh(coarse, 2, half)[0]):
        with pytest.raises(solver.InputError, match="facet_tags belongs to another mesh"):
            solver.Problem(other, mu=1, **given)
    with pytest.raises(solver.InputError, match="cell_tags belongs to another mesh"):
        solver.Problem(fine, mu=1, dirichlet=0, cell_tags=mesh.meshtags(coarse, 2, half, 1))
    domain = solver.Problem(twin, mu=1, **given)._loaded.model.domain
    assert not domain.facet_corners(domain.labelled)[..., 0].any()


def test_every_rank_refuses_separate_parts():
    with pytest.raises(solver.InputError, match=r"2 separate parts.*\n.*separate_parts"):
        solver.load(FAULTS.parent / "trials/reports/rotor.toml")
