"""The commands around a study: `init`, `mesh`, `report` and `doctor`."""

from pathlib import Path
from typing import Annotated

import typer

from hornopt.cli import flags
from hornopt.cli.models import DEFAULT_MODEL, MODELS, study_type
from hornopt.cli.output import DEFAULT_CASE, Output, aligned
from hornopt.core.errors import InputError
from hornopt.fem.meshing import write_mesh
from hornopt.files.atomic import write_text
from hornopt.horn.case import load_case
from hornopt.horn.simulator import build_mesh
from hornopt.parallel.launcher import launched_as
from hornopt.parallel.team import Team
from hornopt.studies.report import write_report

Force = Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")]


def _check_free(path: Path, force: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if path.exists() and not force:
        raise InputError(f"{path} exists; choose another name, or replace it with --force")


def init(
    path: Annotated[
        Path, typer.Argument(metavar="[CASE.toml]", help="The file to write.")
    ] = DEFAULT_CASE,
    model: Annotated[
        str, flags.option("|".join(MODELS), f"The kind of model. Default: {DEFAULT_MODEL}.")
    ] = DEFAULT_MODEL,
    force: Force = False,
    as_json: flags.Json = False,
) -> None:
    """Write a case that runs as it is, with its settings explained."""
    with Output(as_json) as output:
        _check_free(path, force)
        texts = study_type(model.lower()).case_type.templates(path.stem)
        files = {path: texts.pop(".toml")}
        files |= {path.with_suffix(suffix): text for suffix, text in texts.items()}
        if len(files) <= len(texts):
            raise InputError(f"the model's own file will be {path}; end the case's name in .toml")
        for file in files:
            _check_free(file, force)
        for file, text in files.items():
            write_text(file, text)
            if text.startswith("#!"):
                mode = file.stat().st_mode
                file.chmod(mode | (mode & 0o444) >> 2)  # whoever may read it may run it
        wrote = f"Wrote {' and '.join(map(str, files))}"
        text = f"{wrote}. Edit {'them' if texts else 'it'}, and run `hornopt optimize {path}`."
        output.finish({"case": path, "files": list(files)}, text)


def mesh(
    case: flags.CaseFile = None,
    design: flags.Design = None,
    out: Annotated[Path, flags.option("FILE.msh", "The file to write. Default: horn.msh.")] = Path(
        "horn.msh"
    ),
    force: Force = False,
    as_json: flags.Json = False,
) -> None:
    """Write the tagged gmsh mesh of the paper's horn."""
    with Output(as_json) as output:
        settings, widths = flags.case_and_design(Team(), case, design, load_case)
        if out.suffix != ".msh":
            raise InputError(f"the mesh is written as MSH 4.1; end the name {out} with .msh")
        _check_free(out, force)
        moving = build_mesh(settings)
        triangles = moving.triangles
        write_mesh(triangles, moving.points(widths), out)
        result = {
            "mesh": out,
            "design": widths,
            "nodes": len(triangles.points),
            "cells": len(triangles.cells),
            "dofs": triangles.count_unknowns(settings.mesh.degree),
            "tags": triangles.curve_names,
        }
        rows = [
            ("Mesh", "{mesh}: {cells:,} triangles, {dofs:,} unknowns".format(**result)),
            ("Curves", ", ".join(f"{tag} {name}" for name, tag in triangles.curve_names.items())),
        ]
        output.finish(result, aligned(rows))


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder of a run.", show_default=False)
    ],
    as_json: flags.Json = False,
) -> None:
    """Make one self-contained HTML page of an optimisation run."""
    with Output(as_json) as output:
        page = write_report(folder, study_type)
        output.finish({"page": page}, f"Wrote {page}")


def doctor(as_json: flags.Json = False) -> None:
    """Check the installation, and say how to mend each fault."""
    from hornopt.cli.doctor import examine

    with Output(as_json, is_root=launched_as()[0] == 0) as output:
        result = examine()
        rows = [
            ("ok" if check["ok"] else "FAULT", name, check["detail"])
            for name, check in result["checks"].items()
        ]
        output.finish(result, aligned(rows))
    raise typer.Exit(0 if result["ok"] else 1)
