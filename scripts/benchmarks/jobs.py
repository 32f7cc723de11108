"""Whole commands with a warm cache, in units of one LU solve."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hornopt.horn import HornProblem
from measuring import lu_solve, seconds, show

BIN = Path(sys.executable).parent
JOBS = (
    (1, "optimize"),
    (1, "optimize --solver lu --samples 10 --iterations 30"),
    (2, "reproduce --figure 1-3,5-11"),
)


def run(ranks: int, job: str) -> tuple[float, dict[str, Any]]:
    launcher = [BIN / "mpirun", "-n", str(ranks)] if ranks > 1 else []
    words, outputs = [*launcher, BIN / "hornopt", *job.split(), "--json"], []
    with tempfile.TemporaryDirectory() as folder:
        settings: Any = {"cwd": folder, "env": dict(os.environ), "stderr": subprocess.DEVNULL}
        taken = seconds(lambda: outputs.append(subprocess.check_output(words, **settings)))
    return taken, json.loads(outputs[0])


def main() -> None:
    run(1, "optimize --iterations 1")
    with HornProblem(solver="lu") as horn:
        solve = lu_solve(horn)
    show("One LU solve", f"{1000 * solve:.0f} ms")
    for ranks, job in JOBS:
        taken, result = run(ranks, job)
        reached = f"; objective {result['objective']:.4f}" if "objective" in result else ""
        show(
            f"`{job}`, {ranks} rank{'s' * (ranks > 1)}",
            f"{taken / solve:,.0f} LU solves ({taken:.0f} s){reached}",
        )


if __name__ == "__main__":
    main()
