"""What the launcher of this process says about it, in the environment. This needs no MPI."""

import os
from typing import NamedTuple

# The variables for rank and size. One launcher may start another, whose processes inherit the
# variables of both, so those that tend to be innermost come first.
_MPI_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),  # MPICH, Intel MPI, Flux, srun --mpi=pmi2
)
_TASK_LAUNCHERS = (
    ("PALS_RANKID", "PALS_LOCAL_SIZE"),  # it tells only how many share this host
    ("ALPS_APP_PE", ""),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),  # SLURM_NTASKS is the allocation's, not the step's
    ("PMIX_RANK", ""),
)
_FIRST_SPECIAL_STEP = 0xFFFFFFF0  # the ids of Slurm's batch script and of salloc's shell lie above


class Copy(NamedTuple):
    """One of several processes that were started together."""

    rank: int
    sign: str  # the variable that shows it
    for_mpi: bool  # whether the launcher serves MPI alone, and not independent tasks too
    first_knows: bool  # whether rank 0 is sure to see that it has company


def mpi_rank() -> int:
    """This process's rank according to mpirun, for messages that come before MPI works."""
    names = (*(rank for rank, _ in _MPI_LAUNCHERS), "PMIX_RANK")
    return next((_number(name) for name in names if name in os.environ), 0)


def is_present() -> bool:
    """Whether there is any sign of one. All that serve MPI speak some version of PMI."""
    ranks = tuple(rank for rank, _ in (*_MPI_LAUNCHERS, *_TASK_LAUNCHERS))
    return any(name.startswith(("PMI", *ranks)) for name in os.environ)


def one_of_several() -> Copy | None:
    for names in (*_MPI_LAUNCHERS, *_TASK_LAUNCHERS):
        rank, size = map(_number, names)
        slurm, for_mpi = names[0] == "SLURM_PROCID", names in _MPI_LAUNCHERS
        if slurm and (not size or _in_slurm_shell()):
            continue
        if size > 1:
            return Copy(rank, names[1], for_mpi, not (slurm and "SLURM_PTY_PORT" in os.environ))
        if rank > 0:
            return Copy(rank, names[0], for_mpi=False, first_knows=False)
        if size:
            break
    return None


def _in_slurm_shell() -> bool:
    """Whether the command was typed into the shell of salloc, or of srun --pty."""
    if max(_number("SLURM_STEP_ID"), _number("SLURM_STEPID")) >= _FIRST_SPECIAL_STEP:
        return True
    # The tasks of a later srun inherit the port.
    first_has_terminal = "SLURM_PTY_PORT" in os.environ and not _number("SLURM_PROCID")
    return first_has_terminal and _number("SLURM_TASK_PID") != os.getpid()


def _number(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0
