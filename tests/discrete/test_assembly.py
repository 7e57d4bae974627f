"""Constraints, loads and matrices on one mesh."""

from mpi4py import MPI

import numpy as np
import pytest
from problems import assembled, dolfinx_mesh, facet_tags, from_text, irregular, on_square, strip

import solver
from forms.terms import LAPLACE
from solver.adapt import meshing
from solver.discrete.discretisation import Discretisation
from solver.discrete.pattern import Pattern
from solver.discrete.state import energy, floors, largest_t
from solver.problem.settings import Settings

pytestmark = pytest.mark.any_ranks

RIGHT = '[boundary.right]\ndirichlet = 3\n[boundary.top]\nneumann = "x"'


def first(problem, degree=2):
    return meshing.first(Discretisation(problem._loaded.model, degree), Settings(growth=1)).guess


def coordinates(u):
    return u.space.function_space.tabulate_dof_coordinates()[: u.space.owned].T


def test_the_start_is_the_harmonic_extension_and_has_its_energy():
    u = first(on_square("1 + t", 2, RIGHT))
    assert u.owned == pytest.approx(3 * coordinates(u)[0], abs=1e-9)
    assert largest_t(u, u.space.discretisation.materials) == pytest.approx([9])
    # W(3) = 9/2 + 81/4, the source does 3 and the flux on top 1.
    assert energy(u) == pytest.approx(24.75 - 3 - 1)
    assert u.space.dot(u.space.loads.source, u.owned) == pytest.approx(3)


def test_the_matrix_is_the_identity_on_constrained_dofs():
    u = first(on_square(7, 0, RIGHT))
    x = coordinates(u)[0]
    fixed = (x < 1e-12) | (x > 1 - 1e-12)
    assert (u.space.constraints.restricted(np.ones(u.space.owned)) == ~fixed).all()
    matrix = assembled(u, LAPLACE)
    vector, product = matrix.createVecs()
    vector.array[:] = np.where(fixed, 5, x * (1 - x))
    matrix.mult(vector, product)
    assert product.array[fixed] == pytest.approx(5)
    assert u.space.dot(product.array * ~fixed, vector.array) == pytest.approx(1 / 3)


def test_where_dirichlet_data_meet_the_later_win():
    u = first(on_square(1, 0, "[boundary.top]\ndirichlet = 2"), 1)
    x, y, _ = coordinates(u)
    assert u.space.comm.allreduce(u.owned[(x < 1e-12) & (y > 1 - 1e-12)].sum()) == 2


@pytest.mark.parametrize(("east", "count"), [("source = 5", 1), ("mu = 2", 2), ('source = "x"', 2)])
def test_regions_share_kernels_only_if_they_differ_in_a_number_as_source(east, count):
    text = (
        '[mesh]\nfile = "m.msh"\n[region."*"]\nmu = 1\nsource = 1\n[boundary.left]\ndirichlet = 0'
    )
    u = first(from_text(f"{text}\n[region.east]\n{east}", {"m.msh": strip()}))
    assert len(u.space.parts) == count
    total = {"source = 5": 3, "mu = 2": 1, 'source = "x"': 0.875}[east]
    assert u.space.comm.allreduce(u.space.loads.total.sum()) == pytest.approx(total)


@pytest.mark.parametrize(("factor", "count"), [(2, 1), (2.5, 2)])
def test_regions_with_equal_formulas_are_one_part(factor, count):
    text = '[mesh]\nfile = "m.msh"\n[boundary.left]\ndirichlet = 0\n'
    for name, k in (("west", 2), ("east", factor)):
        text += f'[region.{name}]\nmu = "3 + {k} * t"\nsource = "x"\n'
    assert len(first(from_text(text, {"m.msh": strip()})).space.parts) == count


def test_a_degenerate_law_gets_mu_at_a_fraction_of_the_mean_flux_as_its_floor():
    u = first(on_square("1e-12 + t", 0, RIGHT))
    assert floors(u, 1e-3) == pytest.approx([0.09], rel=1e-3)
    assert floors(first(on_square("1 + t", 0, RIGHT)), 1e-3) == [0]


