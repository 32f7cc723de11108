"""Numbers for people to read, with the digits that their error supports. JSON keeps all digits."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

EXACT_DIGITS = 7  # of a number without a known error
_OPEN_DIGITS = 3  # of an estimate whose samples are too few to give an interval
_MOST_DIGITS = 12  # a smaller error is rounding, and the value counts as exact
_TWO_DIGITS_BELOW = 3  # an error that begins with 1 or 2 keeps a second digit
_PLAIN_EXPONENTS = range(-4, 7)  # other sizes are written with an exponent
_LEAST_SHARE_OF_WIDTH = 0.01  # an end that nearly touches the value must not add many digits


def significant(value: float, digits: int) -> str:
    """The value to so many significant digits, trailing zeros included: 8.0, 130 or 1.3e-8."""
    if not (value and math.isfinite(value)):
        return f"{value + 0:g}"
    return _written(value, _exponent(float(f"{value:.{digits - 1}e}")) - digits + 1)


def rounded(value: float, error: float | None) -> str:
    """The value, down to the place of the error's leading digit or two, as in 1207.4.

    A value whose error is 0, infinite or unknown shows up to `EXACT_DIGITS`.
    """
    place = _last_place(value, error)
    return f"{value + 0:.{EXACT_DIGITS}g}" if place is None else _written(value, place)


def with_error(value: float, error: float | None) -> str:
    """The value and its error, as in 1207.4 ± 0.5; or the value alone, if it has no error."""
    if not (error and math.isfinite(error)):
        return rounded(value, error)
    text = rounded(value, error)
    return f"{text} ± {_written(error, _place_of(error), has_exponent='e' in text)}"


def interval(value: float, low: float, high: float, least_error: float = 0) -> tuple[str, str, str]:
    """An estimate and the ends of its interval. The ends are rounded outwards.

    The digits follow from the nearer end. An estimate is never rounded up to its upper end, so that
    a probability near 1 does not read as 1. An error below `least_error` adds no digit.
    """
    if math.isinf(low) and math.isinf(high):
        return significant(value, _OPEN_DIGITS), f"{low:g}", f"{high:g}"
    sides = [abs(end - value) for end in (low, high) if math.isfinite(end) and end != value]
    error = max(min(sides, default=0), _LEAST_SHARE_OF_WIDTH * max(sides, default=0), least_error)
    if (place := _last_place(value, error)) is None:
        return rounded(value, None), rounded(low, None), rounded(high, None)
    middle, highest = _written(value, place), _written(high, place, ROUND_CEILING)
    if middle == highest and value < high:
        middle = _written(value, place, ROUND_FLOOR)
    return middle, _written(low, place, ROUND_FLOOR), highest


def with_interval(value: float, low: float, high: float) -> str:
    """An estimate with its 95% interval, as in 0.9988 (95%: 0.9978 to 0.9994)."""
    middle, lowest, highest = interval(value, low, high)
    return middle if lowest == highest else f"{middle} (95%: {span(lowest, highest)})"


def span(low: str, high: str) -> str:
    """The written ends of an interval, in words."""
    return "open" if (low, high) == ("-inf", "inf") else f"{low} to {high}"


def _exponent(number: float) -> int:
    return Decimal(repr(float(number))).adjusted()


def _place_of(error: float) -> int:
    """The power of ten of the last digit that an error keeps."""
    leading, exponent = f"{abs(error):.1e}".split("e")
    return int(exponent) - (float(leading) < _TWO_DIGITS_BELOW)


def _last_place(value: float, error: float | None) -> int | None:
    """The power of ten of the value's last digit; or None, if it counts as exact."""
    if not (error and math.isfinite(error) and math.isfinite(value)):
        return None
    place = _place_of(error)
    return None if value and place <= _exponent(value) - _MOST_DIGITS else place


def _written(
    number: float, place: int, rounding: str = ROUND_HALF_EVEN, has_exponent: bool = False
) -> str:
    if not math.isfinite(number):
        return f"{number:g}"
    count = Decimal(repr(float(number))).scaleb(-place).to_integral_value(rounding)
    kept = Decimal(int(count)).scaleb(place)
    if kept.adjusted() in _PLAIN_EXPONENTS and not has_exponent:
        return f"{kept:f}"
    return f"{kept:e}" if kept else "0"
