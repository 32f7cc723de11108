"""The outlines that two other programs write: Ath's profiles, and openwind's main bore."""

import logging
from itertools import pairwise

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.files.cells import to_number
from hornopt.files.tables import Table
from hornopt.waveguide.outlines.headings import Headings, stated_units
from hornopt.waveguide.outlines.words import DIAMETER, METRE, SYMBOLS

log = logging.getLogger(__name__)

_CM = 10.0  # mm
_ROUND = 2e-3  # of the largest radius, by which profiles may differ, and each stray from its plane
_SUSPECT_THROAT = 60  # mm; a larger radius suggests that an export is in mm already
_CONES = ("linear", "cone")  # openwind's words for a straight piece


def is_in_space(table: Table, headings: Headings) -> bool:
    """Whether the rows are points (x, y, z): so named, or with no names and in blocks or by ";"."""
    names = [own[:1] for own in headings.columns]
    if len(names) != 3:
        return False
    has_blocks = any(b.line > a.line + 1 for a, b in pairwise(table.rows))
    return names == [["x"], ["y"], ["z"]] or (
        not any(names) and (has_blocks or table.delimiter == ";")
    )


def profiles_in_space(table: Table, headings: Headings) -> Reals:
    """The outline in mm from a block of points for each profile, with z along the axis.

    Raises
    ------
    InputError
        If a block is no profile, or the horn is not round.
    """
    units = stated_units(headings, (0, 1, 2), table.name)
    points = table.numbers([0, 1, 2]) * [unit or next(filter(None, units), _CM) for unit in units]
    rows = np.column_stack([points[:, 2], np.hypot(points[:, 0], points[:, 1])])
    margin = _ROUND * rows[:, 1].max()
    # Blank lines get lost or added, so a profile begins where the points are back at the throat.
    offsets = abs(rows - rows[0])
    is_at_start, is_far = offsets.max(axis=1) <= margin, 2 * offsets[:, 0] > offsets[:, 0].max()
    is_back = (is_at_start[1:] > is_at_start[:-1]) | (is_far[:-1] & (offsets[1:, 0] <= margin))
    first, *others = profiles = np.split(rows, np.flatnonzero(is_back) + 1)
    if any(each.shape != first.shape or abs(each - first).max() > margin for each in others):
        mouths = [each[each[:, 0].argmax(), 1] for each in profiles]
        raise InputError(
            f"{table.name}: the horn is not round, since its profiles differ; they end at radii "
            f"from {min(mouths):.4g} to {max(mouths):.4g} mm. Only round horns are modelled."
        )
    across = points[: len(first), :2]
    outermost = across[first[:, 1].argmax()]
    if abs(across @ [outermost[1], -outermost[0]]).max() > margin * first[:, 1].max():
        raise InputError(
            f"{table.name}: these points x, y, z do not run along the wall from the throat. Export "
            "the profiles, not the slices; or give two columns, x and r."
        )
    unit = SYMBOLS[next(filter(None, units), _CM)]
    log.info(f"{table.name} is read as Ath's profiles: x, y, z in {unit}, with z along the axis.")
    if not any(units) and first[0, 1] > _SUSPECT_THROAT:
        log.warning(
            "%s is read in cm, the unit that Ath writes; if the file is in mm, add a line '# in "
            "mm'.",
            table.name,
        )
    return first


def is_in_pieces(table: Table) -> bool:
    """Whether the rows are openwind's pieces: two positions, two radii, and a kind."""
    cells = table.rows[0].cells
    return [to_number(cell) is not None for cell in cells[:5]] == [True] * 4 + [False]


def pieces(table: Table, headings: Headings) -> Reals:
    """The outline in mm from those, if all are straight."""
    for row in table.rows:
        if (kind := "".join(row.cells[4:5])).lower() not in _CONES:
            raise table.error(
                row,
                f"'{kind}' is not a straight piece, and only straight pieces are supported; write "
                "the bore as rows x, r.",
            )
    unit, measure = headings.unit(table.name) or METRE, headings.measure(set(), table.name)
    log.info(f"{table.name} is read as openwind's pieces, with the {measure} in {SYMBOLS[unit]}.")
    x0, x1, r0, r1 = table.numbers(range(4)).T * unit
    share = 0.5 if measure == DIAMETER else 1
    return np.column_stack([x0, share * r0, x1, share * r1]).reshape(-1, 2)
