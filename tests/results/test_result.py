"""What Python can ask of a result, against closed forms."""

import tomllib

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from problems import arch, dolfinx_mesh, drawn, facet_tags, irregular, mapped

import solver
from solver import examples

COMM, MU0 = MPI.COMM_WORLD, 4e-7 * np.pi
SOLENOID = """
[region."*"]
relative_permeability = 1
[region.core]
relative_permeability = 50
[region.coil]
current = 3
"""


@pytest.fixture(scope="module")
def ring():
    return solver.solve(solver.load("ring"), goal_rtol=1e-6)


@pytest.fixture
def folder(tmp_path):
    return COMM.bcast(tmp_path) / "saved"


def integral(form):
    return COMM.allreduce(fem.assemble_scalar(fem.form(form)))


def around_the_wire(points):
    """H of 100 A in a radius of 5 mm, whatever the steel does."""
    r = np.maximum(np.linalg.norm(points, axis=-1, keepdims=True), 0.005)
    return 100 / (2 * np.pi * r**2) * points[..., ::-1] * (-1, 1)


@pytest.mark.any_ranks
def test_fields_at_points_of_curved_cells(ring):
    points = np.random.default_rng(0).uniform(-0.045, 0.045, (30, 20, 2))
    r, exact = np.linalg.norm(points, axis=2), around_the_wire(points)
    h, b, mu = (ring.evaluate(points, name) for name in ("H", "B", "relative_permeability"))
    assert h.shape == (30, 20, 2) and mu.shape == ring.evaluate(points).shape == (30, 20)
    assert (np.isnan(h).all(axis=2) == (r > 0.04)).all() and (np.isnan(mu) == (r > 0.04)).all()
    assert h[r < 0.04] == pytest.approx(exact[r < 0.04], abs=5)
    assert b[r < 0.01] == pytest.approx(MU0 * exact[r < 0.01], abs=5 * MU0)
    assert b[r < 0.04] == pytest.approx((MU0 * mu[..., None] * h)[r < 0.04])
    assert all(np.array_equal(b, other, equal_nan=True) for other in COMM.allgather(b))
    assert ring.evaluate([0.009, 0.012], "B") == pytest.approx(ring.summary["probes"]["steel"]["B"])
    assert ring.evaluate([[0.04, 0, 0], [np.nan, 0, 0]]) == pytest.approx([0, np.nan], nan_ok=True)
    assert ring.evaluate([], "B").shape == (0, 2)


@pytest.mark.any_ranks
def test_wrong_questions_get_one_message(ring):
    for points in ([1, 2, 3], 5, "far", [[0, 0], [0]], [[0, 0, 0, 0]], None):
        with pytest.raises(solver.InputError, match="needs 2 coordinates in metres"):
            ring.evaluate(points)
    for ask in (lambda name: ring.evaluate([0, 0], name), ring.field, ring.plot):
        with pytest.raises(solver.InputError, match="Did you mean 'B'"):
            ask("b")
    if COMM.size > 1:
        with pytest.raises(solver.InputError, match="same points on every rank"):
            ring.evaluate([0, 1e-3 * COMM.rank])


@pytest.mark.any_ranks
def test_functions_and_tags_share_the_curved_mesh(ring):
    msh, h, regions = ring.u.function_space.mesh, ring.field("H"), ring.summary["regions"]
    dx, ds = ufl.dx(msh, subdomain_data=ring.cell_tags), ufl.ds(msh, subdomain_data=ring.facet_tags)
    assert ring.field("u") is ring.u and h.function_space.mesh is msh
    areas = [integral(1 * dx(tag)) for tag in (1, 2, 3)]
    assert areas == pytest.approx([regions[name]["measure"] for name in ("wire", "air", "steel")])
    n = ufl.FacetNormal(msh)
    assert integral((h[1] * n[0] - h[0] * n[1]) * ds(4)) == pytest.approx(100, rel=1e-3)


def test_b_points_along_the_axis_of_a_long_coil():
    drawing = """Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 1};
    BooleanFragments{ Surface{:}; Delete; }{}
    Physical Surface("core") = {1}; Physical Surface("coil") = {2};"""
    top = 'physics = "magnetostatics"\ngeometry = "axisymmetric"'
    result = solver.solve(drawn(drawing, SOLENOID, top), degree=4, max_levels=3, theta=1)
    points = [[0, 0.5], [0.3, 0.2], [1.5, 0.5]]
    assert result.evaluate(points, "H") == pytest.approx(
        np.array([[0, 3], [0, 3], [0, 1.5]]), abs=2e-3
    )
    assert result.evaluate(points[0], "B") == pytest.approx([0, 150 * MU0], abs=1e-9)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.any_ranks
