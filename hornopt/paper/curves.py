"""Figures 5 to 11: the true objective along runs, as medians and bands over seeds."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

from hornopt.core.arrays import Reals
from hornopt.paper.experiments import Panel, PaperFigure, Size
from hornopt.paper.runner import Data, Results
from hornopt.studies.style import BLUE, GREEN, VERMILION, figure

WINDOW = 50  # iterations of Figure 10's moving average
_GRID = 500  # points at which the quartiles over seeds are taken
_MARKER_PLACES = np.linspace(0.06, 0.94, 7)  # as shares of a curve's extent
_TOP_LAYER = 4  # the z-order of a flat curve, above the bands and the grid
# Dashes vanish on a jagged line, so markers tell the curves apart in grey.
_LOOKS = ((BLUE, "o"), (VERMILION, "s"), (GREEN, "^"), ("black", "D"))
_COLUMNS = ("iteration", "effort", "time", "objective", "f", "step", "relaxation", "initial_step")
_SOLVERS = {"reduced": "the reduced model", "lu": "LU", "gmres": "GMRES", "sweep": "the sweep"}


def held(places: Reals, values: Reals, grid: Reals) -> Reals:
    """A run as a step function: at each point of `grid`, the value of the latest iterate.

    `places` are the iterates' rising positions, in effort, iterations or time.
    """
    return values[np.maximum(np.searchsorted(places, grid, side="right") - 1, 0)]


def moving_average(data: Data) -> Reals:
    """At each scored iterate, the mean true objective of those in the last `WINDOW` iterations."""
    sums = np.append(0, np.cumsum(data["objective"]))
    first = np.searchsorted(data["iteration"], data["iteration"] - WINDOW, side="right")
    return (sums[1:] - sums[first]) / (np.arange(1, len(sums)) - first)


def _end(panel: Panel, runs: list[list[Data]], size: Size) -> float:
    """The right end of a panel's axis.

    Runs of one effort differ in iterations and time, so this is what the median curve reaches.
    """
    if panel.axis == "effort":
        return panel.share * size.effort
    return float(np.median([min(data[panel.axis][-1] for data in seeds) for seeds in runs])) or 1


def _draw_line(axes: Axes, x: Reals, y: Reals, look: dict[str, Any]) -> None:
    marked = np.searchsorted(x, x[-1] * _MARKER_PLACES)
    axes.plot(x, y, markevery=marked.tolist(), **look)


def _draw_curve(axes: Axes, panel: Panel, seeds: list[Data], end: float, **look: Any) -> None:
    """Draw one experiment: its only run, or the median and quartiles of its seeds."""
    values = [moving_average(data) if panel.averaged else data["objective"] for data in seeds]
    places = [data[panel.axis] for data in seeds]
    if len(seeds) == 1:
        shown = slice(np.searchsorted(places[0], end) + 1)
        _draw_line(axes, places[0][shown], values[0][shown], look)
        return
    reached = end if panel.axis == "effort" else min(end, *(each[-1] for each in places))
    grid = np.linspace(0, reached, _GRID)
    if panel.axis == "iteration":
        grid = np.unique(grid.round())
    table = [held(each, value, grid) for each, value in zip(places, values, strict=True)]
    low, median, high = np.quantile(table, [0.25, 0.5, 0.75], axis=0)
    axes.fill_between(grid, low, high, color=look["color"], alpha=0.2, linewidth=0)
    _draw_line(axes, grid, median, look)


def draw_curves(
    paths: list[Path], shown: PaperFigure, results: Results, size: Size, solver: str, seeds: range
) -> dict[str, Any]:
    """Draw one of Figures 5 to 11 into `paths`, and return its data as the columns of a table.

    `solver` is the kind that made the runs, which the label of a time axis names.
    """
    runs = {label: results[experiment] for label, experiment in shown.shows.items()}
    ranks = next(iter(runs.values()))[0]["ranks"]
    on_ranks = f"{ranks} ranks" if ranks > 1 else f"{ranks} rank"
    labels = {
        "iteration": "iteration",
        "effort": "effort ($N$ × calls)",
        "time": f"time (s), solving by {_SOLVERS[solver]} on {on_ranks}",
    }
    # The roughest curve is drawn lowest, so that it hides no other.
    roughness = {
        label: abs(np.diff(each[0]["objective"])).sum() / len(each[0]["f"])
        for label, each in runs.items()
    }
    with figure(paths, 9, 3.9) as drawing:
        panels = drawing.subplots(1, 2, sharey=True, gridspec_kw={"wspace": 0.06})
        for axes, panel in zip(panels, shown.panels, strict=True):
            end = _end(panel, list(runs.values()), size)
            for i, (label, data) in enumerate(runs.items()):
                colour, marker = _LOOKS[i]
                _draw_curve(
                    axes,
                    panel,
                    data,
                    end,
                    label=label.replace("ε_A", r"$\epsilon_A$"),
                    color=colour,
                    marker=marker,
                    markersize=4.5,
                    markerfacecolor="white",
                    linewidth=0.9,
                    zorder=_TOP_LAYER - roughness[label],
                )
            axes.set(xlabel=labels[panel.axis], xlim=(0, end))
            axes.locator_params(axis="x", nbins=5, integer=panel.axis != "time")
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
            axes.grid()
            if panel.averaged:
                axes.set_title(f"moving average of {WINDOW} iterations")
        panels[0].set_ylabel("true objective $f(b)$")
        bands = f"medians and quartiles of {len(seeds)} seeds" if len(seeds) > 1 else None
        handles, names = panels[0].get_legend_handles_labels()
        legend = drawing.legend(
            handles, names, loc="outside lower center", ncols=4, title=bands, handlelength=3
        )
        for line in legend.get_lines():
            line.set_linewidth(1.5)
    return _table(runs, seeds)


def _table(runs: dict[str, list[Data]], seeds: range) -> dict[str, Any]:
    """Columns with a row for each curve, seed and scored iterate."""
    table: dict[str, list[Any]] = {
        name: [] for name in ("curve", "seed", *_COLUMNS, "moving_average")
    }
    for label, each in runs.items():
        for seed, data in zip(seeds, each, strict=True):
            count = len(data["objective"])
            known = data | {
                "curve": [label] * count,
                "seed": [seed] * count,
                "moving_average": moving_average(data),
            }
            for name, column in table.items():
                column.extend(known[name])
    return table
