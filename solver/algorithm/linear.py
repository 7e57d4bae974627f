"""PETSc solvers for one matrix."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import la
from petsc4py import PETSc

from meshes.exchange import global_numbers
from solver.algorithm.multigrid import detached, sparse
from solver.algorithm.petsc_options import PetscOptions
from solver.errors import InputError, SolverError

DIRECT_UP_TO = 2000  # unknowns; `auto` iterates on larger systems
TOO_SMALL = 500  # GAMG can deadlock in parallel on fewer unknowns, so these are always factorised

_serial = itertools.count()


@dataclass(frozen=True)
class Tolerance:
    """Stop at an error of `goal`, but between the fractions `least` and `most` of the first."""

    goal: float
    least: float
    most: float


def to_petsc(comm: MPI.Comm, matrix: la.MatrixCSR) -> PETSc.Mat:
    """DOLFINx fills its own matrix twice as fast as one of PETSc's, so convert afterwards."""
    owned = matrix.index_map(0).size_local
    starts = matrix.indptr[: owned + 1]
    columns = matrix.indices[: starts[-1]]
    if comm.size > 1:
        columns = global_numbers(matrix.index_map(1)).astype(PETSc.IntType).take(columns)
    return sparse(comm, owned, starts, columns, matrix.data[: starts[-1]])


