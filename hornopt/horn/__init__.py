"""Robust design of an acoustic horn. MPI and DOLFINx load when a `HornProblem` is created."""

from hornopt.horn.case import Case, load_case
from hornopt.horn.problem import HornProblem
from hornopt.robust.statement.risk import Statistics

__all__ = ["Case", "HornProblem", "Statistics", "load_case"]
