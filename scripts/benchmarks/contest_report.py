"""Score the runs of `contest.py`: Markdown tables on stdout, and the data profiles as a picture."""

import argparse
import itertools
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from hornopt.studies.style import COLOURS, figure
from problems import HELD_OUT, NOISE_KINDS, NOISE_LEVELS, PROBLEMS
from solvers import SOLVERS

ACCURACIES = (1e-1, 1e-3)
Run = dict[str, Any]


def load(folder: Path) -> dict[str, list[Run]]:
    """Each solver's runs, in the same order of cases."""
    runs = [json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))]
    by_solver = {solver: [run for run in runs if run["solver"] == solver] for solver in SOLVERS}
    counts = {solver: len(each) for solver, each in by_solver.items()}
    if len(set(counts.values())) > 1 or not runs:
        raise SystemExit(f"{folder} is not complete ({counts}); run contest.py to its end")
    return by_solver


def table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    header = list(header)
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print()


def horn_table(runs: dict[str, list[Run]]) -> None:
    def cell(solver: str, samples: int) -> str:
        objectives = [run["objective"] for run in runs[solver] if run["samples"] == samples]
        return "{:.4f} ({:.4f})".format(*np.quantile(objectives, [0.5, 0.9]))

    rows = [
        (solver, cell(solver, 10), cell(solver, 100), overhead(runs[solver])) for solver in runs
    ]
    table(["", "N = 10", "N = 100", "Own time"], rows)


def overhead(runs: list[Run]) -> str:
    return f"{1000 * np.median([run['overhead'] for run in runs]):.2f} ms"


def solved(runs: list[Run], **where: Any) -> list[int]:
    gaps = np.array([run["gap"] for run in runs if all(run[k] in v for k, v in where.items())])
    return [int(np.sum(gaps <= accuracy)) for accuracy in ACCURACIES]


def standard_tables(runs: dict[str, list[Run]]) -> None:
    names = {problem.name for problem in PROBLEMS}
    groups: dict[str, dict[str, Any]] = {
        "All": {},
        "Used in tuning": {"problem": names - HELD_OUT},
        "Held out": {"problem": HELD_OUT},
    }
    groups |= {f"{kind.capitalize()} noise": {"kind": [kind]} for kind in NOISE_KINDS}
    groups |= {f"Level {level:g}": {"level": [level]} for level in NOISE_LEVELS}
    rows = [
        [name, sum(all(run[k] in v for k, v in where.items()) for run in runs["auto"])]
        + ["{} / {}".format(*solved(each, **where)) for each in runs.values()]
        for name, where in groups.items()
    ]
    table(["", "Cases", *runs], [*rows, ["Own time", "", *map(overhead, runs.values())]])
    slower = sum(
        a["overhead"] > b["overhead"] for a, b in zip(runs["auto"], runs["Py-BOBYQA"], strict=True)
    )
    print(f"auto's own time is above Py-BOBYQA's in {slower} cases.\n")

    losses = []
    for problem, (i, accuracy) in itertools.product(PROBLEMS, enumerate(ACCURACIES)):
        counts = {solver: solved(each, problem=[problem.name])[i] for solver, each in runs.items()}
        if ahead := [
            f"{solver} {count}" for solver, count in counts.items() if count > counts["auto"]
        ]:
            name = problem.name + " (held out)" * (problem.name in HELD_OUT)
            losses.append((name, f"{accuracy:g}", counts["auto"], ", ".join(ahead)))
    table(["Problem", "Accuracy", "auto, of 9", "Peers ahead"], losses)


def draw_profiles(runs: dict[str, list[Run]], path: Path) -> None:
    """Moré and Wild's data profiles, of the best point tried, and the share of returned points."""
    budgets = np.linspace(0, 100, 201)
    colours = ("black", *COLOURS, "#CC79A7")
    dashes = ("-", ":", "--", "-.", (0, (3, 1, 1, 1, 1, 1)), (0, (7, 1.5)))
    with figure(path, 9, 6.6) as drawing:
        panels = drawing.subplots(2, 2, sharex=True, sharey=True)
        for (row, held), (column, accuracy) in itertools.product(
            enumerate((False, True)), enumerate(ACCURACIES)
        ):
            axes = panels[row, column]
            for (solver, each), colour, dash in zip(runs.items(), colours, dashes, strict=True):
                cases = [run for run in each if (run["problem"] in HELD_OUT) == held]
                needed = [
                    next(
                        (i + 1 for i, gap in enumerate(run["best_gaps"]) if gap <= accuracy), np.inf
                    )
                    / (run["variables"] + 1)
                    for run in cases
                ]
                axes.plot(
                    budgets,
                    np.mean(np.less_equal.outer(needed, budgets), axis=0),
                    color=colour,
                    linestyle=dash,
                    label=solver,
                )
                axes.plot(
                    104,
                    np.mean([run["gap"] <= accuracy for run in cases]),
                    "o",
                    color=colour,
                    markersize=5,
                )
            axes.set(
                title=f"{'held out' if held else 'used in tuning'}, accuracy {accuracy:g}",
                ylim=(0, 1.03),
            )
            axes.set(
                xlabel="evaluations / ($n$ + 1)" * row,
                ylabel="share of cases solved" * (1 - column),
            )
            axes.grid()
        drawing.legend(
            *axes.get_legend_handles_labels(),
            loc="outside lower center",
            ncols=6,
            fontsize=9,
            title="lines: the best point tried; dots: the point returned",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    folder = parser.parse_args().out
    if (folder / "horn").exists():
        horn_table(load(folder / "horn"))
    standard = load(folder / "standard")
    standard_tables(standard)
    draw_profiles(standard, folder / "data-profiles.png")


if __name__ == "__main__":
    main()
