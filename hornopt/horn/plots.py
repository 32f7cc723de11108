"""Pictures that several commands share: a pressure field, and s against k."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from hornopt.core.arrays import Reals
from hornopt.fem.triangles import NodalField
from hornopt.studies.style import BLUE, GREY, figure


def _boundary(field: NodalField) -> Reals:
    """The edges that belong to one triangle only."""
    ends = np.sort(field.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)).astype(np.int64)
    keys = ends @ [len(field.points), 1]
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    return field.points[ends[first[counts == 1]]]


def draw_field(path: Path, field: NodalField, title: str) -> None:
    """Draw the real part and the modulus of the pressure side by side, into an image file."""
    top = float(abs(field.values).max())
    panels = (
        ("Re $u$", field.values.real, "RdBu_r", np.linspace(-top, top, 42)),
        ("$|u|$", abs(field.values), "viridis", np.linspace(0, top, 41)),
    )
    width, height = np.ptp(field.points, axis=0)
    # In inches: a panel is about 3.4 wide, and the title and labels take 1.
    figure_height = float(np.clip(3.4 * height / width + 1, 2.4, 6))
    with figure(path, 9.6, figure_height) as drawing:
        outline = _boundary(field)
        for axes, (label, values, colours, levels) in zip(
            drawing.subplots(1, 2), panels, strict=True
        ):
            filled = axes.tricontourf(
                *field.points.T, field.triangles, values, levels, cmap=colours
            )
            axes.add_collection(LineCollection(list(outline), colors="black", linewidths=0.8))
            axes.set(aspect="equal", xlabel="$x$", ylabel="$y$")
            drawing.colorbar(filled, label=label, shrink=0.85, ticks=MaxNLocator(6))
        drawing.suptitle(title)


def draw_reflection(
    path: Path, k: Reals, curves: Mapping[str, Reals], title: str, marker: str = ""
) -> None:
    """Draw s = |r| against k, into an image file.

    Parameters
    ----------
    path
        The file to write.
    k
        The wave numbers, in ascending order.
    curves
        s at each k, by label. The last stands out; any before it are dashed, for comparison.
    title
        The text above the axes.
    marker
        Matplotlib's marker for each point; by default there is none.
    """
    with figure(path, 6.4, 3.8) as drawing:
        axes = drawing.subplots()
        *earlier, last = curves
        for label in earlier:
            axes.plot(k, curves[label], "--", color=GREY, marker=marker, label=label)
        axes.plot(k, curves[last], color=BLUE, marker=marker, markersize=3, label=last)
        axes.set(xlabel="wave number $k$", ylabel="reflection $s = |r|$", title=title)
        axes.set_ylim(0, 1.08 * max(curve.max() for curve in curves.values()) or 1)
        axes.grid()
        if earlier:
            drawing.legend(loc="outside lower center", ncols=len(curves))
