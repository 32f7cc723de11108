"""What the program that started this process says about the job, and starting MPI to suit it."""

import importlib
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

from hornopt.core.errors import InstallationError

# The variables in which Open MPI, MPICH, MVAPICH and SLURM give the job's size and the rank.
_SIZE_AND_RANK = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
# Those of launchers that may give a rank without a size.
_OTHER_RANKS = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE", "FLUX_TASK_RANK")
# Variables that lead MPI to the job's other processes. Users' settings, like OMPI_MCA_btl, do not.
_WIRING = re.compile(
    r"PMIX?_(?!MCA)|OMPI_(?:COMM_WORLD|UNIVERSE|APP_CTX|FIRST_RANKS|NUM_APP|MCA_(?:ess|orte|pmix))"
    r"|MV2_COMM_WORLD|MPI_LOCAL|HYDI_|SLURM_(?:STEP_?ID|STEP_NUM_TASKS|PROCID|PMIX?_|MPI_TYPE)"
)


class ForeignLauncherError(InstallationError):
    """The job was started by the launcher of another MPI.

    Every process of the job raises this, and none knows of the others.
    """


def without_launcher() -> dict[str, str]:
    """The environment for a program that is to be no part of this job."""
    return {name: value for name, value in os.environ.items() if not _WIRING.match(name)}


def wiring() -> dict[str, str]:
    """The rest of the environment: the variables that lead MPI to this job's other processes."""
    return {name: value for name, value in os.environ.items() if _WIRING.match(name)}


@contextmanager
def hidden(variables: Mapping[str, str]) -> Iterator[None]:
    """Take these variables out of the environment, within a `with` block."""
    for name in variables:
        os.environ.pop(name, None)
    try:
        yield
    finally:
        os.environ.update(variables)


def _is_interactive_step() -> bool:
    """Whether this process was typed into the shell of an interactive SLURM step.

    `srun -n 8 --pty bash` gives eight tasks' variables to whatever is typed in its one shell.
    """
    by_mpirun = any(name in os.environ for name in ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS"))
    if by_mpirun or "SLURM_PTY_PORT" not in os.environ:
        return False
    # A further srun from that shell hands the variable on, but not the terminal.
    with suppress(OSError):
        return Path(f"/proc/{os.environ.get('SLURM_TASK_PID')}/fd/0").readlink().match("pts/*")
    return os.environ.get("SLURM_PROCID", "0") == "0"


def works_alone() -> bool:
    """Whether this process is a job of its own, whatever a launcher says."""
    wish = os.environ.get("HORNOPT_INDEPENDENT_TASKS", "").strip().lower()
    return wish not in ("", "0", "false", "no", "off") or _is_interactive_step()


def launched_as() -> tuple[int, int]:
    """The rank of this process and the job's size, as far as the launcher tells; else (0, 1)."""
    if works_alone():
        return 0, 1
    for size_variable, rank_variable in _SIZE_AND_RANK:
        if (size := os.environ.get(size_variable, "")).isdecimal():
            rank = os.environ.get(rank_variable, "")
            return int(rank) if rank.isdecimal() else 0, int(size)
    if (rank := os.environ.get("PMIX_RANK", "")).isdecimal():
        return int(rank), int(rank) + 1  # PMIx gives no size, so this is a lower bound
    return 0, 1


def may_have_ranks() -> bool:
    """Whether this process may be one of several ranks.

    If not, MPI need be neither started nor installed.
    """
    if works_alone():
        return False
    if "mpi4py.MPI" in sys.modules or launched_as()[1] > 1:
        return True
    is_size_given = any(size in os.environ for size, _ in _SIZE_AND_RANK)
    return not is_size_given and any(name in os.environ for name in _OTHER_RANKS)


def start_mpi() -> ModuleType:
    """Import and return mpi4py's `MPI`, initialised.

    Raises
    ------
    InstallationError
        If mpi4py does not load.
    ForeignLauncherError
        If the launcher speaks only PMIx and this MPI does not, which would abort its start.
    """
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.Is_initialized():
        return mpi
    try:
        settings = importlib.import_module("mpi4py").rc
        settings.initialize, settings.finalize = False, True
        mpi = importlib.import_module("mpi4py.MPI")
    except (ImportError, OSError, RuntimeError) as error:
        raise InstallationError(
            f"this job needs MPI, and mpi4py does not load ({error}). Install it with "
            "`pip install mpi4py mpich`, or for the horn models with "
            "`pip install 'hornopt[wheels]'`. To run your own model in parallel without MPI, use "
            "--workers instead of mpirun."
        ) from error
    library = mpi.Get_library_version()
    knows_pmix = re.search("Open MPI|pmix", library, re.IGNORECASE)
    has_foreign_pmix = "PMIX_RANK" in os.environ and not knows_pmix
    has_pmi = any(name in os.environ for name in ("PMI_FD", "PMI_PORT"))
    if has_foreign_pmix and launched_as()[1] > 1 and not has_pmi:
        raise _foreign(mpi, "through PMIx, which is not supported by the loaded MPI library,")
    if works_alone() or has_foreign_pmix:
        # Hide the launcher, or its PMIx alone, so that MPI does not try to reach it.
        for name in wiring():
            if works_alone() or name.startswith("PMIX_"):
                del os.environ[name]
    if not mpi.Is_initialized():
        mpi.Init_thread()
        mpi.COMM_SELF.Set_errhandler(mpi.ERRORS_RETURN)
        mpi.COMM_WORLD.Set_errhandler(mpi.ERRORS_RETURN)
    return mpi


def check_launcher(mpi: ModuleType) -> None:
    """Refuse to run as one of several processes that each believe they are the whole job."""
    if launched_as()[1] > 1 and mpi.COMM_WORLD.size == 1:
        raise _foreign(mpi, "by a launcher that does not belong to the loaded MPI library,")


def _foreign(mpi: ModuleType, how: str) -> ForeignLauncherError:
    name, version = mpi.get_vendor()
    own = Path(sys.executable).with_name("mpirun")
    fix = (
        f"Start the job with {own}"
        if own.exists()
        else "Start the job with that library's own mpirun"
    )
    return ForeignLauncherError(
        f"{launched_as()[1]} processes were started, but each is rank 0 of its own job: they were "
        f"started {how} {name} {'.'.join(map(str, version))}. {fix}, or with `srun "
        f"--mpi={'pmix' if name == 'Open MPI' else 'pmi2'}`. If they are meant to be separate "
        "jobs, set HORNOPT_INDEPENDENT_TASKS=1."
    )
