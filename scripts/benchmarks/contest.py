"""Run `auto` and its peers on S2MPJ's problems; `contest_report.py` scores them.

Each finished run is a line of its solver's file under --out, so a stopped benchmark goes on where
it was. The peers' lines are kept for good, and those of `auto` until its source changes.
"""

import argparse
import hashlib
import json
import multiprocessing
import time
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import hornopt
from problems import Case, Function, Reals, cases, problem_of
from solvers import SOLVERS

# Past these sizes one run of a peer takes from minutes to hours.
_MOST_VARIABLES = {"Py-BOBYQA": 0, "COBYQA": 41}


def takes_part(solver: str, case: Case) -> bool:
    if solver == "diagonal CMA-ES":
        return case.size > 0
    return case.size <= _MOST_VARIABLES.get(solver, np.inf)


def results_file(folder: Path, solver: str) -> Path:
    if not solver.startswith("auto"):
        return folder / f"{solver}.jsonl"
    sources = sorted(Path(hornopt.__file__).parent.glob("optimize/**/*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    return folder / f"{solver} {digest[:8]}.jsonl"


def finished(path: Path) -> dict[str, dict[str, Any]]:
    runs = map(json.loads, path.read_text().splitlines()) if path.exists() else ()
    return {run["case"]: run for run in runs}


class Timed:
    """A function that knows its calls, and the time that they took."""

    def __init__(self, f: Function) -> None:
        self.f, self.calls, self.seconds = f, 0, 0.0

    def __call__(self, x: Reals) -> Any:
        began = time.perf_counter()
        result = self.f(np.array(x, float))
        self.calls, self.seconds = self.calls + 1, self.seconds + time.perf_counter() - began
        return result


def run(job: tuple[str, Case]) -> tuple[str, dict[str, Any]]:
    solver, case = job
    problem = problem_of(case.problem, case.size)
    f = Timed(problem.noisy(case, jac=solver.endswith("jac")))
    budget, began = case.budget * (problem.x0.size + 1), time.process_time()
    with threadpool_limits(1):
        answer = SOLVERS[solver](f, problem.x0, problem.lower, problem.upper, budget, 0)
    return solver, {
        "case": case.name,
        "overhead": (time.process_time() - began - f.seconds) / f.calls,
        "value": problem.exact(answer)[0],
        "start": problem.exact(problem.x0)[0],
        "minimum": problem.minimum,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solver", action="append", choices=SOLVERS, help="default: all")
    parser.add_argument("--tuning", action="store_true", help="leave out the held-out problems")
    parser.add_argument("--processes", type=int)
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    paths = {solver: results_file(options.out, solver) for solver in options.solver or SOLVERS}
    done = {solver: finished(path) for solver, path in paths.items()}
    jobs = [
        (solver, case)
        for case in cases()
        for solver in paths
        if takes_part(solver, case) and case.name not in done[solver]
        if not (options.tuning and case.held_out)
    ]
    with multiprocessing.Pool(options.processes) as pool:
        for count, (solver, result) in enumerate(pool.imap_unordered(run, jobs), 1):
            with paths[solver].open("a") as file:
                file.write(json.dumps(result) + "\n")
            print(f"{count} of {len(jobs)}: {solver}, {result['case']}", flush=True)


if __name__ == "__main__":
    main()
