"""A ring of points (x, r), revolved about the x axis, as STL and STEP files in mm."""

import itertools
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, SolverError
from hornopt.fem.meshing import gmsh_model
from hornopt.files.atomic import replacing
from hornopt.waveguide.axisymmetric.polyline import (
    along,
    arc_lengths,
    cross,
    enclosed_area,
    simplified,
    turns,
)
from hornopt.waveguide.part.section import Flange

_TOLERANCE = 0.01  # mm by which the STL's facets may stray from the surface
_QUARTER_FACETS = 45, 180  # the fewest and the most in a quarter of a turn
_STRAIGHT = 1e-6  # mm by which points may stray from a line that replaces them
_SPLINE_POINTS = 12  # in each spline of a STEP file
_POINT_SPACING, _POINT_TURN = 2, np.radians(4)  # so many mm, or such a turn, call for one point
_CORNER = np.radians(12)  # a sharper turn is kept as an edge
_FLAT = 1e-5  # mm, within which two points are at the same x
_NAME, _TRANSLATORS_NAME = "waveguide", re.compile(r"'Open CASCADE STEP translator[^']*'")
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def revolved_volume(ring: Reals) -> float:
    """The volume of the revolved ring in mm³, as a sum of signed frustums."""
    x, r = ring.T
    return float(abs(np.pi / 3 * np.diff(x) @ (r[:-1] ** 2 + r[:-1] * r[1:] + r[1:] ** 2)))


def part_volume(ring: Reals, flange: Flange) -> float:
    """That of the revolved ring less any holes, in mm³."""
    bolts = flange.bolts
    holes = bolts.number * np.pi / 4 * bolts.diameter**2 * flange.thickness if bolts else 0
    return revolved_volume(ring) - holes


def flange_faces(ring: Reals, flange: Flange) -> list[int]:
    """The ring's segments that are the back and the front of the flange, for the bolts to pass.

    Raises
    ------
    InputError
        If the holes do not lie within both.
    """
    (x, r), faces = ring.T, []
    is_flat, reaches = abs(np.diff(x)) < _FLAT, np.maximum(r[:-1], r[1:]) >= flange.radius - _FLAT
    for level in (x[0], x[0] + flange.thickness):
        faces += np.flatnonzero(is_flat & reaches & (abs(x[1:] - level) < _FLAT))[:1].tolist()
    if len(faces) < 2:
        raise InputError(
            "the wall covers the flange; increase flange_radius, or reduce flange_thickness"
        )
    if problem := flange.bolt_problem(max(r[face : face + 2].min() for face in faces)):
        raise InputError(problem)
    return faces


def write_stl(ring: Reals, path: Path, flange: Flange) -> None:
    """Write the revolved ring as binary STL, with normals outwards. It must keep off the axis."""
    ring = simplified(ring if enclosed_area(ring) > 0 else ring[::-1], _TOLERANCE)
    x, r = ring.T[:, :, None]
    y, z = _circle(ring[:, 1].max()).T
    grid = np.stack(np.broadcast_arrays(x, r * y, r * z), axis=-1)
    faces = flange_faces(ring, flange) if flange.bolts else []
    whole = np.delete(np.arange(len(ring) - 1), faces)
    triangles = [_bands(grid[whole], grid[whole + 1])]
    if bolts := flange.bolts:
        holes = bolts.centres[:, None] + bolts.diameter / 2 * _circle(bolts.diameter / 2)
        ends = [np.insert(holes, 0, ring[face, 0], axis=2) for face in faces]
        triangles.append(_bands(*ends))
        for face, side in zip(faces, (-1, 1), strict=True):
            triangles.append(_pierced(grid[face : face + 2], holes, side))
    corners = np.concatenate(triangles)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facets = np.zeros(len(corners), _FACET)
    facets["corners"] = corners
    facets["normal"] = normals / np.linalg.norm(normals, axis=1)[:, None]
    with replacing(path) as scratch:
        header = b"hornopt waveguide, in mm".ljust(80) + len(facets).to_bytes(4, "little")
        scratch.write_bytes(header + facets.tobytes())


