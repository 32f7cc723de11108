"""`method="auto"`: no options to tune. docs/auto.md describes it."""

from hornopt.optimize.automatic.search import Auto

__all__ = ["Auto"]
