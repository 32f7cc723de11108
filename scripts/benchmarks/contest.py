"""Run `auto` and its peers on the standard problems or the horn; `contest_report.py` scores them.

Each finished run is one file under --out, so a stopped benchmark goes on where it was, and
several copies of this script may share the work.
"""

import argparse
import itertools
import json
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout
from threadpoolctl import threadpool_limits

from problems import NOISE_KINDS, NOISE_LEVELS, PROBLEMS, Function, Problem, Vector
from solvers import SOLVERS

HORN_EFFORT = 30_000
Job = tuple[str, Callable[[], dict[str, Any]]]


def timed_run(
    solver: str, f: Function, problem: Problem, budget: int, seed: int
) -> tuple[Vector, list[Vector], float]:
    """Return the solver's answer, the points it tried, and its own seconds per evaluation."""
    points: list[Vector] = []
    inside = 0.0

    def counted(x: Vector) -> float:
        nonlocal inside
        began = time.process_time()
        points.append(np.array(x, float))
        value = f(points[-1])
        inside += time.process_time() - began
        return value

    began = time.process_time()
    answer = SOLVERS[solver](counted, problem.x0, problem.lower, problem.upper, budget, seed)
    return answer, points, (time.process_time() - began - inside) / len(points)


def standard_run(solver: str, problem: Problem, kind: str, level: float) -> dict[str, Any]:
    f = problem.noisy(kind, level, seed=0)
    answer, points, overhead = timed_run(solver, f, problem, problem.budget, seed=0)
    return {
        "solver": solver,
        "problem": problem.name,
        "variables": problem.x0.size,
        "kind": kind,
        "level": level,
        "gap": problem.gap(answer),
        "best_gaps": np.minimum.accumulate([problem.gap(x) for x in points]).tolist(),
        "overhead": overhead,
    }


def standard_jobs(solvers: list[str]) -> Iterator[Job]:
    for solver, problem, kind, level in itertools.product(
        solvers, PROBLEMS, NOISE_KINDS, NOISE_LEVELS
    ):
        name = f"{solver} {problem.name} {kind} {level}"
        yield name, partial(standard_run, solver, problem, kind, level)


def horn_jobs(solvers: list[str], seeds: int) -> Iterator[Job]:
    from hornopt.horn import HornProblem

    def run(solver: str, samples: int, seed: int) -> dict[str, Any]:
        f = horn.sampled(samples=samples, seed=seed)
        problem = Problem("horn", f, horn.x0, *np.transpose(horn.bounds))
        answer, _, overhead = timed_run(solver, f, problem, HORN_EFFORT // samples, seed)
        result = {"objective": horn.exact(answer), "overhead": overhead}
        return {"solver": solver, "samples": samples, "seed": seed} | result

    with HornProblem(solver="reduced") as horn:
        for solver, samples, seed in itertools.product(solvers, (100, 10), range(seeds)):
            yield f"{solver} {samples} {seed}", partial(run, solver, samples, seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=["standard", "horn"])
    parser.add_argument("--solver", action="append", choices=SOLVERS, help="default: all")
    parser.add_argument("--seeds", type=int, default=20, help="runs on the horn")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    options = parser.parse_args()
    solvers = options.solver or list(SOLVERS)
    folder = options.out / options.suite
    folder.mkdir(parents=True, exist_ok=True)
    jobs = horn_jobs(solvers, options.seeds) if options.suite == "horn" else standard_jobs(solvers)
    threadpool_limits(1)
    for name, run in jobs:
        path = folder / f"{name}.json"
        try:
            with FileLock(folder / f".{name}.lock", timeout=0):
                if not path.exists():
                    path.write_text(json.dumps(run()))
                    print(name, flush=True)
        except Timeout:
            continue  # another copy of the script has this run


if __name__ == "__main__":
    main()
