"""The random inputs k, z_lower and z_upper: how each is drawn, and integrated over."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.polynomial import hermite_e, legendre
from pydantic import Field, model_validator
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.files.settings import NonNegative, Number, Positive, Settings, Word

_TAIL = 5  # standard deviations that quadrature and the reduced model cover
_LEAST_MEAN = 4  # standard deviations between a normal's mean and zero
_PARAMETERS = {"fixed": ("value",), "uniform": ("low", "high"), "normal": ("mean", "std")}


class Distribution(Settings):
    distribution: Annotated[Literal["fixed", "uniform", "normal"], Word]
    value: Annotated[float, Field(gt=0), Number] | None = None
    low: Positive | None = None
    high: Positive | None = None
    mean: Positive | None = None
    std: NonNegative | None = None

    @model_validator(mode="before")
    @classmethod
    def _plain_number_is_fixed(cls, data: Any) -> Any:
        return data if isinstance(data, dict | cls) else {"distribution": "fixed", "value": data}

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        needed = _PARAMETERS[self.distribution]
        if set(self.model_dump(exclude_none=True)) != {"distribution", *needed}:
            raise ValueError(f"a {self.distribution} distribution takes {' and '.join(needed)}")
        first, second = self._parameters
        if self.distribution == "uniform" and first > second:
            raise ValueError(f"low = {first} is above high = {second}; swap them")
        if self.distribution == "normal" and first < _LEAST_MEAN * second:
            raise ValueError(
                f"this normal distribution would draw values <= 0; keep std at most "
                f"mean/{_LEAST_MEAN}, or use a uniform one"
            )
        return self

    @property
    def _parameters(self) -> tuple[float, float]:
        names = _PARAMETERS[self.distribution]
        return getattr(self, names[0]), getattr(self, names[-1])

    @property
    def support(self) -> tuple[float, float]:
        """Where all draws lie, but for a normal's far tails."""
        first, second = self._parameters
        if self.distribution != "normal":
            return first, second
        return max(first - _TAIL * second, first / 20), first + _TAIL * second

    @property
    def is_fixed(self) -> bool:
        return self.support[0] == self.support[1]

    @property
    def centre(self) -> float:
        return self.mean or sum(self.support) / 2

    def draw(self, rng: np.random.Generator, count: int) -> Reals:
        first, second = self._parameters
        if self.distribution == "normal":
            return np.maximum(rng.normal(first, second, count), first / 20)
        return np.full(count, first) if self.is_fixed else rng.uniform(first, second, count)

    def at(self, unit: Reals) -> Reals:
        """The quantiles at a column of shares; a fixed value needs no column."""
        first, second = self._parameters
        if self.is_fixed:
            return np.full((len(unit), 1), first)
        if self.distribution == "normal":
            return np.maximum(first + second * special.ndtri(unit), first / 20)
        return first + (second - first) * unit

    def rule(self, fine: bool) -> tuple[Reals, Reals]:
        """Quadrature nodes and weights; a `fine` rule can follow the kink of |r| near r = 0."""
        low, high = self.support
        if self.is_fixed:
            return np.array([low]), np.ones(1)
        if self.mean and self.std and not fine:
            nodes, weights = hermite_e.hermegauss(7)
            return self.mean + self.std * nodes, weights / weights.sum()
        # Panels are even in the logarithm, since r varies with 1/z.
        panels = 48 if fine else 3 + math.ceil(2 * math.log(high / low))
        edges = np.geomspace(low, high, panels + 1)
        unit, weights = legendre.leggauss(4)
        nodes = (edges[:-1, None] + np.outer(np.diff(edges), (unit + 1) / 2)).ravel()
        weights = np.outer(np.diff(edges), weights).ravel()
        if self.mean and self.std:
            weights = weights * np.exp(-(((nodes - self.mean) / self.std) ** 2) / 2)
        return nodes, weights / weights.sum()


RIGID = Distribution(distribution="fixed", value=math.inf)
