"""What running a user's model costs: idle ranks, our own time, memory, and the exchange."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
from scipy import stats

from hornopt.cli.models import load_any
from hornopt.external.study import CommandStudy
from hornopt.parallel.team import Team, world
from hornopt.robust import RobustProblem
from hornopt.studies.study import Context
from measuring import megabytes, seconds, show

RANKS = 8
COMMAND_CASE = """
model = { kind = "command", command = ["./answer.sh"] }
design = { start = [1.0] }
inputs.a = { distribution = "normal", mean = 0.0, std = 1.0 }
"""


def busy_share() -> None:
    """A whole optimisation, of simulations that sleep from 10 to 100 ms."""
    team, slept = world(), []
    from mpi4py import MPI

    def model(x: np.ndarray, inputs: dict[str, float]) -> float:
        slept.append(seconds(lambda: time.sleep(inputs["length"])))
        return float(np.sum((x - inputs["a"]) ** 2))

    inputs = {"a": stats.lognorm(0.5), "length": stats.uniform(0.01, 0.09)}
    with RobustProblem(model, [2.0, 0.0], bounds=[(-3, 3)] * 2, inputs=inputs) as problem:
        problem.estimate([2.0, 0.0], samples=16)
        slept.clear()
        taken = seconds(lambda: problem.optimize(4000))
    total = MPI.COMM_WORLD.allreduce(sum(slept))
    if team.is_root:
        show(f"{team.size} ranks are busy", f"{total / team.size / taken:.0%} of the time")


def exchange() -> None:
    team = world()
    team.map(float, range(100))
    each = seconds(lambda: [team.map(float, range(100)) for _ in range(200)]) / 200
    if team.is_root:
        show(f"Dealing out and gathering 100 items, {team.size} ranks", f"{1000 * each:.1f} ms")


def own_cost(folder: Path, count: int = 1000) -> None:
    program = folder / "answer.sh"
    program.write_text('#!/bin/sh\necho 1.5 > "$2"\n')
    program.chmod(0o755)
    (folder / "case.toml").write_text(COMMAND_CASE)
    words = [program, "in", folder / "out"]
    bare = seconds(lambda: [subprocess.run(words, check=True) for _ in range(count)])
    with closing(CommandStudy(load_any(folder / "case.toml"), Context(Team()))) as study:
        study.objective.dispatcher.model.work_in(folder / "simulations")
        samples = study.objective.inputs.draw(count, np.random.default_rng(0))
        ours = seconds(lambda: study.objective.costs(np.ones(1), samples, False))
    show("Our own cost for a command", f"{1000 * (ours - bare) / count:.1f} ms a simulation")


def memory() -> None:
    sizes, calls = [], iter(range(10**9))

    def model(x: np.ndarray, inputs: dict[str, float]) -> float:
        if next(calls) % 10_000 == 9_999:
            sizes.append(megabytes())
        return float(np.sum((x - inputs["a"]) ** 2))

    with RobustProblem(model, [2.0, 0.0], inputs={"a": stats.lognorm(0.5)}) as problem:
        taken = seconds(lambda: problem.optimize(120_000))
    count = next(calls)
    show("Our own cost for a function", f"{1000 * taken / count:.2f} ms a simulation")
    show(f"Memory after 10,000 and {count:,} simulations", f"{sizes[0]:.0f}, {megabytes():.0f} MB")


def main() -> None:
    if len(sys.argv) > 1:
        return {"busy": busy_share, "exchange": exchange}[sys.argv[1]]()
    for ranks, part in ((RANKS, "busy"), (2, "exchange")):
        words = [Path(sys.executable).with_name("mpirun"), "-n", str(ranks), sys.executable]
        subprocess.run([*words, __file__, part], env=dict(os.environ), check=True)
    with tempfile.TemporaryDirectory() as folder:
        own_cost(Path(folder))
    return memory()


if __name__ == "__main__":
    main()
