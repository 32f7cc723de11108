"""The pictures that horn designers read. Of several horns the last is blue, and the others grey."""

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
from hornopt.waveguide.axisymmetric.air import source_points
from hornopt.waveguide.axisymmetric.radiation import Response
from hornopt.waveguide.exports import sound_pressures

_FLOOR = -30  # dB; the lowest level that is shown
_POLAR_CURVES = 6  # frequencies in a polar plot, at most
_FEW_FREQUENCIES = 20  # a curve with fewer marks each of them


class Shown(NamedTuple):
    """A horn to draw.

    Attributes
    ----------
    label
        Its name in legends and titles.
    outline
        Rows (x, r) in mm.
    response
        Its response without errors.
    varied
        Its responses at random samples, whose range is drawn as a band.
    section
        The cross-section of the printed part, if there is one.
    dome
        The height of its source, in mm.
    """

    label: str
    outline: Reals
    response: Response
    varied: Sequence[Response] = ()
    section: Reals | None = None
    dome: float = 0.0


def _hertz(frequency: float, position: int = 0) -> str:
    """A frequency as "500" or "1.5k". Matplotlib's formatters pass the tick's `position` too."""
    return f"{frequency / 1000:.3g}k" if frequency >= 999.5 else f"{frequency:.3g}"


def _over_frequency(axes: Axes, frequencies: Reals) -> None:
    """Make the horizontal axis a logarithmic one over these frequencies."""
    axes.set(xscale="log", xlabel="frequency (Hz)")
    decades = np.ptp(np.log10(frequencies))
    if decades:
        axes.set_xlim(frequencies.min(), frequencies.max())
    ticks = (1, 2, 5) if decades > 1.5 else (1, 1.5, 2, 3, 5, 7) if decades > 0.6 else None
    axes.xaxis.set_major_locator(LogLocator(subs=ticks or (1, 1.2, 1.5, 2, 2.5, *range(3, 10))))
    axes.xaxis.set_major_formatter(FuncFormatter(_hertz))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _colours(horns: Sequence[Shown]) -> list[str]:
    return [GREY] * (len(horns) - 1) + [BLUE]


def draw_profile(path: Path, horns: Sequence[Shown]) -> None:
    """Draw the outlines on both sides of the axis, with the last horn's source, baffle and part."""
    outline, section = horns[-1].outline, horns[-1].section
    width, height = np.ptp(outline[:, 0]), 2.3 * outline[:, 1].max()
    with figure(path, 7.2, float(np.clip(6 * height / (width or height), 2.6, 6.4))) as drawing:
        axes = drawing.subplots()
        for side in (1, -1):
            is_named = side > 0  # so that the legend has each thing once
            for horn, colour in zip(horns, _colours(horns), strict=True):
                line = "-" if colour == BLUE else "--"
                label = horn.label if is_named else ""
                axes.plot(*(horn.outline * [1, side]).T, line, color=colour, label=label)
            if section is not None:
                label = "the printed part" if is_named else ""
                axes.fill(*(section * [1, side]).T, color=BLUE, alpha=0.25, lw=0, label=label)
            if (r := outline[-1, 1]) > 0:
                ends = side * np.array([r, max(r, height / 2)])
                label = "baffle" if is_named else ""
                axes.plot(outline[[-1, -1], 0], ends, color="black", label=label)
        half = source_points(outline[0], dome := horns[-1].dome)
        source = np.vstack([half[::-1], half * [1, -1]])
        axes.plot(*source.T, color=VERMILION, lw=3, label="dome" if dome else "piston")
        axes.axhline(0, color=GREY, linestyle="-.", linewidth=0.6)
        axes.set(xlabel="$x$ (mm)", ylabel="$r$ (mm)")
        axes.set_aspect("equal", "datalim")
        axes.grid()
        drawing.legend(loc="outside lower center", ncols=5)


def draw_polar_map(
    path: Path, frequencies: Reals, horns: Sequence[Shown], half: float | None
) -> None:
    """Draw each horn's level over frequency and angle, with the target's half-angle if given."""
    widest = horns[-1].response.widest
    angles = np.linspace(-widest, widest, 361)
    with figure(path, 1.6 + 4.6 * len(horns), 4.2) as drawing:
        panels = drawing.subplots(1, len(horns), sharey=True, squeeze=False)[0]
        for axes, horn in zip(panels, horns, strict=True):
            level = horn.response.level(angles).T.clip(_FLOOR - 1)
            steps = np.arange(_FLOOR - 0.5, 4)
            filled = axes.contourf(frequencies, angles, level, steps, cmap="viridis", extend="both")
            if level.min() < -6:
                axes.contour(frequencies, angles, level, [-6], colors="black", linestyles="-")
            if half:
                for angle in (half, -half):
                    axes.axhline(angle, color=VERMILION, linestyle="--", linewidth=1)
            _over_frequency(axes, frequencies)
            axes.set(title=horn.label, yticks=np.linspace(-widest, widest, 7))
        panels[0].set_ylabel("angle from the axis (°)")
        drawing.colorbar(filled, ax=panels, label="level (dB)", ticks=np.arange(_FLOOR, 4, 6))
        keys = [Line2D([], [], color="black", label="$-6$ dB")]
        if half:
            keys.append(Line2D([], [], color=VERMILION, ls="--", label="target"))
        drawing.legend(handles=keys, loc="outside lower center", ncols=2)


