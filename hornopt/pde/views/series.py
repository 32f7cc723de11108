"""Each output over the band or over time, at the start and at the answer with its spread."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hornopt.core.arrays import Reals
from hornopt.files.tables import write_table
from hornopt.pde.outputs.output import Measured
from hornopt.pde.simulation import Simulation
from hornopt.studies.style import COLOURS, GREY, figure, literal

_MOST_CURVES = 100  # of one series in the table; the picture has one for each colour
_MOST_PANELS = 8
_SPREAD = (5, 95)  # percentiles
_WIDTH, _PANEL_HEIGHT = 8.4, 2.5  # inches


class Series(NamedTuple):
    """Curves over one axis. `start`, `measured` and each sample of `answer` have a row for each.

    `is_joined` says whether lines may join the values.
    """

    title: str
    axis: str
    places: Reals
    is_joined: bool
    labels: list[str]
    start: Reals | None
    answer: Reals
    measured: Reals | None = None


def axis_of(simulation: Simulation) -> tuple[str, Reals, bool]:
    """The name and the places of the steps, or else of the points; and whether they are a range."""
    stages = simulation.stages
    if stages.times.size:
        return "time", stages.times[1:], True
    for name, table in stages.tables.items():
        steps = np.diff(table.real[:, 0])
        if (
            table.shape[1] == 1
            and not table.imag.any()
            and ((steps > 0).all() or (steps < 0).all())
        ):
            return name, table.real[:, 0], True
    return "operating point", np.arange(1.0, stages.points + 1), False


class OutputCurves:
    """Picks the curves to show from what a simulation has measured: of each term that has any."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._stages = simulation, simulation.stages
        self._users: dict[object, list[tuple[str, int]]] = {}  # the output and argument of each
        for name, output in simulation.outputs.items():
            for number, term in enumerate(output.terms):
                if (term.varies and self._stages.count > 1) or term.shape:
                    self._users.setdefault(term, []).append((name, number))

    def __call__(self, measured: Measured) -> list[Reals]:
        """The curves of each such term."""
        outputs, firsts = self._simulation.outputs, (own[0] for own in self._users.values())
        return [self._rows(outputs[name].series(measured)[number]) for name, number in firsts]

    def _rows(self, values: np.ndarray) -> Reals:
        """With the steps along the last axis; or else the operating points, or else the probes."""
        along = max(len(self._stages.shape) - 1, 0)
        rows = np.moveaxis(values, along, -1).reshape(-1, values.shape[along])[:_MOST_CURVES]
        return abs(rows) if np.iscomplexobj(rows) else rows

    def series(self, start: Sequence[Reals] | None, samples: list[list[Reals]]) -> Iterator[Series]:
        """From the curves of the start, and of the answer at each of some samples."""
        outputs, stages = self._simulation.outputs, self._stages
        for i, users in enumerate(self._users.values()):
            (name, number), answer = users[0], np.array([each[i] for each in samples])
            output = outputs[name]
            titles = [
                f"{own} (argument {k + 1})" if len(outputs[own].terms) > 1 else own
                for own, k in users
            ]
            what = "the moduli" if output.terms[number].is_complex else "the values"
            axis = axis_of(self._simulation) if stages.shape else _probes(answer.shape[2])
            data = next(filter(None, (outputs[own].data[k] for own, k in users)), None)
            yield Series(
                f"{', '.join(titles)}: {what} that go into it",
                *axis,
                self._labels(output.shapes[number], bool(output.terms[number].shape)),
                start[i] if start else None,
                answer,
                self._rows(data.measured) if data else None,
            )

    def _labels(self, shape: tuple[int, ...], has_probes: bool) -> list[str]:
        stages, axes = self._stages, len(self._stages.shape)
        words = [[stages.label(i) for i in range(stages.points)]] if axes == 2 else []
        if has_probes and axes:
            words.append([f"point {i + 1}" for i in range(shape[axes])])
        if own := shape[axes + has_probes :]:
            words.append([f"component {list(each)}" for each in np.ndindex(own)])
        places = zip(np.ndindex(*map(len, words)), range(_MOST_CURVES), strict=False)
        return [", ".join(own[i] for own, i in zip(words, p, strict=True)) for p, _ in places]


