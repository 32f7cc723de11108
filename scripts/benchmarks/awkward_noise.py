"""Functions whose noise is no small normal error, or that fail in places, for `ablation.py`.

The contest's suites have few such cases, and several of `auto`'s safeguards are meant for them.
Each gives a noisy value if it is passed a generator, and else the value that is to be minimised.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from solvers import Reals, solve

_TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]


def bowl(x):
    return np.arange(1, x.size + 1) @ (x - 0.3) ** 2


def valley(x):
    return np.sum(10 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def plus(exact, error):
    return lambda x, rng: exact(x) + (error(rng) if rng else 0)


def normal(level):
    return lambda rng: level * rng.normal()


def outliers(share, level=0.0):
    return lambda rng: (rng.random() < share) * 10 * rng.standard_cauchy() + level * rng.normal()


def lognormal(x, rng):
    return bowl(x) * (rng.lognormal(0, 2) if rng else 1)


def counts(x, rng):
    return rng.poisson(0.5 + bowl(x)) - 0.5 if rng else bowl(x)


def passes(x, rng):
    chance = special.expit(bowl(x) - 3)
    return float(rng.random() < chance) if rng else chance - special.expit(-3)


def stairs(x, rng):
    return np.arange(1, 5) ** 2 @ (_TURN @ (np.round(x) - 2)) ** 2


def printed(x, rng):
    return float(f"{1 + valley(x):.3g}") - 1 if rng else valley(x)


def kinks(x, rng):
    return abs(_TURN @ (x - 1)).max() + (0.01 * rng.normal() if rng else 0)


def failing(marker):
    """The least value is on the border of the failures."""

    def cost(x, rng):
        exact = np.sum((x - 1) ** 2) - 0.25 * x.size
        return marker if x.mean() > 0.5 else exact + (0.01 * rng.normal() if rng else 0)

    return cost


def cornered(x):
    """Three variables in four end on their lower bound."""
    free = np.arange(x.size) % 4 == 0
    return bowl(x[free]) + np.sum(x[~free]) * (1 + x[0])


def well(x):
    return 1 - np.exp(-((np.log(x[0] / 100 + 1e-9) / 0.35) ** 2)) + np.tanh(x[1] / 50 - 1) ** 2


def needle(x):
    return 1 - np.exp(-1e4 * np.sum((x - 1) ** 2))


def slot(x, rng):
    return (0 if rng else 1) - np.exp(-2 * (x[0] - 0.3) ** 2 - 4 * (1e4 * x[1] + 0.6) ** 2)


def prices(x, rng):
    return (rng.exponential(size=x.size) @ x if rng else x.sum()) + np.sum(1 / x) - 2 * x.size


def wall(x, rng):
    """It is scored by its logarithm, as is the next, since the start's value is vast."""
    exact = np.sum(np.exp(np.minimum(8 * x, 60)) - 8 * x)
    return exact + 0.05 * rng.normal() if rng else np.log(exact / x.size)


def unstable(x, rng):
    """A feedback gain under process noise."""
    plant, inputs = np.array([[1, 0.3, 0], [0, 0.95, 0.3], [0, 0, 0.9]]), np.eye(3)[:, 1:]
    state, total = np.ones(3), 0.0
    for push in 0.1 * rng.normal(size=(40, 3)) if rng else np.zeros((40, 3)):
        control = -x.reshape(2, 3) @ state
        state = (plant @ state + inputs @ control + push).clip(-1e100, 1e100)
        total += (state @ state + 0.1 * control @ control) / 40
    return total if rng else np.log(total / 0.1)


class Problem(NamedTuple):
    """The least value is 0."""

    cost: Callable[[Reals, np.random.Generator | None], float]
    start: list[float]
    budget: int
    bounds: tuple[float, float] = (-np.inf, np.inf)


PROBLEMS = {
    "outliers on exact values": Problem(plus(bowl, outliers(0.2)), [2] * 5, 400, (-5, 5)),
    "rare outliers in a valley": Problem(plus(valley, outliers(0.03)), [-1] * 3, 300),
    "outliers on noisy values": Problem(plus(bowl, outliers(0.1, 0.05)), [2] * 4, 300),
    "one low value": Problem(plus(bowl, lambda rng: -100 * (rng.random() < 0.01)), [2] * 3, 150),
    "lognormal": Problem(lognormal, [2] * 4, 500, (-5, 5)),
    "counts": Problem(counts, [2] * 3, 400),
    "pass or fail": Problem(passes, [1.3] * 2, 500, (-3, 3)),
    "stairs": Problem(stairs, [-4, 6, -3, 7], 400),
    "three digits": Problem(printed, [-1] * 3, 300),
    "kinks": Problem(kinks, [0, 3, -1, 2], 400),
    "failures": Problem(failing(np.nan), [-1] * 3, 200),
    "failures marked by 1e6": Problem(failing(1e6), [-1] * 3, 200),
    "many active bounds": Problem(plus(cornered, normal(0.05)), [1] * 16, 400, (0, 2)),
    "a faint well": Problem(plus(well, normal(1)), [45, 50], 1000, (0, np.inf)),
    "a narrow well": Problem(plus(needle, normal(1e-3)), [1.003, 0.996], 150),
    "a narrow well without noise": Problem(plus(needle, normal(0)), [1.003, 0.996], 150),
    "a narrow slot": Problem(slot, [0, 0], 400),
    "a vast cost on a wall": Problem(wall, [3, -3, 2], 600),
    "a vast cost of an unstable loop": Problem(unstable, [-1, -1, 0, 0, 0, -1], 1000),
    "a tiny start": Problem(plus(bowl, normal(0.01)), [1e-8, 1e-5], 300, (0, 1)),
    "a small start in much noise": Problem(plus(bowl, normal(0.2)), [0.003] * 3, 400, (0, 3)),
    "noise that grows with x": Problem(prices, [8] * 5, 600, (0.01, np.inf)),
}


class Case(NamedTuple):
    problem: str
    seed: int = 0


def cases() -> Iterator[Case]:
    return map(Case, PROBLEMS)


def problem_key(case: Case) -> str:
    return case.problem


@np.errstate(all="ignore")
def run(solver: str, case: Case) -> dict[str, Any]:
    cost, start, budget, bounds = PROBLEMS[case.problem]
    x0, rng = np.array(start, float), np.random.default_rng(case.seed)
    lower, upper = (np.full(x0.size, float(each)) for each in bounds)
    answer, details = solve(solver, lambda x: cost(x, rng), x0, lower, upper, budget, case.seed)
    return details | {"value": cost(answer, None), "start": cost(x0, None), "minimum": 0.0}
