"""Score the runs of `contest.py`: Markdown tables on stdout, and a picture of the gaps."""

import argparse
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from contest import finished, results_file
from hornopt.studies.style import COLOURS, figure
from measuring import table
from problems import BUDGETS, LARGE_SIZES, NOISE_KINDS, NOISE_LEVELS, Case, cases
from solvers import SOLVERS

PEERS = [solver for solver in SOLVERS if not solver.startswith("auto")]
Gaps = dict[Case, dict[str, float]]


def gaps_of(runs: dict[str, dict[str, dict[str, float]]]) -> Gaps:
    """What is left of the decrease from the start to the least value that anyone has found."""
    least: dict[tuple[str, int], float] = defaultdict(lambda: np.inf)
    entries = [(c, s, runs[s][c.name]) for c in cases() for s in runs if c.name in runs[s]]
    for case, _, run in entries:
        least[case[:2]] = np.nanmin([least[case[:2]], run["minimum"], run["value"]])
    gaps: Gaps = defaultdict(dict)
    for case, solver, run in entries:
        gap = (run["value"] - least[case[:2]]) / (run["start"] - least[case[:2]])
        gaps[case][solver] = float(np.clip(np.nan_to_num(gap, nan=1), 1e-8, 1))
    if missing := [case for case in cases() if not {"auto", "auto with jac"} <= gaps[case].keys()]:
        raise SystemExit(f"{len(missing)} cases have not been run; run contest.py to its end")
    return gaps


def geometric_mean(ratios: list[float]) -> float:
    return float(np.exp(np.mean(np.log(ratios))))


def lead(gaps: dict[str, float]) -> float:
    return min(gaps.get(peer, 1) for peer in PEERS) / gaps["auto"]


def standings(gaps: Gaps) -> None:
    small: dict[str, Callable[[Case], bool]] = {
        "Up to 40 variables": lambda case: True,
        "Used in tuning": lambda case: not case.held_out,
        "Held out": lambda case: case.held_out,
    }
    for field, values, label in (
        ("family", ("boxed", "half-bounded", "free"), "{}"),
        ("kind", NOISE_KINDS, "{} noise"),
        ("level", NOISE_LEVELS, "noise of {:g}"),
        ("budget", BUDGETS, "budget {} (n + 1)"),
    ):
        for value in values:
            small[label.format(value).capitalize()] = lambda c, f=field, v=value: getattr(c, f) == v
    groups = {name: [c for c in gaps if not c.size and test(c)] for name, test in small.items()}
    groups |= {f"{size} variables": [c for c in gaps if c.size == size] for size in LARGE_SIZES}
    rows = []
    for name, group in groups.items():
        leads = [lead(gaps[case]) for case in group]
        with_jac = [gaps[case]["auto"] / gaps[case]["auto with jac"] for case in group]
        shares = f"{np.mean(np.greater(leads, 2)):.0%}", f"{np.mean(np.less(leads, 0.5)):.0%}"
        means = f"{geometric_mean(leads):.3g}×", f"{geometric_mean(with_jac):.3g}×"
        rows.append([name, len(group), means[0], *shares, means[1]])
    table(["", "Cases", "Best peer's gap to ours", "Won", "Lost", "Gain from `jac`"], rows)


def losses(gaps: Gaps) -> None:
    by_problem = defaultdict(list)
    for case, each in gaps.items():
        by_problem[case.problem + " (large)" * bool(case.size)].append(each)
    ratios: dict[str, Callable[[dict[str, float]], float]] = {
        "Behind the best peer": lambda each: 1 / lead(each),
        "Worse with `jac`": lambda each: each["auto with jac"] / each["auto"],
    }
    for title, ratio in ratios.items():
        means = {name: geometric_mean(list(map(ratio, runs))) for name, runs in by_problem.items()}
        worst = sorted((name for name in means if means[name] > 2), key=lambda name: -means[name])
        print(f"{title} by over 2×:", ", ".join(f"{name} {means[name]:.2g}×" for name in worst))
    pairs = [(c._replace(budget=BUDGETS[0]), c) for c in gaps if c.budget == BUDGETS[1]]
    for solver in ("auto", "CMA-ES"):
        count = sum(gaps[more][solver] > 2 * gaps[less][solver] for less, more in pairs)
        print(f"More budget doubles the gap of {solver} in {count} of {len(pairs)} pairs.")


def draw(gaps: Gaps, path: Path) -> None:
    groups = {
        "used in tuning": [c for c in gaps if not c.size and not c.held_out],
        "held out": [c for c in gaps if not c.size and c.held_out],
        "41 to 200 variables": [c for c in gaps if c.size],
    }
    accuracies, lines = np.geomspace(0.99, 1e-8, 200), {}
    with figure(path, 9.6, 3.8) as drawing:
        panels = drawing.subplots(1, 3, sharey=True)
        for axes, (title, group) in zip(panels, groups.items(), strict=True):
            for solver, colour in zip(SOLVERS, ("black", "black", *COLOURS), strict=True):
                if all(solver in gaps[case] for case in group):
                    reached = np.less_equal.outer([gaps[c][solver] for c in group], accuracies)
                    style = ":" if solver.endswith("jac") else "-"
                    (lines[solver],) = axes.plot(accuracies, reached.mean(0), style, color=colour)
            axes.set(title=title, xscale="log", xlim=(1, 1e-8), ylim=(0, 1.02), xlabel="gap")
            axes.grid()
        panels[0].set_ylabel("share of cases that reach it")
        drawing.legend(lines.values(), lines, loc="outside lower center", ncols=6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    folder = parser.parse_args().out
    runs = {solver: finished(results_file(folder, solver)) for solver in SOLVERS}
    gaps = gaps_of(runs)
    standings(gaps)
    losses(gaps)
    for solver, each in runs.items():
        times = defaultdict(list)
        for case in gaps:
            if case.name in each:
                times[case.size].append(1000 * each[case.name]["overhead"])
        medians = (f"{np.median(times[n]):.2g} ms ({n or 'small'})" for n in sorted(times))
        print(f"Own time a call, {solver}: {', '.join(medians)}")
    draw(gaps, folder / "gaps.png")


if __name__ == "__main__":
    main()
