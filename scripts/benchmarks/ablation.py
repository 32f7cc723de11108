"""Switch each heuristic of `auto` off in turn, and print what that costs on the cases it is for.

The figure is the geometric mean of the gap without the heuristic over the gap with it, on the same
seeds, so above 1 the heuristic helps. Seeds are added until the figure is three standard errors
from 1, or there are --runs pairs. Only cases that were used in tuning take part.
"""

import argparse
import itertools
import logging
import math
import multiprocessing
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import awkward_noise
import bbob_noisy
import noisy_simulations
import s2mpj_cases
from contest_report import LEAST_GAP
from hornopt.optimize.searches.regression import constants
from measuring import table

NEVER = 1e100
CLEAR, LEAST_RUNS = 3, 30  # standard errors, on at least so many pairs
SUITES = {
    "s2mpj": s2mpj_cases,
    "bbob": bbob_noisy,
    "simulations": noisy_simulations,
    "awkward": awkward_noise,
}


def having(suite: str, *words: str) -> list[tuple[str, Any]]:
    """The suite's cases whose problem has one of these words in its name."""
    cases = (each for each in SUITES[suite].cases() if not each.seed)
    return [(suite, each) for each in cases if any(word in each.problem for word in words)]


TUNING = [c for c in s2mpj_cases.cases() if not c.held_out and c.budget == 25]
BBOB = [c for c in bbob_noisy.cases() if c.instance == 11 and c.size < 10]
GROUPS = {
    "S2MPJ": [("s2mpj", case) for case in TUNING if not case.size],
    "bbob-noisy": [("bbob", case) for case in BBOB],
    "Cauchy noise": [("bbob", case) for case in BBOB if case.noise == "Cauchy"],
    "Exact values with outliers": having("awkward", "exact values", "rare outliers", "low value"),
    "41 variables": [("s2mpj", case) for case in TUNING if case.size == 41],
    "A narrow slot": having("awkward", "slot"),
    "Huge costs at the start": having("awkward", "vast"),
    "Small starts": having("awkward", "start"),
    "Unstable loops and failures": having("simulations", "tanks", "heater")
    + having("awkward", "marked"),
}
SWITCHES: dict[str, tuple[str, dict[str, Any]]] = {
    "Cubic and quartic terms": ("S2MPJ", {"TOP_DEGREE": 2}),
    "A metric from the Hessian": ("S2MPJ", {"METRIC_RATE": 0}),
    "A remainder that rises with the height": ("Huge costs at the start", {"HEIGHT_RANGE": (0, 0)}),
    "Noise that rises with the height": ("bbob-noisy", {"MOST_RISING": 0}),
    "Less weight for outliers": ("Cauchy noise", {"OUTLIER": NEVER}),
    "Less weight for far points in the remainder": ("A narrow slot", {"FAR_WEIGHT": 0}),
    "Probes along the last two moves": ("41 variables", {"PROBES": 0}),
    "Jumps to the lowest point": ("bbob-noisy", {"LOWEST_MARGIN": NEVER}),
    "Rounds that may repeat the opening": ("Huge costs at the start", {"FIRST_ROUND": 10**9}),
    "Checks of surprising values": ("Exact values with outliers", {"CHECK_ALLOWANCE": (0, 0, 0)}),
    "Checks of an iterate that no step beats": (
        "Exact values with outliers",
        {"SUSPECT_AFTER": -1},
    ),
    "A linear coordinate if noise hides the opening": ("Small starts", {"FAINT_OPENING": -1}),
    "Logarithms of a cost that explodes": (
        "Unstable loops and failures",
        {"EXPLOSION": NEVER},
    ),
}


def log_gap(suite: str, case: Any, changes: dict[str, Any]) -> float:
    with threadpool_limits(1), patch.dict(vars(constants), changes):
        result = SUITES[suite].run("auto", case)
    gap = (result["value"] - result["minimum"]) / (result["start"] - result["minimum"])
    return math.log(np.clip(np.nan_to_num(gap, nan=1), LEAST_GAP, 1))


def row(name: str, pool: Any, usual: dict[Any, float], most_runs: int) -> list[Any]:
    """`usual` keeps the runs with all heuristics, which the rows share."""
    (group, changes), differences = SWITCHES[name], []
    for seed in itertools.count(1):
        jobs = [(suite, case._replace(seed=seed)) for suite, case in GROUPS[group]]
        new = [job for job in jobs if job not in usual]
        usual |= zip(new, pool.starmap(log_gap, [(*job, {}) for job in new], 1), strict=True)
        without = pool.starmap(log_gap, [(*job, changes) for job in jobs], 1)
        differences += [each - usual[job] for each, job in zip(without, jobs, strict=True)]
        runs = len(differences)
        mean, error = np.mean(differences), np.std(differences) / math.sqrt(runs)
        if runs >= most_runs or (runs >= LEAST_RUNS and abs(mean) > CLEAR * error):
            low, figure, high = (f"{math.exp(mean + k * error):.3g}" for k in (-2, 0, 2))
            return [name, group, runs, figure, f"{low} to {high}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--switch", action="append", choices=SWITCHES, help="default: all")
    parser.add_argument("--runs", type=int, default=240)
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    for _, case in GROUPS["S2MPJ"]:  # once, before the workers fork
        _ = s2mpj_cases.problem_of(case.problem, case.size).minimum
    with multiprocessing.get_context("fork").Pool(options.processes) as pool:
        usual: dict[Any, float] = {}
        rows = (row(name, pool, usual, options.runs) for name in options.switch or SWITCHES)
        table(["Heuristic", "Cases", "Pairs of runs", "Gap without it", "± 2 errors"], rows)


if __name__ == "__main__":
    main()
