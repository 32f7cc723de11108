"""A UFL expression as a NumPy function of its *fields*: coefficients, derivatives, coordinates.

Only those are taken from the mesh, since they are polynomials on a cell and can be had exactly.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from scipy import special
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices

from hornopt.core.errors import InputError

_FUNCTIONS: dict[type, Callable[..., Any]] = {
    classes.Sum: operator.add,
    classes.Product: operator.mul,
    classes.Division: operator.truediv,
    classes.Power: operator.pow,
    classes.Abs: abs,
    classes.Conj: np.conj,
    classes.Real: np.real,
    classes.Imag: np.imag,
    classes.Sqrt: np.sqrt,
    classes.Exp: np.exp,
    classes.Ln: np.log,
    classes.Sin: np.sin,
    classes.Cos: np.cos,
    classes.Tan: np.tan,
    classes.Asin: np.arcsin,
    classes.Acos: np.arccos,
    classes.Atan: np.arctan,
    classes.Atan2: np.arctan2,
    classes.Sinh: np.sinh,
    classes.Cosh: np.cosh,
    classes.Tanh: np.tanh,
    classes.Erf: special.erf,
    classes.MaxValue: np.maximum,
    classes.MinValue: np.minimum,
    classes.Conditional: np.where,
    classes.LT: operator.lt,
    classes.LE: operator.le,
    classes.GT: operator.gt,
    classes.GE: operator.ge,
    classes.EQ: operator.eq,
    classes.NE: operator.ne,
    classes.AndCondition: np.logical_and,
    classes.OrCondition: np.logical_or,
    classes.NotCondition: np.logical_not,
}
_FIELDS = (classes.Indexed, classes.Coefficient, classes.Constant, classes.GeometricCellQuantity)


class Pointwise:
    """An expression, which may be a vector or a tensor.

    Attributes
    ----------
    shape, entries
        Its own; and each entry as a scalar expression.
    fields
        The scalar expressions that it is a function of.
    """

    def __init__(self, expression: Any) -> None:
        self.shape = expression.ufl_shape
        entries = (expression[each] if each else expression for each in np.ndindex(self.shape))
        self.entries = [expand_indices(expand_derivatives(each)) for each in entries]
        self.fields: list[Any] = list(dict.fromkeys(f for e in self.entries for f in _fields(e)))

    def __call__(self, values: Any) -> Any:
        """Its values, from those of the `fields` along the last axis. Its own axes replace that."""
        known = {field: values[..., number] for number, field in enumerate(self.fields)}
        zeros = np.zeros(values.shape[:-1])
        found = np.stack([_value(each, known) + zeros for each in self.entries], -1)
        return found.reshape(zeros.shape + self.shape)


def _fields(node: Any) -> list[Any]:
    if isinstance(node, _FIELDS):
        return [node]
    if not (type(node) in _FUNCTIONS or isinstance(node, classes.ScalarValue | classes.Zero)):
        raise InputError(f"At cannot evaluate {type(node).__name__} at a point")
    return [field for operand in node.ufl_operands for field in _fields(operand)]


def _value(node: Any, known: dict[Any, Any]) -> Any:
    if isinstance(node, classes.ScalarValue | classes.Zero):
        return ufl.as_ufl(node).evaluate((), {}, (), {})
    if node not in known:
        known[node] = _FUNCTIONS[type(node)](*(_value(each, known) for each in node.ufl_operands))
    return known[node]
