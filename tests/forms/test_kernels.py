"""Kernels read each coefficient under its own name."""

import ctypes
import os
import shlex

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

from forms.compile.kernels import CellKernel, FormKernel
from forms.quadrature import rule
from forms.symbols import Parameter, coefficient
from meshes.distributed.domain import Domain

U, Z, SCALE = coefficient("u", 2, 1), coefficient("z", 2, 1), coefficient("scale", 2)
CELLS = np.arange(2, dtype=np.int32)
GIVEN = {
    "u": np.array([[1.0, 2, 3], [4, 5, 6]]),
    "z": np.array([[10.0, 20, 60], [0, 0, 3]]),
    "scale": np.array([[2.0], [-1]]),
}


@pytest.fixture(scope="module")
def square():
    msh = mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    return Domain(MPI.COMM_SELF, msh, np.zeros(2, int), np.zeros((2, 3), int))


def test_each_coefficient_gets_its_own_values(square):
    kernel = CellKernel(SCALE * (Z - U) + Parameter(2, 0.5), np.full((1, 2), 1 / 3))
    assert kernel(square, CELLS, GIVEN).ravel() == pytest.approx([56.5, 4.5])


def test_a_form_reads_them_too(square):
    u, b = fem.Function(fem.functionspace(square.mesh, ("Lagrange", 1))), np.zeros(4)
    v = ufl.TestFunction(U.ufl_function_space())
    FormKernel(SCALE * (Z - U) * v, 2, rule(2, 2)).add_to(b, u, square, CELLS, GIVEN)
    assert b.sum() == pytest.approx((56 + 4) / 2)


@pytest.mark.parametrize("power", [3, 6, 13, -3])
def test_whole_powers_are_right(square, power):
    kernel = CellKernel((SCALE + 1.5) ** power, np.full((1, 2), 1 / 3))
    assert kernel(square, CELLS, GIVEN).ravel() == pytest.approx(
        [3.5**power, 0.5**power], rel=1e-15
    )


@pytest.mark.parametrize("wrong", [{}, {"z": GIVEN["scale"]}, {"z": GIVEN["z"][:1]}])
def test_a_missing_or_misshapen_coefficient_is_refused(square, wrong):
    with pytest.raises(ValueError, match="needs 'z', with 3 values"):
        CellKernel(Z - U, np.full((1, 2), 1 / 3))(square, CELLS, {"u": GIVEN["u"]} | wrong)


@pytest.mark.parametrize("other", [ufl.Coefficient(U.ufl_function_space()), coefficient("u", 2, 2)])
def test_a_coefficient_without_a_name_of_its_own_is_refused(other):
    with pytest.raises(ValueError, match="a name of its own"):
        CellKernel(U + other, np.full((1, 2), 1 / 3))


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="one core")
def test_kernels_are_compiled_side_by_side(square, here, monkeypatch):
    """This compiler fails unless a second one starts while it waits."""
    waiting = f"touch {here}/cc-$$; for _ in $(seq 300); do "
    waiting += f'[ $(ls {here}/cc-* | wc -l) = 2 ] && exec cc "$@"; sleep 0.1; done; exit 1'
    (here / "compiler.sh").write_text(waiting)
    monkeypatch.setenv("CC", f"sh {here}/compiler.sh")
    monkeypatch.setenv("XDG_CACHE_HOME", str(here))
    kernels = [CellKernel(SCALE**power, np.full((1, 2), 1 / 3)) for power in (2, 3)]
    assert [kernel(square, CELLS, GIVEN)[0, 0, 0] for kernel in kernels] == [4, 8]


def test_a_kernel_is_finished_while_its_process_runs_no_python(here, monkeypatch):
    """As when a rank waits in DOLFINx for another, which needs that kernel."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(here))
    CellKernel(SCALE**4, np.full((1, 2), 1 / 3))
    (lock,) = here.glob("picard-afem/*.lock")
    library = shlex.quote(str(lock.with_suffix("") / "kernel.so"))
    waiting = f"for _ in $(seq 600); do [ -e {library} ] && exit; sleep 0.1; done; exit 1"
    assert ctypes.PyDLL(None).system(waiting.encode()) == 0  # it keeps the GIL
