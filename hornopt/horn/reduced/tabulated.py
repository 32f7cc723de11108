"""The reflection as one polynomial in design and parameters, where few stations allow that."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.horn.box import Box
from hornopt.horn.interpolation import (
    Interpolation,
    chebyshev_coefficients,
    chebyshev_table,
    nodes_of,
)
from hornopt.horn.reduced.polynomial import ParameterPolynomial
from hornopt.horn.reduced.projected import ProjectedOperator

_MAX_DESIGNS = 6000  # the most at which the model is evaluated to make a table
# Two corners of the parameters' unit box, one at each end of the band, show which terms matter.
_PROBES = ((1.0, 1.0, -1.0), (-1.0, 1.0, 1.0))


class Tabulated:
    """The coefficients of a `ParameterPolynomial`, as polynomials in the design.

    They are stored at low rank, as (the terms at a design) @ `left` @ `right`.

    Parameters
    ----------
    box
        The range of the designs.
    degrees
        The terms, products of Chebyshev polynomials, of shape (terms, stations).
    left
        Of shape (terms, rank).
    right
        For each of the rank's directions, an array of the coefficients of r.
    """

    def __init__(self, box: Box, degrees: Indices, left: Reals, right: Reals) -> None:
        self.box, self.degrees, self.left, self.right = box, degrees, left, right
        self._top = int(degrees.max())
        # Where each term's factors stand in a flattened table [degree, station].
        stations = degrees.shape[1]
        self._places = np.ascontiguousarray((degrees * stations + np.arange(stations)).T)
        # Row n is the derivative of Tₙ, as a Chebyshev series.
        self._derivatives = chebyshev.chebder(np.eye(max(self._top, 1) + 1)).T

    def coefficients(self, design: Reals, gradient: bool) -> Reals:
        """The coefficients at `design`, laid out as by `ParameterPolynomial.coefficients`."""
        table = chebyshev_table(self.box.to_unit(design[None]), self._top)[..., 0]
        factors = table.take(self._places)
        terms = [factors.prod(axis=0)]
        if gradient:
            slopes = (self._derivatives @ table[:-1] * self.box.slopes).take(self._places)
            for axis, slope in enumerate(slopes):
                terms.append(slope * factors[:axis].prod(axis=0) * factors[axis + 1 :].prod(axis=0))
        by_output = np.tensordot(np.array(terms) @ self.left, self.right, 1)
        return by_output.reshape(-1, self.right.shape[2])


def tabulate(
    operator: ProjectedOperator, polynomial: ParameterPolynomial, designs: Box, threshold: float
) -> Tabulated | None:
    """Interpolate the polynomial's coefficients over the designs.

    Parameters
    ----------
    operator, polynomial
        The model that gives the coefficients at any one design.
    designs
        The range of the designs.
    threshold
        The size, in r, below which a term needs no further terms next to it.

    Returns
    -------
    table
        None if it would need too many designs.
    """

    @cache
    def coefficients_at(*design: float) -> Reals:
        return polynomial.coefficients(operator.at(np.array(design)))

    probes = polynomial.box.from_unit(np.array(_PROBES))

    def at_probes(rows: Reals) -> Complexes:
        return np.array([polynomial.evaluate(coefficients_at(*row), probes).values for row in rows])

    interpolation = Interpolation(at_probes, designs)
    if not interpolation.refine(threshold, _MAX_DESIGNS):
        return None
    degrees = interpolation.degrees
    values = np.array([coefficients_at(*row) for row in nodes_of(designs, degrees)])
    series = chebyshev_coefficients(degrees, values.reshape(len(values), -1))

    # Keep the singular values from a third of the threshold up, and at least the largest.
    energies, directions = np.linalg.eigh(series.T @ series)
    kept = directions[:, energies >= min(threshold**2 / 9, energies[-1])]
    return Tabulated(designs, degrees, series @ kept, kept.T.reshape(-1, *values.shape[1:]))
