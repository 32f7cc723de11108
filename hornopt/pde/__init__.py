"""Robust design of your own PDE: write its weak form, and get the adjoint and the ranks."""

from hornopt.pde.definition import PDE, Field, Parameter, RandomField, Shape
from hornopt.pde.problem import PDEProblem

__all__ = ["PDE", "Field", "PDEProblem", "Parameter", "RandomField", "Shape"]
