"""r as one polynomial in the design and the parameters, where few stations make that affordable."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from hornopt.core.arrays import Indices, Reals
from hornopt.horn.box import Box
from hornopt.horn.interpolation import (
    Interpolation,
    chebyshev_coefficients,
    chebyshev_table,
    nodes_of,
)
from hornopt.horn.reduced.polynomial import ParameterPolynomial

_MAX_DESIGNS = 6000  # at which the model is evaluated


class Tabulated:
    """The sweep's polynomial is (the terms of these `degrees` in the design) @ `left` @ `right`."""

    def __init__(self, box: Box, degrees: Indices, left: Reals, right: Reals) -> None:
        self.box, self.degrees, self.left, self.right = box, degrees, left, right
        self._top = int(degrees.max())
        self._places = np.ascontiguousarray(
            (degrees * degrees.shape[1] + range(degrees.shape[1])).T
        )
        self._slopes = chebyshev.chebder(np.eye(max(self._top, 1) + 1)).T

    def polynomial(self, design: Reals, gradient: bool) -> Reals:
        """As `ParameterPolynomial.polynomial` gives it."""
        table = chebyshev_table(self.box.to_unit(design[None]), self._top)[..., 0]
        factors = table.take(self._places)
        terms = [factors.prod(axis=0)]
        slopes = (
            (self._slopes @ table[:-1] * self.box.slopes).take(self._places) if gradient else ()
        )
        for axis, slope in enumerate(slopes):
            terms.append(slope * factors[:axis].prod(axis=0) * factors[axis + 1 :].prod(axis=0))
        return np.tensordot(np.array(terms) @ self.left, self.right, 1).reshape(
            -1, self.right.shape[2]
        )


def tabulate(
    polynomial: Callable[[Reals], Reals], sweep: ParameterPolynomial, designs: Box, threshold: float
) -> Tabulated | None:
    """From the sweep's `polynomial` at each design; None if it needs too many."""
    at = cache(lambda *design: polynomial(np.array(design)))
    # The ends of the band, at opposite corners of the walls' box, show which terms matter.
    probes = sweep.box.from_unit(np.array([[1, 1, -1], [-1, 1, 1.0]]))
    interpolation = Interpolation(
        lambda rows: np.array([sweep.evaluate(at(*row), probes).values for row in rows]), designs
    )
    if not interpolation.refine(threshold, _MAX_DESIGNS):
        return None
    degrees = interpolation.degrees
    values = np.array([at(*row) for row in nodes_of(designs, degrees)])
    coefficients = chebyshev_coefficients(degrees, values.reshape(len(values), -1))
    energies, directions = np.linalg.eigh(coefficients.T @ coefficients)
    kept = directions[:, energies >= min(threshold**2 / 9, energies[-1])]
    return Tabulated(designs, degrees, coefficients @ kept, kept.T.reshape(-1, *values.shape[1:]))