def draw_response(path: Path, frequencies: Reals, horns: Sequence[Shown]) -> None:
    """Draw each horn's sound pressure level over frequency: on the axis, and every 10° to 90°."""
    angles = np.arange(0, 91.0, 10)
    levels = [20 * np.log10(abs(sound_pressures(frequencies, angles, h.response))) for h in horns]
    top = max(each.max() for each in levels) + 2
    shades = ["black", *colormaps["viridis"](np.linspace(0.1, 0.95, angles.size - 1))]
    with figure(path, 2.2 + 4.3 * len(horns), 4.4) as drawing:
        panels = drawing.subplots(1, len(horns), sharey=True, squeeze=False)[0]
        for axes, horn, level in zip(panels, horns, levels, strict=True):
            for angle, curve, shade in zip(angles, level.T, shades, strict=True):
                axes.plot(
                    frequencies, curve, color=shade, lw=1 if angle else 2, label=f"{angle:g}°"
                )
            _over_frequency(axes, frequencies)
            axes.set(title=horn.label, ylim=(min(top + _FLOOR - 10, level[:, 0].min() - 6), top))
            axes.grid()
        panels[0].set_ylabel("dB SPL at 1 m, for a source at 0.1 m/s")
        drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")


def draw_polars(path: Path, frequencies: Reals, horns: Sequence[Shown]) -> None:
    """Draw each horn's level against angle, at a few frequencies across the band."""
    widest = horns[-1].response.widest
    angles = np.linspace(-widest, widest, 721)
    rows = np.unique(np.linspace(0, frequencies.size - 1, _POLAR_CURVES).round().astype(int))
    first_spoke = -widest if widest <= 90 else -widest + 30  # -180° would overprint 180°
    with figure(path, 1.2 + 4.2 * len(horns), 5) as drawing:
        panels = drawing.subplots(1, len(horns), squeeze=False, subplot_kw={"polar": True})[0]
        for axes, horn in zip(panels, horns, strict=True):
            levels = horn.response.level(angles)[rows].clip(_FLOOR)
            shades = colormaps["viridis"](np.linspace(0.85, 0, rows.size))
            for frequency, level, shade in zip(frequencies[rows], levels, shades, strict=True):
                label = f"{_hertz(frequency)}Hz" if horn is horns[-1] else ""
                axes.plot(np.radians(angles), level, color=shade, label=label)
            top = max(each.response.level(angles)[rows].max() for each in horns)
            axes.set(thetamin=-widest, thetamax=widest, theta_direction=-1, title=horn.label)
            axes.set_thetagrids(np.arange(first_spoke, widest + 1, 30))
            axes.set(rlim=(_FLOOR, max(top, 2) + 1), rticks=np.arange(_FLOOR + 6, 1, 6))
            axes.tick_params(labelsize=8)
        drawing.legend(loc="outside lower center", ncols=6, title="level (dB) against angle")


def _curves(
    axes: Axes, frequencies: Reals, horns: Sequence[Shown], of: Callable[[Response], Reals]
) -> None:
    """Plot one quantity `of` each horn's response over frequency, with its band of samples."""
    for horn, colour in zip(horns, _colours(horns), strict=True):
        marker = "." if frequencies.size < _FEW_FREQUENCIES else ""
        axes.plot(frequencies, of(horn.response), color=colour, marker=marker, label=horn.label)
        if horn.varied:
            values = np.array([of(each) for each in horn.varied])
            label = f"range over {len(values)} samples of the tolerances" if colour == BLUE else ""
            band = np.fmin.reduce(values), np.fmax.reduce(values)
            axes.fill_between(frequencies, *band, color=colour, alpha=0.25, lw=0, label=label)
    _over_frequency(axes, frequencies)
    axes.grid()


def draw_directivity(
    path: Path, frequencies: Reals, horns: Sequence[Shown], half: float | None
) -> None:
    """Draw the directivity index and the beamwidth, with twice the target's half-angle if given."""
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
    """Draw the throat's resistance, reactance and |R| over frequency."""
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
    """Draw every picture into `folder`; with one frequency, only the profile and the polars.

    The frequencies must rise. `half` is the target's half-angle in degrees, if it has one.
    """
    draw_profile(folder / "profile.png", horns)
    draw_polars(folder / "polars.png", frequencies, horns)
    if frequencies.size > 1:
        draw_response(folder / "response.png", frequencies, horns)
        draw_polar_map(folder / "polar-map.png", frequencies, horns, half)
        draw_directivity(folder / "directivity.png", frequencies, horns, half)
        draw_impedance(folder / "impedance.png", frequencies, horns)
