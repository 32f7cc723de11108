"""A finished reduced model: its online path, and the plain data that stores it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.horn.box import Box
from hornopt.horn.reduced.polynomial import ParameterPolynomial
from hornopt.horn.reduced.projected import ProjectedOperator
from hornopt.horn.reduced.tabulated import Tabulated
from hornopt.horn.reduced.weights import AffineWeights
from hornopt.horn.reflections import Reflections

GRADIENT_SLACK = 100  # dr/db is held to this many times the tolerance of r
_CHUNK = 1024  # samples at a time: bounds the memory, and stays in the processor's cache


@dataclass(frozen=True)
class Specification:
    """Where a reduced model must hold, and how well.

    Attributes
    ----------
    designs, parameters
        The boxes of the designs and of (k, 1/z_lower, 1/z_upper).
    tolerance
        The error that is allowed in r; in dr/db it is `GRADIENT_SLACK` times this.
    max_snapshots
        The limit on the LU solutions that go into the basis.
    """

    designs: Box
    parameters: Box
    tolerance: float
    max_snapshots: int

    def excess(self, errors: Reals) -> float:
        """The larger of the errors in r and dr/db, as a share of what is allowed; inf for NaN."""
        shares = errors / [self.tolerance, GRADIENT_SLACK * self.tolerance]
        return float(np.nan_to_num(shares, nan=np.inf).max())

    def draw(self, rng: np.random.Generator, count: int, each: int) -> list[tuple[Reals, Reals]]:
        """Draw `count` designs, each paired with its own `each` rows of parameters.

        Half of the designs and half of the rows are corners of their boxes.
        """
        rows = rng.permutation(self.parameters.draw(rng, count * each)).reshape(count, each, 3)
        return list(zip(self.designs.draw(rng, count), rows, strict=True))


class ReducedModel:
    """Gives r and dr/db by the quickest of three routes that it has the parts for.

    Parameters
    ----------
    operator
        The projected operator. With this alone, each sample is one dense solve.
    polynomial
        With this too, a few dense solves at a design serve all its samples. Very wide ranges of
        the parameters rule it out.
    table
        With this as well, the polynomial's coefficients at a design need no solve at all.
    """

    def __init__(
        self,
        operator: ProjectedOperator,
        polynomial: ParameterPolynomial | None,
        table: Tabulated | None = None,
    ) -> None:
        self.operator, self.polynomial, self.table = operator, polynomial, table
        self._last: tuple[tuple[bytes, bool], Callable[[Reals], Reflections]] | None = None

    def reflect(self, design: Reals, parameters: Reals, gradient: bool = False) -> Reflections:
        """The reflections for rows (k, 1/z_lower, 1/z_upper), with no check of their range.

        The work that depends on the design alone is kept for the next call.
        """
        key = design.tobytes(), gradient
        if self._last is None or self._last[0] != key:
            self._last = key, self._at(design, gradient)
        _, evaluate = self._last
        starts = range(0, len(parameters), _CHUNK)
        return Reflections.join([evaluate(parameters[i : i + _CHUNK]) for i in starts])

    def _at(self, design: Reals, gradient: bool) -> Callable[[Reals], Reflections]:
        """The reflections at one design, as a function of the parameters."""
        if self.polynomial is None:
            return self.operator.at(design, gradient).reflect
        if self.table is None:
            coefficients = self.polynomial.coefficients(self.operator.at(design, gradient))
        else:
            coefficients = self.table.coefficients(design, gradient)
        return partial(self.polynomial.evaluate, coefficients)

    def to_data(self) -> dict[str, Any]:
        """The arrays that the cache stores. The polynomial's are under the key "sweep"."""
        polynomial, table = self.polynomial, self.table
        data: dict[str, Any] = {
            "terms": self.operator.terms,
            "load": self.operator.load,
            "sweep": None,
            "table": None,
        }
        if polynomial is not None:
            data["sweep"] = [polynomial.degrees, polynomial.anchors, polynomial.blend]
        if table is not None:
            data["table"] = [table.degrees, table.left, table.right]
        return data

    @classmethod
    def from_data(
        cls, data: dict[str, Any], weights: AffineWeights, spec: Specification
    ) -> "ReducedModel":
        """The model that `to_data` stored, given the weights and boxes that it was built for."""
        operator = ProjectedOperator(weights, data["terms"], data["load"])
        polynomial = ParameterPolynomial(spec.parameters, *data["sweep"]) if data["sweep"] else None
        table = Tabulated(spec.designs, *data["table"]) if data["table"] else None
        return cls(operator, polynomial, table)
