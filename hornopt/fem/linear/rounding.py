"""A matrix cut to a few bits, whose factors precondition GMRES."""

import zlib

import numpy as np

from hornopt.fem.linear.pattern import Pattern

SINGLE_BITS, _DOUBLE_BITS = 24, 53  # in the significand of a float32, and of a float64
_LEAST_BITS = 4
_ENTRIES_A_BIT = 3.4  # of a mean row


def fewest_bits(pattern: Pattern) -> int:
    """Those with which a Helmholtz matrix still takes only a few iterations.

    Elements of a higher degree have longer rows, in which more cancels, and so keep more bits.
    """
    bits = round(pattern.columns.size / pattern.owned / _ENTRIES_A_BIT)
    return min(max(bits, _LEAST_BITS), SINGLE_BITS)


def rounded(values: np.ndarray, pattern: Pattern, bits: int) -> np.ndarray:
    """The entries cut to so many `bits`, with each row's sum restored on its diagonal.

    Without the sums, rounding the stiffness would swamp the mass term on a fine mesh, and the
    iterations would grow. A checksum of the matrix shifts the grid of rounded values, or GMRES's
    error would be smooth until an entry crossed a step.
    """
    if not values.size:
        return values
    diagonal = values[pattern.diagonal]
    dither = 1 + zlib.crc32(diagonal.tobytes()) / 2**32  # in [1, 2)
    parts = dither * values.view(np.float64)
    # Adding and subtracting a large multiple of a number drops its low bits. That multiple is
    # capped at a typical entry's, so that the large entries of slivers keep more bits.
    typical = np.median(abs(diagonal)) * dither / 4
    large = parts.clip(-typical, typical) * 2.0 ** (_DOUBLE_BITS - bits)
    result = ((parts + large - large) / dither).view(values.dtype)
    result[pattern.diagonal] += np.add.reduceat(values - result, pattern.row_starts[:-1])
    return result
