"""The pictures of any run: its convergence, its design by name, and the cost's distribution."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from hornopt.core.arrays import Reals
from hornopt.files.tables import write_table
from hornopt.optimize.run.coordinates import MOST_SMALL
from hornopt.robust.checking.check import Checked
from hornopt.robust.sampling.kinds import ADAPTIVE
from hornopt.robust.statement.objective import RobustObjective
from hornopt.robust.statement.requirements import limits_on, outputs_of, sides
from hornopt.studies.case import BaseCase
from hornopt.studies.style import BLUE, GREY, ORANGE, VERMILION, figure, literal

_MOST_MARKED = 40  # iterations that each get a marker
_WIDE_RANGE = 8  # values that span such a factor get a logarithmic axis


def draw_convergence(
    path: Path,
    history: dict[str, Reals],
    case: BaseCase,
    result: dict[str, Any],
    true: tuple[np.ndarray, Reals] | None = None,
) -> None:
    """The objective that the search saw, against the iteration and against the effort.

    `true` has some of the iterations, and the true objective at each. Without it, the `result`'s
    check on new samples is marked at the end.
    """
    is_adaptive, values = case.objective.sampling == ADAPTIVE, history["f"]
    sampled = "as the search saw it" if is_adaptive else f"on $N$ = {case.samples} samples"
    if case.stated_requirements and case.objective.risk != "yield":
        sampled += "; early designs may miss the limits"
    with figure(path, 8.4, 3.6) as drawing:
        panels = drawing.subplots(1, 2, sharey=True)
        for axes, column in zip(panels, ("iteration", "effort"), strict=True):
            marker = "." if len(values) <= _MOST_MARKED else ""
            axes.plot(history[column], values, color=ORANGE, marker=marker, label=sampled)
            if true:
                axes.plot(
                    history[column][true[0]], true[1], color=BLUE, label="true, by quadrature"
                )
            elif result.get("checked_samples") and np.isfinite(result["objective"]):
                _draw_check(axes, history[column][-1], result)
            axes.set_xlabel(column if column == "iteration" else "effort (simulations)")
            axes.locator_params(axis="x", nbins=5, integer=True)
            if column == "effort" and is_adaptive:  # the early steps are cheap
                axes.set_xscale("log")
            axes.grid()
        if values.min() > 0 and values.max() > _WIDE_RANGE * values.min():
            panels[0].set_yscale("log")
        panels[0].set_ylabel(f"objective: {case.objective.measure.name(case.objective.sign)}")
        drawing.legend(*panels[1].get_legend_handles_labels(), loc="outside lower center", ncols=2)
        panels[0].set_title(case.optimizer.method, loc="left")


def _draw_check(axes: Axes, place: float, result: dict[str, Any]) -> None:
    ends = result["confidence_interval"]
    if is_bounded := np.isfinite(ends).all():
        axes.vlines(place, *ends, color=BLUE)
    accuracy = "with its 95% interval" if is_bounded else "too few for an interval"
    label = f"the answer on new samples, {accuracy}"
    axes.plot(place, result["objective"], "o", color=BLUE, label=label)


def draw_design(path: Path, case: BaseCase, start: Reals, design: Reals) -> None:
    """Each variable on a scale of its own: from bound to bound, or else around its two values."""
    if design.size > MOST_SMALL:
        return _draw_long_design(path, start, design)
    lower, upper = case.bounds
    span = np.maximum(abs(design - start), 1e-3 * abs(design) + 1e-300)
    low = np.where(np.isfinite(lower), lower, np.minimum(start, design) - span / 2)
    high = np.where(np.isfinite(upper), upper, np.maximum(start, design) + span / 2)
    rows, is_log = np.arange(design.size), np.array(case.log_scale)
    low = np.where(is_log & (low <= 0), np.minimum(start, design) / 10, low).clip(
        np.where(is_log, 1e-300, -np.inf)
    )

    def place(x: Reals) -> Reals:
        with np.errstate(all="ignore"):
            a, b, own = (np.where(is_log, np.log(each), each) for each in (low, high, x))
        return (own - a) / np.where(b > a, b - a, 1)

    with figure(path, 7.2, min(1.1 + 0.3 * design.size, 60)) as drawing:
        axes = drawing.subplots()
        axes.hlines(rows, 0, 1, "#d0d0d0", linewidth=5)
        axes.plot(place(start), rows, "o", color=GREY, fillstyle="none", label="start")
        axes.plot(place(design), rows, "o", color=BLUE, label="answer")
        for row, *ends in zip(rows.tolist(), lower, upper, strict=True):
            for margin, end, side in zip((-0.03, 1.03), ends, ("right", "left"), strict=True):
                text = f"{end:g}" if np.isfinite(end) else "no bound"
                axes.text(margin, row, text, ha=side, va="center", color=GREY, fontsize=8)
        labels = [f"{literal(name)} = {x:.5g}" for name, x in zip(case.names, design, strict=True)]
        axes.set_yticks(
            rows, [text + " (log)" * log for text, log in zip(labels, case.log_scale, strict=True)]
        )
        axes.set(xticks=[], xlim=(-0.2, 1.2), ylim=(design.size - 0.4, -0.6))
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        drawing.legend(loc="outside lower center", ncols=2)


def _draw_long_design(path: Path, start: Reals, design: Reals) -> None:
    with figure(path, 8.4, 3.6) as drawing:
        axes, numbers = drawing.subplots(), np.arange(design.size) + 1
        axes.plot(numbers, start, color=GREY, linewidth=0.8, label="start")
        axes.plot(numbers, design, color=BLUE, linewidth=0.8, label="answer")
        axes.set(xlabel="number of the variable", ylabel="value")
        drawing.legend(loc="outside lower center", ncols=2)


def draw_checked(folder: Path, checked: Checked, objective: RobustObjective) -> None:
    """Write what a check has found at the start and at the answer: a table, and its pictures."""
    answer, start = checked
    columns = {
        "design": ["start"] * start.samples + ["optimised"] * answer.samples,
        "cost": np.append(start.costs, answer.costs),
    }
    for name in dict.fromkeys(outputs_of(*objective.requirements)):
        columns[f"output.{name}" if name in columns else name] = np.append(
            start.outputs[name], answer.outputs[name]
        )
    write_table(folder / "costs.csv", columns)
    if objective.requirements:
        _draw_outputs(folder / "costs.png", checked, objective)
    else:
        name = "cost" if objective.sign > 0 else literal(objective.output)
        _draw_costs(folder, checked, objective.risk.name(objective.sign), name)


def _draw_outputs(path: Path, checked: Checked, objective: RobustObjective) -> None:
    """A row for each output: its samples at the start and at the answer, and its limits."""
    names = objective.outputs
    with figure(path, 8.4, min(0.9 + 1.5 * len(names), 60)) as drawing:
        panels = drawing.subplots(len(names), 2, squeeze=False)
        for row, name in zip(panels, names, strict=True):
            own = limits_on(objective.requirements, name)
            limits = {limit for each in own for _, limit in sides(each)}
            risks = [(each.risk, sign) for each in own if each.risk for sign, _ in sides(each)]
            if name == objective.cost_output:
                risks.append((objective.risk, objective.sign))
            for axes, estimate, colour in zip(row, checked[::-1], (GREY, BLUE), strict=True):
                values = estimate.outputs[name]
                draw_histogram(axes, values := values[np.isfinite(values)], colour)
                for risk, sign in risks if values.size else ():
                    measure = sign * risk(sign * values, even=True).objective
                    axes.axvline(measure, color="black", linestyle=":")
                for limit in limits:
                    axes.axvline(limit, color=VERMILION, linestyle="--")
                axes.set(xlabel=literal(name), ylabel="samples")
                axes.locator_params(axis="x", nbins=5)
                axes.locator_params(axis="y", nbins=4, integer=True)
        for axes, title in zip(panels[0], ("At the start", "At the answer"), strict=True):
            axes.set_title(title)
        lines = Line2D([], [], color=VERMILION, ls="--"), Line2D([], [], color="black", ls=":")
        names = "limit", "the risk measure that is limited or optimised"
        drawing.legend(lines, names, loc="outside lower center", ncols=2)


def _draw_costs(folder: Path, checked: Checked, risk: str, output: str) -> None:
    """Both cumulative distributions, and the answer's histogram."""
    answer, start = checked
    with figure(folder / "costs.png", 8.4, 3.6) as drawing:
        both, final = drawing.subplots(1, 2)
        for name, estimate, colour in (("start", start, GREY), ("optimised", answer, BLUE)):
            _draw_cumulative(both, name, estimate.costs, colour)
            both.axvline(estimate.objective, color=colour, linestyle=":")
        draw_histogram(final, answer.costs[np.isfinite(answer.costs)])
        final.axvline(answer.objective, color=BLUE, linestyle=":", label=f"objective: {risk}")
        both.set(xlabel=output, ylabel="share of samples below", ylim=(0, 1.02))
        final.set(xlabel=f"{output} of the optimised design", ylabel="samples")
        final.locator_params(axis="x", nbins=5)
        both.grid()
        drawing.legend(loc="outside lower center", ncols=3)


