"""Noise-tolerant minimisation within bounds, for any function."""

from hornopt.optimize.interface import auto, gp_f, gp_ls, gp_ls_cal, gp_qn, minimize
from hornopt.optimize.method import Status

__all__ = ["Status", "auto", "gp_f", "gp_ls", "gp_ls_cal", "gp_qn", "minimize"]
