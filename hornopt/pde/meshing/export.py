"""Writes the mesh of a design for gmsh, and its boundary as STL."""

import logging
from pathlib import Path

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, SolverError
from hornopt.parallel.team import Team
from hornopt.pde.meshing.meshes import PDEMeshes
from hornopt.pde.meshing.tags import tags_of
from hornopt.pde.meshing.whole import WholeMesh

log = logging.getLogger(__name__)

MESH, SURFACE = "shape.msh", "shape.stl"


def write_shape(meshes: PDEMeshes, team: Team, x: Reals, path: Path, anew: bool = False) -> None:
    """Write the mesh on which this design is simulated, or else one made `anew`.

    Every rank must call this.

    Raises
    ------
    InputError
        If the design has no shape, the suffix is unknown, or the shape has no sound mesh.
    """
    simulation, suffix = meshes.at(x), path.suffix.lower()
    if not (moving := simulation.design.moving):
        raise InputError("the design has no Shape, so there is no moved mesh to write")
    if suffix != ".msh" and (suffix != ".stl" or moving.dimension != 3):
        raise InputError(
            f"the file name {path} must end in .msh, or in .stl for the boundary of a 3D mesh"
        )
    try:
        if anew and suffix == ".msh":
            mesh = meshes.new_mesh(x)
            return team.once(lambda: mesh.write(meshes.whole, path))
        team.everywhere(lambda: simulation.design.apply(x))
    except SolverError as error:
        raise InputError(f"the shape cannot be written: {error}") from error
    whole = WholeMesh(simulation.design, tags_of(simulation.pde, simulation.forms))
    points = whole.moved(whole.gathered(moving.displacement))
    return team.once(lambda: whole.write(points, path))


def write_shapes(meshes: PDEMeshes, team: Team, x: Reals, folder: Path) -> None:
    """Write what a folder gets of a design, if that has a shape."""
    if moving := meshes.first.design.moving:
        for name in (MESH, SURFACE)[: 1 + (moving.dimension == 3)]:
            write_shape(meshes, team, x, folder / name)
