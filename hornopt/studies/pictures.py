"""The pictures of any run: its convergence, its design by name, and the cost's distribution."""

from pathlib import Path
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.files.tables import write_table
from hornopt.studies.case import BaseCase
from hornopt.studies.style import BLUE, GREY, ORANGE, figure, literal

OUTCOMES = {
    "convergence.png": "Convergence",
    "design.png": "The design before and after",
    "costs.png": "The cost on samples that the search did not see",
    "costs.csv": "",
}


def draw_convergence(
    path: Path,
    history: dict[str, Reals],
    case: BaseCase,
    result: dict[str, Any],
    true: tuple[np.ndarray, Reals] | None = None,
) -> None:
    """`true` has some of the iterations, and the true objective at each."""
    is_adaptive, values = case.objective.sampling == "adaptive", history["f"]
    sampled = "on the search's samples" if is_adaptive else f"on $N$ = {case.samples} samples"
    with figure(path, 8.4, 3.6) as drawing:
        panels = drawing.subplots(1, 2, sharey=True)
        for axes, column in zip(panels, ("iteration", "effort"), strict=True):
            marker = "." if len(values) <= 40 else ""
            axes.plot(history[column], values, color=ORANGE, marker=marker, label=sampled)
            if true:
                axes.plot(
                    history[column][true[0]], true[1], color=BLUE, label="true, by quadrature"
                )
            elif result.get("checked_samples") and np.isfinite(result["objective"]):
                end, error = history[column][-1], 2 * result["standard_error"]
                label = "on new samples, ± 2 standard errors"
                axes.errorbar(end, result["objective"], error, fmt="o", color=BLUE, label=label)
            axes.set_xlabel(column if column == "iteration" else "effort (simulations)")
            axes.locator_params(axis="x", nbins=6, integer=True)
            if column == "effort" and is_adaptive:  # the early batches are cheap
                axes.set_xscale("log")
            axes.grid()
        if values.min() > 0 and values.max() > 8 * values.min():
            panels[0].set_yscale("log")
        panels[0].set_ylabel(f"objective: {case.objective.measure}")
        panels[1].legend(title=case.optimizer.method)


def draw_design(path: Path, case: BaseCase, start: Reals, design: Reals) -> None:
    """Each variable on a scale of its own: from bound to bound, or else around its two values."""
    lower, upper = case.bounds
    span = np.maximum(abs(design - start), 1e-3 * abs(design) + 1e-300)
    low = np.where(np.isfinite(lower), lower, np.minimum(start, design) - span / 2)
    high = np.where(np.isfinite(upper), upper, np.maximum(start, design) + span / 2)
    rows, width = np.arange(design.size), np.where(high > low, high - low, 1)
    with figure(path, 7.2, min(1.1 + 0.3 * design.size, 60)) as drawing:
        axes = drawing.subplots()
        axes.hlines(rows, 0, 1, "#d0d0d0", linewidth=5)
        axes.plot((start - low) / width, rows, "o", color=GREY, fillstyle="none", label="start")
        axes.plot((design - low) / width, rows, "o", color=BLUE, label="optimised")
        for row, *ends in zip(rows.tolist(), lower, upper, strict=True):
            for place, end, side in zip((-0.03, 1.03), ends, ("right", "left"), strict=True):
                text = f"{end:g}" if np.isfinite(end) else "no bound"
                axes.text(place, row, text, ha=side, va="center", color=GREY, fontsize=8)
        labels = [f"{literal(name)} = {x:.5g}" for name, x in zip(case.names, design, strict=True)]
        axes.set_yticks(rows, labels)
        axes.set(xticks=[], xlim=(-0.2, 1.2), ylim=(design.size - 0.4, -0.6))
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        drawing.legend(loc="outside lower center", ncols=2)


def draw_costs(
    folder: Path, costs: dict[str, Reals], objectives: tuple[float, float], risk: str
) -> None:
    """The start's and the answer's cumulative distributions, and the latter's histogram."""
    names = np.repeat(list(costs), [each.size for each in costs.values()])
    write_table(folder / "costs.csv", {"design": names, "cost": np.hstack(list(costs.values()))})
    with figure(folder / "costs.png", 8.4, 3.6) as drawing:
        both, final = drawing.subplots(1, 2)
        for (name, every), objective, colour in zip(
            costs.items(), objectives, (GREY, BLUE), strict=True
        ):
            rising = np.sort(every[np.isfinite(every)])
            failed = f", {every.size - rising.size} failed" * (rising.size < every.size)
            label = f"{name} ({every.size} samples{failed})"
            shares = np.arange(rising.size + 1) / every.size
            both.step(
                np.append(rising[:1], rising),
                shares[: 2 * rising.size],
                where="post",
                color=colour,
                label=label,
            )
            both.axvline(objective, color=colour, linestyle=":")
        if rising.size:
            middle = rising.mean()
            is_spread = np.ptp(rising) > 1e-12 * abs(middle)
            ends = None if is_spread else middle + np.array([-1, 1]) * (abs(middle) / 100 or 1)
            final.hist(
                rising, int(np.clip(rising.size**0.5, 5, 40)), range=ends, color=BLUE, alpha=0.6
            )
        final.axvline(objective, color=BLUE, linestyle=":", label=f"objective: {risk}")
        both.set(xlabel="cost", ylabel="share of samples below", ylim=(0, 1.02))
        final.set(xlabel="cost of the optimised design", ylabel="samples")
        final.locator_params(axis="x", nbins=5)
        both.grid()
        drawing.legend(loc="outside lower center", ncols=3)
