"""Reads users' gmsh files.

gmsh can crash on a damaged file, and runs a file that is no mesh as a script. So the file is
checked first, and gmsh then reads a copy in a process of its own.
"""

import codecs
import json
import re
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType

from hornopt.core.errors import InputError
from hornopt.fem.compat import require
from hornopt.fem.meshing import TRIANGLE_TYPES, extract_mesh, gmsh_model
from hornopt.fem.triangles import TriangleMesh
from hornopt.files.archive import load_archive, save_archive
from hornopt.files.atomic import writing
from hornopt.files.text import decode, read_bytes
from hornopt.horn.user_mesh.checks import check_mesh
from hornopt.parallel.launcher import without_launcher

MAX_MESH_BYTES = 1_000_000_000
_SAVE_AGAIN = "Save it again from gmsh as MSH 2 or 4."
_PART_OF_GROUP = re.compile(r"_part\{[\d,]*\}_physical\{(\d+)\}_dim\{(\d)\}")
_HEADER = re.compile(rb"\s*(?:\$Comments.*?\$EndComments\s*)*\$MeshFormat\s+([\d.]+)\s+(\d)", re.S)


def read_mesh(path: Path) -> TriangleMesh:
    """First- or second-order triangles from MSH 2 or 4, text or binary."""
    require("gmsh")
    data = _checked(read_bytes(path, MAX_MESH_BYTES), path)
    with TemporaryDirectory(prefix="hornopt-mesh-") as folder:
        copy, result = Path(folder, "mesh.msh"), Path(folder, "mesh.npz")
        with writing(copy):
            copy.write_bytes(data)
        program = (
            f"import json, sys; sys.path[:] = json.loads(sys.argv[1]); import {__name__} as reader;"
            "reader.convert(*sys.argv[2:])"
        )
        paths = json.dumps(sys.path), str(copy), str(result), path.stem
        command = [sys.executable, "-P", "-c", program, *paths]
        subprocess.run(
            command,
            env=without_launcher(),
            capture_output=True,
            stdin=subprocess.DEVNULL,
            check=False,
        )
        if not result.exists():
            raise InputError(f"{path} is damaged: gmsh cannot read it. {_SAVE_AGAIN}")
        content = load_archive(result, version=0)
    if "error" in content:
        raise InputError(f"{path}: {content['error']}")
    curves = {int(tag): edges for tag, edges in content.pop("curves").items()}
    return TriangleMesh(curves=curves, **content)


def _checked(data: bytes, path: Path) -> bytes:
    header = _HEADER.match(data)
    if not (header and header[2] == b"1"):
        looks_like_text = b"MeshFormat" in data[:100_000].replace(b"\0", b"")
        data = decode(data, str(path)).lstrip().encode() if looks_like_text else b""
        header = _HEADER.match(data.removeprefix(codecs.BOM_UTF8))
    if not header:
        raise InputError(
            f"{path} is not a gmsh mesh: it does not start with $MeshFormat. "
            "Mesh a .geo file first, with `gmsh -2`."
        )
    if header[1][:1] not in b"24":
        raise InputError(f"{path} is MSH version {header[1].decode()}. {_SAVE_AGAIN}")
    ends = data.replace(b"$EndParametricNodes", b"$EndNodes")
    if missing := [name for name in ("EndNodes", "EndElements") if f"${name}".encode() not in ends]:
        raise InputError(f"{path} is cut short or empty: it has no ${missing[0]}. {_SAVE_AGAIN}")
    return data[data.index(b"$MeshFormat") :].rstrip() + b"\n"


def convert(source: str, target: str, name: str) -> None:
    """The other process's work: it leaves the mesh's arrays, or the reason why there are none."""
    try:
        with gmsh_model() as gmsh:
            content = asdict(_read_with(gmsh, source, bool(re.search(r"_\d+$", name))))
    except InputError as error:
        content = {"error": str(error)}
    save_archive(Path(target), 0, content)


def _read_with(gmsh: ModuleType, source: str, is_numbered: bool) -> TriangleMesh:
    with Path(source).open("rb") as file:
        is_version_2 = file.read(100).split()[1].startswith(b"2")
    _merge(gmsh, source)
    _check_elements(gmsh)
    _check_whole(gmsh, is_numbered)
    model = gmsh.model
    groups: dict[int, list[int]] = {}
    members: dict[int, int] = {}  # a tag in the file -> the user's own tag that it stands for
    for _, tag in model.getPhysicalGroups(1):
        part = _PART_OF_GROUP.fullmatch(model.getPhysicalName(1, tag))
        if own := (int(part[1]) * (part[2] == "1") if part else tag):
            members[tag] = own
    # A cut between partitions inherits the tag of its surface, which may be a curve's number too.
    members = {
        tag: own
        for tag, own in members.items()
        if tag == own or model.getPhysicalName(1, own) or not model.getPhysicalName(2, own)
    }
    names = {name: own for own in members.values() if (name := model.getPhysicalName(1, own))}
    if is_version_2:
        # Converters may give curves of different tags one elementary number, and gmsh would
        # merge them. Reading the physical tag as the elementary one keeps them apart.
        gmsh.clear()
        gmsh.option.setNumber("Mesh.SwitchElementTags", 1)
        _merge(gmsh, source)
        for _, curve in model.getEntities(1):
            dimension, parent = model.getParent(1, curve)
            if (tag := curve if dimension < 0 else parent * (dimension == 1)) in members:
                groups.setdefault(members[tag], []).append(curve)
    else:
        for tag, own in members.items():
            groups.setdefault(own, []).extend(model.getEntitiesForPhysicalGroup(1, tag))
    mesh = extract_mesh(gmsh, groups)
    mesh.curve_names.clear()
    mesh.curve_names.update({name: tag for name, tag in names.items() if tag in mesh.curves})
    check_mesh(mesh)
    return mesh


def _check_whole(gmsh: ModuleType, is_numbered: bool) -> None:
    """The cut of a single partition would be taken for a rigid wall."""
    model = gmsh.model
    surfaces = [tag for _, tag in model.getEntities(2) if len(model.mesh.getElementTypes(2, tag))]
    present = {part for tag in surfaces for part in model.getPartitions(2, tag)}
    if len(present) == 1 and (is_numbered or model.getNumberOfPartitions() > 1):
        raise InputError(
            "it holds one partition of a larger mesh. Save that as one file, with "
            "Mesh.PartitionSplitMeshFiles = 0."
        )


def _merge(gmsh: ModuleType, source: str) -> None:
    try:
        gmsh.merge(source)
    except Exception as error:  # gmsh raises nothing more specific
        cause = str(error).replace(source, "the file")
        raise InputError(f"gmsh cannot read it ({cause}). {_SAVE_AGAIN}") from error


def _check_elements(gmsh: ModuleType) -> None:
    mesh = gmsh.model.mesh
    if len(mesh.getElementTypes(3)):
        raise InputError("this is a 3-D mesh, and the model is 2-D. Mesh a plane with `gmsh -2`.")
    types = list(mesh.getElementTypes(2))
    if not types:
        raise InputError("it has no triangles. Give the air a Physical Surface, and mesh in 2-D.")
    if len(types) > 1 or types[0] not in TRIANGLE_TYPES.values():
        found = ", ".join(mesh.getElementProperties(kind)[0] for kind in types)
        raise InputError(
            f"its cells are {found}. Mesh it with triangles alone, of first or second order."
        )
