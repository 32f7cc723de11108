"""SimOpt's continuous problems that have bounds alone, and its solvers (Eckman and others, 2023).

A call is one replication of a simulation. Answers are scored on common replications that no solver
has seen. SimOpt's solvers run on values alone, with their defaults: so on common random numbers.
"""

import os
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from solvers import Reals, solve

os.environ.setdefault("MRG32K3A_BACKEND", "rust")  # the same numbers, several times as fast

# Its SPSA does not run under NumPy 2.5. ALOE takes finite differences.
PEERS = {"ASTRO-DF": "ASTRODF", "Nelder-Mead": "NELDMD", "STRONG": "STRONG", "ALOE": "ALOE"}
SOLVERS = ("auto", "auto with seeds", *PEERS)
PROBLEMS = (
    *("CNTNEWS-1", "DYNAMNEWS-1", "EXAMPLE-1", "FIXEDSAN-1", "IRONORECONT-1"),
    *("MM1-1", "PARAMESTI-1", "SAN-1", "SSCONT-1"),
)
SEEDS = range(5)  # the last two took no part in tuning
_SCORING_REPLICATIONS = {"MM1-1": 100, "IRONORECONT-1": 400, "DYNAMNEWS-1": 400}
_USUAL_REPLICATIONS = 2000
_SEED_RANGE = 2**31  # of the searches; the scoring's seeds lie above it


class Case(NamedTuple):
    problem: str
    seed: int

    @property
    def name(self) -> str:
        return f"{self.problem} {self.seed}"

    @property
    def held_out(self) -> bool:
        return self.seed >= SEEDS[-2]


def cases() -> Iterator[Case]:
    return (Case(problem, seed) for seed in SEEDS for problem in PROBLEMS)


def problem_key(case: Case) -> str:
    return case.problem


def takes_part(solver: str, case: Case) -> bool:
    return True


class Simulation:
    """A problem as a function to minimise, of the design and a seed."""

    def __init__(self, name: str) -> None:
        from simopt.directory import problem_directory

        self.problem = problem = problem_directory[name]()
        self.start = np.array(problem.factors["initial_solution"], float)
        self.lower, self.upper = np.array([problem.lower_bounds, problem.upper_bounds], float)
        self.budget = problem.factors["budget"]

    def __call__(self, x: Reals, seed: float) -> float:
        from mrg32k3a.mrg32k3a import MRG32k3a
        from simopt.base import Solution

        problem = self.problem
        states = np.random.default_rng(int(seed)).integers(1, 2**31, (problem.model.n_rngs, 6))
        solution = Solution(tuple(map(float, x)), problem)
        solution.attach_rngs([MRG32k3a(tuple(state)) for state in states.tolist()], copy=False)
        try:
            problem.simulate(solution, 1)
        except (ArithmeticError, ValueError):  # as at a rate of 0, which the bounds allow
            return np.nan
        return -problem.minmax[0] * float(solution.objectives[0][0])

    def score(self, x: Reals, name: str) -> float:
        count = _SCORING_REPLICATIONS.get(name, _USUAL_REPLICATIONS)
        return float(np.mean([self(x, _SEED_RANGE + i) for i in range(count)]))


def _on_fresh_seeds(f: Simulation, seed: int) -> tuple[Reals, dict[str, Any]]:
    rng = np.random.default_rng(seed)
    return solve(
        "auto", lambda x: f(x, rng.integers(_SEED_RANGE)), f.start, f.lower, f.upper, f.budget, seed
    )


def _on_common_seeds(f: Simulation, seed: int) -> tuple[Reals, dict[str, Any]]:
    from hornopt.robust import Mean, RobustProblem

    with RobustProblem(
        lambda x, inputs: f(x, inputs["seed"]),
        f.start,
        bounds=optimize.Bounds(f.lower, f.upper),
        inputs={"seed": stats.randint(0, _SEED_RANGE)},
        risk=Mean(),
    ) as problem:
        result = problem.optimize(f.budget, seed)
    return result.x, {"success": bool(result.success)}


def _by_simopt(name: str, f: Simulation, seed: int) -> tuple[Reals, dict[str, Any]]:
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.directory import solver_directory

    solver, streams = solver_directory[PEERS[name]](), f.problem.model.n_rngs
    f.problem.gradient_available = False
    rngs = [MRG32k3a(s_ss_sss_index=[seed + 3, i, 0]) for i in range(streams + 3)]
    solver.solution_progenitor_rngs, solver.rng_list = rngs[:streams], rngs[streams:]
    try:
        recommended = solver.run(f.problem)[0]
    except (ArithmeticError, ValueError):  # it keeps what it had recommended by then
        recommended = solver.recommended_solns
    return np.array(recommended[-1].x, float), {}


def run(solver: str, case: Case) -> dict[str, Any]:
    f = Simulation(case.problem)
    with warnings.catch_warnings(action="ignore"):
        if solver in PEERS:
            answer, details = _by_simopt(solver, f, case.seed)
        else:
            search = _on_common_seeds if solver == "auto with seeds" else _on_fresh_seeds
            answer, details = search(f, case.seed)
        scores = {"value": f.score(answer, case.problem), "start": f.score(f.start, case.problem)}
    return details | scores | {"x": answer.tolist()}
