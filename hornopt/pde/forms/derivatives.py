"""Derivatives of real forms that are finite wherever the form has one.

By the chain rule, UFL gives |s|⁶ = sqrt(s·s)⁶ the slope 0 · ∞ at s = 0, and tanh the slope ∞/∞ far
from 0. So we differentiate a form that differs by less than rounding: a tiny number is added under
each root, and the argument of tanh is clipped. Values are taken from the form itself.
"""

from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_post_traversal

from hornopt.pde.forms.real_parts import Form

NO_SLOPE = (
    "A root, logarithm or quotient in a form may be undefined or not differentiable at these "
    "values, or an exponential may overflow. Add a small number to the argument of that function, "
    "or bound the argument."
)
_TINY = 1e-300
_STEEP = 1e60  # a root whose slope is truly infinite then gives about 1e150
_SATURATED = 40.0  # beyond this, tanh is ±1 and its slope is below 1e-34


def has_no_slope(values: np.ndarray) -> bool:
    """Whether any entry of an assembled derivative is not finite, or stands for infinity."""
    return not abs(values).max(initial=0) < _STEEP


def differentiable(form: Form) -> Form:
    """The form to differentiate in the place of this one."""
    known: dict[Any, Any] = {}
    for integral in form.integrals():
        for node in unique_post_traversal(integral.integrand()):
            if node not in known:
                known[node] = _guarded(node, [known[each] for each in node.ufl_operands])
    return ufl.Form([each.reconstruct(known[each.integrand()]) for each in form.integrals()])


def _guarded(node: Any, operands: list[Any]) -> Any:
    exponent = operands[1] if isinstance(node, classes.Power) else None
    is_root = isinstance(exponent, classes.RealValue) and 0 < float(exponent) <= 1 / 2
    is_norm = exponent is not None and _is_sum_of_squares(operands[0])
    if is_root or is_norm or isinstance(node, classes.Sqrt):
        operands[0] += _TINY
    elif isinstance(node, classes.Tanh):
        operands[0] = ufl.max_value(ufl.min_value(operands[0], _SATURATED), -_SATURATED)
    is_same = all(new is old for new, old in zip(operands, node.ufl_operands, strict=True))
    return node if is_same else node._ufl_expr_reconstruct_(*operands)


def _is_sum_of_squares(node: Any) -> bool:
    """Then its own slope is 0 wherever its value is."""
    first, second = [*node.ufl_operands, None, None][:2]
    if isinstance(node, classes.Sum):
        return _is_sum_of_squares(first) and _is_sum_of_squares(second)
    if isinstance(node, classes.Product):
        return bool(first == second) or _is_sum_of_squares(first) or _is_sum_of_squares(second)
    if isinstance(node, classes.Power):
        return isinstance(second, classes.RealValue) and float(second) == 2
    return isinstance(node, classes.IndexSum | classes.Division) and _is_sum_of_squares(first)


def derivative(form: Form, function: Any, direction: Any) -> Form:
    """The derivative of a form by a function, in the direction of an argument."""
    if not form or function not in form.coefficients():
        return None
    found = expand_derivatives(ufl.derivative(differentiable(form), function, direction))
    return None if found.empty() else found
