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
    """The cross-section of what has been written, and its volume in mm³; or None for both."""

    section: Reals | None = None
    volume: float | None = None


def write_part(folder: Path, outline: Reals, thickness: float, flange: Flange) -> Part:
    """Write the `PART_FILES`. What cannot be made is warned of, since the sound is still of use."""
    try:
        ring = section(outline, thickness, flange)
    except InputError as error:
        log.warning("There is no STL or STEP: %s.", error)
        return Part()
    try:
        if flange.bolts:
            flange_faces(ring, flange)
    except InputError as error:
        log.warning("The part has no bolt holes: %s.", error)
        flange = flange._replace(bolts=None)
    stl, step = (folder / name for name in PART_FILES)
    write_stl(ring, stl, flange)
    try:
        write_step(ring, step, flange)
    except SolverError as error:
        log.warning("%s", error)
    return Part(ring, part_volume(ring, flange))
