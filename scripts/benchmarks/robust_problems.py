"""Robust design problems whose objective is known in closed form, or from a very large batch."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, stats
from scipy.stats import qmc

from hornopt.robust import CVaR, Mean, MeanStd, Quantile

Reals = np.ndarray


@dataclass
class Problem:
    name: str
    model: Callable[[Reals, dict[str, Reals]], Reals]
    x0: list[float]
    bounds: list[tuple[float, float]]
    inputs: dict[str, Any]
    risk: Any
    held_out: bool = False

    def at(self, unit: Reals) -> dict[str, Reals]:
        return {
            name: law.ppf(u) for (name, law), u in zip(self.inputs.items(), unit.T, strict=True)
        }

    def sobol(self, count: int, seed: int) -> dict[str, Reals]:
        return self.at(qmc.Sobol(len(self.inputs), seed=seed).random(count) + 2.0**-31)

    def on(self, x: Reals, batch: dict[str, Reals], **how: bool) -> float:
        return self.risk(self.model(np.asarray(x), batch), **how).objective

    @cached_property
    def _large_batch(self) -> dict[str, Reals]:
        return self.sobol(2**17, seed=12345)

    def true(self, x: Reals) -> float:
        costs = self.model(np.asarray(x), self._large_batch)
        if isinstance(self.risk, Quantile):  # a narrow band of ranks takes out the last roughness
            middle = int(self.risk.level * costs.size)
            return float(np.sort(costs)[middle - 200 : middle + 200].mean())
        return self.risk(costs, even=True).objective

    @cached_property
    def minimum(self) -> float:
        options = {"final_tr_radius": 1e-7, "scale": True}
        return optimize.minimize(
            self.true, self.x0, method="COBYQA", bounds=self.bounds, options=options
        ).fun

    def gap(self, x: Reals) -> float:
        return max((self.true(x) - self.minimum) / (self.true(self.x0) - self.minimum), 1e-9)


def beam(x: Reals, u: dict[str, Reals]) -> Reals:
    stress = 6 * u["vertical"] / (x[0] * x[1] ** 2) + 6 * u["side"] / (x[0] ** 2 * x[1])
    return x[0] * x[1] + stress / 40


def newsvendor(x: Reals, u: dict[str, Reals]) -> Reals:
    demand = np.array([u["a"], u["b"], u["c"]])
    return np.sum(np.maximum(x[:, None] - demand, 4 * (demand - x[:, None])), axis=0)


def portfolio(x: Reals, u: dict[str, Reals]) -> Reals:
    returns = np.array([0.05, 0.08, 0.12, 0.03])[:, None] + 0.1 * u["market"]
    returns = returns * [[0.5], [1], [1.5], [-0.3]] + 0.08 * np.array([u[k] for k in "abcd"])
    return np.sum((x - 0.4) ** 2) * 0.2 - x @ returns


def target(x: Reals, u: dict[str, Reals]) -> Reals:
    return (x[0] - u["a"]) ** 2 + 2 * (x[1] - u["b"] * x[0]) ** 2


def absorber(x: Reals, u: dict[str, Reals]) -> Reals:
    """The amplitude of a machine with a tuned mass damper, at an uncertain frequency."""
    w, spring = u["frequency"], x[0] ** 2 + 2j * x[1] * x[0] * u["frequency"]
    return abs((spring - w**2) / ((u["stiffness"] - w**2) * (spring - w**2) - 0.1 * w**2 * spring))


def valley(x: Reals, u: dict[str, Reals]) -> Reals:
    y = x[:, None] + 0.1 * np.array([u[k] for k in "abcd"])
    return np.sum(5 * (y[1:] - y[:-1] ** 2) ** 2 + (1 - y[:-1]) ** 2, axis=0)


def chain(x: Reals, u: dict[str, Reals]) -> Reals:
    place = np.linspace(0, 1, x.size)[:, None]
    load = u["a"] * np.sin(3 * place) + u["b"] * place + 0.3 * u["c"] * np.cos(7 * place)
    return np.sum(np.exp(x[:, None] - load) - x[:, None], axis=0) + 3 * np.sum(np.diff(x) ** 2)


def fin(x: Reals, u: dict[str, Reals]) -> Reals:
    root = np.sqrt(2 * u["transfer"] * u["conductivity"] * x[0])
    heat = x[2] * root * np.tanh(root * x[1] / (u["conductivity"] * x[0]))
    return 1 / heat + 0.4 * x[0] * x[1] * x[2] + 0.05 * x[2] ** 2


_NORMAL = stats.norm()
_LOADS = {"vertical": stats.norm(1000, 100), "side": stats.norm(500, 100)}
_SHIFTS = {"a": stats.norm(1, 0.5), "b": stats.uniform(0, 1)}
_FOUR = dict.fromkeys("abcd", _NORMAL)
_DEMAND = {"a": stats.gamma(9, scale=2), "b": stats.gamma(4, scale=2), "c": stats.norm(50, 10)}
_SHAKE = {"frequency": stats.uniform(0.7, 0.6), "stiffness": stats.norm(1, 0.03)}
_FIELD = {"a": stats.norm(1, 0.3), "b": stats.uniform(-1, 1.5), "c": _NORMAL}
_METAL = {"transfer": stats.lognorm(0.3), "conductivity": stats.uniform(2, 2)}

PROBLEMS = [
    Problem("newsvendor", newsvendor, [5] * 3, [(0, 80)] * 3, _DEMAND, Mean()),
    Problem("valley", valley, [0] * 4, [(-2, 2)] * 4, _FOUR, Mean()),
    Problem("fin", fin, [1] * 3, [(0.1, 4)] * 3, _METAL, Mean(), held_out=True),
    Problem("beam", beam, [2, 2], [(1, 6)] * 2, _LOADS, MeanStd(3)),
    Problem("chain", chain, [-1] * 8, [(-2, 3)] * 8, _FIELD, MeanStd(2)),
    Problem("absorber", absorber, [0.7, 0.5], [(0.5, 1.5), (0.05, 1)], _SHAKE, MeanStd(3), True),
    Problem("target", target, [3, 3], [(-4, 4)] * 2, _SHIFTS, CVaR(0.9)),
    Problem("portfolio", portfolio, [1] * 4, [(0, 1)] * 4, _FOUR | {"market": _NORMAL}, CVaR(0.8)),
    Problem("fin", fin, [1] * 3, [(0.1, 4)] * 3, _METAL, CVaR(0.95), held_out=True),
    Problem("target", target, [3, 3], [(-4, 4)] * 2, _SHIFTS, Quantile(0.9)),
    Problem("beam", beam, [2, 2], [(1, 6)] * 2, _LOADS, Quantile(0.95)),
    Problem("valley", valley, [0] * 4, [(-2, 2)] * 4, _FOUR, Quantile(0.75), held_out=True),
]
