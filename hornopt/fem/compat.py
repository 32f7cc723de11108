"""Loads gmsh and the FEniCSx stack, and says what to do where they are missing or unfit."""

import importlib
import importlib.util
import os
import shlex
import shutil
import signal
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import singledispatchmethod
from types import ModuleType

import numpy as np

from hornopt.core.errors import InstallationError
from hornopt.parallel.launcher import start_mpi

INSTALL_HINT = (
    "Install the solver stack with `pip install 'hornopt[wheels]'` (from a checkout: "
    "`pip install '.[wheels]'`), or in conda with `conda env create -f environment.yml`."
)
DOLFINX_VERSIONS = ("0.9", "0.10", "0.11")
GMSH_LIBRARIES = "libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"


@contextmanager
def keeping_signal_handlers() -> Iterator[None]:
    """Restore the handlers of signals after the block, and hold back SIGTERM until then.

    PETSc, and the copy of it inside gmsh, reset the handlers as they start.
    """
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    held = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                if handler not in (None, signal.SIG_DFL):
                    signal.signal(number, handler)
        signal.pthread_sigmask(signal.SIG_SETMASK, held)


@keeping_signal_handlers()
def require(name: str) -> ModuleType:
    """Import gmsh or a module of the FEniCSx stack. For the latter, MPI is started first.

    Raises
    ------
    InstallationError
        If the module is missing or does not load. The message says how to install it.
    """
    try:
        if name != "gmsh" and importlib.util.find_spec("dolfinx"):
            start_mpi()
        # The wheel's own package loads MPI before the compiled modules that link to it.
        if name != "gmsh" and importlib.util.find_spec("dolfinx_solver"):
            importlib.import_module("dolfinx_solver")
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise InstallationError(
            f"finite element models need {name}, and {error.name} is not installed. {INSTALL_HINT}"
        ) from error
    except InstallationError:
        raise
    except (ImportError, OSError, RuntimeError) as error:
        fix = INSTALL_HINT
        if name == "gmsh":
            fix = f"Install its system libraries; on Debian: `apt-get install {GMSH_LIBRARIES}`."
        raise InstallationError(f"{name} does not load ({error}). {fix}") from error


def check_version(version: str) -> str:
    """Return this version of DOLFINx, or raise an `InstallationError` if it is not supported."""
    if ".".join(version.split(".")[:2]) not in DOLFINX_VERSIONS:
        raise InstallationError(
            f"DOLFINx {version} is installed, but hornopt works with "
            f"{', '.join(DOLFINX_VERSIONS)}. Load one of these versions, or create an environment "
            f"without DOLFINx {version}. {INSTALL_HINT}"
        )
    return version


def require_dolfinx() -> None:
    """Load DOLFINx and PETSc, real or complex; raise an `InstallationError` if either is unfit."""
    check_version(require("dolfinx").__version__)
    require_double_precision()


def require_double_precision() -> None:
    """Load PETSc; raise an `InstallationError` if it is built for single precision."""
    if np.finfo(require("petsc4py.PETSc").ScalarType).bits < 64:
        raise InstallationError(
            "PETSc is built for single precision, but hornopt needs double precision. "
            f"{INSTALL_HINT}"
        )


def require_fenicsx() -> None:
    """Load all that the horns need: DOLFINx, PETSc and gmsh."""
    require_dolfinx()
    require("gmsh")


def release_forms() -> None:
    """Let the meshes of forms that UFL has differentiated be freed, with their communicators.

    In early releases of Python 3.13, `singledispatchmethod` keeps every object that it has served.
    MPI has only some 2,000 communicators, of which a mesh takes about ten.
    """
    classes = (
        each
        for name, module in list(sys.modules.items())
        if name.startswith("ufl.")
        for each in vars(module).values()
        if isinstance(each, type)
    )
    for method in (own for each in set(classes) for own in vars(each).values()):
        if isinstance(method, singledispatchmethod):
            vars(method).get("_method_cache", {}).clear()


def c_compiler() -> str:
    """The path of the C compiler that FFCx will call; an `InstallationError` if there is none."""
    name = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    path = shutil.which(name)
    if path is None:
        raise InstallationError(
            f"the form compiler needs a C compiler, and '{name}' is not on PATH. Install one "
            "(on Debian: `apt-get install gcc`), load its module, or set CC."
        )
    return path
