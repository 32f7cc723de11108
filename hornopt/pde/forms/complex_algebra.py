"""Arithmetic on scalar UFL expressions that are each a pair of a real and an imaginary part."""

import math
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
    if (
        not a.is_real
        and a.real == b.real
        and (-a.imaginary == b.imaginary or -b.imaginary == a.imaginary)
    ):
        return Pair.of_real(
            times(a.real, a.real) + times(a.imaginary, a.imaginary)
        )  # of conjugates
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
        size = abs(b.real) + abs(b.imaginary)  # lest |b|² overflow
        unit = Pair(b.real / size, b.imaginary / size)
        a, b = product(a, conjugate(unit)), Pair.of_real(size * _squared_modulus(unit))
    return Pair(a.real / b.real, a.imaginary / b.real)


def _squared_modulus(a: Pair) -> Any:
    return a.real**2 + a.imaginary**2


def modulus(a: Pair) -> Pair:
    """|a|."""
    return Pair.of_real(ufl.sqrt(_squared_modulus(a)))


def _angle(a: Pair) -> Any:
    """In (-π, π], whatever the sign of a vanishing imaginary part; and 0 at a = 0."""
    off_axis = ufl.conditional(ufl.gt(_squared_modulus(a), 0), ufl.atan2(a.imaginary, a.real), 0)
    on_cut = ufl.And(ufl.eq(a.imaginary, 0), ufl.lt(a.real, 0))
    return off_axis + ufl.conditional(ufl.And(on_cut, ufl.lt(off_axis, 0)), 2 * math.pi, 0)


def exponential(a: Pair) -> Pair:
    """The exponential function."""
    size = ufl.exp(a.real)
    return Pair(size * ufl.cos(a.imaginary), size * ufl.sin(a.imaginary))


def logarithm(a: Pair) -> Pair:
    """The principal branch of the logarithm."""
    return Pair(ufl.ln(_squared_modulus(a)) / 2, _angle(a))


def power(a: Pair, b: Pair) -> Pair:
    """The principal value of a to the power b."""
    exponent = float(b.real) if b.is_real and isinstance(b.real, classes.RealValue) else 0.5
    if exponent.is_integer() and 0 < abs(exponent) <= _HIGHEST_PRODUCT:
        whole = reduce(product, [a] * int(abs(exponent)))
        return whole if exponent > 0 else quotient(Pair.of_real(ufl.as_ufl(1)), whole)
    if not b.is_real:
        return exponential(product(b, logarithm(a)))
    size, angle = modulus(a).real ** b.real, b.real * _angle(a)
    return Pair(size * ufl.cos(angle), size * ufl.sin(angle))


def _sine(a: Pair) -> Pair:
    return Pair(ufl.sin(a.real) * ufl.cosh(a.imaginary), ufl.cos(a.real) * ufl.sinh(a.imaginary))


def _cosine(a: Pair) -> Pair:
    return Pair(ufl.cos(a.real) * ufl.cosh(a.imaginary), -ufl.sin(a.real) * ufl.sinh(a.imaginary))


def _sinh(a: Pair) -> Pair:
    return Pair(ufl.sinh(a.real) * ufl.cos(a.imaginary), ufl.cosh(a.real) * ufl.sin(a.imaginary))


def _cosh(a: Pair) -> Pair:
    return Pair(ufl.cosh(a.real) * ufl.cos(a.imaginary), ufl.sinh(a.real) * ufl.sin(a.imaginary))


def _tanh(a: Pair) -> Pair:
    """By the addition theorem, in which nothing overflows as sinh and cosh would."""
    tanh, cosine, sine = ufl.tanh(a.real), ufl.cos(a.imaginary), ufl.sin(a.imaginary)
    return quotient(Pair(tanh * cosine, sine), Pair(cosine, tanh * sine))


def _tangent(a: Pair) -> Pair:
    """tan(x + iy) is tanh(y + ix) with its parts exchanged."""
    imaginary, real = _tanh(Pair(a.imaginary, a.real))
    return Pair(real, imaginary)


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
    classes.Tan: _tangent,
    classes.Sinh: _sinh,
    classes.Cosh: _cosh,
    classes.Tanh: _tanh,
}


def _if_negative(x: Any, then: Any, otherwise: Any) -> Any:
    return ufl.conditional(ufl.lt(x, 0), then, otherwise)


def _root_of_real(x: Any) -> Pair:
    return Pair(_if_negative(x, 0, ufl.sqrt(x)), _if_negative(x, ufl.sqrt(-x), 0))


def _logarithm_of_real(x: Any) -> Pair:
    return Pair(ufl.ln(abs(x)), _if_negative(x, math.pi, 0))


def _power_of_real(x: Any, p: Any) -> Pair:
    is_whole = isinstance(p, classes.RealValue) and float(p).is_integer()
    if is_whole or (isinstance(x, classes.RealValue) and float(x) > 0):
        return Pair.of_real(x**p)
    size, angle = _if_negative(x, -x, x) ** p, _if_negative(x, math.pi * p, 0)
    return Pair(size * ufl.cos(angle), size * ufl.sin(angle))


def _arcsine_of_real(x: Any) -> Pair:
    is_beyond = ufl.gt(abs(x), 1)
    return Pair(
        ufl.conditional(is_beyond, ufl.sign(x) * math.pi / 2, ufl.asin(x)),
        ufl.conditional(is_beyond, ufl.ln(abs(x) + ufl.sqrt(x**2 - 1)), 0),
    )


def _arccosine_of_real(x: Any) -> Pair:
    arcsine = _arcsine_of_real(x)
    return Pair(math.pi / 2 - arcsine.real, -arcsine.imaginary)


# The principal values of the functions that can be complex at a real argument, as NumPy has them.
RULES_FOR_REALS: dict[type, Callable[..., Pair]] = {
    classes.Sqrt: _root_of_real,
    classes.Ln: _logarithm_of_real,
    classes.Power: _power_of_real,
    classes.Asin: _arcsine_of_real,
    classes.Acos: _arccosine_of_real,
}
