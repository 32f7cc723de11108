"""Meshes horn.geo with gmsh."""

from importlib import resources

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import SolverError
from hornopt.fem.meshing import extract_mesh, gmsh_model
from hornopt.fem.triangles import TriangleMesh
from hornopt.horn.mesh.geometry import HornShape


def mesh_horn(
    shape: HornShape, design: Reals, ceiling: float, size: float, degree: int
) -> TriangleMesh:
    """The mesh of one design, with its boundaries tagged as in horn.geo.

    Parameters
    ----------
    shape, design
        The horn's dimensions, and the half-width at each station.
    ceiling
        The height up to which the macro-triangles reach.
    size
        The size of the cells far from the horn.
    degree
        The degree of the elements. Above 1, the triangles have six nodes.

    Raises
    ------
    SolverError
        If gmsh fails.
    """
    parameters = {
        "stations": shape.stations,
        "ductLength": shape.duct_length,
        "ductHalfWidth": shape.duct_half_width,
        "flareLength": shape.flare_length,
        "mouthHalfWidth": shape.mouth_half_width,
        "wallThickness": shape.wall_thickness,
        "radius": shape.radius,
        "ceiling": ceiling,
        "size": size,
        "degree": degree,
        "design": design,
    }
    script = resources.files(__package__) / "horn.geo"
    with gmsh_model() as gmsh, resources.as_file(script) as path:
        for name, value in parameters.items():
            gmsh.parser.setNumber(name, np.array(value, float, ndmin=1).tolist())
        try:
            gmsh.merge(str(path))
            gmsh.model.mesh.generate(2)
        except Exception as error:  # gmsh raises nothing more specific
            raise SolverError(
                f"gmsh cannot mesh this horn ({error}). Try a thicker wall or a smaller mesh.size."
            ) from error
        groups = {
            tag: gmsh.model.getEntitiesForPhysicalGroup(1, tag)
            for _, tag in gmsh.model.getPhysicalGroups(1)
        }
        return extract_mesh(gmsh, groups)
