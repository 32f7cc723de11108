"""Robust design of any simulation: random inputs, a risk measure, and few simulations."""

from hornopt.core.errors import SimulationError
from hornopt.parallel.failure import install_excepthook
from hornopt.robust.objective import Estimate
from hornopt.robust.problem import RobustProblem
from hornopt.robust.risk import CVaR, Mean, MeanStd, Quantile

__all__ = ["CVaR", "Estimate", "Mean", "MeanStd", "Quantile", "RobustProblem", "SimulationError"]

# Here rather than in RobustProblem, because a rank can fail before it gets that far.
install_excepthook()