def _draw_cumulative(axes: Axes, name: str, costs: Reals, colour: str) -> None:
    """Failed samples keep the curve from reaching 1."""
    rising = np.sort(costs[np.isfinite(costs)])
    failed = f", {costs.size - rising.size} failed" if rising.size < costs.size else ""
    steps = np.append(rising[:1], rising)
    shares = np.arange(steps.size) / costs.size
    label = f"{name} ({costs.size} samples{failed})"
    axes.step(steps, shares, where="post", color=colour, label=label)


def draw_histogram(axes: Axes, costs: Reals, colour: str = BLUE) -> None:
    """Of finite values, which may be none or all equal."""
    if not costs.size:
        return
    middle = float(costs.mean())
    if np.ptp(costs) <= 1e-12 * abs(middle):  # a bin would suggest a spread
        axes.vlines(middle, 0, costs.size, colour, linewidth=4, alpha=0.6)
        # Without this room, a limit that the value meets closely would seem far from it.
        axes.update_datalim([(0.95 * middle, 0), (1.05 * middle, 0)])
        return
    bins = int(np.clip(costs.size**0.5, 5, 40))
    # The outline keeps the bars visible if a far limit makes them narrower than a pixel.
    axes.hist(costs, bins, histtype="stepfilled", color=colour, edgecolor=colour, alpha=0.6)
