"""The sweep and GMRES against LU on the paper's horn, at N = 100."""

import argparse
from contextlib import closing

import numpy as np

from hornopt.horn import load_case
from hornopt.horn.simulator import Simulator
from hornopt.parallel.team import Team
from measuring import peak_megabytes, seconds, show


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, help="mesh.size; 0.117 has ten times the unknowns")
    parser.add_argument("--designs", type=int, default=5)
    parser.add_argument("--every", type=int, default=1, help="LU solves only every n-th sample")
    options, rng = parser.parse_args(), np.random.default_rng(0)
    with closing(Simulator(load_case(mesh={"size": options.size}), "lu", Team())) as horn:

        def timed(kind: str, design: np.ndarray, samples: np.ndarray) -> tuple[float, np.ndarray]:
            solver, found = horn.full_order(kind), []
            solver.move_to(horn.case.start)
            taken = seconds(lambda: found.append(solver.reflect(design, samples).values))
            return taken / len(samples), found[0]

        inputs, some = horn.objective().inputs, slice(None, None, options.every)
        for kind in ("sweep", "lu"):
            timed(kind, horn.case.start, inputs.draw(8, rng))
        show("Unknowns", f"{horn.full_order('lu').space.size:,}")
        for low, high in ((1.3, 1.5), (0.7, 2.5)):
            ratios, errors = [], []
            for design in rng.uniform(*horn.case.bounds, (options.designs, horn.case.start.size)):
                samples = inputs.draw(100, rng)
                samples[:, 0] = rng.uniform(low, high, 100)
                direct, exact = timed("lu", design, samples[some])
                swept, found = timed("sweep", design, samples)
                ratios.append(direct / swept)
                errors.append(abs(found[some] - exact).max())
            show(
                f"Sweep, k from {low} to {high}",
                f"{np.median(ratios):.1f}×; error {max(errors):.1e}",
            )
        show("One LU solve; peak memory", f"{1000 * direct:.0f} ms; {peak_megabytes():,.0f} MB")
        timed("gmres", design, samples[:1])
        ratios, iterations = [], []
        for k in (0.01, 0.3, 0.7, 1.3, 1.5, 2.5, 4):
            samples = np.tile([k, 50, 50], (max(6 // options.every, 1), 1))
            ratios.append(timed("gmres", design, samples)[0] / timed("lu", design, samples)[0])
            iterations.append(horn.full_order("gmres").operator.solver.linear.iterations)
        counts = f"{min(iterations)} to {max(iterations)} iterations"
        show(
            "GMRES, k from 0.01 to 4",
            f"{np.median(ratios):.1f}× the time, at most {max(ratios):.1f}×; {counts}",
        )


if __name__ == "__main__":
    main()
