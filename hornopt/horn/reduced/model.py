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
    """Where a model must hold, and how well."""

    designs: Box
    parameters: Box
    tolerance: float
    max_snapshots: int

    def excess(self, errors: Reals) -> float:
        """The errors in r and dr/db as a share of what is allowed; NaN is too much."""
        shares = errors / [self.tolerance, GRADIENT_SLACK * self.tolerance]
        return float(np.nan_to_num(shares, nan=np.inf).max())

    def draw(self, rng: np.random.Generator, count: int, each: int) -> list[tuple[Reals, Reals]]:
        """Designs, each with its own rows of parameters; a quarter of the pairs are corners."""
        rows = rng.permutation(self.parameters.draw(rng, count * each)).reshape(count, each, 3)
        return list(zip(self.designs.draw(rng, count), rows, strict=True))


class ReducedModel:
    """Without a sweep, which very wide ranges rule out, each sample is one dense solve."""

    def __init__(
        self,
        operator: ProjectedOperator,
        sweep: ParameterPolynomial | None,
        table: Tabulated | None = None,
    ) -> None:
        self.operator, self.sweep, self.table = operator, sweep, table
        self._last: tuple[tuple[bytes, bool], Callable[[Reals], Reflections]] | None = None

    def reflect(self, design: Reals, parameters: Reals, gradient: bool = False) -> Reflections:
        key = design.tobytes(), gradient
        if self._last is None or self._last[0] != key:
            self._last = key, self._at(design, gradient)
        starts = range(0, len(parameters), _CHUNK)
        return Reflections.join([self._last[1](parameters[i : i + _CHUNK]) for i in starts])

    def _at(self, design: Reals, gradient: bool) -> Callable[[Reals], Reflections]:
        if self.sweep and self.table:
            return partial(self.sweep.evaluate, self.table.polynomial(design, gradient))
        operator = self.operator.at(design, gradient)
        if self.sweep is None:
            return operator.reflect
        return partial(self.sweep.evaluate, self.sweep.polynomial(operator))

    def to_data(self) -> dict[str, Any]:
        sweep, table = self.sweep, self.table
        return {
            "terms": self.operator.terms,
            "load": self.operator.load,
            "sweep": sweep and [sweep.degrees, sweep.anchors, sweep.blend],
            "table": table and [table.degrees, table.left, table.right],
        }

    @classmethod
    def from_data(
        cls, data: dict[str, Any], weights: AffineWeights, spec: Specification
    ) -> "ReducedModel":
        operator = ProjectedOperator(weights, data["terms"], data["load"])
        sweep = data["sweep"] and ParameterPolynomial(spec.parameters, *data["sweep"])
        return cls(operator, sweep, data["table"] and Tabulated(spec.designs, *data["table"]))
