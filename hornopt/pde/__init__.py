"""Robust design with your own PDE: write the weak form, and hornopt adds the adjoint and MPI."""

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
