"""What the program that started this process says about the job, before MPI is asked."""

import os
import sys
from pathlib import Path

from hornopt.errors import InstallationError

_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


class ForeignLauncherError(InstallationError):
    """Every process of the job raises this, and none knows of the others."""


def launched_as() -> tuple[int, int]:
    """This process's rank and the job's size; (0, 1) without a launcher."""
    if not os.environ.get("HORNOPT_INDEPENDENT_TASKS"):
        for size, rank in _VARIABLES:
            if os.environ.get(size, "").isdecimal():
                place = os.environ.get(rank, "")
                return int(place) if place.isdecimal() else 0, int(os.environ[size])
    return 0, 1


def check_launcher(world_size: int, library: str) -> None:
    """Refuse to run as one of several processes that each believe they are the whole job."""
    size = launched_as()[1]
    if size > 1 and world_size == 1:
        own = Path(sys.executable).with_name("mpirun")
        fix = f"Start it with {own}" if own.exists() else "Start it with that MPI's own mpirun"
        raise ForeignLauncherError(
            f"{size} processes were started, but each is rank 0 of its own job: the mpirun or srun "
            f"belongs to another MPI than {library}. {fix}, or with `srun --mpi=pmi2`. If they are "
            "meant to be separate jobs, set HORNOPT_INDEPENDENT_TASKS=1."
        )
