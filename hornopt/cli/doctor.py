"""Checks of the installation, each fault with its fix."""

import logging
import platform
import shutil
import subprocess
import sys
from collections.abc import Callable
from contextlib import closing
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from hornopt._version import __version__
from hornopt.core.errors import HornoptError, InstallationError
from hornopt.fem.compat import c_compiler, check_version, require, require_double_precision
from hornopt.files.cache import is_usable, preferred_folder
from hornopt.horn.case import load_case
from hornopt.horn.simulator import Simulator
from hornopt.parallel.launcher import launched_as, start_mpi
from hornopt.parallel.team import Team, world

log = logging.getLogger(__name__)


def _libraries() -> str:
    return ", ".join(
        f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "matplotlib")
    )


def _mpi() -> str:
    ranks = world().size
    name, version = start_mpi().get_vendor()
    return f"{name} {'.'.join(map(str, version))}, {ranks} {'ranks' if ranks > 1 else 'rank'}"


def _petsc() -> str:
    petsc = require("petsc4py.PETSc")
    mumps = "with MUMPS" if petsc.Sys.hasExternalPackage("mumps") else "no MUMPS (LU is slower)"
    return f"{'.'.join(map(str, petsc.Sys.getVersion()))}, {mumps}"


def _scalar_type() -> str:
    require_double_precision()
    return str(np.dtype(require("petsc4py.PETSc").ScalarType).name)


def _dolfinx() -> str:
    return check_version(require("dolfinx").__version__)


def _launcher() -> str:
    """Start two processes with the mpirun that belongs here, and see that they meet."""
    own, first = Path(sys.executable).with_name("mpirun"), shutil.which("mpirun")
    launcher = str(own) if own.exists() else first
    if launched_as()[1] > 1:
        return "in use"
    if launcher is None:
        return "none on PATH; one rank works without"
    program = "from hornopt.parallel.team import world; print(world().size)"
    command = [launcher, "-n", "2", sys.executable, "-c", program]
    try:
        ran = subprocess.run(
            command,
            capture_output=True,
            text=True,
            timeout=60,
            stdin=subprocess.DEVNULL,
            check=False,
        )
        works = ran.stdout.count("2") == 2
    except (OSError, subprocess.TimeoutExpired):
        works = False
    if not works:
        raise InstallationError(
            f"{launcher} cannot start two ranks of one job here. Load the MPI that mpi4py was "
            "built with, or try on a compute node."
        )
    if first and Path(first).resolve() != Path(launcher).resolve():
        log.warning("The mpirun on PATH is %s. Start hornopt with %s instead.", first, launcher)
    return launcher


def _cache() -> str:
    if not is_usable(folder := preferred_folder()):
        log.warning("%s cannot be written; set HORNOPT_CACHE to keep models.", folder)
    return str(folder)


def _solve() -> str:
    case = load_case(mesh={"size": 1.0}, inputs={"k": 0.5})
    with closing(Simulator(case, "lu", Team())) as simulator:
        (r,) = simulator.reflection(case.start, np.array([[0.5, 50, 50]]))
    return f"a coarse horn gives s = {abs(r):.3f} at k = 0.5"


# Each check, and those that must have passed for it to make sense.
_CHECKS: dict[str, tuple[Callable[[], str], tuple[str, ...]]] = {
    "hornopt": (lambda: __version__, ()),
    "python": (platform.python_version, ()),
    "libraries": (_libraries, ()),
    "mpi": (_mpi, ()),
    "mpirun": (_launcher, ("mpi",)),
    "petsc": (_petsc, ()),
    "scalar_type": (_scalar_type, ("petsc",)),
    "dolfinx": (_dolfinx, ()),
    "gmsh": (lambda: str(require("gmsh").__version__), ()),
    "compiler": (c_compiler, ()),
    "cache": (_cache, ()),
    "solve": (_solve, ("mpi", "scalar_type", "dolfinx", "gmsh", "compiler")),
}


def examine() -> dict[str, Any]:
    """Run each check whose prerequisites have passed, and give the command's JSON keys."""
    checks: dict[str, dict[str, Any]] = {}
    for name, (check, needs) in _CHECKS.items():
        if all(checks.get(need, {}).get("ok") for need in needs):
            try:
                checks[name] = {"ok": True, "detail": check()}
            except HornoptError as error:
                checks[name] = {"ok": False, "detail": str(error)}
    return {"ok": all(check["ok"] for check in checks.values()), "checks": checks}
