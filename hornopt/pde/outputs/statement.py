"""An output as the user has stated it, checked: a function, and the arguments that it takes."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import extract_arguments

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.pde import checks
from hornopt.pde.definition import At, Misfit
from hornopt.pde.forms.real_parts import Form, lowered
from hornopt.pde.outputs.pointwise import Pointwise

_MOST_POINTS = 100_000


class StatedArgument:
    """A form, an `At` or a `Misfit` of either, on a `mesh`. `what` names its output.

    Attributes
    ----------
    source
        The user's form or `At`.
    form
        That form, `lowered`; for an `At`, one that reads what its expression does.
    expression, points
        Those of an `At`; else None.
    misfit
        The user's, if it is one.
    """

    def __init__(self, given: Any, mesh: Any, what: str) -> None:
        self.misfit = given if isinstance(given, Misfit) else None
        self.source = source = given.values if self.misfit else given
        self.expression: Pointwise | None = None
        self.points: Reals | None = None
        if isinstance(source, At):
            with checks.blaming(what):
                self.expression = _expression(source.expression)
                self.points = _points(source.points, mesh.geometry.dim)
            source = sum(self.expression.entries) * ufl.dx(mesh)
        elif isinstance(source, ufl.core.expr.Expr):
            raise InputError(
                f"{what} must be a UFL form, an integrand times a measure such as ufl.dx; for "
                "values at points, write At(expression, points)"
            )
        checks.check_form(source, mesh, what)
        if source.arguments():
            raise InputError(f"{what} must be a number, with no test or trial function")
        self.form: Form = lowered(source)


class StatedOutput:
    """The entry `name` of a PDE's outputs.

    Attributes
    ----------
    what
        Words for it.
    function
        Its own, or None if it is its one argument.
    arguments, forms
        Those of the function, and their `lowered` forms.
    """

    def __init__(self, name: str, given: Any, mesh: Any) -> None:
        self.what = what = f"the output '{name}'"
        self.function: Callable[..., Any] | None = None
        arguments = [given]
        if isinstance(given, tuple | list):
            if len(given) < 2 or isinstance(given[0], ufl.Form) or not callable(given[0]):
                raise InputError(f"{what} must be a form, or a tuple (function, form, ...)")
            self.function, *arguments = given
            _check_signature(given[0], len(arguments), what)
        self.arguments = [StatedArgument(each, mesh, what) for each in arguments]
        self.forms = [each.form for each in self.arguments]


def _check_signature(function: Callable[..., Any], count: int, what: str) -> None:
    try:
        with suppress(ValueError):  # some built-in functions have no signature
            inspect.signature(function).bind(*range(count))
    except TypeError:
        raise InputError(
            f"the function of {what} must take one argument for each of its {count} forms"
        ) from None


def _expression(given: Any) -> Pointwise:
    is_expression = isinstance(given, ufl.core.expr.Expr) and not given.ufl_free_indices
    if not is_expression or extract_arguments(given):
        raise InputError("At takes a UFL expression such as u or grad(u), without a measure")
    if not (found := Pointwise(given)).fields:
        raise InputError("the expression in At is a fixed number; write it in terms of the state u")
    return found


def _points(given: Any, dimension: int) -> Reals:
    """A row for each. DOLFINx's third coordinate may be there, as 0."""
    try:
        points = np.array(given, float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if dimension == 1 and points.shape == (3,) and not points[1:].any():
        raise InputError(
            f"the points {given} of At are ambiguous on a 1D mesh: they may be one point or three. "
            f"Write [{points[0]:g}] for one point"
        )
    if points.ndim < 2:
        points = points.reshape(-1, 1) if dimension == 1 else points[None]
    fits = points.ndim == 2 and points.shape[1] in (dimension, 3) and np.isfinite(points).all()
    if not (fits and points.size) or points[:, dimension:].any():
        raise InputError(
            f"At needs a row of {dimension} finite coordinates for each point, but its points have "
            f"shape {points.shape}; transpose the array if each point is a column"
        )
    if len(points) > _MOST_POINTS:
        raise InputError(f"At takes at most {_MOST_POINTS:,} points, not {len(points):,}")
    return points[:, :dimension]
