"""Robust design of your own PDE: write its weak form, and get the adjoint and the ranks."""

from hornopt.pde.definition import (
    PDE,
    At,
    Equation,
    Field,
    Misfit,
    Parameter,
    RandomField,
    Shape,
    Steps,
)
from hornopt.pde.problem import PDEProblem

__all__ = [
    "PDE",
    "At",
    "Equation",
    "Field",
    "Misfit",
    "PDEProblem",
    "Parameter",
    "RandomField",
    "Shape",
    "Steps",
]