def test_the_first_iterate_is_the_harmonic_extension():
    rest = "".join(f'[boundary.{side}]\ndirichlet = "x*y"\n' for side in ("right", "top", "bottom"))
    u = first(on_square(7, 1, rest))
    x, y, _ = u.space.function_space.tabulate_dof_coordinates().T
    assert u.coefficients[0] == pytest.approx(x * y, abs=1e-10)


def test_the_rest_of_the_boundary_yields_to_a_tag_whatever_their_order():
    msh = dolfinx_mesh(*irregular(2))
    tags, corners = facet_tags(msh, left=lambda x: x[0] == 0), {"p": [0, 0], "q": [1, 1]}
    posed = solver.Problem(msh, mu=1, dirichlet={1: 2, "*": 5}, facet_tags=tags, probes=corners)
    probes = solver.solve(posed, max_levels=1).summary["probes"]
    assert [probes[name]["u"] for name in corners] == pytest.approx([2, 5])


def test_the_pattern_adds_up_like_a_dense_matrix_even_around_one_busy_dof():
    comm, rng, size = MPI.COMM_WORLD, np.random.default_rng(0), 60
    dofs = np.column_stack([np.full(20_000, 7), rng.integers(0, size, (20_000, 2))])
    local, fixed = rng.normal(size=(20_000, 3, 3)), rng.random(size) < 0.2
    dense = np.zeros((size, size))
    np.add.at(dense, (dofs[:, :, None], dofs[:, None]), local)
    dense = dense * np.outer(~fixed, ~fixed) + np.diag(fixed)
    rows = np.array_split(np.arange(size), comm.size)[comm.rank]
    numbers, own = np.append(rows, np.delete(np.arange(size), rows)), np.s_[comm.rank :: comm.size]
    pattern = Pattern(
        comm, len(rows), numbers, np.argsort(numbers)[dofs[own]], fixed[numbers], None
    )
    cells = np.flatnonzero(pattern.active)
    matrix = pattern.matrix([(cells, local[own][cells].reshape(-1, 9))])
    assert matrix[rows.astype("i4"), :] == pytest.approx(dense[rows], abs=1e-10)


@pytest.mark.parametrize("torn", [False, True])
def test_the_pattern_adds_up_groups_of_dofs_in_any_orientation(torn):
    comm, rng, sizes = MPI.COMM_WORLD, np.random.default_rng(1), [1, 3, 3]
    # Each of 12 blocks of four numbers holds a group of one, and a group of three.
    blocks = 4 * np.array([rng.permutation(12)[:3] for _ in range(40)])
    turned = rng.permuted(np.tile([1, 2, 3], (40, 2, 1)), axis=2)
    dofs = np.hstack([blocks[:, :1], (blocks[:, 1:, None] + turned).reshape(40, 6)])
    fixed = np.repeat(rng.random(24) < 0.25, [1, 3] * 12) | ~np.isin(np.arange(48), dofs)
    fixed[dofs[0, 2]] ^= torn
    local, dense = rng.normal(size=(40, 7, 7)), np.zeros((48, 48))
    np.add.at(dense, (dofs[:, :, None], dofs[:, None]), local)
    dense = dense * np.outer(~fixed, ~fixed) + np.diag(fixed)
    rows = np.split(np.arange(48), comm.size)[comm.rank]
    numbers, own = np.append(rows, np.delete(np.arange(48), rows)), np.s_[comm.rank :: comm.size]
    numbering = len(rows), numbers, np.argsort(numbers)[dofs[own]], fixed[numbers]
    pattern = Pattern(comm, *numbering, None, sizes)
    matrix = pattern.matrix([(np.arange(len(dofs[own])), local[own].reshape(-1, 49))])
    assert matrix[rows.astype("i4"), :] == pytest.approx(dense[rows], abs=1e-12)
    assert matrix.getInfo()["nz_used"] == np.count_nonzero(dense)
