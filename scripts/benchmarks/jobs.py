"""Whole commands, in units of one LU solve. Name some of the jobs to run those alone."""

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
JOBS = {
    "cold": (1, "optimize"),
    "warm": (1, "optimize"),
    "waveguide": (2, "optimize waveguide.toml"),
    "paper": (2, "reproduce"),
}


def run(ranks: int, job: str) -> tuple[float, dict[str, Any]]:
    launcher = [BIN / "mpirun", "-n", str(ranks)] if ranks > 1 else []
    words, outputs = [*launcher, BIN / "hornopt", *job.split(), "--json"], []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "waveguide.toml").write_text('model.kind = "waveguide"')
        settings: Any = {"cwd": folder, "env": dict(os.environ), "stderr": subprocess.DEVNULL}
        taken = seconds(lambda: outputs.append(subprocess.check_output(words, **settings)))
    return taken, json.loads(outputs[0])


def main() -> None:
    subprocess.run([BIN / "hornopt", "solve", "--gradient"], check=True, capture_output=True)
    with HornProblem(solver="lu") as horn:
        solve = lu_solve(horn)
    show("One LU solve", f"{1000 * solve:.0f} ms")
    for name in sys.argv[1:] or JOBS:
        taken, result = run(*JOBS[name])
        reached = [
            f"{key} {result[key]:.4g}" for key in ("objective", "nominal_cost") if key in result
        ]
        show(name, "; ".join([f"{taken / solve:,.0f} LU solves ({taken:.0f} s)", *reached]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["HORNOPT_CACHE"] = cache
        main()
