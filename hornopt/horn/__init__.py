"""The robust design of an acoustic horn. MPI and DOLFINx load when a `HornProblem` is made."""

from hornopt.horn.case import Case
from hornopt.horn.case_file import load_case
from hornopt.horn.objective import Statistics
from hornopt.horn.problem import HornProblem
from hornopt.parallel.failure import install_excepthook

__all__ = ["Case", "HornProblem", "Statistics", "load_case"]

# Here rather than in HornProblem, because a rank can fail before it gets that far.
install_excepthook()
