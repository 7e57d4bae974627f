"""Copies that a launcher starts without connecting them."""

import os

import pytest
from launching import BARE, cli, summary

from solver.runtime import launcher

SBATCH = "SLURM_NTASKS=4 SLURM_PROCID=0"
SRUN = "SLURM_NTASKS=4 SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0"


def variables(text):
    return dict(word.split("=") for word in text.split())


@pytest.mark.parametrize(
    ("text", "rank"),
    [
        ("", None),
        (SBATCH, None),
        (f"{SBATCH} SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=1", None),
        (f"{SRUN} SLURM_STEP_ID=4294967290", None),  # the shell of salloc
        (f"{SRUN} SLURM_PTY_PORT=1 SLURM_TASK_PID=0", None),  # that of srun --pty
        (f"{SRUN} SLURM_PROCID=2 PMI_RANK=0 PMI_SIZE=1", None),  # mpirun -n 1, through srun
        ("SLURM_PROCID=2", None),  # as the message advises for independent copies
        ("PMI_SIZE= PMI_RANK=", None),
        ("PALS_RANKID=0 PALS_LOCAL_SIZE=1", None),
        (SRUN, 0),
        (f"{SRUN} SLURM_PROCID=3", 3),
        (f"{SRUN} SLURM_PTY_PORT=1 SLURM_TASK_PID=OWN", 0),  # srun, typed into such a shell
        ("PMI_RANK=1 PMI_SIZE=2", 1),
        ("OMPI_COMM_WORLD_RANK=0 OMPI_COMM_WORLD_SIZE=2 PMI_SIZE=1", 0),
        ("MV2_COMM_WORLD_RANK=0 MV2_COMM_WORLD_SIZE=2", 0),
        ("PALS_RANKID=0 PALS_LOCAL_SIZE=2", 0),
        ("PALS_RANKID=1 PALS_LOCAL_SIZE=1", 1),
        ("PMIX_RANK=1", 1),
        ("ALPS_APP_PE=1", 1),
    ],
)
def test_company_is_read_from_the_environment(monkeypatch, text, rank):
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", variables(text.replace("OWN", str(os.getpid()))))
        copy = launcher.one_of_several()
    assert (copy and copy.rank) == rank


@pytest.mark.parametrize("rank", [0, 1])
def test_the_copies_of_srun_are_refused_with_one_message(here, rank):
    code = "import solver.cli.main as m; m.GRACE = 0; raise SystemExit(m.main([]))"
    env = variables(f"{SRUN} SLURM_PROCID={rank}")
    said = cli(program=("-c", code), env=env, status=1).stderr
    assert (not said) if rank else ("srun --mpi=" in said and len(said.splitlines()) == 2)
    assert not list(here.iterdir())


@pytest.mark.parametrize("ranks", [1, 2])
def test_mpirun_and_a_plain_process_work_in_an_allocation(here, ranks):
    env = variables(f"{SRUN} SLURM_PROCID=1 PMIX_NAMESPACE=1 PMIX_RANK=1" if ranks > 1 else SBATCH)
    done = cli("--max-levels", 1, *BARE, "--output", "o", env=env, ranks=ranks, timeout=100)
    assert summary("o")["ranks"] == ranks and done.stdout.count("Results") == 1 and not done.stderr


def test_a_script_may_run_once_in_each_task():
    code = "import solver; print(solver.solve(solver.load('l-shape'), max_levels=1).status)"
    done = cli(program=("-c", code), env=variables(f"{SRUN} SLURM_PROCID=1"))
    assert done.stdout == "budget\n" and done.stderr.count("several copies") == 1
