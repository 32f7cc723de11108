"""`method="auto"`, which has nothing to tune. docs/auto.md states it in equations."""

from hornopt.optimize.automatic.method import Auto

__all__ = ["Auto"]
