"""Whether a waveguide of some size can have the coverage that is asked of it."""

from collections.abc import Iterator

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.waveguide.cost import sound_speed
from hornopt.waveguide.definition import WaveguideDefinition

_KEELE = 2.54e7  # Hz · degrees · mm: a mouth loses control of a coverage below this (Keele, 1975)
_PISTON = 2.215  # ka sin θ, where a flat piston's level has fallen by 6 dB
_MARGIN = 1.25  # in frequency or angle, by which a good wall may beat those rules
_FLAT = 0.15  # of its radius: a higher dome spreads its sound more widely than a piston
_HELD = 0.2  # of the coverage: a beamwidth within this of it counts as reached


def hertz(frequency: float) -> str:
    """A frequency to two digits, as "900 Hz" or "1.5 kHz"."""
    rounded = float(f"{frequency:.2g}")
    return f"{rounded / 1000:g} kHz" if rounded >= 1000 else f"{rounded:g} Hz"


def out_of_reach(case: WaveguideDefinition) -> Iterator[str]:
    """A sentence for each dimension that stands in the way of the coverage, by rules of thumb."""
    if case.target.table:
        return
    profile, band, coverage = case.shape.profile, case.band, case.target.coverage
    opening = f"A coverage of {coverage:g}° is out of reach"
    lowest = _KEELE / (coverage * 2 * profile.mouth)
    if lowest > _MARGIN * band.low:
        needed = profile.mouth * lowest / band.low
        yield (
            f"{opening} below about {hertz(lowest)}: the mouth is too small, and the beam will be "
            f"wider there. The whole band needs a mouth radius of {needed:.0f} mm."
        )
    sine = np.sin(np.radians(min(coverage, 180) / 2))
    speed = sound_speed(case.random_inputs.nominal[0])
    highest = _PISTON * 1000 * speed / (2 * np.pi * profile.throat * sine)
    if _MARGIN * highest < band.high and case.geometry.dome_height < _FLAT * profile.throat:
        needed = profile.throat * highest / band.high
        yield (
            f"{opening} above about {hertz(highest)}: the throat is too wide, and the beam will be "
            f"narrower there. The whole band needs a throat radius of {needed:.1f} mm."
        )
    cone = 2 * profile.cone_angle
    if case.is_convex and coverage > _MARGIN * cone and lowest < band.high:
        yield (
            f"{opening} above about {hertz(max(lowest, band.low))}: the horn is too deep, since "
            f"the cone from throat to mouth spans only {cone:.0f}°. Shorten the horn, or widen the "
            "mouth."
        )


def coverage_in_words(frequencies: Reals, beamwidths: Reals, wanted: float | None) -> str:
    """The range of a design's beamwidth, and where it is far from any that is `wanted`."""
    widths = np.nan_to_num(beamwidths, nan=np.inf)  # the level never falls by 6 dB
    least, middle, most = np.quantile(widths, [0, 0.5, 1], method="nearest")
    if np.isfinite(most):
        text = f"median {middle:.0f}°, from {least:.0f}° to {most:.0f}°"
    elif np.isfinite(least):
        text = f"median {middle:.0f}°, " * bool(np.isfinite(middle))
        text += f"minimum {least:.0f}°; in part of the band the level never falls by 6 dB"
    else:
        text = "the level never falls by 6 dB"
    if wanted is None:
        return text
    sides = np.sign(widths - wanted) * (abs(widths / wanted - 1) > _HELD)
    runs = np.split(np.arange(sides.size), np.flatnonzero(np.diff(sides)) + 1)
    misses = [
        f"{'wider' if sides[run[0]] > 0 else 'narrower'} {_where(frequencies, run)}"
        for run in runs
        if sides[run[0]]
    ]
    verdict = (
        f"more than {_HELD:.0%} {', and '.join(misses)}"
        if misses
        else f"within {_HELD:.0%} of the target throughout"
    )
    return f"{text}; the target is {wanted:g}°, and the beam is {verdict}"


def _where(frequencies: Reals, run: np.ndarray) -> str:
    first, last = (hertz(frequencies[row]) for row in run[[0, -1]])
    if run.size == frequencies.size:
        return "throughout"
    if run[0] == 0:
        return f"below {last}"
    if run[-1] == frequencies.size - 1:
        return f"above {first}"
    return f"at {first}" if first == last else f"from {first} to {last}"
