"""A response as files: a table for spreadsheets, and FRD for crossover programs."""

from pathlib import Path

import numpy as np

from hornopt.core.arrays import Complexes, Reals
from hornopt.files.atomic import write_text
from hornopt.files.tables import write_table
from hornopt.waveguide.axisymmetric.radiation import Response

_VELOCITY = 0.1  # of the piston, in m/s r.m.s.
_BULK_MODULUS = 1.4 * 101_325  # ρc² of air at sea level, in Pa
_REFERENCE_PRESSURE = 2e-5  # Pa, at 0 dB SPL
_ANGLE_STEP = 5  # degrees


def default_angles(response: Response) -> Reals:
    """Every 5°, from the axis to the widest angle at which there is sound."""
    return np.arange(0, response.widest + 1, _ANGLE_STEP)


def write_outline(path: Path, outline: Reals) -> None:
    """Write an outline as a table in mm, which `read_outline` reads back."""
    write_table(path, {"x [mm]": outline[:, 0].round(9), "r [mm]": outline[:, 1].round(9)})


def write_response(path: Path, frequencies: Reals, angles: Reals, response: Response) -> None:
    """Write the response as a table, with a row a frequency and a column for each angle's level."""
    columns = {
        "frequency": frequencies,
        "impedance_real": response.impedance.real,
        "impedance_imag": response.impedance.imag,
        "reflection_abs": abs(response.reflection),
        "directivity_index": response.directivity_index,
        "beamwidth": response.beamwidth,
    }
    levels = zip(angles, response.level(angles).T, strict=True)
    write_table(path, columns | {f"level_{angle:g}": level for angle, level in levels})


def _sound_speed(frequencies: Reals, response: Response) -> float:
    """That at which the response was found, in m/s."""
    return float(2 * np.pi * frequencies[0] / response.k[0] / 1000)


def sound_pressures(frequencies: Reals, angles: Reals, response: Response) -> Complexes:
    """The pressure at 1 m over that of 0 dB SPL, for a source at 0.1 m/s; a row a frequency."""
    speed = _sound_speed(frequencies, response)
    # The far field, in m, is the pressure at 1 m in units of ρcv.
    pascals = response.far_field(angles) / 1000 * _BULK_MODULUS / speed * _VELOCITY
    return np.asarray(pascals / _REFERENCE_PRESSURE)


def write_frd(
    folder: Path, frequencies: Reals, angles: Reals, response: Response, dome: float
) -> None:
    """Write an FRD file into `folder` for each of the angles that is not behind a baffle.

    Its rows are Hz, dB SPL at 1 m, and the phase in degrees, with rising frequency.
    """
    source = f"a dome of {dome:g} mm" if dome else "a flat piston"
    rising = np.unique(frequencies, return_index=True)[1]
    speed = _sound_speed(frequencies, response)
    heard = angles[abs(angles) <= response.widest]
    pressures = sound_pressures(frequencies, heard, response)[rising]
    for angle, pressure in zip(heard, pressures.T, strict=True):
        levels = 20 * np.log10(abs(pressure))
        rows = zip(frequencies[rising], levels, np.angle(pressure, deg=True), strict=True)
        lines = [
            f"* Simulated by hornopt, {angle:g} degrees from the axis, at c = {speed:.1f} m/s",
            "* The far field, as dB SPL at 1 m from the axis at the horn's front",
            f"* Drive: {source} in the throat, at {_VELOCITY:g} m/s rms at every frequency",
            "* The time of flight over that 1 m is removed; a delay makes the phase fall",
            "* Hz\tdB\tdegrees",
            *(f"{f:.9g}\t{level:.4f}\t{phase:.3f}" for f, level, phase in rows),
        ]
        write_text(folder / f"waveguide hor {angle:g}.frd", "\n".join(lines) + "\n")
