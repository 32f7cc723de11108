"""What a cheap model gains, on functions whose true objective is known.

Its parts: against a search on the cheap model that is polished on the true one; under requirements;
with a cheap model that misleads; the intervals; and the sensitivities. `cheap_pde.py` times PDEs.
"""

import argparse
import itertools
import logging
import multiprocessing
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize, special, stats
from threadpoolctl import threadpool_limits

from hornopt.robust import CVaR, Mean, MeanStd, Quantile, RobustProblem
from measuring import factor, table
from requirement_problems import PROBLEMS
from requirements import MOST_EXCESS, MOST_FAILURES

COST = 0.02
INPUTS = {name: stats.norm() for name in "abc"}
RISKS = {"mean": Mean(), "mean + 3 std": MeanStd(), "CVaR": CVaR(0.9), "quantile": Quantile(0.9)}
NORMALS = special.ndtri(stats.qmc.Sobol(3, seed=0).random(2**16) + 2.0**-31)
MANY = dict(zip(INPUTS, NORMALS.T, strict=True))
FEWER = {name: values[: 2**13] for name, values in MANY.items()}
SHIFTS = {"good": 0.005, "10% off": 0.1, "misleading": -3.0}  # of the cheap model's optimum
SEARCHES = {"200, gradient": (200, True, 600), "4, gradient": (4, True, 300)}
SEARCHES |= {"4, values": (4, False, 150), "8, values": (8, False, 3000)}
COARSE_SHARES = (0.25, 0.6, 1.0)  # of the budget, that a practised user might try
Rows = Iterator[list[Any]]


