"""The reduced model against LU: its build from a cold cache, its error, and its speed."""

import argparse
import itertools
import os
import tempfile
import tracemalloc

import numpy as np

from hornopt.horn import HornProblem, load_case
from hornopt.horn.simulator import Simulator
from hornopt.parallel.team import Team
from measuring import peak_megabytes, per_call, seconds, show


def largest_errors(simulator: Simulator, count: int) -> np.ndarray:
    """At every corner of the design box, with extreme samples, and then at random points."""
    rng, bounds = np.random.default_rng(2024), simulator.case.bounds
    corners = np.array(list(itertools.product(*np.transpose(bounds))))[:count]
    designs = np.vstack([corners, rng.uniform(*bounds, (count - len(corners), corners.shape[1]))])
    samples = simulator.objective().inputs.draw(count, rng)
    for column, ends in zip(samples.T, simulator.inputs.support.T, strict=True):
        column[: len(corners)] = rng.choice(ends, len(corners))
    solvers = simulator.reduced(), simulator.solver("lu")
    pairs = (
        [solver.reflect(b, row[None], True) for solver in solvers]
        for b, row in zip(designs, samples, strict=True)
    )
    return np.max([found.distance(expected) for found, expected in pairs], axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, help="mesh.size; 0.117 has ten times the unknowns")
    parser.add_argument("--points", type=int, default=200, help="unseen points for the error")
    parser.add_argument("--lu-calls", type=int, default=3, help="calls by LU that are timed")
    options = parser.parse_args()
    case = load_case(mesh={"size": options.size})
    timed = (10,) if options.size else (10, 100)
    with HornProblem(case, solver="lu") as direct:
        direct.sampled(2, gradient=True)(direct.x0)
        by_lu = {n: per_call(direct.sampled(n), direct, options.lu_calls) for n in timed}
    solve = by_lu[timed[-1]] / timed[-1]
    simulator = Simulator(case, "reduced", Team())
    show("Unknowns", f"{simulator.full_order('reference').space.size:,}")
    show("One LU solve", f"{1000 * solve:.0f} ms")
    build = seconds(simulator.reduced)
    report = simulator.reduced().report
    show("Snapshots, and size of the basis", f"{report['snapshots']}, {report['size']}")
    show("Build", f"{build / solve:.0f} LU solves ({build:.0f} s), peak {peak_megabytes():,.0f} MB")
    errors = largest_errors(simulator, options.points)
    show(
        f"Largest error in r, and in dr/db, at {options.points} points",
        "{:.1e}, {:.1e}".format(*errors),
    )
    simulator.close()
    with HornProblem(case) as horn:
        horn.exact(horn.x0)
        for n in (10, 100, 1000, 10_000, 100_000):
            value, both = (
                per_call(horn.sampled(n, gradient=g), horn, 21 if n > 1000 else 301)
                for g in (False, True)
            )
            tracemalloc.start()
            horn.sampled(n)(horn.x0 + 1e-3)
            memory = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
            ratio = by_lu.get(n, n * solve) / value
            times = f"{1000 * value:.1f} ms ({1000 * both:.1f} with gradient)"
            show(f"N = {n:,}", f"{ratio:,.0f}× LU; {times}; {memory:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["HORNOPT_CACHE"] = cache
        main()
