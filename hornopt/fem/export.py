"""A complex field, for ParaView and for plotting."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from dolfinx import fem, io

from hornopt.core.arrays import Complexes
from hornopt.fem.space import Space
from hornopt.fem.triangles import NodalField
from hornopt.files.atomic import replacing

_QUARTERS = [[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]]  # of a six-node triangle, in Basix's order


def write_field(space: Space, field: Complexes, path: Path, name: str = "pressure") -> None:
    """Write one .vtu file, with the arrays `name`_real, `name`_imag and `name`_abs."""
    parts = {f"{name}_real": field.real, f"{name}_imag": field.imag, f"{name}_abs": abs(field)}
    functions = [fem.Function(space.functions, name=part, dtype=np.float64) for part in parts]
    for function, values in zip(functions, parts.values(), strict=True):
        function.x.array[:] = values
    # DOLFINx writes a collection of files, of which one holds the whole field.
    with replacing(path) as scratch, TemporaryDirectory() as folder:
        with io.VTKFile(space.mesh.comm, Path(folder, "field.pvd"), "w") as file:
            file.write_function(functions)
        shutil.move(next(Path(folder).glob("*.vtu")), scratch)


def nodal_field(space: Space, field: Complexes) -> NodalField:
    """The field at the nodes of quadratic elements, each of which is cut into four triangles."""
    source = fem.Function(space.functions, dtype=np.complex128)
    source.x.array[:] = field
    quadratic = fem.functionspace(space.mesh, ("Lagrange", 2))
    target = fem.Function(quadratic, dtype=np.complex128)
    target.interpolate(source)
    triangles = quadratic.dofmap.list[:, _QUARTERS].reshape(-1, 3)
    points = quadratic.tabulate_dof_coordinates()[:, :2]
    return NodalField(points, triangles, np.array(target.x.array))
