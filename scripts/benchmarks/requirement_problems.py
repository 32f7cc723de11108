"""Problems with requirements whose optima are known. Each is a function of x and standard normals.

The first three are published: Wu and others' cantilever, Kuschel and Rackwitz's short column, and
Youn and Choi's three curves. The optima of those and of the rest are by SLSQP on 2^19 Sobol points,
or in closed form.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from hornopt.robust import CVaR, Mean, Requirement, RobustProblem, Yield

Outputs = dict[str, np.ndarray]
THREE_SIGMA = 0.99865


class Problem(NamedTuple):
    name: str
    model: Callable[[np.ndarray, np.ndarray], Outputs]
    inputs: int
    start: list[float]
    bounds: list[tuple[float, float]]
    requirements: list[Requirement]
    least: float | None = None  # the least cost or the greatest yield, if it need not be sought
    held_out: bool = False
    log_scale: bool = False
    budget: int = 500

    @property
    def is_yield(self) -> bool:
        return not any(each.probability or each.risk for each in self.requirements)

    def open(self, **keywords: Any) -> RobustProblem:
        return RobustProblem(
            lambda x, inputs: self.model(x, np.array(list(inputs.values()))),
            self.start,
            bounds=self.bounds,
            inputs={f"u{i}": stats.norm() for i in range(self.inputs)},
            risk=Yield() if self.is_yield else Mean(),
            requirements=self.requirements,
            log_scale=self.log_scale,
            **keywords,
        )

    def outputs(self, x: np.ndarray, power: int = 18) -> Outputs:
        return self.model(np.asarray(x, float), _normals(self.inputs, power))

    def failures(self, x: np.ndarray) -> float:
        """The most that a requirement fails, over what is allowed; for a CVaR, its tail does."""
        outputs, ratios = self.outputs(x), []
        for each in self.requirements:
            values = outputs[each.output]
            if each.risk:
                excess = each.risk(values).objective - each.upper
                ratios.append(
                    np.mean(values > np.quantile(values, each.risk.level) - excess)
                    / (1 - each.risk.level)
                )
            else:
                ratios.append(np.mean(_excess(each, values) > 0) / (1 - each.probability))
        return max(ratios)

    def objective(self, x: np.ndarray) -> float:
        outputs = self.outputs(x)
        if not self.is_yield:
            return float(np.mean(outputs["cost"]))
        return float(
            np.mean(np.all([_excess(r, outputs[r.output]) <= 0 for r in self.requirements], 0))
        )

    def optimum_near(self, x: np.ndarray) -> float:
        """The true optimum, by a local search on many samples."""
        if self.least is not None:
            return self.least
        if self.is_yield:
            found = optimize.minimize(
                lambda v: -self.objective(x * v),
                np.ones(x.size),
                method="Nelder-Mead",
                bounds=np.transpose(self.bounds).T / x[:, None],
                options={"xatol": 1e-3, "fatol": 2e-4},
            )
            return -found.fun

        def slacks(v: np.ndarray) -> list[float]:
            outputs = self.outputs(v)
            return [
                (
                    each.upper - each.risk(outputs[each.output]).objective
                    if each.risk
                    else -np.quantile(_excess(each, outputs[each.output]), each.probability)
                )
                / np.std(outputs[each.output])
                for each in self.requirements
            ]

        unit, limits = self.objective(x), {"type": "ineq", "fun": slacks}
        # A quantile of samples is rough, and can lead SLSQP to a cheap design that fails.
        for interval in (1e-3, 3e-3, 1e-2):
            found = optimize.minimize(
                lambda v: self.objective(v) / unit,
                x,
                method="SLSQP",
                bounds=self.bounds,
                constraints=limits,
                options={"eps": interval * abs(x), "ftol": 1e-5, "maxiter": 15},
            )
            if min(slacks(found.x)) > -0.01:  # standard deviations
                return found.fun * unit
        raise RuntimeError(f"no reference for '{self.name}' meets its requirements")


@cache
def _normals(size: int, power: int) -> np.ndarray:
    return special.ndtri(stats.qmc.Sobol(size, seed=0).random(2**power) + 2.0**-31).T.copy()


def _excess(requirement: Requirement, values: np.ndarray) -> np.ndarray:
    lower, upper = requirement.limits
    return np.maximum(lower - values, values - upper)


def cantilever(x: np.ndarray, u: np.ndarray) -> Outputs:
    (w, t), strength, modulus = x, 40_000 + 2000 * u[0], 2.9e7 + 1.45e6 * u[1]
    side, load = 500 + 100 * u[2], 1000 + 100 * u[3]
    return {
        "cost": w * t,
        "overload": 600 * load / (w * t**2) + 600 * side / (w**2 * t) - strength,
        "deflection": 4e6 / (modulus * w * t) * np.hypot(load / t**2, side / w**2),
    }


def column(x: np.ndarray, u: np.ndarray) -> Outputs:
    (b, h), force, moment = x, 500 + 100 * u[0], 2000 + 400 * (u[0] + 3**0.5 * u[1]) / 2
    strength = 5 * np.exp(np.log(1.01) ** 0.5 * u[2] - np.log(1.01) / 2)
    return {
        "cost": b * h,
        "use": 4 * moment / (b * h**2 * strength) + (force / (b * h * strength)) ** 2,
    }


def three_curves(x: np.ndarray, u: np.ndarray) -> Outputs:
    a, b = x[0] + 0.3 * u[0], x[1] + 0.3 * u[1]
    second = (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120
    return {"cost": a + b, "first": a**2 * b, "second": second, "third": a**2 + 8 * b + 5}


def stepped_beam(x: np.ndarray, u: np.ndarray) -> Outputs:
    """Five heights, each made with an error, under a skewed load."""
    heights = [x[i] * (1 + 0.02 * u[i]) for i in range(5)]
    load = 1 - 0.15 * np.log(-special.log_ndtr(u[5]))
    sag = load * sum(k / h**3 for k, h in zip((61, 37, 19, 7, 1), heights, strict=True))
    return {"cost": x.sum(), "sag": sag, "stress": load * 30 / heights[0] ** 2}


def fit(x: np.ndarray, u: np.ndarray) -> Outputs:
    """A clearance between two limits, made of three parts whose precision has a price."""
    gap = x[0] + x[1] * u[0] - x[2] * u[1] + x[3] * np.sinh(0.3 * u[2]) / 0.3 + 0.01 * u[0] * u[1]
    return {"cost": 0.2 / x[1] + 0.1 / x[2] + 0.05 / x[3], "gap": gap}


def ring(x: np.ndarray, u: np.ndarray) -> Outputs:
    """It fails in every direction of three inputs."""
    return {
        "cost": x[0] + 2 * x[1],
        "shake": (u[0] ** 2 + u[1] ** 2) / x[0] + (u[2] + 0.5) ** 2 / x[1],
    }


def spring(x: np.ndarray, u: np.ndarray) -> Outputs:
    wire, coil, turns = x[0] * (1 + 0.01 * u[0]), x[1] * (1 + 0.015 * u[1]), x[2]
    load, modulus = np.exp(0.08 * u[2]), 1 + 0.04 * u[3]
    shear = (4 * coil**2 - wire * coil) / (12_566 * (coil * wire**3 - wire**4)) + 1 / (
        5108 * wire**2
    )
    return {
        "cost": (x[2] + 2) * x[1] * x[0] ** 2,
        "travel": coil**3 * turns / (71_785 * wire**4 * modulus),
        "shear": load * shear,
        "surge": 140.45 * wire * np.sqrt(modulus) / (coil**2 * turns),
    }


def truss(x: np.ndarray, u: np.ndarray) -> Outputs:
    """Three bars under a load of uncertain size and direction."""
    load, angle = 2 * np.exp(0.1 * u[0]), np.pi / 4 + 0.15 * u[1]
    across, down = load * np.sin(angle) / x[0], load * np.cos(angle) / (x[0] + 2**0.5 * x[1])
    return {
        "cost": 8**0.5 * x[0] + x[1],
        "stress": (across + down) / 2**0.5 / (1 + 0.05 * u[2]),
        "sag": down * np.exp(0.05 * u[3]),
    }


def vessel(x: np.ndarray, u: np.ndarray) -> Outputs:
    wall, radius, length = x[0] - 0.05 * np.exp(0.4 * u[0]), x[1] * (1 + 0.01 * u[1]), x[2]
    pressure, strength = 2 * np.exp(0.1 * u[2]), 100 * (1 + 0.06 * u[3])
    return {
        "cost": x[0] * x[1] * (2 * x[2] + 4 * x[1]) + 3 * x[1] ** 2,
        "hoop": pressure * radius / wall / strength,
        "volume": np.pi * radius**2 * (length * (1 + 0.01 * u[4]) + 4 / 3 * radius),
    }


def welded_beam(x: np.ndarray, u: np.ndarray) -> Outputs:
    weld, length, depth, width = (x[i] * (1 + 0.015 * u[i]) for i in range(4))
    load, arm = 6000 * np.exp(0.1 * u[4]), np.hypot(length, weld + depth) / 2
    direct = load / (2**0.5 * weld * length)
    inertia = 8**0.5 * weld * length * (length**2 / 12 + (weld + depth) ** 2 / 4)
    twist = load * (14 + length / 2) * arm / inertia
    return {
        "cost": 1.105 * x[0] ** 2 * x[1] + 0.0481 * x[2] * x[3] * (14 + x[1]),
        "shear": np.sqrt(direct**2 + direct * twist * length / arm + twist**2),
        "bending": 84 * load / (width * depth**2),
        "buckling": 102_372 * (1 - 0.02823 * depth) * depth * width**3 / load,
        "overhang": weld - width,
    }


def tube(x: np.ndarray, u: np.ndarray) -> Outputs:
    """A strut with a Weibull strength, a uniform length and a corroded wall."""
    strength = 520 * (-special.log_ndtr(-u[0])) ** (1 / 20)
    length, load = 240 + 20 * special.ndtr(u[1]), 2500 * np.exp(0.12 * u[2])
    wall = x[1] - 0.02 * np.exp(0.3 * u[3])
    stress = load / (np.pi * x[0] * wall)
    return {
        "cost": 9.82 * x[0] * x[1] + 2 * x[0],
        "yielding": stress / strength,
        "buckling": stress * 8 * length**2 / (np.pi**2 * 0.85e6 * (x[0] ** 2 + wall**2)),
    }


def mount(x: np.ndarray, u: np.ndarray) -> Outputs:
    """A machine on springs and a damper. A slow run comes near resonance."""
    ratio = 3 * (1 + 0.08 * u[0]) * np.sqrt((1 + 0.05 * u[1]) / x[0])
    damping = (2 * x[1] * np.exp(0.2 * u[2]) * ratio) ** 2
    return {
        "cost": 2 / x[0] + 3 * x[1],
        "force": np.sqrt((1 + damping) / ((1 - ratio**2) ** 2 + damping)),
        "run_up": 1 / (2 * x[1] * np.exp(0.2 * u[2])),
    }


def exchanger(x: np.ndarray, u: np.ndarray) -> Outputs:
    """The area, the coolant's flow and the pipes' bore. The cost itself is random."""
    flow, fouling = x[1] * (1 + 0.04 * u[0]), 0.2 * np.exp(0.4 * u[1])
    units = x[0] / (1 + fouling + x[2] ** 1.8 / flow**0.8)
    drop = flow**2 * x[0] / x[2] ** 5 * (1 + 0.06 * u[3])
    return {
        "cost": x[0] * (1 + x[2]) + 0.3 * flow * drop + flow,
        "outlet": 20 + 3 * u[2] + 70 * np.exp(-units) + 20 / flow,
        "drop": drop,
    }


def gearbox(x: np.ndarray, u: np.ndarray) -> Outputs:
    """After Golinski's speed reducer, with six variables."""
    face, module, first, second, shaft, other = (x[i] * (1 + 0.004 * u[i]) for i in range(6))
    torque = 1 + 0.05 * u[6]
    gears = 0.7854 * x[0] * x[1] ** 2 * 1174 - 1.508 * x[0] * (x[4] ** 2 + x[5] ** 2)
    shafts = 7.477 * (x[4] ** 3 + x[5] ** 3) + 0.7854 * (x[2] * x[4] ** 2 + x[3] * x[5] ** 2)
    return {
        "cost": gears + shafts,
        "tooth": 1.588 * torque / (face * module**2),
        "shaft": torque * np.hypot(43.8 * first / module, 4111) / (110 * shaft**3),
        "other": torque * np.hypot(43.8 * second / module, 12_550) / (85 * other**3),
        "hub": (1.1 * other + 1.9) / second,
    }


