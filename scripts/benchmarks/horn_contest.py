"""The true objective that each method reaches on the paper's horn, over several seeds."""

import argparse
from collections.abc import Callable
from contextlib import closing
from functools import partial

import numpy as np
from scipy import optimize

from hornopt.horn import load_case
from hornopt.horn.study import HornStudy
from hornopt.parallel.team import Team
from hornopt.robust.run import RobustRun
from hornopt.studies.plan import plan_of, resolve
from hornopt.studies.study import Context, Study
from measuring import table
from solvers import SOLVERS, Reals

FIXED_BATCH = 32


def adaptive(horn: Study, seed: int, effort: int, gradient: str) -> Reals:
    optimizer = {"method": "auto", "gradient": gradient, "budget": effort, "seed": seed}
    case = resolve(load_case(optimizer=optimizer, objective={"sampling": "adaptive"}))
    with RobustRun(horn.objective, plan_of(case, horn.objective, is_checked=False)) as run:
        return run.search().x


def on_fixed_batch(horn: Study, seed: int, effort: int, solver: str) -> Reals:
    objective, (lower, upper) = horn.objective, horn.case.bounds
    batch, calls = objective.inputs.even(FIXED_BATCH, np.random.default_rng(seed)), []

    def f(x: Reals) -> tuple[float, Reals]:
        found = objective.statistics(objective.costs(x, batch, solver != "COBYQA"), even=True)
        calls.append((found.objective, x.copy()))
        return found.objective, found.gradient

    budget = effort // FIXED_BATCH
    if solver == "COBYQA":
        return SOLVERS[solver](lambda x: f(x)[0], horn.case.start, lower, upper, budget, seed)
    box, options = optimize.Bounds(lower, upper), {"maxfun": budget}
    optimize.minimize(f, horn.case.start, method=solver, jac=True, bounds=box, options=options)
    return min(calls[:budget], key=lambda call: call[0])[1]


def on_fresh_samples(horn: Study, seed: int, effort: int, solver: str, samples: int) -> Reals:
    objective, rng = horn.objective, np.random.default_rng(seed)

    def f(x: Reals) -> float:
        costs = objective.costs(x, objective.inputs.draw(samples, rng), False)
        return objective.statistics(costs).objective

    return SOLVERS[solver](f, horn.case.start, *horn.case.bounds, effort // samples, seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds, fixed = range(parser.parse_args().seeds), f"{FIXED_BATCH} fixed Sobol points"
    entries: list[tuple[str, str, int, Callable[..., Reals]]] = [
        ("`auto`, values", "adaptive", 1000, partial(adaptive, gradient="forward")),
        *(("COBYQA", fixed, n, partial(on_fixed_batch, solver="COBYQA")) for n in (1000, 4000)),
        ("`auto`, adjoint", "adaptive", 600, partial(adaptive, gradient="adjoint")),
        *(
            ("L-BFGS-B, adjoint", fixed, n, partial(on_fixed_batch, solver="L-BFGS-B"))
            for n in (600, 1200)
        ),
        *(
            (
                f"{solver}, values",
                f"fresh, N = {n}",
                30_000,
                partial(on_fresh_samples, solver=solver, samples=n),
            )
            for solver in ("auto", "CMA-ES")
            for n in (10, 100)
        ),
    ]
    with closing(HornStudy(load_case(), Context(Team()))) as horn:

        def row(name: str, sampling: str, effort: int, run: Callable[..., Reals]) -> list[str]:
            found = [horn.simulator.exact(run(horn, seed, effort)).objective for seed in seeds]
            return [name, sampling, f"{effort:,}", f"{np.median(found):.5f}", f"{max(found):.5f}"]

        table(["Method", "Samples", "Effort", "Median", "Worst"], (row(*each) for each in entries))


if __name__ == "__main__":
    main()
