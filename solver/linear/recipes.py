"""The PETSc options that make each of our linear solvers."""

from petsc4py import PETSc

DIRECT_UP_TO = 2000  # unknowns; `auto` iterates on larger systems
PACKAGE = "mumps"
THOROUGH = "thorough"  # like `auto`, for many digits or many right-hand sides
THOROUGH_UP_TO = 1_000_000
UNASSEMBLED = "unassembled"  # like `auto` where the matrix is assembled all the same


def factorises(matrix: PETSc.Mat, kind: str, planar: bool, nested: bool) -> bool:
    """Whether `auto` or `thorough` does so.

    Args:
        planar: Whether the mesh is plane, and the degree above 1. Factors then stay sparse, and
            cost about ten iterations of multigrid.
        nested: Whether there are coarser meshes.
    """
    most = DIRECT_UP_TO
    if planar and matrix.comm.size <= 8 and PETSc.Sys.hasExternalPackage(PACKAGE):
        most = THOROUGH_UP_TO if kind == THOROUGH else most if nested else 30_000
    return matrix.getSize()[0] <= most


def factorisation(
    matrix: PETSc.Mat, symmetric: bool, room: int, chosen: bool, planar: bool
) -> dict[str, str]:
    """`room` is MUMPS's spare workspace in per cent. `chosen` tells that the user has named the
    factorisation or its package."""
    options = {"pc_type": _factor(symmetric), "mat_mumps_icntl_14": str(room)}
    serial = matrix.comm.size == 1
    # PETSc's own factorisation is serial, and quicker only on small systems.
    small = serial and matrix.getSize()[0] <= DIRECT_UP_TO
    if not small and PETSc.Sys.hasExternalPackage(PACKAGE):
        # In the plane, minimum degree orders well, in a fraction of the time of the default.
        ordering = {"mat_mumps_icntl_7": "0"} if planar else {}
        return options | {"pc_factor_mat_solver_type": PACKAGE} | ordering
    if serial:
        return options | {"pc_factor_mat_solver_type": "petsc"} | _petsc_factorisation("")
    return options if chosen else _redundant("", symmetric)


def multilevel(chain: list[PETSc.Mat], symmetric: bool, relaxation: float) -> dict[str, str]:
    """Geometric multigrid on a chain of prolongations, or algebraic multigrid without one."""
    options = {
        "pc_type": "mg" if chain else "gamg",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_richardson_scale": str(relaxation),
        "mg_levels_ksp_max_it": "1",
        "mg_levels_pc_type": "sor",
    }
    if not chain:
        return options | {"mg_coarse_sub_pc_factor_zeropivot": "1e-300"}
    if chain[0].getSize()[1] > DIRECT_UP_TO:  # a fine initial mesh
        return options | {
            "mg_coarse_pc_type": "gamg",
            "mg_coarse_mg_coarse_sub_pc_factor_zeropivot": "1e-300",
        }
    return options | _redundant("mg_coarse_", symmetric)


def _redundant(prefix: str, symmetric: bool) -> dict[str, str]:
    """Each rank factorises the whole matrix, which any PETSc can do."""
    return {
        f"{prefix}pc_type": "redundant",
        f"{prefix}redundant_pc_type": _factor(symmetric),
        **_petsc_factorisation(f"{prefix}redundant_"),
    }


def _petsc_factorisation(prefix: str) -> dict[str, str]:
    # PETSc takes any pivot below 2e-14 for zero, whatever the unit of mu.
    return {f"{prefix}pc_factor_mat_ordering_type": "nd", f"{prefix}pc_factor_zeropivot": "1e-300"}


def _factor(symmetric: bool) -> str:
    return "cholesky" if symmetric else "lu"
