"""PETSc solvers for one matrix."""

import itertools
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from meshes.records import frozen
from solver.discrete.sparse import detached
from solver.linear.options import PetscOptions, spelt
from solver.linear.recipes import THOROUGH, UNASSEMBLED, factorisation, factorises, multilevel
from solver.runtime.errors import SolverError

TOO_SMALL = 500  # GAMG can deadlock in parallel on fewer unknowns, so these are always factorised
FACTORS = ("lu", "cholesky")
# With any other preconditioner, the norm that CG reports can be far below the error.
STRONG = (*FACTORS, "redundant", "mg", "gamg", "hypre", "ml", "python")
# MUMPS's INFOG(1) if a work array was too small. PETSc reports that as it does a lack of memory.
SHORT_OF_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)
SHORT_OF_MEMORY = (-5, -7, -13, -19, *SHORT_OF_WORKSPACE)

_serial = itertools.count()


@frozen(eq=True)
class Tolerance:
    """Stop at the error `goal`, clipped to between `least` and `most` times the initial error."""

    goal: float
    least: float
    most: float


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
        planar: bool = False,
        nested: bool = True,
    ) -> None:
        """`known` holds coarse matrices by size, and is updated. Pass the same one from mesh to
        mesh if the inner product never changes: on nested spaces, neither do they.

        `planar` and `nested` are as in `factorises`.
        """
        self._planar = planar
        self._known = {} if known is None else known
        self._matrix, self._symmetric, self._user = matrix, symmetric, options or PetscOptions()
        self._comm, self._size = matrix.comm.tompi4py(), matrix.getSize()[0]
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
        self._room = 20 if self._comm.size == 1 else 60  # per cent over MUMPS's guess of its needs
        # Each rank sweeps its rows alone. Where k ranks meet, that can overshoot k-fold, and the
        # preconditioner is sure to be definite only with a relaxation up to 2 / k.
        self._relaxation = 2 / min(max(matrix.comm.size, 2), 3)
        self._asked, self._given = kind, dict(self._user.given)
        chosen = self._given.get("pc_type")
        lopsided = chosen in ("asm", "gasm")  # by default they are not symmetric
        self._conjugate = symmetric and not lopsided and "ksp_type" not in self._given
        if matrix.getType() == "python":
            self.kind, self._chain = UNASSEMBLED, []
        else:
            if kind in ("auto", THOROUGH, UNASSEMBLED):
                kind = "direct" if factorises(matrix, kind, planar, nested) else "auto"
            if self._size <= TOO_SMALL:
                kind = "direct"
            self._chain = prolongations() if kind in ("auto", "multigrid") else []
            self.kind = "multigrid" if self._chain else "direct" if kind == "direct" else "amg"
        if (chosen == "mg" and not self._chain) or (chosen == "gamg" and self._size <= TOO_SMALL):
            del self._given["pc_type"]  # it applies from a later level on
        self._configure()

    @property
    def factorises(self) -> bool:
        return self._options["pc_type"] in FACTORS

    def renew(self, matrix: PETSc.Mat) -> None:
        """If it `factorises`, go on to a matrix of the same pattern, and keep the ordering."""
        matrix.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)

    def solve(self, b: np.ndarray, tolerance: Tolerance) -> tuple[np.ndarray, int]:
        """The solution, from a zero start, and the number of iterations."""
        x, right = self._matrix.createVecs()
        right.array[:] = b
        user, ksp = self._user, self._ksp
        if not user.stop_the_solver:
            strong = ksp.pc.getType() in STRONG
            test = (tolerance, 1000) if strong else (Tolerance(0, 1e-8, 1e-8), 10_000)
            ksp.setConvergenceTest(_convergence_test(*test))
        with user.in_force(ksp.getOptionsPrefix(), self._options):
            ksp.solve(right, x)
        if (reason := ksp.getConvergedReason()) < 0:
            if not self._remedied(reason):
                raise self._failure(self._cause(reason))
            self._configure()
            return self.solve(b, tolerance)
        user.note_solve(self._comm, self._size, self._residual(right, x))
        return x.array.copy(), ksp.getIterationNumber()

    def _residual(self, b: PETSc.Vec, x: PETSc.Vec) -> float:
        """The true one, relative to b, if the user's options may have spoilt the solve."""
        if not (self._user.steering and b.norm()):
            return 0.0
        if not 0 < abs(x.dot(b)) < np.inf:
            raise self._failure("got no nearer to the solution")
        return (b - self._matrix @ x).norm() / b.norm()

    def _cause(self, reason: int) -> str:
        """Why a solve failed. Collective, since only some ranks may have met a zero pivot."""
        code = next(filter(None, self._comm.allgather(self._ksp.pc.getFailedReason())), 0)
        names = vars(PETSc.PC.FailedReason if code else PETSc.KSP.ConvergedReason)
        name = next((k for k, v in names.items() if v == (code or reason)), "an unknown reason")
        if name.endswith("ZEROPIVOT"):
            return "met a zero pivot, so the matrix is singular. Check where mu vanishes"
        if name == "FACTOR_OUTMEMORY" or self._mumps_status() in SHORT_OF_MEMORY:
            return "ran out of memory as it factorised. Use multigrid, or a lower degree"
        return f"failed with {name}"

    def _mumps_status(self) -> int:
        pc = self._ksp.pc
        by_mumps = pc.getType() in FACTORS and pc.getFactorSolverType() == "mumps"
        return pc.getFactorMatrix().getMumpsInfog(1) if by_mumps else 0

    def _failure(self, what: str) -> SolverError:
        if steering := self._user.steering:
            return SolverError(
                f"With petsc_options '{spelt(steering)}', the linear solver {what}. Allow it more "
                "iterations, choose another, or leave the options out."
            )
        advice = "" if self.kind == "direct" else " Try linear_solver = direct."
        return SolverError(f"The linear solver ({self.kind}) {what}.{advice}")

    def _remedied(self, reason: int) -> bool:
        """After a failed solve, adjust the solver. Returns whether to try again."""
        reasons = PETSc.KSP.ConvergedReason
        if self.factorises:
            # MUMPS shares out work by the ranks' load, and can outgrow the space that it guessed.
            self._room *= 8
            return self._mumps_status() in SHORT_OF_WORKSPACE and self._room < 5000
        indefinite = reason == reasons.DIVERGED_INDEFINITE_PC
        if indefinite and self.kind != "direct" and self._relaxation > 2 / self._comm.size:
            self._relaxation /= 2
            return True
        if self._user.steering:
            # CG was our choice, and the user's preconditioner need not be symmetric.
            again, self._conjugate = self._conjugate, False
            return again
        if self._asked not in ("auto", THOROUGH) or self.kind == "direct":
            return False
        self.kind, self._chain = "direct", []
        return True

    def _configure(self) -> None:
        chain = self._chain
        self._ksp = ksp = PETSc.KSP().create(self._matrix.comm)
        ksp.setOptionsPrefix(f"picard_afem_{next(_serial)}_")
        ksp.setOperators(self._matrix)
        self._options = self._defaults(chain) | self._given
        if self.kind == UNASSEMBLED:
            ksp.pc.setType("python")
            ksp.pc.setPythonContext(self._matrix.getPythonContext())
        if self.factorises and self._symmetric:
            self._matrix.setOption(PETSc.Mat.Option.SPD, True)  # MUMPS then seeks no pivots
        if chain and self._options["pc_type"] == "mg":
            ksp.pc.setType("mg")
            ksp.pc.setMGLevels(len(chain) + 1)
            matrix, earlier = self._matrix, dict(self._known)
            self._known.clear()
            for level, prolongation in reversed(list(enumerate(chain, 1))):
                size = prolongation.getSize()[1]
                matrix = earlier.get(size) or detached(matrix.ptap(prolongation))
                self._known[size] = matrix
                ksp.pc.setMGInterpolation(level, prolongation)
                ksp.pc.getMGSmoother(level - 1).setOperators(matrix)
        with self._user.in_force(ksp.getOptionsPrefix(), self._options):
            ksp.setFromOptions()

    def _defaults(self, chain: list[PETSc.Mat]) -> dict[str, str]:
        given, options = self._given, self._user.companions()
        if self.kind == "direct" and given.get("pc_type", "lu") in FACTORS:
            chosen = bool(given.keys() & {"pc_type", "pc_factor_mat_solver_type"})
            recipe = factorisation(self._matrix, self._symmetric, self._room, chosen, self._planar)
            return options | recipe | {"ksp_type": "preonly"}
        if self._conjugate:
            # With a good preconditioner, CG's natural norm is the error in the inner product.
            options |= {"ksp_type": "cg", "ksp_norm_type": "natural"}
        if self.kind == UNASSEMBLED:
            return options | {"pc_type": "python"}
        return options | multilevel(chain, self._symmetric, self._relaxation)


def _convergence_test(tolerance: Tolerance, most: int) -> Callable[[PETSc.KSP, int, float], int]:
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
        return reasons.DIVERGED_MAX_IT if iteration >= most else reasons.ITERATING

    return test