def _circle(radius: float) -> Reals:
    """Points on the unit circle, so close that chords of this radius stay within the tolerance."""
    half_angle = np.arccos(1 - _TOLERANCE / max(radius, _TOLERANCE))
    count = 4 * int(np.clip(np.pi / half_angle / 4, *_QUARTER_FACETS))
    angles = np.arange(count) * 2 * np.pi / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _bands(first: Reals, second: Reals) -> Reals:
    """The triangles between pairs of circles, which each have the shape (circles, points, 3)."""
    a, b, c, d = first, second, np.roll(second, -1, axis=1), np.roll(first, -1, axis=1)
    return np.concatenate([np.stack([a, b, c], axis=2), np.stack([a, c, d], axis=2)]).reshape(
        -1, 3, 3
    )


def _pierced(circles: Reals, holes: Reals, side: int) -> Reals:
    """The triangles of a flat ring between two circles, less holes. They face this `side` in x."""
    inner, outer = sorted(circles[..., 1:], key=lambda circle: circle[0, 0])
    found = shapely.constrained_delaunay_triangles(shapely.Polygon(outer, [inner, *holes]))
    corners = shapely.get_coordinates(found).reshape(-1, 4, 2)[:, :3]
    areas = cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    corners = np.where((side * areas > 0)[:, None, None], corners, corners[:, ::-1])
    return np.insert(corners, 0, circles[0, 0, 0], axis=2)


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


def write_step(ring: Reals, path: Path, flange: Flange) -> None:
    """Write the revolved ring as one named solid with curved faces. It must begin at a corner.

    Raises
    ------
    SolverError
        If gmsh cannot build or write the solid.
    """
    with gmsh_model() as gmsh, replacing(path) as scratch:
        try:
            _build_solid(gmsh.model, ring, flange)
            with _silence():
                gmsh.write(str(scratch))
        except Exception as error:  # gmsh raises nothing more specific
            raise SolverError(f"gmsh cannot write {path.name} ({error}); use the STL") from error
        # gmsh has no way to name what it writes.
        text = _TRANSLATORS_NAME.sub(f"'{_NAME}'", scratch.read_text())
        scratch.write_text(text.replace("MANIFOLD_SOLID_BREP(''", f"MANIFOLD_SOLID_BREP('{_NAME}'"))


def _build_solid(model: Any, ring: Reals, flange: Flange) -> None:
    """Leave gmsh's model with the solid, and with nothing that does not bound it."""
    occ, corners = model.occ, [0, *(np.flatnonzero(abs(turns(ring)) > _CORNER) + 1), len(ring) - 1]
    runs = [run for a, b in itertools.pairwise(corners) for run in _runs(ring[a : b + 1])]
    tags = [[occ.addPoint(x, r, 0) for x, r in run[:-1].tolist()] for run in runs]
    # Each run ends at the first point of the next.
    through = [own + after[:1] for own, after in zip(tags, tags[1:] + tags, strict=False)]
    curves = [occ.addSpline(run) if len(run) > 2 else occ.addLine(*run) for run in through]
    occ.revolve([(2, occ.addPlaneSurface([occ.addCurveLoop(curves)]))], 0, 0, 0, 1, 0, 0, 2 * np.pi)
    if bolts := flange.bolts:
        axis, radius = (flange.thickness, 0, 0), bolts.diameter / 2
        solid, centres = occ.getEntities(3), bolts.centres.tolist()
        occ.cut(solid, [(3, occ.addCylinder(ring[0, 0], *at, *axis, radius)) for at in centres])
    for dimension in (2, 1, 0):
        occ.synchronize()
        entities = model.getEntities(dimension)
        occ.remove([each for each in entities if not len(model.getAdjacencies(*each)[0])])
    occ.synchronize()
