"""The pictures that horn designers read. Of several horns, the last is the one that matters."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from hornopt.core.arrays import Reals
from hornopt.studies.style import BLUE, GREY, VERMILION, figure
from hornopt.waveguide.axisymmetric.radiation import Response

_FLOOR = -30  # dB


class Shown(NamedTuple):
    """`varied` are its responses at random samples, and `section` is the printed part."""

    label: str
    outline: Reals
    response: Response
    varied: Sequence[Response] = ()
    section: Reals | None = None


def _hertz(frequency: float, position: int = 0) -> str:
    return f"{frequency / 1000:.3g}k" if frequency >= 999.5 else f"{frequency:.3g}"


def _over_frequency(axes: Axes, frequencies: Reals) -> None:
    axes.set(xscale="log", xlabel="frequency (Hz)")
    decades = np.ptp(np.log10(frequencies))
    if decades:
        axes.set_xlim(frequencies.min(), frequencies.max())
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades > 0.6 else "all"))
    axes.xaxis.set_major_formatter(FuncFormatter(_hertz))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _colours(horns: Sequence[Shown]) -> list[str]:
    return [GREY] * (len(horns) - 1) + [BLUE]


def draw_profile(path: Path, horns: Sequence[Shown]) -> None:
    outline, section = horns[-1].outline, horns[-1].section
    width, height = np.ptp(outline[:, 0]), 2.3 * outline[:, 1].max()
    with figure(path, 7.2, float(np.clip(6 * height / (width or height), 2.6, 6.4))) as drawing:
        axes = drawing.subplots()
        for side in (1, -1):
            for horn, colour in zip(horns, _colours(horns), strict=True):
                line = "-" if colour == BLUE else "--"
                label = horn.label * (side > 0)
                axes.plot(*(horn.outline * [1, side]).T, line, color=colour, label=label)
            if section is not None:
                label = "the printed part" * (side > 0)
                axes.fill(*(section * [1, side]).T, color=BLUE, alpha=0.25, lw=0, label=label)
            if (r := outline[-1, 1]) > 0:
                ends = side * np.array([r, max(r, height / 2)])
                axes.plot(outline[[-1, -1], 0], ends, color="black", label="baffle" * (side > 0))
        axes.plot(
            outline[[0, 0], 0],
            outline[0, 1] * np.array([1, -1]),
            color=VERMILION,
            lw=3,
            label="piston",
        )
        axes.axhline(0, color=GREY, linestyle="-.", linewidth=0.6)
        axes.set(xlabel="$x$ (mm)", ylabel="$r$ (mm)")
        axes.set_aspect("equal", "datalim")
        axes.grid()
        drawing.legend(loc="outside lower center", ncols=5)


def draw_polar_map(
    path: Path, frequencies: Reals, horns: Sequence[Shown], half: float | None
) -> None:
    widest = horns[-1].response.widest
    angles = np.linspace(-widest, widest, 361)
    with figure(path, 1.6 + 4.6 * len(horns), 4.2) as drawing:
        panels = drawing.subplots(1, len(horns), sharey=True, squeeze=False)[0]
        for axes, horn in zip(panels, horns, strict=True):
            level = horn.response.level(angles).T.clip(_FLOOR - 1)
            filled = axes.contourf(
                frequencies,
                angles,
                level,
                np.arange(_FLOOR - 0.5, 4),
                cmap="viridis",
                extend="both",
            )
            if level.min() < -6:
                axes.contour(frequencies, angles, level, [-6], colors="black", linestyles="-")
            for angle in (half, -half) if half else ():
                axes.axhline(angle, color=VERMILION, linestyle="--", linewidth=1)
            _over_frequency(axes, frequencies)
            axes.set(title=horn.label, yticks=np.linspace(-widest, widest, 7))
        panels[0].set_ylabel("angle from the axis (°)")
        drawing.colorbar(filled, ax=panels, label="level (dB)", ticks=np.arange(_FLOOR, 4, 6))
        keys = [Line2D([], [], color="black", label="$-6$ dB")]
        keys += [Line2D([], [], color=VERMILION, ls="--", label="target")] * bool(half)
        drawing.legend(handles=keys, loc="outside lower center", ncols=2)


def draw_polars(path: Path, frequencies: Reals, horns: Sequence[Shown]) -> None:
    widest = horns[-1].response.widest
    angles = np.linspace(-widest, widest, 721)
    rows = np.unique(np.linspace(0, frequencies.size - 1, 6).round().astype(int))
    with figure(path, 1.2 + 4.2 * len(horns), 5) as drawing:
        panels = drawing.subplots(1, len(horns), squeeze=False, subplot_kw={"polar": True})[0]
        for axes, horn in zip(panels, horns, strict=True):
            levels = horn.response.level(angles)[rows].clip(_FLOOR)
            shades = colormaps["viridis"](np.linspace(0.85, 0, rows.size))
            for frequency, level, shade in zip(frequencies[rows], levels, shades, strict=True):
                label = f"{_hertz(frequency)}Hz" * (horn is horns[-1])
                axes.plot(np.radians(angles), level, color=shade, label=label)
            top = max(each.response.level(angles)[rows].max() for each in horns)
            axes.set(thetamin=-widest, thetamax=widest, theta_direction=-1, title=horn.label)
            axes.set_thetagrids(np.arange(-widest + 30 * (widest > 90), widest + 1, 30))
            axes.set(rlim=(_FLOOR, max(top, 2) + 1), rticks=np.arange(_FLOOR + 6, 1, 6))
            axes.tick_params(labelsize=8)
        drawing.legend(loc="outside lower center", ncols=6, title="level (dB) against angle")


def _curves(
    axes: Axes, frequencies: Reals, horns: Sequence[Shown], of: Callable[[Response], Reals]
) -> None:
    for horn, colour in zip(horns, _colours(horns), strict=True):
        marker = "." * (frequencies.size < 20)
        axes.plot(frequencies, of(horn.response), color=colour, marker=marker, label=horn.label)
        if horn.varied:
            values = np.array([of(each) for each in horn.varied])
            label = f"range of {len(values)} samples of the tolerances" * (colour == BLUE)
            band = np.fmin.reduce(values), np.fmax.reduce(values)
            axes.fill_between(frequencies, *band, color=colour, alpha=0.25, lw=0, label=label)
    _over_frequency(axes, frequencies)
    axes.grid()


def draw_directivity(
    path: Path, frequencies: Reals, horns: Sequence[Shown], half: float | None
) -> None:
    with figure(path, 9.6, 3.9) as drawing:
        index, width = drawing.subplots(1, 2)
        _curves(index, frequencies, horns, lambda response: response.directivity_index)
        _curves(width, frequencies, horns, lambda response: response.beamwidth)
        if half:
            width.axhline(2 * half, color=VERMILION, linestyle="--", linewidth=1, label="target")
        index.set_ylabel("directivity index (dB)")
        width.set(ylabel="beamwidth at $-6$ dB (°)", ylim=(0, None))
        drawing.legend(*width.get_legend_handles_labels(), loc="outside lower center", ncols=4)


def draw_impedance(path: Path, frequencies: Reals, horns: Sequence[Shown]) -> None:
    parts: dict[str, Callable[[Response], Reals]] = {
        "resistance Re $Z$": lambda response: response.impedance.real,
        "reactance Im $Z$": lambda response: response.impedance.imag,
        "reflection $|R|$": lambda response: np.abs(response.reflection),
    }
    with figure(path, 9.6, 3.5) as drawing:
        for axes, (name, part) in zip(drawing.subplots(1, 3), parts.items(), strict=True):
            _curves(axes, frequencies, horns, part)
            axes.set_ylabel(name)
        drawing.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def draw_all(folder: Path, frequencies: Reals, horns: Sequence[Shown], half: float | None) -> None:
    """The frequencies must rise. `half` is the target's half-angle, if it has one."""
    draw_profile(folder / "profile.png", horns)
    draw_polars(folder / "polars.png", frequencies, horns)
    if frequencies.size > 1:
        draw_polar_map(folder / "polar-map.png", frequencies, horns, half)
        draw_directivity(folder / "directivity.png", frequencies, horns, half)
        draw_impedance(folder / "impedance.png", frequencies, horns)
