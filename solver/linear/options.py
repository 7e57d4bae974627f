"""The user's PETSc options, and what became of them in one run."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from mpi4py import MPI

from petsc4py import PETSc

from solver.runtime.errors import OUT_OF_MEMORY, InputError

LARGE_RESIDUAL = 0.5  # of the right-hand side; the next nonlinear step corrects a smaller one

_PRINTS = re.compile(r"(^|_)(monitor|view|converged_reason|converged_rate)")
_NEEDS_VALUE = re.compile(r"_(type|rtol|atol|divtol|max_it|convergence_test)$")
_OF_A_SOLVER = re.compile(r"(ksp|pc|mg|sub|snes|mat_mumps|mat_superlu)_")
_ENDLESS = {("ksp_norm_type", "none"), ("ksp_convergence_test", "skip")}  # without ksp_max_it


class PetscOptions:
    """The setting petsc_options, shared by all linear solvers of a run.

    Attributes:
        given: The options that go to PETSc.
        steering: Those that change the solve, unlike monitors and views.
        stop_the_solver: Whether they replace our convergence test.
    """

    def __init__(self, given: Mapping[str, str] | None = None) -> None:
        self.given = dict(_normal(name, value) for name, value in (given or {}).items())
        self._unused = set(self.given)
        self._residuals = {0: 0.0}  # the largest, by the size of the system
        if "ksp_max_it" not in self.given and self.given.get("ksp_type") != "preonly":
            self.given = {k: v for k, v in self.given.items() if (k, v.lower()) not in _ENDLESS}
        self.steering = {k: v for k, v in self.given.items() if not _PRINTS.search(k)}
        self.stop_the_solver = bool(self.given.keys() & {"ksp_rtol", "ksp_atol", "ksp_max_it"})

    def companions(self) -> dict[str, str]:
        """Further options, without which the given ones would not do what they seem to."""
        options = {}
        if self.stop_the_solver:
            options["ksp_min_it"] = "1"  # a step of zero would pass for convergence
        if "ksp_max_it" in self.given:
            options["ksp_converged_maxits"] = ""  # the limit is no failure; the result is checked
            if self.given.get("ksp_norm_type") == "none":
                options["ksp_convergence_test"] = "skip"
        if "ksp_diagonal_scale" in self.given:
            options["ksp_diagonal_scale_fix"] = ""  # the matrix is used again
        return options

    @contextmanager
    def in_force(self, prefix: str, options: Mapping[str, str]) -> Iterator[None]:
        """PETSc's options are global and read late, so they are set only around its calls."""
        database, held = PETSc.Options(), []
        try:
            for name, value in options.items():
                database[prefix + name] = value or None
                held.append(name)
            yield
        except PETSc.Error as error:
            if not self.given or error.ierr == OUT_OF_MEMORY:
                raise
            detail = re.sub(r"^\[\d+\]", "", str(error).strip().splitlines()[-1]).strip(" .")
            raise InputError(
                f"PETSc does not accept petsc_options '{spelt(self.given)}': "
                f"{detail.replace(prefix, '')}. Correct them, or leave them out."
            ) from None
        finally:
            for name in held:
                if options[name] == self.given.get(name) and database.used(prefix + name):
                    self._unused.discard(name)
                database.delValue(prefix + name)

    def note_solve(self, comm: MPI.Comm, size: int, residual: float) -> None:
        """Collective, since a rank without rows may read fewer options."""
        if self.given:
            self._unused.intersection_update(*comm.allgather(self._unused))
        self._residuals[size] = max(self._residuals.get(size, 0), residual)

    def warnings(self) -> list[str]:
        """For the end of a run, since an option may apply only on its later levels."""
        warnings, last_size = [], max(self._residuals)
        if (residual := self._residuals[last_size]) > LARGE_RESIDUAL:
            warnings.append(
                f"With petsc_options '{spelt(self.steering)}', the linear solves on the last mesh "
                f"leave a residual of up to {residual:.0%}, so the solution may be far off. "
                "Iterate further, as with '-ksp_type cg -ksp_rtol 1e-8', or leave them out."
            )
        if self._unused and last_size:
            warnings.append(
                f"PETSc did not use {_listed(self._unused)} of petsc_options. Check the spelling, "
                "and that the solver in use has such an option: -ksp_view shows that solver. Small "
                "systems are factorised, and only -ksp_max_it allows the stopping test to be off."
            )
        database = PETSc.Options()
        # Global options that were read have served another solver.
        outside = [k for k in database.getAll() if _OF_A_SOLVER.match(k.lower())]
        if outside := [name for name in outside if not database.used(name)]:
            warnings.append(
                f"{_listed(outside)} had no effect: the linear solver does not read PETSc's global "
                "options, such as PETSC_OPTIONS and .petscrc. Use the setting petsc_options."
            )
        return warnings


def spelt(options: Mapping[str, str]) -> str:
    return " ".join(f"-{name} {value}".strip() for name, value in options.items())


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"-{name}" for name in sorted(names))


def _normal(name: str, value: str) -> tuple[str, str]:
    """PETSc ignores the case of a name but not of a type, and skips a missing value in silence."""
    name = name.lower()
    if _NEEDS_VALUE.search(name) and not value:
        raise InputError(f"-{name} in petsc_options needs a value. Give one, or leave it out.")
    if name == "ksp_max_it" and not value.strip("+-0"):
        raise InputError("-ksp_max_it in petsc_options allows no iteration. Give at least 1.")
    is_type = name.endswith("_type") and not name.endswith("python_type")
    return name, value.lower() if is_type else value