def _probes(count: int) -> tuple[str, Reals, bool]:
    return "point", np.arange(1.0, count + 1), False


def design_series(simulation: Simulation, start: Reals | None, x: Reals) -> Iterator[Series]:
    """Those of each constant that is designed per step."""
    design, steps = simulation.design, simulation.stages.steps
    for name, place in design.places.items():
        if name in design.per_step and not design.parts[name].is_field:
            first = None if start is None else start[place].reshape(steps, -1).T
            last = x[place].reshape(steps, -1).T
            labels = [f"entry {i}" * (len(last) > 1) for i in range(len(last))]
            yield Series(f"the design {name}", *axis_of(simulation), labels, first, last[None])


def write_series(folder: Path, found: Sequence[Series]) -> None:
    """Write series.csv, and series.png."""
    columns: dict[str, list[object]] = {}
    for each in found:
        low, high = np.percentile(each.answer, _SPREAD, axis=0)
        mean, blank = each.answer.mean(axis=0), np.full(low.shape, np.nan)
        own = {
            "series": np.full(low.shape, each.title),
            "curve": np.broadcast_to(np.array(each.labels)[:, None], low.shape),
            "axis": np.full(low.shape, each.axis),
            "at": np.broadcast_to(each.places, low.shape),
            "start": blank if each.start is None else each.start,
            "mean": mean,
            **{f"percentile_{p}": v for p, v in zip(_SPREAD, (low, high), strict=True)},
        }
        for heading, values in own.items():
            columns.setdefault(heading, []).extend(values.ravel().tolist())
    write_table(folder / "series.csv", columns)
    shown = found[:_MOST_PANELS]
    with figure(folder / "series.png", _WIDTH, _PANEL_HEIGHT * len(shown) + 0.4) as drawing:
        for number, each in enumerate(shown, 1):
            _draw(drawing.add_subplot(len(shown), 1, number), each)
        drawing.legend(handles=_key(shown), loc="outside lower center", ncols=4)


def _draw(axes: Axes, series: Series) -> None:
    count, places = len(series.labels), series.places
    rows = np.unique(np.linspace(0, count - 1, len(COLOURS)).round().astype(int))
    low, high = np.percentile(series.answer, _SPREAD, axis=0)
    for row, colour in zip(rows, COLOURS, strict=False):
        mean, label = series.answer[:, row].mean(axis=0), literal(series.labels[row])
        axes.plot(places, mean, "-" if series.is_joined else "o", color=colour, label=label)
        if series.is_joined:
            axes.fill_between(places, low[row], high[row], color=colour, alpha=0.22, linewidth=0)
        else:
            axes.vlines(places, low[row], high[row], color=colour, alpha=0.22, linewidth=7)
        if series.start is not None:
            style = "--" if series.is_joined else "_"
            axes.plot(places, series.start[row], style, color=colour, linewidth=0.9, markersize=12)
        if series.measured is not None:
            axes.plot(places, series.measured[row], "x", color=colour, markersize=3, alpha=0.7)
    some = f" ({len(rows)} of {count} curves)" if count > len(rows) else ""
    axes.set(title=literal(series.title) + some, xlabel=literal(series.axis))
    if not series.is_joined:
        axes.locator_params("x", integer=True)
    if count > 1:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")
    axes.grid()


def _key(shown: Sequence[Series]) -> list[Line2D | Patch]:
    has_spread = any(len(each.answer) > 1 for each in shown)
    key: list[Line2D | Patch] = [Line2D([], [], color=GREY, label="answer" + ", mean" * has_spread)]
    if has_spread:
        key.append(Patch(color=GREY, alpha=0.22, label="{} to {}% of samples".format(*_SPREAD)))
    if any(each.start is not None for each in shown):
        words = "start" + ", at nominal inputs" * has_spread
        key.append(Line2D([], [], color=GREY, linestyle="--", linewidth=0.9, label=words))
    if any(each.measured is not None for each in shown):
        key.append(Line2D([], [], color=GREY, marker="x", linestyle="", label="measured"))
    return key
