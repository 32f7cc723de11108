"""Risk measures: one number from the costs of a batch, and its gradient from theirs."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_size


class Statistics(NamedTuple):
    """The risk, mean and standard deviation of the cost; on request, the risk's gradient."""

    objective: float
    mean: float
    std: float
    gradient: Reals | None = None


class Risk(ABC):
    """`least_samples` is the smallest batch that says anything of it."""

    least_samples = 2

    def __call__(
        self,
        costs: Reals,
        gradients: Reals | None = None,
        *,
        even: bool = False,
        smooth: bool = False,
    ) -> Statistics:
        """`even` samples are spread by design and not at random. `smooth` suits a search."""
        count = costs.size
        offsets = costs - costs[0]  # makes the variance of equal samples exactly zero
        shift = offsets.sum() / count
        offsets -= shift
        divisor = count if even else max(count - 1, 1)
        mean = float(costs[0] + shift)  # (3.5)
        std = float(np.sqrt(offsets @ offsets / divisor))  # (3.6)
        moments = _Moments(mean, std, offsets, divisor)
        objective, gradient = self._of_batch(costs, gradients, moments, smooth)
        return Statistics(objective, mean, std, gradient)

    def weighted(self, costs: Reals, weights: Reals) -> Statistics:
        """For the nodes and weights of a quadrature rule."""
        mean = float(weights @ costs)
        std = float(np.sqrt(weights @ (costs - mean) ** 2))
        order = np.argsort(costs)
        return Statistics(self._of_rule(costs[order], weights[order], mean, std), mean, std)

    @abstractmethod
    def _of_batch(
        self, costs: Reals, gradients: Reals | None, moments: "_Moments", smooth: bool
    ) -> tuple[float, Reals | None]: ...

    @abstractmethod
    def _of_rule(self, rising: Reals, weights: Reals, mean: float, std: float) -> float: ...


class _Moments(NamedTuple):
    mean: float
    std: float
    offsets: Reals
    divisor: int


@dataclass(frozen=True)
class MeanStd(Risk):
    """The mean of the cost plus `weight` times its standard deviation, equation (3.3)."""

    weight: float = 3.0

    def __post_init__(self) -> None:
        as_size(self.weight, "the weight of the standard deviation", allow_zero=True)

    def __str__(self) -> str:
        return f"mean + {self.weight:g} std" if self.weight else "mean"

    @property
    def least_samples(self) -> int:  # type: ignore[override]
        return 2 if self.weight else 1

    def _of_batch(
        self, costs: Reals, gradients: Reals | None, moments: _Moments, smooth: bool
    ) -> tuple[float, Reals | None]:
        mean, std, offsets, divisor = moments
        if gradients is None:
            return mean + self.weight * std, None
        gradient = gradients.mean(axis=0)  # (A.2)
        if std > 1e-13 * abs(mean):  # less than that is rounding
            gradient = gradient + self.weight * (offsets @ (gradients - gradient)) / (divisor * std)
        return mean + self.weight * std, gradient

    def _of_rule(self, rising: Reals, weights: Reals, mean: float, std: float) -> float:
        return mean + self.weight * std


class Mean(MeanStd):
    """The mean of the cost."""

    def __init__(self) -> None:
        super().__init__(0.0)


@dataclass(frozen=True)
class _Tail(Risk):
    level: float = 0.9

    def __post_init__(self) -> None:
        as_size(self.level, "the level", below=1)

    @property
    def least_samples(self) -> int:  # type: ignore[override]
        return math.ceil(round(1 / (1 - self.level), 9))

    def _of_batch(
        self, costs: Reals, gradients: Reals | None, moments: _Moments, smooth: bool
    ) -> tuple[float, Reals | None]:
        order = np.argsort(costs, kind="stable")
        shares = self._shares(costs.size, smooth)
        objective = float(costs[order[-1]] + shares @ (costs[order] - costs[order[-1]]))
        if gradients is None:
            return objective, None
        return objective, self._shares(costs.size, smooth=True) @ gradients[order]

    @abstractmethod
    def _shares(self, count: int, smooth: bool) -> Reals:
        """The weight of each cost, in rising order."""


class CVaR(_Tail):
    """The mean of the worst share 1 - `level` of the costs: the conditional value at risk."""

    def __str__(self) -> str:
        return f"CVaR at {self.level:g}"

    def _tail(self, edges: Reals) -> Reals:
        return np.diff(np.maximum(edges, self.level)) / (1 - self.level)

    def _shares(self, count: int, smooth: bool) -> Reals:
        return self._tail(np.linspace(0, 1, count + 1))

    def _of_rule(self, rising: Reals, weights: Reals, mean: float, std: float) -> float:
        return float(self._tail(np.append(0, np.cumsum(weights))) @ rising)


class Quantile(_Tail):
    """The cost that the share `level` of all cases stays below.

    A sample's quantile has a kink wherever two costs swap places. So searches and gradients take
    Harrell and Davis's estimator, which blends the neighbouring costs.
    """

    def __str__(self) -> str:
        return f"quantile at {self.level:g}"

    def _shares(self, count: int, smooth: bool) -> Reals:
        if smooth:
            shape = (count + 1) * self.level, (count + 1) * (1 - self.level)
            return np.diff(special.betainc(*shape, np.linspace(0, 1, count + 1)))
        return np.maximum(1 - abs(np.arange(count) - (count - 1) * self.level), 0)

    def _of_rule(self, rising: Reals, weights: Reals, mean: float, std: float) -> float:
        return float(np.interp(self.level, np.cumsum(weights) - weights / 2, rising))
