"""Standard bound-constrained test problems, and the noise laid over them.

The formulas are from Moré, Garbow and Hillstrom (1981), Hock and Schittkowski (1981), CUTEst
and the global-optimisation literature. Where a source has no bounds, the box is ours.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special

Vector = NDArray[np.float64]
Function = Callable[[Vector], float]

NOISE_KINDS = ("additive", "multiplicative", "deterministic")
NOISE_LEVELS = (1e-4, 1e-2, 1e-1)


@dataclass(frozen=True)
class Problem:
    name: str
    function: Function
    x0: Vector
    lower: Vector
    upper: Vector

    @property
    def budget(self) -> int:
        return 100 * (self.x0.size + 1)

    @cached_property
    def minimum(self) -> float:
        """The least value that noise-free L-BFGS-B finds from the start and 20 other points."""
        width = self.upper - self.lower
        starts = np.random.default_rng(0).random((20, width.size))
        return min(
            optimize.minimize(
                lambda unit: self.function(self.lower + unit * width),
                start,
                method="L-BFGS-B",
                jac="3-point",
                bounds=[(0, 1)] * width.size,
                options={"ftol": 1e-15, "gtol": 1e-12},
            ).fun
            for start in [(self.x0 - self.lower) / width, *starts]
        )

    def gap(self, x: Vector) -> float:
        """What is left at x of the decrease that is possible from the start."""
        return (self.function(x) - self.minimum) / (self.function(self.x0) - self.minimum)

    def noisy(self, kind: str, level: float, seed: int) -> Function:
        """Lay noise over f: of standard deviation level * |f|, or level * (f(x0) - min f)."""
        rng = np.random.default_rng([seed, *self.name.encode()])
        size = level * (self.function(self.x0) - self.minimum)

        def evaluate(x: Vector) -> float:
            value = self.function(x)
            if kind == "additive":
                return value + size * rng.normal()
            if kind == "multiplicative":
                return value * (1 + level * rng.normal())
            digest = hashlib.blake2b(x.tobytes(), digest_size=6, salt=bytes([seed])).digest()
            return value + size * 12**0.5 * (int.from_bytes(digest) / 2**48 - 0.5)

        return evaluate


def _squares(*residuals: ArrayLike) -> float:
    return float(np.sum(np.hstack(residuals) ** 2))


def rosenbrock(x: Vector) -> float:
    return _squares(10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1])


def beale(x: Vector) -> float:
    return _squares([1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** np.arange(1, 4)))


def branin(x: Vector) -> float:
    valley = x[1] - 5.1 / (4 * np.pi**2) * x[0] ** 2 + 5 / np.pi * x[0] - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10


def brown_badly_scaled(x: Vector) -> float:
    return _squares(x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2)


def hs5(x: Vector) -> float:
    return np.sin(x[0] + x[1]) + (x[0] - x[1]) ** 2 - 1.5 * x[0] + 2.5 * x[1] + 1


def jennrich_sampson(x: Vector) -> float:
    i = np.arange(1, 11)
    return _squares(2 + 2 * i - np.exp(i * x[0]) - np.exp(i * x[1]))


def helical_valley(x: Vector) -> float:
    turn = np.arctan2(x[1], x[0]) / (2 * np.pi)
    turn += turn < -0.25
    return _squares(10 * (x[2] - 10 * turn), 10 * (np.hypot(x[0], x[1]) - 1), x[2])


def box(x: Vector) -> float:
    t = 0.1 * np.arange(1, 11)
    return _squares(np.exp(-t * x[0]) - np.exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-10 * t)))


def wood(x: Vector) -> float:
    coupling = 10**0.5 * (x[1] + x[3] - 2), (x[1] - x[3]) / 10**0.5
    return rosenbrock(x[:2]) + _squares(90**0.5 * (x[3] - x[2] ** 2), 1 - x[2], *coupling)


def powell_singular(x: Vector) -> float:
    quartic = (x[1] - 2 * x[2]) ** 2, 10**0.5 * (x[0] - x[3]) ** 2
    return _squares(x[0] + 10 * x[1], 5**0.5 * (x[2] - x[3]), *quartic)


def brown_dennis(x: Vector) -> float:
    t = np.arange(1, 21) / 5
    return _squares((x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2)


def hs45(x: Vector) -> float:
    return 2 - np.prod(x) / 120


def zakharov(x: Vector) -> float:
    weighted = 0.5 * np.arange(1, x.size + 1) @ x
    return x @ x + weighted**2 + weighted**4


def biggs(x: Vector) -> float:
    t = 0.1 * np.arange(1, 14)
    data = np.exp(-t) - 5 * np.exp(-10 * t) + 3 * np.exp(-4 * t)
    fit = x[2] * np.exp(-t * x[0]) - x[3] * np.exp(-t * x[1]) + x[5] * np.exp(-t * x[4])
    return _squares(fit - data)


def trid(x: Vector) -> float:
    return _squares(x - 1) - x[1:] @ x[:-1]


def dixon_price(x: Vector) -> float:
    return _squares(x[0] - 1, np.sqrt(np.arange(2, x.size + 1)) * (2 * x[1:] ** 2 - x[:-1]))


def log_sum_exp(x: Vector) -> float:
    slopes = np.sin(np.outer(np.arange(1, 2 * x.size + 1), np.arange(1, x.size + 1)))
    return special.logsumexp(np.vstack([slopes, -slopes]) @ (x - 0.3))


def hs110(x: Vector) -> float:
    return _squares(np.log(x - 2), np.log(10 - x)) - np.prod(x) ** 0.2


def broyden_tridiagonal(x: Vector) -> float:
    padded = np.pad(x, 1)
    return _squares((3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1)


def rotated_ellipsoid(x: Vector) -> float:
    i = np.arange(1, x.size + 1)
    rotation = np.sin(np.pi * np.outer(i, i) / (x.size + 1))
    return _squares(np.logspace(0, 1.5, x.size) * (rotation @ (x - np.cos(i))))


def engval(x: Vector) -> float:
    return _squares(x[:-1] ** 2 + x[1:] ** 2) + np.sum(3 - 4 * x[:-1])


def obstacle(x: Vector) -> float:
    return 0.5 * _squares(np.diff(np.pad(x, 1))) - 0.05 * x.sum()


def _problem(
    function: Function, x0: ArrayLike, lower: ArrayLike, upper: ArrayLike, spread: float = 0
) -> Problem:
    """`spread` puts the variables in units that differ by so many powers of ten."""
    start, low, high = np.broadcast_arrays(np.array(x0, float), lower, upper)
    unit = np.logspace(-spread / 2, spread / 2, start.size)
    name = f"{function.__name__}-{start.size}{'-scaled' if spread else ''}"
    return Problem(name, lambda x: float(function(x / unit)), start * unit, low * unit, high * unit)


PROBLEMS = [
    _problem(rosenbrock, [-1.2, 1], -2, 2),
    _problem(brown_badly_scaled, [1, 1], 0, [2e6, 2]),
    _problem(beale, [1, 1], [0, -2], [4.5, 2]),
    _problem(branin, [6, 12], [-5, 0], [10, 15]),
    _problem(jennrich_sampson, [0.3, 0.4], -0.5, 0.5),
    _problem(hs5, [0, 0], [-1.5, -3], [4, 3]),
    _problem(helical_valley, [-1, 0, 0], -3, [3, 3, 6]),
    _problem(wood, [-3, -1, -3, -1], -5, 5, spread=6),
    _problem(box, [0, 10, 20], 0, 25),
    _problem(powell_singular, [3, -1, 0, 1], -4, 5),
    _problem(hs45, [0.5, 1, 1.5, 2, 2], 0, [1, 2, 3, 4, 5]),
    _problem(brown_dennis, [25, 5, -5, -1], [-10, -20, -10, -10], [30, 20, 10, 10]),
    _problem(biggs, [1, 2, 1, 1, 1, 1], 0, [5, 15, 5, 10, 8, 5]),
    _problem(trid, np.zeros(6), -36, 36),
    _problem(zakharov, [1, -1, 1, 0.5, 0.5], -2, 3, spread=8),
    _problem(log_sum_exp, np.full(7, -1), -2, 2),
    _problem(rotated_ellipsoid, np.zeros(8), -0.8, 3, spread=4),
    _problem(rosenbrock, np.zeros(6), -2, [2, 2, 0.7, 2, 2, 2]),
    _problem(hs110, np.full(10, 9), 2.001, 9.999),
    _problem(engval, np.full(15, 2), -3, 3),
    _problem(dixon_price, np.full(8, 2), 0, 5),
    _problem(obstacle, np.zeros(30), -1, 2),
    _problem(trid, np.zeros(3), -9, 3, spread=10),
    _problem(broyden_tridiagonal, np.full(12, -1), -2, 0),
]

# Every third problem takes no part in tuning.
HELD_OUT = frozenset(problem.name for problem in PROBLEMS[2::3])