class LinearSolver:
    """Creation and `solve` are collective. `PETSc.garbage_cleanup` frees it once it is dropped."""

    def __init__(
        self,
        matrix: PETSc.Mat,
        kind: str,
        prolongations: Callable[[], list[PETSc.Mat]],
        symmetric: bool = True,
        options: PetscOptions | None = None,
        known: dict[int, PETSc.Mat] | None = None,
    ) -> None:
        """`known` holds coarse matrices by size, and is updated. Pass the same one from mesh to
        mesh if the inner product never changes: on nested spaces, neither do they."""
        self._known = {} if known is None else known
        self._matrix, self._symmetric = matrix, symmetric
        self._given = options.given if options else {}
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
        self._room = 60  # per cent over MUMPS's estimate of its workspace
        # Each rank sweeps its rows alone. Where k ranks meet, that can overshoot k-fold, and the
        # preconditioner is sure to be definite only with a relaxation up to 2 / k.
        self._relaxation = 2 / min(max(matrix.comm.size, 2), 3)
        self._may_fall_back = kind == "auto" and not self._given
        if matrix.getSize()[0] <= (DIRECT_UP_TO if kind == "auto" else TOO_SMALL):
            kind = "direct"
        self._chain = prolongations() if kind in ("auto", "multigrid") else []
        self.kind = "multigrid" if self._chain else "direct" if kind == "direct" else "amg"
        self._configure()

    def solve(self, b: np.ndarray, tolerance: Tolerance) -> tuple[np.ndarray, int]:
        """The solution, from a zero start, and the number of iterations."""
        x, right = self._matrix.createVecs()
        right.array[:] = b
        if not self._given.keys() & {"ksp_rtol", "ksp_atol", "ksp_max_it"}:
            self._ksp.setConvergenceTest(_convergence_test(tolerance))
        with self._in_force():
            self._ksp.solve(right, x)
        reason = self._ksp.getConvergedReason()
        if reason < 0 and self._remedied(reason):
            self._configure()
            return self.solve(b, tolerance)
        if reason < 0:
            name = next(k for k, v in vars(PETSc.KSP.ConvergedReason).items() if v == reason)
            advice = "" if self.kind == "direct" else " Try linear_solver = direct."
            raise SolverError(f"The linear solver ({self.kind}) failed with {name}.{advice}")
        return x.array.copy(), self._ksp.getIterationNumber()

    def _remedied(self, reason: int) -> bool:
        """After a failure, change what may help the next try, if anything."""
        if self.kind == "direct":
            # MUMPS shares out work by the ranks' load, and can outgrow the space that it guessed.
            self._room *= 8
            return self._room < 5000
        indefinite = reason == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_PC
        if indefinite and self._relaxation > 2 / self._matrix.comm.size:
            self._relaxation /= 2
            return True
        if self._may_fall_back:
            self.kind, self._chain = "direct", []
        return self._may_fall_back

    def _configure(self) -> None:
        chain = self._chain
        self._ksp = ksp = PETSc.KSP().create(self._matrix.comm)
        ksp.setOptionsPrefix(f"picard_afem_{next(_serial)}_")
        ksp.setOperators(self._matrix)
        self._options = self._defaults(chain) | self._given
        if chain and self._options["pc_type"] == "mg":
            ksp.pc.setType("mg")
            ksp.pc.setMGLevels(len(chain) + 1)
            matrix, earlier = self._matrix, dict(self._known)
            self._known.clear()
            for level, prolongation in reversed(list(enumerate(chain, 1))):
                size = prolongation.getSize()[1]
                matrix = self._known[size] = earlier.get(size) or detached(
                    matrix.ptap(prolongation)
                )
                ksp.pc.setMGInterpolation(level, prolongation)
                ksp.pc.getMGSmoother(level - 1).setOperators(matrix)
        with self._in_force():
            ksp.setFromOptions()

    def _defaults(self, chain: list[PETSc.Mat]) -> dict[str, Any]:
        factor = "cholesky" if self._symmetric else "lu"
        if self.kind == "direct":
            # PETSc's own factorisation is serial, and quicker only on small systems.
            small = self._matrix.comm.size == 1 and self._matrix.getSize()[0] <= DIRECT_UP_TO
            package = {"pc_factor_mat_solver_type": "petsc" if small else "mumps"}
            package["mat_mumps_icntl_14"] = str(self._room)
            return {"ksp_type": "preonly", "pc_type": factor} | package | _ordering("", small)
        # With a good preconditioner, CG's natural norm is the error in the inner product.
        krylov = {"ksp_type": "cg", "ksp_norm_type": "natural"}
        options = krylov if self._symmetric and "ksp_type" not in self._given else {}
        smoother = {"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "sor"}
        options |= smoother | {"mg_levels_ksp_max_it": "1"}
        options["mg_levels_ksp_richardson_scale"] = str(self._relaxation)
        if self.kind == "amg":
            return options | {"pc_type": "gamg"}
        options |= {"pc_type": "mg"}
        if chain[0].getSize()[1] > DIRECT_UP_TO:  # a fine initial mesh
            return options | {"mg_coarse_pc_type": "gamg"}
        coarse = {"mg_coarse_pc_type": "redundant", "mg_coarse_redundant_pc_type": factor}
        return options | coarse | _ordering("mg_coarse_redundant_", True)

    @contextmanager
    def _in_force(self) -> Iterator[None]:
        """PETSc's options are global and read late, so they are set only around its calls."""
        database = PETSc.Options(self._ksp.getOptionsPrefix())
        for key, value in self._options.items():
            database[key] = value or None
        try:
            yield
        except PETSc.Error as error:
            if not self._given:
                raise
            detail = str(error).strip().splitlines()[-1].removeprefix("[0]").strip()
            raise InputError(f"PETSc does not accept petsc_options: {detail}") from None
        finally:
            for key in self._options:
                database.delValue(key)


def _ordering(prefix: str, wanted: bool) -> dict[str, str]:
    return {f"{prefix}pc_factor_mat_ordering_type": "nd"} if wanted else {}


def _convergence_test(tolerance: Tolerance) -> Callable[[PETSc.KSP, int, float], int]:
    reasons, limit = PETSc.KSP.ConvergedReason, 0.0

    def test(ksp: PETSc.KSP, iteration: int, norm: float) -> int:
        nonlocal limit
        if iteration == 0:
            # GMRES measures in another norm than the goal's.
            goal = tolerance.goal if ksp.getNormType() == PETSc.KSP.NormType.NATURAL else 0
            limit = min(max(goal, tolerance.least * norm), tolerance.most * norm)
        if norm <= limit:
            return reasons.CONVERGED_RTOL
        if not np.isfinite(norm):
            return reasons.DIVERGED_NANORINF
        return reasons.DIVERGED_MAX_IT if iteration >= 1000 else reasons.ITERATING

    return test
