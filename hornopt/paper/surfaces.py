"""Figures 2 to 4: surfaces over (b₃, b₄)."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hornopt.core.arrays import Reals
from hornopt.paper.experiments import PaperFigure, Slice
from hornopt.paper.runner import Data, Results
from hornopt.studies.style import figure

_SIZE = 11, 3.7  # inches


def _surface(
    drawing: Figure,
    place: int,
    grid: tuple[Reals, Reals],
    height: Reals,
    span: tuple[float, float],
    **labels: str,
) -> None:
    """Draw a surface in panel `place`, 1 to 3, with `span` as the range of heights and colours."""
    drawing.set_layout_engine("none")  # automatic layouts cut off the labels of 3-D axes
    axes: Any = drawing.add_axes((0.325 * (place - 1), 0.03, 0.32, 0.97), projection="3d")
    low, high = span if span[0] < span[1] else (span[0] - 1, span[1] + 1)
    x, y = np.meshgrid(*grid, indexing="ij")
    axes.plot_surface(
        x, y, height, cmap="viridis", vmin=low, vmax=high, linewidth=0.15, edgecolor="#00000050"
    )
    axes.set_title(labels.pop("title"), y=0.94)
    axes.set(zlim=(low, high), facecolor="none", **labels)
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=8, pad=0)
    axes.tick_params(axis="z", pad=3)
    axes.set_box_aspect((4, 4, 3.2), zoom=0.86)
    axes.view_init(elev=24, azim=-56)


def _span(*heights: Reals) -> tuple[float, float]:
    return float(np.min(heights)), float(np.max(heights))


def _points(data: Data) -> dict[str, Reals]:
    b3, b4 = np.meshgrid(data["b3"], data["b4"], indexing="ij")
    return {"b3": b3.ravel(), "b4": b4.ravel()}


def draw_slices(paths: list[Path], shown: PaperFigure, results: Results) -> dict[str, Any]:
    """Draw Figure 2 or 3 into `paths`, and return its data as the columns of a table."""
    cuts = [cut for cut in shown.shows.values() if isinstance(cut, Slice)]
    heights = [results[cut][0]["height"] for cut in cuts]
    first, is_level = results[cuts[0]][0], cuts[0].repeated
    if is_level:
        unit, label = 1e-3, r"noise level $\epsilon_f$ / $10^{-3}$"
    else:
        unit, label = 1, r"objective $\tilde f$"
    span = _span(*(height / unit for height in heights))
    with figure(paths, *_SIZE) as drawing:
        for place, (title, height) in enumerate(zip(shown.shows, heights, strict=True), 1):
            labels = {"xlabel": "$b_3$", "ylabel": "$b_4$", "zlabel": label, "title": f"${title}$"}
            _surface(drawing, place, (first["b3"], first["b4"]), height / unit, span, **labels)
    name = "noise" if is_level else "f"
    return _points(first) | {
        f"{name}_N{cut.samples}": height.ravel() for cut, height in zip(cuts, heights, strict=True)
    }


def _scaled(values: Reals) -> tuple[float, str]:
    """A power of ten as the unit of these values, and the end of an axis label that names it."""
    power = math.floor(math.log10(abs(values).max() or 1))
    return 10.0**power, f" / $10^{{{power}}}$"


def draw_zoom(paths: list[Path], data: Data) -> dict[str, Any]:
    """Draw Figure 4 into `paths`, and return its data as the columns of a table."""
    lu, gmres = data["lu"] - data["centre"], data["gmres"] - data["centre"]
    step, per_step = _scaled(data["offsets"])
    unit, per_unit = _scaled(np.append(lu, gmres))
    grid = data["offsets"] / step, data["offsets"] / step
    across = {"xlabel": rf"$\Delta b_3${per_step}", "ylabel": rf"$\Delta b_4${per_step}"}
    # The bias may dwarf the noise, so each surface has its own offset, on one common scale.
    reach = max(np.ptp(lu), np.ptp(gmres)) / unit / 2
    with figure(paths, *_SIZE) as drawing:
        for place, (title, height) in enumerate({"LU": lu, "GMRES($10^{-6}$)": gmres}.items(), 1):
            middle = np.mean(_span(height)) / unit
            span = middle - reach, middle + reach
            labels = across | {"title": title, "zlabel": rf"$\Delta\tilde f${per_unit}"}
            _surface(drawing, place, grid, height / unit, span, **labels)
        unit, per_unit = _scaled(gmres - lu)
        error = (gmres - lu) / unit
        labels = across | {"title": "GMRES − LU", "zlabel": f"difference{per_unit}"}
        _surface(drawing, 3, grid, error, _span(error), **labels)
    columns = {
        "f_lu": data["lu"],
        "f_gmres": data["gmres"],
        "difference": data["gmres"] - data["lu"],
    }
    return _points(data) | {name: column.ravel() for name, column in columns.items()}