def test_every_tag_of_a_mesh_from_code_follows_the_refinement(dimension):
    msh = dolfinx_mesh(*irregular(dimension, 2))
    tags = facet_tags(msh, left=lambda x: x[0] == 0, top=lambda x: x[1] == 1)
    problem = solver.Problem(msh, mu=2, source=4, dirichlet={1: 0}, facet_tags=tags)
    result = solver.solve(problem, degree=2, max_levels=1)
    x = np.full(dimension, 0.25)
    assert result.evaluate(x) == pytest.approx(2 * 0.25 - 0.25**2)
    assert result.evaluate(x, "flux") == pytest.approx(3 * np.eye(dimension)[0], abs=1e-9)
    result = solver.solve(problem, max_levels=4)
    own = result.u.function_space.mesh
    ds, y = ufl.ds(own, subdomain_data=result.facet_tags), ufl.SpatialCoordinate(own)[1]
    assert [integral(y * ds(tag)) for tag in (1, 2)] == pytest.approx([0.5, 1])


def test_a_result_keeps_the_constants_that_it_was_solved_with():
    msh = mapped(arch, 2)
    stiffness = fem.Constant(msh, 2.0)
    problem = solver.Problem(msh, mu=stiffness, source=1, dirichlet=0)
    results = []
    for stiffness.value in (2, 5):
        results.append(solver.solve(problem, max_levels=1))
    assert [r.evaluate([1.4, 0.6], "mu") for r in results] == pytest.approx([2, 5])
    assert stiffness.value == 5


def test_quantities_are_those_of_the_summary(ring):
    linkage, entry = ring.quantities["wire"], ring.summary["quantities"]["wire"]
    assert (linkage.value, linkage.interval) == (entry["value"], entry["interval"])
    assert linkage.guaranteed and linkage.inductance.value == pytest.approx(linkage.value / 100)
    assert str(linkage).endswith(" Wb, guaranteed") and str(linkage) in repr(ring)
    assert str(linkage).removesuffix(", guaranteed") in ring._repr_html_()


@pytest.mark.any_ranks
def test_a_saved_result_is_read_back_whole(ring, folder):
    ring.save(folder)
    again = solver.read(folder)
    assert (again.summary, again.levels, again.steps) == (ring.summary, ring.levels, ring.steps)
    assert again.quantities == ring.quantities
    points = np.random.default_rng(1).uniform(-0.02, 0.02, (9, 2))
    assert again.evaluate(points, "B") == pytest.approx(ring.evaluate(points, "B"), rel=1e-10)
    figure = again.plot()
    assert figure is None if COMM.rank else figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(solver.InputError, match="overwrite=True"):
        ring.save(folder)
    again.save(copy := folder.with_name("copy"))
    for name in ("report.html", "solution.h5", "solution.png", "checkpoint.h5", "intervals.csv"):
        assert (copy / name).read_bytes() == (folder / name).read_bytes()


@pytest.mark.any_ranks
def test_without_a_checkpoint_the_numbers_and_pictures_remain(folder):
    square = mesh.create_unit_square(COMM, 3, 3)
    result = solver.solve(solver.Problem(square, mu=1, source=1, dirichlet=0), max_levels=2)
    result.save(folder)
    again = solver.read(folder)
    assert again.levels == result.levels and (again.plot("gradient") is None) == bool(COMM.rank)
    with pytest.raises(solver.InputError, match="needs the checkpoint"):
        again.evaluate([0.5, 0.5])
    with pytest.raises(solver.InputError, match="holds no run"):
        solver.read(folder.parent)


def test_a_dict_is_a_problem_file():
    content = tomllib.loads(examples.path("c-core").read_text())
    content["mesh"]["file"] = examples.files("c-core")[1]
    content["probe"] = {'a "b"\n': np.array([0.0301, 1e-4]), "c": (np.float32(0.0), 0)}
    own, named = (
        solver.solve(
            solver.load(problem, {"current": np.int64(700)}), degree=1, max_levels=1
        ).summary
        for problem in (content, "c-core")
    )
    assert own["probes"]['a "b"\n']["B"] == pytest.approx(named["probes"]["gap"]["B"], rel=1e-12)
    content["region"]["core"]["reluctivity"] = lambda t: t
    with pytest.raises(solver.InputError, match=r"region\.core\.reluctivity holds a function"):
        solver.load(content)
    with pytest.raises(solver.InputError, match="Did you mean 'region'"):
        solver.load({"mesh": {"builtin": "l-shape"}, "regions": {}})
