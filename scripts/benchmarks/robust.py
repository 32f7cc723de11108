"""Adaptive sampling against what a practised user would do, at equal simulations.

Prints each problem's median gap: what is left of the decrease that is possible from the start.
"""

import argparse
import multiprocessing

import numpy as np
from threadpoolctl import threadpool_limits

from hornopt.robust import RobustProblem
from measuring import factor, table
from robust_problems import PROBLEMS, Problem
from solvers import SOLVERS

BATCHES = (8, 16, 32, 64, 128, 256, 512, 1024)


def ours(problem: Problem, budget: int, seed: int) -> float:
    settings = {"bounds": problem.bounds, "inputs": problem.inputs, "risk": problem.risk}
    with RobustProblem(problem.model, problem.x0, vectorized=True, **settings) as robust:
        result = robust.optimize(budget, seed)
    assert result.simulations <= budget
    return problem.gap(result.x)


def peer(problem: Problem, solver: str, size: int, budget: int, seed: int) -> float:
    """COBYQA on one fixed Sobol batch, or CMA-ES on fresh samples."""
    rng, fixed = np.random.default_rng(seed), problem.sobol(size, seed)

    def f(x: np.ndarray) -> float:
        if solver == "COBYQA":
            return problem.on(x, fixed, even=True)
        return problem.on(x, problem.at(rng.random((size, len(problem.inputs)))))

    start, ends = np.array(problem.x0, float), np.array(problem.bounds, float).T
    return problem.gap(SOLVERS[solver](f, start, *ends, budget // size, seed))


def row(job: tuple[int, int, int]) -> list[object]:
    problem, budget, seeds = PROBLEMS[job[0]], job[1], range(job[2])
    with threadpool_limits(1):
        gap = np.median([ours(problem, budget, seed) for seed in seeds])
        cells: list[object] = [problem.name + " (held out)" * problem.held_out, len(problem.x0)]
        cells += [problem.risk, f"{gap:.1e}"]
        for solver in ("COBYQA", "CMA-ES"):
            medians = {
                size: np.median([peer(problem, solver, size, budget, seed) for seed in seeds])
                for size in BATCHES
                if budget // size >= 3 * len(problem.x0)
            }
            best = min(medians, key=lambda size: medians[size])
            cells.append(f"{factor(medians[best] / gap)} (N = {best})")
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=int, default=10_000)
    parser.add_argument("--seeds", type=int, default=11)
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    jobs = [(i, options.budget, options.seeds) for i in range(len(PROBLEMS))]
    with multiprocessing.Pool(options.processes) as pool:
        header = ["Problem", "n", "Risk", "Our gap", "COBYQA's, to ours", "CMA-ES's, to ours"]
        table(header, pool.imap(row, jobs))


if __name__ == "__main__":
    main()
