"""A response as files: a table for spreadsheets, and FRD for crossover programs."""

from pathlib import Path

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.files.atomic import write_text
from hornopt.files.tables import write_table
from hornopt.waveguide.axisymmetric.radiation import Response

_VELOCITY = 0.1  # m/s, r.m.s.
_GAS = 1.4 * 101_325  # ρc², in Pa, at sea level
_AUDIBLE = 2e-5  # Pa


def default_angles(response: Response) -> Reals:
    return np.arange(0, response.widest + 1, 5)


def write_outline(path: Path, outline: Reals) -> None:
    write_table(path, {"x [mm]": outline[:, 0].round(6), "r [mm]": outline[:, 1].round(6)})


def write_sweep(path: Path, frequencies: Reals, angles: Reals, response: Response) -> None:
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


def write_frd(folder: Path, frequencies: Reals, angles: Reals, response: Response) -> None:
    """One file an angle, of those at which anything is heard."""
    rising = np.unique(frequencies, return_index=True)[1]
    speed = 2 * np.pi * frequencies[0] / response.k[0] / 1000
    heard = angles[abs(angles) <= response.widest]
    pressures = response.far_field(heard)[rising] / 1000 * _GAS / speed * _VELOCITY
    for angle, pressure in zip(heard, pressures.T, strict=True):
        columns = (
            frequencies[rising],
            20 * np.log10(abs(pressure) / _AUDIBLE),
            np.angle(pressure, True),
        )
        lines = [
            f"* Simulated by hornopt, {angle:g} degrees from the axis, at c = {speed:.1f} m/s",
            "* The far field, as dB SPL at 1 m from the axis at the horn's front",
            f"* Drive: a flat piston in the throat, at {_VELOCITY:g} m/s rms at every frequency",
            "* The time of flight over that 1 m is removed; a delay makes the phase fall",
            "* Hz\tdB\tdegrees",
            *(
                f"{f:.9g}\t{level:.4f}\t{phase:.3f}"
                for f, level, phase in zip(*columns, strict=True)
            ),
        ]
        write_text(folder / f"waveguide hor {angle:g}.frd", "\n".join(lines) + "\n")
