"""Optimisation of noisy simulations. The acoustic horn is in `hornopt.horn`."""

from hornopt import noise
from hornopt._version import __version__
from hornopt.core.errors import HornoptError, InputError, InstallationError, SolverError
from hornopt.noise import ecnoise
from hornopt.optimize import Optimizer, Status, auto, gp_f, gp_ls, gp_ls_cal, gp_qn, minimize

__all__ = [
    "HornoptError",
    "InputError",
    "InstallationError",
    "Optimizer",
    "SolverError",
    "Status",
    "__version__",
    "auto",
    "ecnoise",
    "gp_f",
    "gp_ls",
    "gp_ls_cal",
    "gp_qn",
    "minimize",
    "noise",
]