def tracking(size: int, shift: float = 0.0) -> Callable[..., Any]:
    """The mean square by which a response of uncertain gain misses an uncertain target."""
    places = np.linspace(1, 2, size)

    def model(x: np.ndarray, inputs: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        a, b, c = (inputs[name][:, None] for name in INPUTS)
        gain = np.exp(0.3 * a * np.cos(3 * places) + 0.3 * b * np.sin(5 * places))
        miss = gain * x / (1 + shift) - places * (1 + 0.1 * c)
        return np.mean(miss**2, axis=1), 2 * miss * gain / size / (1 + shift)

    return model


@cache
def least(size: int, risk: str) -> float:
    def objective(x: np.ndarray) -> tuple[float, Any]:
        found = RISKS[risk](*tracking(size)(x, FEWER))
        return found.objective, found.gradient

    return float(optimize.minimize(objective, np.ones(size), jac=True, method="L-BFGS-B").fun)


def searched(search: str, risk: str, budget: float, seed: int, x0: Any, *shifts: float) -> Any:
    """The answer on the model of the first shift, with any second as its cheap model."""
    size, has_gradient, _ = SEARCHES[search]
    models = [tracking(size, shift) for shift in shifts]
    true, *cheap = models if has_gradient else [lambda x, u, f=f: f(x, u)[0] for f in models]
    keywords = {"inputs": INPUTS, "risk": RISKS[risk], "jac": has_gradient, "vectorized": True}
    keywords |= {"cheap": cheap[0], "cheap_cost": COST} if cheap else {}
    with threadpool_limits(1), RobustProblem(true, x0 + np.zeros(size), **keywords) as problem:
        return problem.optimize(int(budget), seed).x


def gap(
    search: str, risk: str, twin: str | None, way: float | None, times: float, seed: int
) -> float:
    """The excess over the least objective. A `way` is a user's share for the cheap model."""
    size, _, budget = SEARCHES[search]
    budget, shifts = times * budget, [SHIFTS[twin]] if twin else []
    if way is None:
        x = searched(search, risk, budget, seed, 0, 0, *shifts)
    else:
        x = searched(search, risk, way * budget / COST, seed, 0, *shifts)
        x = searched(search, risk, (1 - way) * budget, seed, x, 0) if way < 1 else x
    found = RISKS[risk](tracking(size)(x, FEWER)[0]).objective
    return max(found / least(size, risk) - 1, 1e-5)


def typical(pool: Any, seeds: int, *job: Any) -> float:
    return float(stats.gmean(pool.starmap(gap, [(*job, seed) for seed in range(seeds)])))


def practised(pool: Any, seeds: int) -> None:
    def rows() -> Rows:
        for search, risk in itertools.product(SEARCHES, ["mean", "CVaR"]):
            gaps = [typical(pool, seeds, search, risk, None, None, 1)]
            for twin in ("good", "10% off"):
                theirs = [typical(pool, seeds, search, risk, twin, s, 1) for s in COARSE_SHARES]
                gaps += [typical(pool, seeds, search, risk, twin, None, 1), min(theirs)]
            gaps += [typical(pool, seeds, search, risk, "misleading", None, 1.5)]
            yield [search, f"{SEARCHES[search][2]:,}", risk, *(f"{100 * e:.2g}%" for e in gaps)]

    header = ["Variables", "Budget", "Risk", "No cheap model", "Good: ours", "By hand"]
    table([*header, "10% off: ours", "By hand", "Misleading, 1.5 × the budget"], rows())


def biased(place: int) -> Callable[..., Any]:
    """The model with its sizes 4% off, its inputs 10% narrower, and its outputs 5% high."""

    def model(x: np.ndarray, inputs: dict[str, float]) -> dict[str, Any]:
        sizes = x * (1 + 0.04 * np.cos(np.arange(x.size)))
        outputs = PROBLEMS[place].model(sizes, 0.9 * np.array([*inputs.values()]) + 0.05)
        return {name: 1.05 * value for name, value in outputs.items()}

    return model


def limited(place: int, budget: int, has_cheap: bool, seed: int) -> tuple[np.ndarray, bool]:
    cheap = {"cheap": biased(place), "cheap_cost": COST} if has_cheap else {}
    with threadpool_limits(1), PROBLEMS[place].open(**cheap) as problem:
        result = problem.optimize(budget, seed)
    return result.x, result.success


def requirements(pool: Any, seeds: int) -> None:
    ways = [(200, False), (100, False), (100, True)]
    places = {p.name: i for i, p in enumerate(PROBLEMS) if not p.is_yield and p.budget <= 500}

    def rows() -> Rows:
        totals = np.zeros((len(ways), 2), int)
        for name, place in places.items():
            problem = PROBLEMS[place]
            runs = [pool.starmap(limited, [(place, *w, s) for s in range(seeds)]) for w in ways]
            best, cells = problem.optimum_near(runs[0][0][0]), []
            for own, total in zip(runs, totals, strict=True):
                hits = sum(
                    problem.objective(x) <= (1 + MOST_EXCESS) * best
                    and problem.failures(x) <= MOST_FAILURES
                    for x, _ in own
                )
                total += (counts := (hits, sum(success for _, success in own)))
                cells.append("{}, {}".format(*counts))
            yield [name, *cells]
        yield [f"All {seeds * len(places)} runs", *("{}, {}".format(*each) for each in totals)]

    table(["Hits, successes", "Budget 200", "Budget 100", "100, with the cheap model"], rows())


def _bulk(x: np.ndarray, u: dict[str, np.ndarray]) -> np.ndarray:
    return np.exp(0.5 * u["a"]) + 0.5 * u["b"] ** 2 + 0.3 * u["c"]


CHEAP_COSTS: dict[str, Callable[..., np.ndarray] | None] = {
    "None": None,
    "Good": lambda x, u: 1.2 * _bulk(x, u) + 3 + 0.05 * u["a"] * u["c"],
    "Lacks an input": lambda x, u: _bulk(x, u) - 0.3 * u["c"],
    "Cuts off the tail": lambda x, u: np.minimum(_bulk(x, u), 4),
    "Unrelated": lambda x, u: np.sin(5 * u["c"]),
}


def interval(cheap: str, risk: str, samples: int, seed: int) -> tuple[float, float]:
    keywords = {"cheap": CHEAP_COSTS[cheap], "cheap_cost": COST} if CHEAP_COSTS[cheap] else {}
    with RobustProblem(
        _bulk, [], inputs=INPUTS, risk=RISKS[risk], vectorized=True, **keywords
    ) as p:
        return p.estimate([], samples, seed).confidence_interval


def intervals(pool: Any, seeds: int) -> None:
    def rows() -> Rows:
        for risk, samples in itertools.product(RISKS, (64, 512)):
            truth, cells, plain = RISKS[risk](_bulk(np.zeros(0), MANY)).objective, [], 0.0
            for cheap in CHEAP_COSTS:
                jobs = [(cheap, risk, samples, seed) for seed in range(25 * seeds)]
                low, high = np.transpose(pool.starmap(interval, jobs))
                plain = plain or np.median(high - low)
                covers = np.mean((low <= truth) & (truth <= high))
                cells.append(f"{covers:.0%}, {factor(plain / np.median(high - low))}")
            yield [risk, samples, *cells]

    table(["Covered, narrower by", "Samples", *CHEAP_COSTS], rows())


def _ishigami(x: np.ndarray, u: dict[str, float], a: float = 7, b: float = 0.1) -> float:
    return np.sin(u["a"]) * (1 + b * u["c"] ** 4) + a * np.sin(u["b"]) ** 2


def indices(budget: int, has_cheap: bool, seed: int) -> tuple[float, float, bool]:
    inputs = {name: stats.uniform(-np.pi, 2 * np.pi) for name in INPUTS}
    cheap = {"cheap": lambda x, u: _ishigami(x, u, 6.5, 0.09) + 0.3 * u["a"], "cheap_cost": COST}
    with RobustProblem(_ishigami, [], inputs=inputs, **(cheap if has_cheap else {})) as problem:
        found = problem.sensitivities([], budget, seed)
    truth = np.array([0.5576, 0.4424, 0.2437])  # the total indices, in closed form
    low, high = np.transpose([*found.total_interval["cost"].values()])
    error = abs([*found.total["cost"].values()] - truth).max()
    return error, (high - low).max(), ((low <= truth) & (truth <= high)).all()


def sensitivities(pool: Any, seeds: int) -> None:
    def rows() -> Rows:
        for budget, has_cheap in itertools.product((40, 100), (False, True)):
            found = np.array(pool.starmap(indices, [(budget, has_cheap, s) for s in range(seeds)]))
            error, width = np.median(found[:, :2], axis=0)
            yield [budget, has_cheap, f"{error:.3f}", f"{width:.3f}", f"{found[:, 2].mean():.0%}"]

    table(
        ["Budget", "Cheap model", "Error of a total index", "Interval's width", "Covered"], rows()
    )


def main() -> None:
    parts = {each.__name__: each for each in (practised, requirements, intervals, sensitivities)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", action="append", choices=parts, help="default: all")
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    with multiprocessing.get_context("fork").Pool(options.processes) as pool:
        for name in options.part or parts:
            parts[name](pool, options.seeds)


if __name__ == "__main__":
    main()
