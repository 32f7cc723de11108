"""`auto` against COBYQA on 20 of S2MPJ's problems with nonlinear constraints, under noise.

The objective and each constraint get normal noise: a level times how much that function changes
between the start and the solution, or over a tenth of the way if that is more. In the same units,
the error of an answer is its distance from the least value plus its violations.
"""

import argparse
import multiprocessing
import warnings

import numpy as np
from scipy import optimize, stats
from threadpoolctl import threadpool_limits

import hornopt
from measuring import factor, table
from s2mpj import instance

NUMBERS = (6, 7, 10, 11, 12, 14, 18, 22, 29, 31, 34, 39, 40, 43, 60, 65, 71, 78, 100, 113)
LEVELS = (1e-4, 1e-2)
CALLS = 40  # times n + 1
LEAST_ERROR = 1e-8


def errors(number: int, level: float, seed: int) -> list[float]:
    """Ours, and the better of COBYQA's with its default first radius and with a matched one."""
    problem = instance(f"HS{number}", (), symbolic=False)
    bounds = optimize.Bounds(
        *(np.ravel(end).astype(float) for end in (problem.xlower, problem.xupper))
    )
    start, limits = (
        np.clip(np.ravel(problem.x0), bounds.lb, bounds.ub),
        np.hstack([problem.clower, problem.cupper]).T,
    )

    def exact(x: np.ndarray) -> np.ndarray:
        return np.append(problem.fx(x), problem.cx(x))

    def solve(method, noise: np.ndarray, **settings) -> np.ndarray:
        rng = np.random.default_rng([number, seed])
        constraint = optimize.NonlinearConstraint(
            lambda x: np.ravel(problem.cx(x)) + noise[1:] * rng.normal(size=noise.size - 1), *limits
        )
        objective = lambda x: float(np.ravel(problem.fx(x))[0]) + noise[0] * rng.normal()  # noqa: E731
        return optimize.minimize(
            objective,
            start,
            method=method,
            bounds=bounds,
            constraints=[constraint],
            options=settings,
        ).x

    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        best = solve("SLSQP", 0 * exact(start), ftol=1e-12, maxiter=500)
        least, distance = exact(best), np.linalg.norm(best - start)
        nearby = [
            exact(np.clip(best + distance / 10 * axis, bounds.lb, bounds.ub))
            for axis in np.eye(best.size)
        ]
        units = abs(np.array([exact(start), *nearby]) - least).max(axis=0)

        def error(x: np.ndarray) -> float:
            values = exact(x)
            violations = np.maximum(limits[0] - values[1:], values[1:] - limits[1]).clip(0)
            return max(np.append(abs(values[0] - least[0]), violations) @ (1 / units), LEAST_ERROR)

        budget = {"maxfev": CALLS * (start.size + 1)}
        ours = error(solve(hornopt.auto, level * units, seed=seed, **budget))
        radii = (1, distance / 2)
        return [
            ours,
            min(
                error(solve("COBYQA", level * units, initial_tr_radius=r, **budget)) for r in radii
            ),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--processes", type=int)
    options, rows = parser.parse_args(), []
    with multiprocessing.Pool(options.processes) as pool:
        for level in LEVELS:
            ours, theirs = np.transpose(
                pool.starmap(errors, [(n, level, options.seed) for n in NUMBERS], 1)
            )
            lost = ", ".join(f"HS{n}" for n in np.array(NUMBERS)[ours > 2 * theirs])
            rows.append(
                [level, f"{stats.gmean(ours):.1e}", factor(stats.gmean(theirs / ours)), lost]
            )
    table(["Noise", "Our error", "COBYQA's, to ours", "Lost by over 2×"], rows)


if __name__ == "__main__":
    main()
