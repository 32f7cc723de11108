"""A ring of points (x, r), revolved about the x axis, as STL and STEP files in mm."""

import itertools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import SolverError
from hornopt.fem.meshing import gmsh_model
from hornopt.files.atomic import replacing
from hornopt.waveguide.axisymmetric.polyline import (
    along,
    arc_lengths,
    enclosed_area,
    simplified,
    turns,
)

_TOLERANCE = 0.01  # mm by which the STL's facets may stray from the surface
_QUARTER_FACETS = 45, 180  # the fewest and the most in a quarter of a turn
_STRAIGHT = 1e-6  # mm by which points may stray from a line that replaces them
_SPLINE_POINTS = 12  # in each spline of a STEP file
_POINT_SPACING, _POINT_TURN = 2, np.radians(4)  # so many mm, or such a turn, call for one point
_CORNER = np.radians(12)  # a sharper turn is kept as an edge
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def revolved_volume(ring: Reals) -> float:
    """The volume of the revolved ring in mm³, as a sum of signed frustums."""
    x, r = ring.T
    return float(abs(np.pi / 3 * np.diff(x) @ (r[:-1] ** 2 + r[:-1] * r[1:] + r[1:] ** 2)))


def write_stl(ring: Reals, path: Path) -> None:
    """Write the revolved ring as binary STL, with normals outwards. It must keep off the axis."""
    ring = simplified(ring if enclosed_area(ring) > 0 else ring[::-1], _TOLERANCE)
    # A chord that spans twice this angle strays from the widest circle by the tolerance.
    half_angle = np.arccos(1 - _TOLERANCE / ring[:, 1].max())
    count = 4 * int(np.clip(np.pi / half_angle / 4, *_QUARTER_FACETS))
    angles = np.arange(count) * 2 * np.pi / count
    x, r = ring.T[:, :, None]
    grid = np.stack(np.broadcast_arrays(x, r * np.cos(angles), r * np.sin(angles)), axis=-1)
    turned = np.roll(grid, -1, axis=1)
    a, b, c, d = grid[:-1], grid[1:], turned[1:], turned[:-1]  # the corners of quadrilaterals
    halves = np.stack([a, b, c], axis=2), np.stack([a, c, d], axis=2)
    corners = np.concatenate(halves).reshape(-1, 3, 3)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facets = np.zeros(len(corners), _FACET)
    facets["corners"] = corners
    facets["normal"] = normals / np.linalg.norm(normals, axis=1)[:, None]
    with replacing(path) as scratch:
        header = b"hornopt waveguide, in mm".ljust(80) + len(facets).to_bytes(4, "little")
        scratch.write_bytes(header + facets.tobytes())


@contextmanager
def _silence() -> Iterator[None]:
    """Discard stdout, where OpenCASCADE's statistics would spoil the one object of --json."""
    sys.stdout.flush()
    kept, null = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(null, 1)
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
        os.close(null)


def _runs(points: Reals) -> list[Reals]:
    """The points between two corners, as the ends of one line or as the points of splines.

    The splines are short, since CAD programs misjudge the volume of long ones.
    """
    if len(simplified(points, _STRAIGHT)) == 2:
        return [points[[0, -1]]]
    bends = np.convolve(abs(turns(points)), [0.5, 0.5])
    places = arc_lengths(points) / _POINT_SPACING + np.append(0, np.cumsum(bends)) / _POINT_TURN
    cuts = np.linspace(0, places[-1], int(places[-1] / _SPLINE_POINTS) + 2)
    return [
        along(points, places, np.linspace(*ends, _SPLINE_POINTS))
        for ends in itertools.pairwise(cuts)
    ]


def write_step(ring: Reals, path: Path) -> None:
    """Write the revolved ring as one solid with curved faces. It must begin at a corner.

    Raises
    ------
    SolverError
        If gmsh cannot build or write the solid.
    """
    corners = [0, *(np.flatnonzero(abs(turns(ring)) > _CORNER) + 1), len(ring) - 1]
    runs = [run for a, b in itertools.pairwise(corners) for run in _runs(ring[a : b + 1])]
    with gmsh_model() as gmsh, replacing(path) as scratch:
        occ = gmsh.model.occ
        try:
            tags = [[occ.addPoint(x, r, 0) for x, r in run[:-1].tolist()] for run in runs]
            # Each run ends at the first point of the next.
            through = [own + after[:1] for own, after in zip(tags, tags[1:] + tags, strict=False)]
            curves = [occ.addSpline(run) if len(run) > 2 else occ.addLine(*run) for run in through]
            section = 2, occ.addPlaneSurface([occ.addCurveLoop(curves)])
            occ.revolve([section], 0, 0, 0, 1, 0, 0, 2 * np.pi)
            occ.remove([section])
            occ.remove([(0, tag) for run in tags for tag in run[1:]])
            occ.synchronize()
            with _silence():
                gmsh.write(str(scratch))
        except Exception as error:  # gmsh raises nothing more specific
            raise SolverError(f"gmsh cannot write {path.name} ({error}); use the STL") from error
