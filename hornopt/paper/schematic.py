"""Figure 1: the horn, drawn from the boundary of its own mesh."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from hornopt.core.arrays import Reals
from hornopt.horn.case import Case
from hornopt.horn.mesh.motion import HornMesh
from hornopt.studies.style import BLUE, GREEN, GREY, ORANGE, VERMILION, figure

# The label, colour and line width of each of the mesh's boundaries.
_BOUNDARIES = {
    "inlet": ("inlet", VERMILION, 3.0),
    "upper_wall": ("upper wall, impedance $z_u$", BLUE, 2.0),
    "lower_wall": ("lower wall, impedance $z_l$", GREEN, 2.0),
    "radiation": ("radiation boundary", ORANGE, 2.0),
}


def draw_schematic(paths: list[Path], case: Case, mesh: HornMesh) -> dict[str, Any]:
    """Draw Figure 1 into `paths`, and return the boundary's segments as the columns of a table."""
    points = mesh.points(case.start)
    segments = {name: points[mesh.triangles.edges(name)] for name in _BOUNDARIES}
    with figure(paths, 9.6, 4.4) as drawing:
        domain, horn = drawing.subplots(1, 2, width_ratios=[2, 3])
        domain.triplot(*points.T, mesh.triangles.cells[:, :3], color="#bbbbbb", linewidth=0.15)
        _draw_boundaries(domain, segments, is_overview=True)
        _draw_boundaries(horn, segments, is_overview=False)
        _draw_design(horn, case)
        drawing.legend(loc="outside lower center", ncols=5, fontsize=9, columnspacing=1.2)
    names = [name for name, ends in segments.items() for _ in ends]
    ends = np.concatenate(list(segments.values())).reshape(-1, 4).T
    return {"boundary": names} | dict(zip(("x0", "y0", "x1", "y1"), ends, strict=True))


def _draw_boundaries(axes: Axes, segments: dict[str, Reals], is_overview: bool) -> None:
    """Draw each boundary in its colour. In the overview they set the limits and the legend."""
    for name, (label, colour, width) in _BOUNDARIES.items():
        lines = LineCollection(
            list(segments[name]), colors=colour, linewidths=width, zorder=3, capstyle="round"
        )
        lines.set_label(label if is_overview else None)
        axes.add_collection(lines, autolim=is_overview)
    axes.set(aspect="equal", xlabel="$x$", ylabel="$y$")


def _draw_design(axes: Axes, case: Case) -> None:
    """Draw the horn at the start, with each design variable and its bounds."""
    start, (lower, upper) = case.start, case.bounds
    stations = case.shape.section_edges[1:-1]
    x, y = case.shape.outline(start)
    axes.fill_between(x, -y, y, color="#f0f0f0", linewidth=0)
    axes.plot(x[[0, -1]], [0, 0], "-.", color=GREY, linewidth=0.7)
    axes.vlines(stations, 0, start, GREY, linewidth=0.7)
    axes.errorbar(
        stations,
        start,
        [start - lower, upper - start],
        fmt="o",
        color="black",
        markersize=3,
        capsize=3,
        zorder=4,
        label="$b_i$ and its bounds",
    )
    stride = 1 + stations.size // 10  # at most ten labels, so that they do not overlap
    for i in range(0, stations.size, stride):
        label = f"$b_{{{i + 1}}}$"
        axes.annotate(label, (stations[i], 0), (0, -11), textcoords="offset points", ha="center")
    margin, top = 0.04 * x[-1], 1.12 * max(y.max(), upper.max())
    axes.set(xlim=(-margin, x[-1] + margin), ylim=(-top, top))
