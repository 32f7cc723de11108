"""Arithmetic on scalar UFL expressions that are each a pair of a real and an imaginary part."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import ufl
from ufl import classes

_HIGHEST_PRODUCT = 16  # a whole power up to this is a product, which is smooth at 0


class Pair(NamedTuple):
    """The parts of an expression. A part that vanishes is UFL's `Zero`."""

    real: Any
    imaginary: Any

    @classmethod
    def of_real(cls, expression: Any) -> "Pair":
        """A real expression as a pair."""
        return cls(expression, zero_like(expression))

    @property
    def is_real(self) -> bool:
        """Whether that is so whatever the functions in it hold."""
        return isinstance(self.imaginary, classes.Zero)


def zero_like(expression: Any) -> Any:
    """The zero with an expression's shape and free indices."""
    indices = expression.ufl_free_indices, expression.ufl_index_dimensions
    return classes.Zero(expression.ufl_shape, *indices)


def product(a: Pair, b: Pair) -> Pair:
    """The product, which unlike UFL's ``*`` does not sum over a repeated index."""
    times = classes.Product
    return Pair(
        times(a.real, b.real) - times(a.imaginary, b.imaginary),
        times(a.real, b.imaginary) + times(a.imaginary, b.real),
    )


def conjugate(a: Pair) -> Pair:
    """The complex conjugate."""
    return Pair(a.real, -a.imaginary)


def quotient(a: Pair, b: Pair) -> Pair:
    """The quotient a / b."""
    if not b.is_real:
        a, b = product(a, conjugate(b)), Pair.of_real(_squared_modulus(b))
    return Pair(a.real / b.real, a.imaginary / b.real)


def _squared_modulus(a: Pair) -> Any:
    return a.real**2 + a.imaginary**2


def modulus(a: Pair) -> Pair:
    """|a|, with the derivative 0 at a = 0."""
    square = _squared_modulus(a)
    return Pair.of_real(ufl.conditional(ufl.gt(square, 0), ufl.sqrt(square), 0))


def exponential(a: Pair) -> Pair:
    """The exponential function."""
    size = ufl.exp(a.real)
    return Pair(size * ufl.cos(a.imaginary), size * ufl.sin(a.imaginary))


def logarithm(a: Pair) -> Pair:
    """The principal branch of the logarithm."""
    return Pair(ufl.ln(_squared_modulus(a)) / 2, ufl.atan2(a.imaginary, a.real))


def power(a: Pair, b: Pair) -> Pair:
    """The principal value of a to the power b."""
    exponent = float(b.real) if b.is_real and isinstance(b.real, classes.RealValue) else 0.5
    if exponent.is_integer() and 0 < abs(exponent) <= _HIGHEST_PRODUCT:
        whole = reduce(product, [a] * int(abs(exponent)))
        return whole if exponent > 0 else quotient(Pair.of_real(ufl.as_ufl(1)), whole)
    return exponential(product(b, logarithm(a)))


def _sine(a: Pair) -> Pair:
    return Pair(ufl.sin(a.real) * ufl.cosh(a.imaginary), ufl.cos(a.real) * ufl.sinh(a.imaginary))


def _cosine(a: Pair) -> Pair:
    return Pair(ufl.cos(a.real) * ufl.cosh(a.imaginary), -ufl.sin(a.real) * ufl.sinh(a.imaginary))


def _sinh(a: Pair) -> Pair:
    return Pair(ufl.sinh(a.real) * ufl.cos(a.imaginary), ufl.cosh(a.real) * ufl.sin(a.imaginary))


def _cosh(a: Pair) -> Pair:
    return Pair(ufl.cosh(a.real) * ufl.cos(a.imaginary), ufl.sinh(a.real) * ufl.sin(a.imaginary))


# The rule for each of UFL's operators that is not linear, where an operand is complex.
RULES: dict[type, Callable[..., Pair]] = {
    classes.Product: product,
    classes.Division: quotient,
    classes.Power: power,
    classes.Abs: modulus,
    classes.Sqrt: lambda a: power(a, Pair.of_real(ufl.as_ufl(0.5))),
    classes.Exp: exponential,
    classes.Ln: logarithm,
    classes.Sin: _sine,
    classes.Cos: _cosine,
    classes.Tan: lambda a: quotient(_sine(a), _cosine(a)),
    classes.Sinh: _sinh,
    classes.Cosh: _cosh,
    classes.Tanh: lambda a: quotient(_sinh(a), _cosh(a)),
}
