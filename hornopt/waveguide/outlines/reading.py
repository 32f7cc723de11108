"""A user's table as an outline."""

import logging
from pathlib import Path

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.files.tables import Table, read_table
from hornopt.waveguide.axisymmetric.air import check_outline
from hornopt.waveguide.axisymmetric.polyline import without_repeats
from hornopt.waveguide.outlines import programs
from hornopt.waveguide.outlines.headings import Headings, find_columns
from hornopt.waveguide.outlines.roughness import smoothed
from hornopt.waveguide.outlines.words import AREA, DIAMETER

log = logging.getLogger(__name__)

MAX_POINTS = 20_000
_SUSPECT_THROAT = 0.5  # mm; a smaller radius suggests that the table is in another unit


def read_outline(path: Path, tolerance: float | None = None) -> Reals:
    """The outline in a user's table, as rows (x, r) in mm from the throat's rim.

    docs/reference/tables.md gives the format. The outline is simplified within the `tolerance`,
    in mm; with None, only if it is rough.

    Raises
    ------
    InputError
        If the columns or their unit are unclear, or the points run backwards or bound no air.
    """
    table = read_table(path, MAX_POINTS, has_columns=True)
    points = _points(table)
    try:
        outline, stray = smoothed(_from_the_rim(points), tolerance)
        check_outline(outline)
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None
    if stray:
        log.warning(
            f"{table.name}: its {len(points):,} rows are simplified to {len(outline)}, within a "
            f"tolerance of {stray:.2g} mm."
        )
    if outline[0, 1] < _SUSPECT_THROAT:
        log.warning(
            "The throat's radius is only %.3g mm; if that is wrong, name the unit in the file's "
            "header.",
            outline[0, 1],
        )
    if outline[:, 1].max() == outline[0, 1] > outline[outline[:, 0].argmax(), 1] > 0:
        log.warning(
            "%s is widest at its first row, which is read as the throat; check the order of the "
            "rows.",
            table.name,
        )
    return outline


def _points(table: Table) -> Reals:
    headings = Headings.of(table)
    if programs.is_in_space(table, headings):
        return programs.profiles_in_space(table, headings)
    if programs.is_in_pieces(table) and (headings.is_openwind or not table.headers):
        return programs.pieces(table, headings)
    axial, across, measure, units = find_columns(table, headings)
    x, size = table.numbers([axial, across]).T
    if measure == AREA:
        size = np.sign(size) * np.sqrt(abs(size) / np.pi)
    return np.column_stack([x, size / 2 if measure == DIAMETER else size]) * units


def _from_the_rim(points: Reals) -> Reals:
    """Without repeated points or the throat's centre."""
    points = without_repeats(points)
    if len(points) > 1 and points[0, 1] == 0 and points[0, 0] == points[1, 0]:
        points = points[1:]
    steps = np.diff(points, axis=0)
    if points[-1, 1] > 0 and points[-1, 0] < points[0, 0] and (steps[:, 0] <= 0).all():
        raise InputError(
            "x decreases along the whole outline. List the points from the throat, with x "
            "increasing towards the mouth."
        )
    return points
