"""The search with requirements, on problems with known answers.

A run hits if it ends within 1% of the least cost with at most 1.3 times the allowed failures, or
within one point of the best yield. The simulations include the check.
"""

import argparse
import logging
import multiprocessing

import numpy as np

from measuring import table
from requirement_problems import PROBLEMS

MOST_EXCESS, MOST_FAILURES, MOST_YIELD_LOST = 0.01, 1.3, 0.01


def run(place: int, seed: int) -> tuple[np.ndarray, int, bool]:
    problem = PROBLEMS[place]
    with problem.open() as opened:
        result = opened.optimize(problem.budget, seed)
    return result.x, result.effort, result.success


def row(place: int, runs: list[tuple[np.ndarray, int, bool]]) -> list[object]:
    problem, (designs, efforts, successes) = PROBLEMS[place], zip(*runs, strict=True)
    found = np.array([problem.objective(x) for x in designs])
    best = problem.optimum_near(designs[np.argsort(found)[len(found) // 2]])
    if problem.is_yield:
        lost = max(best, *found) - found
        hits, worst, failures = lost <= MOST_YIELD_LOST, f"{100 * lost.max():.2f} points", ""
    else:
        excess, ratios = found / best - 1, np.array([problem.failures(x) for x in designs])
        hits = (excess <= MOST_EXCESS) & (ratios <= MOST_FAILURES)
        worst, failures = f"{excess.max():.2%}", f"{ratios.max():.2f}"
    name = problem.name + " (held out)" * problem.held_out
    counts = (f"{sum(each)} of {len(runs)}" for each in (hits, successes))
    sizes = f"{len(problem.start)} + {problem.inputs}"
    return [
        name,
        sizes,
        f"{problem.budget:,}",
        f"{np.median(efforts):,.0f}",
        *counts,
        worst,
        failures,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problem", action="append", help="default: all")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    places = [i for i, p in enumerate(PROBLEMS) if p.name in (options.problem or [p.name])]
    header = ["Problem", "Variables + inputs", "Budget", "Search", "Hits", "Successes"]
    with multiprocessing.get_context("fork").Pool(options.processes) as pool:
        rows = (row(i, pool.starmap(run, [(i, s) for s in range(options.seeds)])) for i in places)
        table([*header, "Worst excess", "Most failures, to allowed"], rows)


if __name__ == "__main__":
    main()