def two_bars(x: np.ndarray, u: np.ndarray) -> Outputs:
    """The diameter, wall and height of two tubes that carry a load over an uncertain span."""
    diameter, wall, height = x[0] * (1 + 0.01 * u[0]), x[1] * (1 + 0.03 * u[1]), x[2]
    length, load = (
        np.hypot(750 + 20 * u[2], height),
        150e3 * (1 - 0.1 * np.log(-special.log_ndtr(u[3]))),
    )
    stress = load * length / (2 * np.pi * diameter * wall * height)
    return {
        "cost": diameter * wall * length,
        "yielding": stress / (400 + 20 * u[4]),
        "buckling": 8 * stress * length**2 / (np.pi**2 * 2.1e5 * (diameter**2 + wall**2)),
        "slender": diameter / wall,
    }


def timer(x: np.ndarray, u: np.ndarray) -> Outputs:
    """An astable oscillator, in kilohms and nanofarads, with a leak and uniform tolerances."""
    first, second = (x[i] * (0.95 + 0.1 * special.ndtr(u[i])) for i in range(2))
    capacity, leak = x[2] * (1 + 0.02 * u[2]) + 0.3 * np.exp(0.5 * u[3]), 2e-4 * np.exp(u[4])
    high, low = (first + second) * capacity * (1 + leak * (first + second)), second * capacity
    return {"frequency": 1.44e6 / (high + low), "duty": high / (high + low), "current": 5 / first}


