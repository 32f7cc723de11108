"""Figure 1: the horn, drawn from the boundary of its own mesh."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from hornopt.horn.case import Case
from hornopt.horn.mesh.motion import HornMesh
from hornopt.studies.style import BLUE, GREEN, GREY, ORANGE, VERMILION, figure

_BOUNDARIES = {
    "inlet": ("inlet", VERMILION, 3.0),
    "upper_wall": ("upper wall, impedance $z_u$", BLUE, 2.0),
    "lower_wall": ("lower wall, impedance $z_l$", GREEN, 2.0),
    "radiation": ("radiation boundary", ORANGE, 2.0),
}


def draw_schematic(paths: list[Path], case: Case, mesh: HornMesh) -> dict[str, Any]:
    shape, start, (lower, upper) = case.shape, case.start, case.bounds
    points, stations = mesh.points(start), shape.section_edges[1:-1]
    segments = {name: points[mesh.triangles.edges(name)] for name in _BOUNDARIES}
    x, y = shape.outline(start)
    with figure(paths, 9.6, 4.4) as drawing:
        domain, horn = drawing.subplots(1, 2, width_ratios=[2, 3])
        domain.triplot(*points.T, mesh.triangles.cells[:, :3], color="#bbbbbb", linewidth=0.15)
        for axes in (domain, horn):
            for name, (label, colour, width) in _BOUNDARIES.items():
                lines = LineCollection(
                    list(segments[name]),
                    colors=colour,
                    linewidths=width,
                    zorder=3,
                    capstyle="round",
                )
                lines.set_label(label if axes is domain else None)
                axes.add_collection(lines, autolim=axes is domain)
            axes.set(aspect="equal", xlabel="$x$", ylabel="$y$")
        horn.fill_between(x, -y, y, color="#f0f0f0", linewidth=0)
        horn.plot(x[[0, -1]], [0, 0], "-.", color=GREY, linewidth=0.7)
        horn.vlines(stations, 0, start, GREY, linewidth=0.7)
        spread = [start - lower, upper - start]
        horn.errorbar(
            stations,
            start,
            spread,
            fmt="o",
            color="black",
            markersize=3,
            capsize=3,
            zorder=4,
            label="$b_i$ and its bounds",
        )
        for i in range(0, stations.size, 1 + stations.size // 10):
            horn.annotate(
                f"$b_{{{i + 1}}}$",
                (stations[i], 0),
                (0, -11),
                textcoords="offset points",
                ha="center",
            )
        margin, top = 0.04 * x[-1], 1.12 * max(y.max(), upper.max())
        horn.set(xlim=(-margin, x[-1] + margin), ylim=(-top, top))
        drawing.legend(loc="outside lower center", ncols=5, fontsize=9, columnspacing=1.2)
    names = [name for name, ends in segments.items() for _ in ends]
    ends = np.concatenate(list(segments.values())).reshape(-1, 4).T
    return {"boundary": names} | dict(zip(("x0", "y0", "x1", "y1"), ends, strict=True))
