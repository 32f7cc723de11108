"""An output of a PDE: a form, or a function of the values of several."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import ufl

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, SolverError
from hornopt.pde.designs.design import Design
from hornopt.pde.forms import assembly
from hornopt.pde.forms.derivatives import derivative
from hornopt.pde.forms.real_parts import Form, read_by
from hornopt.pde.slopes import slope_at_zero
from hornopt.pde.solving.equation import Equation
from hornopt.robust.simulation.function_model import described

_NEARLY_REAL = 1e-9  # of the real part: a smaller imaginary one is rounding


class Integral:
    """A real form without arguments. Its derivatives are compiled when they are first needed."""

    def __init__(self, form: Form, equation: Equation, design: Design, what: str) -> None:
        self.form, self._equation, self._design, self._what = form, equation, design, what

    @cached_property
    def compiled(self) -> assembly.Compiled:
        """The form itself."""
        return assembly.compiled(self.form, self._what)

    @cached_property
    def by_state(self) -> list[assembly.LinearForm | None]:
        """Its derivative by each part of the state."""
        test = ufl.TestFunction(self._equation.space)
        forms = (derivative(self.form, part, test) for part in self._equation.state)
        return [assembly.linear(form, f"the derivative of {self._what}") for form in forms]

    @cached_property
    def by_design(self) -> list[assembly.LinearForm | None]:
        """Its derivative by each part of the design, at a fixed state."""
        forms = (self.form and part.derivative(self.form) for part in self._design.parts.values())
        return [assembly.linear(form, f"the derivative of {self._what}") for form in forms]

    def add_gradients(self, weight: float, local: list[Reals]) -> None:
        """Add a multiple of that to the `local` gradient of each part of the design."""
        for part, form, own in zip(self._design.parts.values(), self.by_design, local, strict=True):
            if form:
                own += weight * part.local_gradient(form())


class PDEOutput:
    """A real function of the values of `lowered` forms; or None, for the value of the one form.

    Attributes
    ----------
    integrals
        The real and the imaginary part of each form.
    reads
        The twins, and the parts of the state, that it depends on.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Any] | None,
        forms: Sequence[Form],
        equation: Equation,
        design: Design,
    ) -> None:
        self._what, self._function, self._comm = f"the output '{name}'", function, equation.comm
        parts = [part for form in forms for part in equation.parts_of(form)]
        self.integrals = [Integral(part, equation, design, self._what) for part in parts]
        # The others are real but for the root of a negative number.
        self._is_complex = [bool(equation.parts_of(form, has_roots=False)[1]) for form in forms]
        self.reads = set(read_by(*parts))

    def compile(self, with_derivatives: bool) -> None:
        """Do that now, if it has not been done."""
        for number, integral in enumerate(self.integrals):
            _ = integral.compiled
            if with_derivatives and (self._function or number == 0):
                _ = integral.by_state, integral.by_design

    def measure(self) -> Reals:
        """The value of each of the integrals."""
        return np.array([assembly.scalar(each.compiled, self._comm) for each in self.integrals])

    def value(self, measured: Reals) -> float:
        """The output, given those.

        Raises
        ------
        SolverError
            If the function fails.
        InputError
            If the output is no real number.
        """
        found = self._call(measured)
        if abs(found.imag) > _NEARLY_REAL * max(abs(found.real), *abs(measured[::2])):
            raise (InputError if self._function or any(self._is_complex) else SolverError)(
                f"{self._what} is complex, {found:.3g}. Take ufl.real of the integrand, or give "
                "the output as (abs, form) for its modulus"
            )
        return found.real

    def _call(self, measured: Reals) -> complex:
        pairs = zip(measured[::2], measured[1::2], self._is_complex, strict=True)
        arguments = [complex(a, b) if b or is_complex else a.item() for a, b, is_complex in pairs]
        try:
            found = self._function(*arguments) if self._function else arguments[0]
        except Exception as error:
            raise SolverError(f"the function of {self._what} failed: {described(error)}") from error
        try:
            return complex(found)
        except (TypeError, ValueError):
            raise InputError(f"{self._what} must be one number, not {found!r:.60}") from None

    def weights(self, measured: Reals) -> list[float]:
        """The output's derivative by the value of each of the integrals.

        Raises
        ------
        SolverError
            If the function has none there.
        """
        if self._function is None:
            return [1.0, 0.0]
        varies = np.column_stack([np.ones(len(self._is_complex)), self._is_complex]).ravel()
        places = [i for i, each in enumerate(self.integrals) if each.form]
        places = [i for i in places if varies[i] or measured[i]]
        weights = [self._slope(measured, i) if i in places else 0 for i in range(measured.size)]
        if not np.isfinite(weights).all():
            raise SolverError(f"the function of {self._what} has no derivative at these values")
        return weights

    def _slope(self, measured: Reals, place: int) -> float:
        pair, is_real = place - place % 2, not (any(self._is_complex) or measured[1::2].any())

        def moved(step: complex) -> complex:
            try:
                return self._call(measured + step * (np.arange(measured.size) == place))
            except SolverError:
                return math.nan

        return slope_at_zero(moved, math.hypot(*measured[pair : pair + 2]), is_real)