def snap(x: np.ndarray, u: np.ndarray) -> Outputs:
    """The stress jumps once a stop is hit."""
    travel = (1 + 0.15 * u[0]) / x[0]
    return {
        "cost": x[0] + x[1],
        "stress": (1 + 0.1 * u[1]) * (travel + 0.5 * (travel > 0.6)) / x[1],
    }


def fifty(x: np.ndarray, u: np.ndarray) -> Outputs:
    first, second = np.exp(0.4 * u[:25]).mean(axis=0), np.exp(0.8 * u[25:]).mean(axis=0)
    return {"cost": x[0] + x[1], "sag": first / x[0] + second / x[1]}


def active_filter(x: np.ndarray, u: np.ndarray) -> Outputs:
    """Sallen and Key's low pass, in kilohms and nanofarads."""
    r1, r2, c1, c2 = (x[i] * (1 + (0.01, 0.025)[i // 2] * u[i]) for i in range(4))
    root = np.sqrt(r1 * r2 * c1 * c2)
    quality = root / (c2 * (r1 + r2))
    bend = 1 - 1 / (2 * quality**2)
    peak = -10 * np.log10(1 - np.maximum(bend, 0) ** 2)
    return {"corner": 1e6 / (2 * np.pi * root) * np.sqrt(bend + np.hypot(bend, 1)), "peak": peak}


def centring(x: np.ndarray, u: np.ndarray) -> Outputs:
    a, b = x[0] + 0.25 * u[0], x[1] + 0.2 * u[1] + 0.1 * u[0]
    return {"round": (a - 4) ** 2 + 2 * (b - 3) ** 2, "product": a * b, "slant": a - b + 0.1 * u[2]}


def _upper(output: str, limit: float, probability: float = THREE_SIGMA) -> Requirement:
    return Requirement(output, upper=limit, probability=probability)


def _lower(output: str, limit: float, probability: float = THREE_SIGMA) -> Requirement:
    return Requirement(output, lower=limit, probability=probability)


PUBLISHED = [
    Problem(
        "cantilever",
        cantilever,
        4,
        [3, 3],
        [(1, 4)] * 2,
        [_upper("overload", 0), _upper("deflection", 2.2535)],
        9.521,
    ),
    Problem("column", column, 3, [5, 15], [(5, 15), (15, 25)], [_upper("use", 1, 0.99379)], 216.2),
    Problem(
        "three curves",
        three_curves,
        2,
        [5, 5],
        [(1, 10)] * 2,
        [_lower("first", 20), _lower("second", 1), _upper("third", 80)],
        6.730,
    ),
]
PROBLEMS = [
    *(each._replace(budget=200) for each in PUBLISHED),
    *PUBLISHED,
    Problem(
        "stepped beam",
        stepped_beam,
        6,
        [5] * 5,
        [(1, 12)] * 5,
        [_upper("sag", 1, 0.999), _upper("stress", 1.4, 0.9999)],
    ),
    Problem(
        "fit",
        fit,
        3,
        [0.3, 0.1, 0.1, 0.1],
        [(0.1, 1), *[(0.01, 0.3)] * 3],
        [Requirement("gap", 0.2, 0.8, 0.999)],
    ),
    Problem("ring", ring, 3, [3, 3], [(1, 50)] * 2, [_upper("shake", 1, 0.99)]),
    Problem(
        "spring",
        spring,
        4,
        [0.08, 0.8, 8],
        [(0.05, 0.2), (0.25, 1.3), (2, 15)],
        [_lower("travel", 1, 0.99), _upper("shear", 1), _lower("surge", 1, 0.99)],
    ),
    Problem(
        "truss",
        truss,
        4,
        [1, 1],
        [(0.1, 3)] * 2,
        [_upper("stress", 2, 0.9999), Requirement("sag", upper=1, risk=CVaR(0.95))],
    ),
    Problem(
        "vessel",
        vessel,
        5,
        [1, 20, 100],
        [(0.3, 3), (10, 60), (10, 300)],
        [_upper("hoop", 1, 0.9995), _lower("volume", 2e5, 0.99)],
    ),
    Problem(
        "welded beam",
        welded_beam,
        5,
        [0.5, 5, 7, 0.6],
        [(0.125, 2), (1, 10), (2, 10), (0.125, 2)],
        [
            _upper("shear", 13_600),
            _upper("bending", 30_000),
            _lower("buckling", 1),
            _upper("overhang", 0, 0.99),
        ],
        held_out=True,
    ),
    Problem(
        "tube",
        tube,
        4,
        [10, 0.7],
        [(2, 14), (0.2, 1.2)],
        [_upper("yielding", 1, 0.9999), _upper("buckling", 1, 0.999)],
        held_out=True,
    ),
    Problem(
        "mount",
        mount,
        3,
        [0.5, 0.3],
        [(0.2, 3), (0.02, 0.8)],
        [_upper("force", 0.4, 0.999), _upper("run_up", 6, 0.99)],
    ),
    Problem(
        "exchanger",
        exchanger,
        4,
        [2, 1, 1],
        [(1, 20), (0.5, 6), (0.6, 3)],
        [_upper("outlet", 48, 0.995), Requirement("drop", upper=6, risk=CVaR(0.9))],
        held_out=True,
    ),
    Problem(
        "gearbox",
        gearbox,
        7,
        [3.2, 0.75, 7.8, 7.8, 3.4, 5.2],
        [(2.6, 4.2), (0.7, 0.8), (7.3, 8.3), (7.3, 8.6), (2.9, 3.9), (5, 6)],
        [_upper(name, 1) for name in ("tooth", "shaft", "other", "hub")],
        held_out=True,
    ),
    Problem(
        "two bars",
        two_bars,
        5,
        [30, 2, 400],
        [(20, 100), (1, 6), (200, 1200)],
        [_upper("yielding", 1, 0.999), _upper("buckling", 1, 0.9999), _upper("slender", 22, 0.95)],
        held_out=True,
    ),
    Problem("a jump", snap, 2, [3, 3], [(0.5, 5)] * 2, [_upper("stress", 0.6, 0.99)], budget=3000),
    *(
        Problem("50 inputs", fifty, 50, [5, 5], [(1, 8)] * 2, [_upper("sag", 1, 0.999)], budget=n)
        for n in (5000, 30_000)
    ),
    Problem(
        "filter",
        active_filter,
        4,
        [10, 10, 10, 10],
        [(1, 100)] * 4,
        [Requirement("corner", 950, 1050), Requirement("peak", upper=0.1)],
        log_scale=True,
        budget=1000,
    ),
    Problem(
        "centring",
        centring,
        3,
        [1, 1],
        [(0.5, 8)] * 2,
        [
            Requirement("round", upper=1),
            Requirement("product", lower=10),
            Requirement("slant", 0.4, 2),
        ],
        budget=1000,
    ),
    Problem(
        "timer",
        timer,
        5,
        [10, 10, 10],
        [(1, 500), (1, 500), (1, 200)],
        [
            Requirement("frequency", 940, 1060),
            Requirement("duty", 0.55, 0.62),
            Requirement("current", upper=0.5),
        ],
        held_out=True,
        log_scale=True,
        budget=1000,
    ),
]
