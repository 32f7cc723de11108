"""How much of three goods to stock, for a cost that stays low in the worst tenth of all seasons.

Run it with `python inventory.py`, or with `mpirun -n 4 python inventory.py`.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize, stats

from hornopt.robust import CVaR, RobustProblem


def cost(stock, inputs):
    demand = np.array([inputs["coats"], inputs["boots"], inputs["hats"]])
    unsold, missed = np.maximum(stock - demand, 0), np.maximum(demand - stock, 0)
    return np.sum(unsold + inputs["penalty"] * missed)


inputs = {
    ("coats", "boots"): stats.multivariate_normal([40, 25], [[64, 24], [24, 25]]),
    "hats": stats.gamma(9, scale=2),
    "penalty": 4.0,
}
shelves = optimize.LinearConstraint([2, 1, 0.5], ub=130)


def draw_demand(stock):
    """Each good's demand, against its stock."""
    coats, boots = inputs["coats", "boots"].rvs(20_000, random_state=0).T
    demands = {"coats": coats, "boots": boots, "hats": inputs["hats"].rvs(20_000, random_state=0)}
    figure, panels = plt.subplots(1, 3, figsize=(9, 2.8), layout="constrained")
    for axes, (name, demand), amount in zip(panels, demands.items(), stock, strict=True):
        axes.hist(demand, bins=50, density=True, color="lightsteelblue", label="demand")
        axes.axvline(amount, color="black", label="best stock")
        axes.set(xlabel=name, yticks=[])
    axes.legend()
    figure.savefig("inventory.png", dpi=110)


if __name__ == "__main__":
    with RobustProblem(
        cost, [10, 10, 10], bounds=[(0, 80)] * 3, constraints=shelves, inputs=inputs, risk=CVaR(0.9)
    ) as problem:
        result = problem.optimize(budget=20_000, seed=0)
    print(f"Stock {result.x.round(1)}: {result.objective:.2f} ± {result.standard_error:.2f}")
    draw_demand(result.x)
