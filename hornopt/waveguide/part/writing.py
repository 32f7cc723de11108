"""Writes the part's two files, and says what is amiss with them."""

import logging
from pathlib import Path
from typing import NamedTuple

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, SolverError
from hornopt.waveguide.part.section import Flange, section
from hornopt.waveguide.part.solids import flange_faces, part_volume, write_step, write_stl

log = logging.getLogger(__name__)

PART_FILES = "waveguide.stl", "waveguide.step"


class Part(NamedTuple):
    """What has been written.

    Attributes
    ----------
    section, volume
        Its cross-section, and its volume in mm³; both None if there is no part.
    faults
        A sentence for each thing that was asked for and is missing.
    """

    section: Reals | None
    volume: float | None
    faults: list[str]


def write_part(folder: Path, outline: Reals, thickness: float, flange: Flange) -> Part:
    """Write the `PART_FILES`. What cannot be made is warned of, since the sound is still of use."""
    part = _written(folder, outline, thickness, flange)
    for fault in part.faults:
        log.warning("%s", fault)
    return part


def _written(folder: Path, outline: Reals, thickness: float, flange: Flange) -> Part:
    try:
        ring, faults = section(outline, thickness, flange), []
    except InputError as error:
        return Part(None, None, [f"No STL or STEP file was written: {error}."])
    try:
        if flange.bolts:
            flange_faces(ring, flange)
    except InputError as error:
        faults.append(f"The part has no bolt holes: {error}.")
        flange = flange._replace(bolts=None)
    stl, step = (folder / name for name in PART_FILES)
    write_stl(ring, stl, flange)
    try:
        write_step(ring, step, flange)
    except SolverError as error:
        faults.append(str(error))
    return Part(ring, part_volume(ring, flange), faults)
