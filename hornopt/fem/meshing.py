"""gmsh: starting it, taking meshes out of gmsh and writing them through it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType

import numpy as np

from hornopt.core.arrays import Indices, Reals
from hornopt.core.errors import InputError
from hornopt.fem.compat import keeping_signal_handlers, require
from hornopt.fem.triangles import TriangleMesh
from hornopt.files.atomic import replacing

# gmsh's element types, by the number of nodes of a triangle.
TRIANGLE_TYPES = {3: 2, 6: 9}
EDGE_TYPES = {3: 1, 6: 8}
_GMSH_OPTIONS = {"General.Terminal": 0, "General.NumThreads": 1, "General.AbortOnError": 2}


@contextmanager
def gmsh_model() -> Iterator[ModuleType]:
    """A silent gmsh with an empty model. A gmsh that the user's script started stays as it was."""
    gmsh = require("gmsh")
    if not gmsh.isInitialized():
        with keeping_signal_handlers():
            gmsh.initialize([], readConfigFiles=False, interruptible=False)
        try:
            for name, value in _GMSH_OPTIONS.items():
                gmsh.option.setNumber(name, value)
            yield gmsh
        finally:
            gmsh.parser.clear()  # or the user's own gmsh would start with ours
            gmsh.onelab.clear()
            with keeping_signal_handlers():
                gmsh.finalize()
        return
    # The user's meshing options would change our mesh, so they are put aside and restored.
    with TemporaryDirectory() as folder:
        options, model = str(Path(folder, "user.opt")), gmsh.model.getCurrent()
        terminal = gmsh.option.getNumber("General.Terminal")
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.write(options)
        gmsh.option.restoreDefaults()
        for name, value in _GMSH_OPTIONS.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.add("hornopt")
        try:
            with _own_variables(gmsh):
                yield gmsh
        finally:
            gmsh.model.remove()
            gmsh.model.setCurrent(model)
            gmsh.option.restoreDefaults()
            gmsh.option.setNumber("General.Terminal", 0)
            gmsh.parser.parse(options)
            gmsh.option.setNumber("General.Terminal", terminal)


@contextmanager
def _own_variables(gmsh: ModuleType) -> Iterator[None]:
    """The parser's variables and ONELAB's parameters belong to all of gmsh, not to a model."""
    parser, theirs = gmsh.parser, set(gmsh.onelab.getNames())
    kept = [(name, parser.getNumber(name), parser.getString(name)) for name in parser.getNames()]
    parser.clear()
    try:
        yield
    finally:
        parser.clear()
        for name, numbers, strings in kept:
            if len(strings):
                parser.setString(name, strings)
            else:
                parser.setNumber(name, numbers)
        for name in set(gmsh.onelab.getNames()) - theirs:
            gmsh.onelab.clear(name)


def _elements(gmsh: ModuleType, dimension: int, entity: int) -> Iterator[Indices]:
    _, elements, nodes = gmsh.model.mesh.getElements(dimension, entity)
    for tags, block in zip(elements, nodes, strict=True):
        yield block.reshape(len(tags), -1).astype(np.int64)


def _distinct(elements: Indices, corners: int) -> Indices:
    """The rows to keep: MSH 2 repeats an element for each physical group that holds it."""
    return np.sort(np.unique(np.sort(elements[:, :corners]), axis=0, return_index=True)[1])


def extract_mesh(gmsh: ModuleType, groups: dict[int, list[int]]) -> TriangleMesh:
    """The triangles of the current model; `groups` lists the curves of each physical tag."""
    blocks = [
        (surface, block)
        for _, surface in gmsh.model.getEntities(2)
        for block in _elements(gmsh, 2, surface)
    ]
    cells = np.concatenate([block for _, block in blocks])
    surfaces = np.concatenate([np.full(len(block), surface) for surface, block in blocks])
    keep = _distinct(cells, 3)
    used, cells = np.unique(cells[keep], return_inverse=True)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    points = coordinates.reshape(-1, 3)[
        order[np.searchsorted(tags[order], used.astype(tags.dtype))]
    ]
    if not np.isfinite(points).all() or np.ptp(points[:, 2]) > 1e-9 * np.ptp(points[:, :2]):
        raise InputError("the nodes do not lie in one x-y plane. Give a 2-D mesh with z = 0.")
    curves = {}
    for tag, entities in groups.items():
        parts = [block[:, :2] for entity in entities for block in _elements(gmsh, 1, entity)]
        if parts:
            ends = np.concatenate(parts)
            ends = ends[_distinct(ends, 2)]
            curves[tag] = np.where(np.isin(ends, used), np.searchsorted(used, ends), -1)
    names = {name: tag for tag in curves if (name := gmsh.model.getPhysicalName(1, tag))}
    cells = cells.reshape(len(keep), -1)
    return TriangleMesh(points[:, :2].copy(), cells, surfaces[keep], curves, names)


def write_mesh(mesh: TriangleMesh, points: Reals, path: Path) -> None:
    """Write `mesh`, with its nodes at `points`, as tagged MSH 4.1."""
    width = mesh.cells.shape[1]
    middle = {
        frozenset((cell[i], cell[(i + 1) % 3])): cell[3 + i :][:1]
        for cell in mesh.cells.tolist()
        for i in range(3)
    }
    with gmsh_model() as gmsh, replacing(path) as scratch:
        model = gmsh.model
        model.addDiscreteEntity(2, 1)
        coordinates = np.pad(points, ((0, 0), (0, 1))).ravel()
        model.mesh.addNodes(2, 1, np.arange(len(points)) + 1, coordinates)
        model.mesh.addElementsByType(1, TRIANGLE_TYPES[width], [], mesh.cells.ravel() + 1)
        model.addPhysicalGroup(2, [1], 1, "air")
        for name, tag in mesh.curve_names.items():
            edges = np.array([ends + middle[frozenset(ends)] for ends in mesh.curves[tag].tolist()])
            model.addDiscreteEntity(1, tag)
            model.mesh.addElementsByType(tag, EDGE_TYPES[width], [], edges.ravel() + 1)
            model.addPhysicalGroup(1, [tag], tag, name)
        try:
            gmsh.write(str(scratch))
        except Exception as error:  # gmsh raises nothing more specific
            raise OSError("gmsh could not write it") from error
