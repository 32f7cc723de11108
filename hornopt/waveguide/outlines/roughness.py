"""A scanned outline, whose roughness would need far more cells than its sound does."""

import logging
from itertools import pairwise

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.linalg import spsolve

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.waveguide.axisymmetric.polyline import simplified_rows, turns

log = logging.getLogger(__name__)

_FINEST = 0.01  # mm; smaller details are no roughness
# These count wiggles: changes in the sense of the bends.
_ROUGH = 80  # with more, an outline is smoothed unasked
_CALM = 16  # with more, a fit has begun to follow the roughness
_HOPELESS = 600  # with more, it cannot be meshed
_AVERAGED_ROWS, _MOST_PIECES = 40, 4  # in each piece of a segment, at least; and pieces
_STEP = 1.3  # from one tolerance that is tried to the next
_MOST_MM, _MOST_OF_RADIUS = 1.0, 0.15  # by which an outline is moved unasked


def _wiggles(points: Reals) -> int:
    return int(np.count_nonzero(np.diff(np.sign(turns(points))))) if len(points) > 3 else 0


def smoothed(points: Reals, tolerance: float | None) -> tuple[Reals, float]:
    """Fewer points in the place of a rough outline, and the furthest that a row is from them.

    With a `tolerance` in mm, no row is further than that. With None, only a rough outline is
    changed, and by as little as removes the roughness.

    Raises
    ------
    InputError
        If it is too rough to mesh, and that would move it far.
    """
    if tolerance is None and _wiggles(points[simplified_rows(points, _FINEST)]) <= _ROUGH:
        return points, 0.0
    most = tolerance
    if most is None:
        most = min(_MOST_MM, _MOST_OF_RADIUS * points[:-1, 1].min())
    # The fit runs through the middle of the roughness, so it strays about half as far as chords do.
    trial, best = 2 * most, (points, 0.0)
    while trial >= min(_FINEST, most) > 0:
        corners = simplified_rows(points, trial)
        if _wiggles(_fitted(points, corners)) > _CALM and best[1]:
            break
        fitted = _fitted(points, _divided(corners))
        stray = shapely.distance(shapely.points(points), shapely.LineString(fitted)).max()
        if stray <= most and (tolerance or _wiggles(fitted) <= _ROUGH):
            best = fitted, float(stray)
        trial /= _STEP
    if tolerance is None and not best[1] and _wiggles(points) > _HOPELESS:
        raise InputError(
            f"the outline is rough by more than {most:.2g} mm, in too many places to mesh. Allow "
            "smoothing to move the outline further, with --simplify MM or geometry.simplify."
        )
    if tolerance is not None and _wiggles(best[0][simplified_rows(best[0], _FINEST)]) > _HOPELESS:
        log.warning(
            f"The outline is still rough after smoothing within {tolerance:g} mm, so meshing it "
            "may take many minutes. Increase that tolerance, or leave it out."
        )
    return best


def _divided(rows: list[int]) -> list[int]:
    """More corners in long segments, whose sag would otherwise add up to a false echo."""
    pieces = (
        np.linspace(a, b, np.clip((b - a) // _AVERAGED_ROWS, 1, _MOST_PIECES), endpoint=False)
        for a, b in pairwise(rows)
    )
    return [*np.concatenate([*pieces]).astype(int).tolist(), rows[-1]]


def _fitted(points: Reals, rows: list[int]) -> Reals:
    """The corners at these rows, moved so that the line fits all points by least squares."""
    if len(rows) == 2:
        return points[rows]
    shares, segments = np.ones(len(points)), np.full(len(points), len(rows) - 2)
    for segment, (first, last) in enumerate(pairwise(rows)):
        chord = points[last] - points[first]
        shares[first:last] = ((points[first:last] - points[first]) @ chord / (chord @ chord)).clip(
            0, 1
        )
        segments[first:last] = segment
    entries = np.column_stack([1 - shares, shares]).ravel(), (segments[:, None] + [0, 1]).ravel()
    basis = sparse.csr_array((*entries, 2 * np.arange(len(points) + 1)))
    inner, misses = basis[:, 1:-1], points - basis @ points[rows]  # the two ends stay
    moves = spsolve(sparse.csc_array(inner.T @ inner), inner.T @ misses).reshape(-1, 2)
    return points[rows] + np.pad(moves, ((1, 1), (0, 0)))
