"""An output of a PDE: a real function of what its terms have measured at every stage."""

import math
from typing import Any

import numpy as np

from hornopt.core.arrays import Complexes
from hornopt.core.errors import InputError, SolverError
from hornopt.pde.outputs import rules
from hornopt.pde.outputs.differences import weights_by_differences
from hornopt.pde.outputs.misfit import Data
from hornopt.pde.outputs.statement import StatedOutput
from hornopt.pde.outputs.terms import Term, Terms
from hornopt.pde.outputs.tracing import Untraceable
from hornopt.pde.stages import Stages
from hornopt.robust.simulation.function_model import described

Measured = dict[
    Term, Complexes
]  # each term's values, or weights, with a first axis over the stages

_NEARLY_REAL = 1e-9  # of the real part: a smaller imaginary one is rounding
_MOST_VALUES = 20_000_000  # of a term, over all stages
_MOST_BY_DIFFERENCES = 5000  # values; the time for that grows as their square
_SAME = 1e-9  # the relative difference of a traced value and the plain one


class PDEOutput:
    """A `stated` output, on its `terms` at these `stages`.

    Attributes
    ----------
    terms, shapes, data
        For each argument: what it measures, the shape of those values, and what a `Misfit` compares
        them with, or None.
    reads
        The twins, those of states among them, that it depends on.
    has_function
        Whether the user has given one.
    """

    def __init__(self, stated: StatedOutput, terms: Terms, stages: Stages) -> None:
        self._what, self._function, self._arguments = stated.what, stated.function, stated.arguments
        self.terms = [terms.of(each, stated.what) for each in stated.arguments]
        self.reads = {twin for term in self.terms for twin in term.reads}
        self.has_function, self._axes = stated.function is not None, stages.shape
        if (count := stages.count * max(math.prod(t.shape) for t in self.terms)) > _MOST_VALUES:
            raise InputError(
                f"{self._what} would need {count:,} values, and the limit is {_MOST_VALUES:,}; use "
                "fewer points or time steps"
            )
        self.shapes = [
            self._axes + term.shape[:1] + (each.expression.shape if each.expression else ())
            for term, each in zip(self.terms, stated.arguments, strict=True)
        ]
        pairs = zip(stated.arguments, self.shapes, strict=True)
        self.data = [Data(e.misfit, shape, stated.what) if e.misfit else None for e, shape in pairs]
        if not (self.has_function or self.data[0]):
            self._check_bare(self.shapes[0])

    def _check_bare(self, shape: tuple[int, ...]) -> None:
        own = shape[len(self._axes) :]
        if math.prod(own) > 1 or (self.terms[0].varies and math.prod(self._axes) > 1):
            raise InputError(
                f"{self._what} has a value for each operating point, time step or probe, in an "
                f"array of shape {shape}. Say how to combine the values, as in (numpy.mean, form), "
                "(numpy.max, form) or (lambda values: values[-1], form), or compare them with "
                "measurements by using Misfit. An At may stand in place of the form"
            )

    @property
    def fingerprint(self) -> float:
        """A sum over its points and measurements."""
        points = sum(abs(each.points).sum() for each in self._arguments if each.points is not None)
        return float(points + sum(each.fingerprint for each in self.data if each))

    def compile(self, with_derivatives: bool) -> None:
        """Do that now, if it has not been done."""
        for term in self.terms:
            term.compile(with_derivatives)

    def _fields(self, measured: Measured) -> list[np.ndarray]:
        """Each term's values with their own axes: real ones as real, and all as copies."""
        found = [measured[term].reshape(self._axes + term.shape) for term in self.terms]
        pairs = zip(found, self.terms, strict=True)
        return [np.array(v if t.is_complex or v.imag.any() else v.real) for v, t in pairs]

    def _series(self, fields: Any) -> list[Any]:
        pairs = zip(self._arguments, fields, strict=True)
        return [each.expression(own) if each.expression else own for each, own in pairs]

    def series(self, measured: Measured) -> list[np.ndarray]:
        """The values of each form or `At`, as the output's function or `Misfit` gets them."""
        return self._series(self._fields(measured))

    def _call(self, *fields: Any) -> Any:
        pairs = zip(self.data, self._series(fields), strict=True)
        arguments = [data.misfit(own) if data else own for data, own in pairs]
        if self._function is None:
            return arguments[0].ravel()[0]
        return self._function(*(each if each.shape else each.item() for each in arguments))

    def _number(self, *fields: np.ndarray) -> complex:
        try:
            found = self._call(*fields)
        except Exception as error:
            raise SolverError(f"the function of {self._what} failed: {described(error)}") from error
        try:
            return complex(np.asarray(found).item())
        except (TypeError, ValueError):
            shown = f"an array of shape {found.shape}" if np.ndim(found) else f"{found!r:.60}"
            raise InputError(f"{self._what} must be one number, not {shown}") from None

    def value(self, measured: Measured) -> float:
        """The output, given those.

        Raises
        ------
        SolverError
            If the function fails.
        InputError
            If the output is no real number.
        """
        found = self._number(*self._fields(measured))
        sizes = (abs(measured[term].real).max() for term in self.terms)
        if abs(found.imag) > _NEARLY_REAL * max(abs(found.real), *sizes):
            is_by_chance = not (self.has_function or self.terms[0].is_complex)
            raise (SolverError if is_by_chance else InputError)(
                f"{self._what} is complex ({found:.3g}), but must be real. Apply ufl.real to the "
                "integrand, or give the output as (abs, form) for its modulus"
            )
        return found.real

    @property
    def has_kinks(self) -> bool:
        """Whether its function takes a maximum or a minimum of an array, which can be smoothed."""
        if not (self.has_function and any(self.shapes)):
            return False
        rng = np.random.default_rng(0)
        trial = [rng.uniform(1, 2, self._axes + term.shape) for term in self.terms]
        with np.errstate(all="ignore"):
            return rules.has_kink(self._call, trial)

    def smoothed(self, measured: Measured, sharpness: float) -> tuple[float, Measured]:
        """The `value` and the `weights` with soft maxima, of an output that `has_kinks`."""
        value, fields = self.value(measured), self._fields(measured)
        try:
            self._traced(fields)
            soft, weights = rules.gradient(self._call, fields, sharpness)
        except Untraceable:  # as on a branch that these values take
            return value, self.weights(measured)
        return float(np.real(soft).item()), self._by_term(weights, measured)

    def _traced(self, fields: list[np.ndarray]) -> list[Complexes]:
        """The weights, if tracing gives the function's own value; else it is `Untraceable`."""
        value, weights = rules.gradient(self._call, fields)
        if not np.allclose(value, self._number(*map(np.copy, fields)), _SAME, 0, True):
            raise Untraceable("an operation that changes its arguments in place or is random")
        return weights

    def weights(self, measured: Measured) -> Measured:
        """The output's derivative by each value z, as ∂/∂(Re z) + i ∂/∂(Im z).

        Raises
        ------
        SolverError
            If the function has none there.
        InputError
            If it takes many values, and cannot be traced.
        """
        return self._by_term(self._weights(self._fields(measured)), measured)

    def _by_term(self, weights: list[Complexes], measured: Measured) -> Measured:
        found: Measured = {}
        for term, own in zip(self.terms, weights, strict=True):
            if not np.isfinite(own).all():
                raise SolverError(f"the function of {self._what} has no derivative at these values")
            found[term] = found.get(term, 0) + own.reshape(measured[term].shape)
        return found

    def _weights(self, fields: list[np.ndarray]) -> list[Complexes]:
        """A function of single numbers may well use `math`, so it is not even tried on arrays."""
        if not self.has_function or any(each.ndim for each in fields):
            try:
                return self._traced(fields)
            except Untraceable as error:
                cause = str(error)
            if (count := sum(each.size for each in fields)) > _MOST_BY_DIFFERENCES:
                raise InputError(
                    f"the function of {self._what} uses {cause}, which hornopt cannot "
                    "differentiate automatically. Finite differences would be too slow for its "
                    f"{count:,} values; write the function with NumPy's arithmetic, indexing, sum, "
                    "mean, max, where and the like"
                )
        return weights_by_differences(self._number, fields)
