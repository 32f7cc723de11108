"""`hornopt.pde`: its gradients, known answers, fine meshes, and a 3D problem on two ranks.

Name some of the parts to run those alone. Each job is a process of its own, for its peak memory.
"""

import json
import logging
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hornopt.pde import PDEProblem
from hornopt.pde.model import PDEModel
from hornopt.robust import Mean, Requirement
from measuring import peak_megabytes, table

sys.path.append(str(Path(__file__).parents[2] / "tests" / "pde"))
import weak_forms

RANKS = MPI.COMM_WORLD.size
MESHES = [(31, 1), (99, 1), (315, 1), (99, 2.5)]  # cells a side, and the power that grades them


def job(function, *arguments, ranks=1):
    launcher = [Path(sys.executable).with_name("mpirun"), "-n", str(ranks)] if ranks > 1 else []
    words = [
        *launcher,
        sys.executable,
        __file__,
        "--job",
        json.dumps([function.__name__, arguments]),
    ]
    return json.loads(subprocess.check_output(words))


def taylor_orders(name):
    with PDEProblem(weak_forms.BUILDERS[name], risk=Mean(), ranks_per_simulation=RANKS) as problem:
        return weak_forms.orders(problem)


def gradients():
    rows = []
    for name in weak_forms.BUILDERS:
        one, two = (job(taylor_orders, name, ranks=ranks) for ranks in (1, 2))
        spans = (
            f"{min(o):.2f} to {max(o):.2f}"
            for o in (one["orders"].values(), two["orders"].values())
        )
        miss = np.linalg.norm(np.subtract(one["gradient"], two["gradient"]))
        rows.append(
            [
                name,
                ", ".join(one["orders"]),
                *spans,
                f"{miss / np.linalg.norm(one['gradient']):.0e}",
            ]
        )
    table(["Problem", "Designs", "Order, one rank", "Two ranks", "The gradients differ by"], rows)


def known():
    with PDEProblem(partial(weak_forms.control, cells=64)) as problem:
        result = problem.optimize(200)
        problem.assign(result.x)
        z = problem.pde.design["source"].function
        x, y, _ = z.function_space.tabulate_dof_coordinates().T
        exact = 2 * np.pi**2 * np.sin(np.pi * x) * np.sin(np.pi * y)
        miss = np.linalg.norm(z.x.array - exact) / np.linalg.norm(exact)
    rows = [["Control: cost over the exact least", f"{result.fun / weak_forms.LEAST_COST:.4f}"]]
    rows.append(["Control: error of the source", f"{miss:.1e}"])
    area = Requirement("area", upper=np.pi)
    with PDEProblem(weak_forms.shaft, maximize="rigidity", requirements=[area]) as problem:
        result = problem.optimize(200)
        problem.assign(result.x)
        ratios = f"{result.start_objective / (np.pi / 2):.3f}, then {result.fun / (np.pi / 2):.4f}"
        rows.append(["Shaft: rigidity over the disc's", ratios])
        rows.append(["Shaft: least radius over largest", f"{weak_forms.roundness(problem):.4f}"])
    table(["Known answer", "Found"], rows)


def search(cells, grading, method):
    """A control with an active bound, which starts far from its answer."""
    inside, simulate = [], PDEModel.simulate

    def timed(*arguments):
        began = time.perf_counter()
        found = simulate(*arguments)
        inside.append(time.perf_counter() - began)
        return found

    build = partial(weak_forms.control, cells=cells, grading=grading, is_hard=True)
    with PDEProblem(build, check_gradient=False) as problem:
        problem.estimate(problem.x0, 1, gradient=True)  # compiles
        PDEModel.simulate, began = timed, time.perf_counter()
        result = problem.optimize(60 if method == "auto" else 120, method=method)
        share = 1 - sum(inside) / (time.perf_counter() - began)
    history = {key: result.history[key].tolist() for key in ("f", "effort")}
    return history | {"size": result.x.size, "share": share, "memory": peak_megabytes()}


def meshes():
    rows = []
    for cells, grading in MESHES:
        auto, *others = (job(search, cells, grading, method) for method in ("auto", "gp-qn"))
        least = min(each["f"][-1] for each in (auto, *others))
        solves = [
            next(
                (
                    int(n)
                    for n, f in zip(each["effort"], each["f"], strict=True)
                    if f - least <= share * (each["f"][0] - least)
                ),
                "-",
            )
            for each in (auto, *others)
            for share in (1e-2, 1e-4)
        ]
        size = f"{auto['size']:,}" + ", graded" * (grading > 1)
        rows.append([size, *solves, f"{auto['share']:.0%}", f"{auto['memory']:.0f} MB"])
    solves = ["auto: solves to 1% of the gap", "to 0.01%", "gp-qn: to 1%", "to 0.01%"]
    table(["Unknowns", *solves, "auto: share of the time", "Peak memory"], rows)


def solid_search():
    build, limit = partial(weak_forms.block, cells=32), Requirement("mean", upper=0.5)
    keywords = {"minimize": "compliance", "risk": Mean(), "requirements": [limit]}
    with PDEProblem(build, solver="gmres", ranks_per_simulation=RANKS, **keywords) as problem:
        began = time.perf_counter()
        result = problem.optimize(48)
        return [
            f"{3 * result.x.size:,}",
            result.simulations,
            f"{result.objective / result.start_objective:.2f}",
            f"{time.perf_counter() - began:.0f} s",
            f"{peak_megabytes():.0f} MB",
        ]


def solid():
    header = ["Unknowns", "Simulations", "Compliance, of the start's", "Time", "Peak memory a rank"]
    table(header, [job(solid_search, ranks=2)])


if __name__ == "__main__":
    logging.getLogger("hornopt").setLevel(logging.ERROR)
    if sys.argv[1:2] == ["--job"]:
        name, arguments = json.loads(sys.argv[2])
        found = globals()[name](*arguments)
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(found))
    else:
        for part in sys.argv[1:] or ("gradients", "known", "meshes", "solid"):
            globals()[part]()
