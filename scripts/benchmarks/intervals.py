"""How often the 95% interval of `RobustProblem.optimize` holds the true objective of its answer.

A cost is a bowl in the design plus a random term. A cell gives the coverage, and the median width
of the interval in units of the true risk of that term.
"""

import argparse
import logging
import multiprocessing

import numpy as np
from scipy import stats

from hornopt.robust import CVaR, Mean, MeanStd, Quantile, RobustProblem
from measuring import table

INPUTS = {"a": stats.norm(), "b": stats.norm()}
SHAPES = {
    "χ²": lambda u: u["a"] ** 2,
    "A step in 6% of cases": lambda u: (u["a"] > stats.norm.isf(0.06)) + 0.02 * u["b"],
    "Lognormal, σ = 1": lambda u: np.exp((u["a"] + u["b"]) / np.sqrt(2)),
}
RISKS = [Mean(), MeanStd(), CVaR(0.99), Quantile(0.9)]
BUDGETS = (200, 2000)
TRUE_SAMPLES = 2_000_000


def problem(shape: str, risk: int) -> RobustProblem:
    def cost(x: np.ndarray, inputs: dict[str, np.ndarray]) -> np.ndarray:
        return (x[0] - 1) ** 2 + SHAPES[shape](inputs)

    return RobustProblem(cost, [3.0], inputs=INPUTS, risk=RISKS[risk], vectorized=True)


def interval(shape: str, risk: int, budget: int, seed: int) -> np.ndarray:
    """Less the bowl at the answer, so that it is one for the random term."""
    with problem(shape, risk) as opened:
        result = opened.optimize(budget, seed)
    return np.subtract(result.confidence_interval, (result.x[0] - 1) ** 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--processes", type=int)
    options, rows = parser.parse_args(), []
    logging.disable(logging.WARNING)  # of open intervals, which the table shows
    with multiprocessing.get_context("fork").Pool(options.processes) as pool:
        for risk, measure in enumerate(RISKS):
            cells: dict[int, list[str]] = {budget: [] for budget in BUDGETS}
            for shape in SHAPES:
                with problem(shape, risk) as opened:
                    true = opened.estimate([1], TRUE_SAMPLES).objective
                for budget in BUDGETS:
                    jobs = [(shape, risk, budget, seed) for seed in range(options.seeds)]
                    low, high = np.transpose(pool.starmap(interval, jobs))
                    covered, width = np.mean((low <= true) & (true <= high)), np.median(high - low)
                    text = f"{covered:.0%} ({width / true:.2g})" if np.isfinite(width) else "open"
                    cells[budget].append(text)
            rows += [[str(measure), f"{budget:,}", *cells[budget]] for budget in BUDGETS]
    table(["Risk", "Budget", *SHAPES], rows)


if __name__ == "__main__":
    main()
