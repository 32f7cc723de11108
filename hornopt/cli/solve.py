"""`hornopt solve`: the flags of every model that offers it, and which model is meant."""

from dataclasses import fields
from pathlib import Path
from pkgutil import resolve_name
from typing import Annotated, Any

import typer

from hornopt.cli import flags
from hornopt.cli.flags import option
from hornopt.cli.models import DEFAULT_MODEL, MODELS, kind_of, model_entry
from hornopt.cli.output import Output
from hornopt.cli.solve_command import SolveCommand
from hornopt.core.errors import InputError
from hornopt.parallel.team import world
from hornopt.studies.case_file import read_toml
from hornopt.studies.study import Context


def solve(
    case: flags.CaseFile = None,
    design: flags.Design = None,
    k: Annotated[
        str | None, option("K|LOW:HIGH:COUNT", "The wave number, or a range.", "--k")
    ] = None,
    z_lower: Annotated[str | None, option("Z", "The lower wall's impedance; inf is rigid.")] = None,
    z_upper: Annotated[str | None, option("Z", "The upper wall's impedance.")] = None,
    gradient: Annotated[bool, typer.Option("--gradient", help="Also give ds/db.")] = False,
    solver: flags.SolverKind = None,
    rtol: flags.Rtol = None,
    petsc: flags.Petsc = None,
    degree: Annotated[str | None, option("P", "The degree of the elements. Default: 2.")] = None,
    mesh: Annotated[Path | None, option("FILE", "A gmsh mesh of your own.")] = None,
    inlet: Annotated[str | None, option("TAG", "Its inlet. Default: inlet.")] = None,
    radiation: Annotated[
        str | None, option("TAG", "Its radiation boundary. Default: radiation.")
    ] = None,
    radius: Annotated[str | None, option("R", "R of that boundary. Default: measured.")] = None,
    wall: Annotated[
        list[str] | None, option("TAG=Z", "An impedance wall; repeat for more.")
    ] = None,
    profile: Annotated[Path | None, option("FILE", "A waveguide's outline: x and r.")] = None,
    frequency: Annotated[
        str | None, option("LIST|LOW:HIGH:COUNT", "For a waveguide, in Hz; evenly in log f.")
    ] = None,
    angles: Annotated[
        str | None, option("LIST|LOW:HIGH:COUNT", "For a waveguide, in degrees from the axis.")
    ] = None,
    sound_speed: Annotated[
        str | None, option("C", "For a waveguide, in m/s. Default: 343.2, as at 20 °C.")
    ] = None,
    dome_height: Annotated[
        str | None, option("MM", "For a waveguide: a dome in the place of the flat piston.")
    ] = None,
    mounting: Annotated[
        str | None, option("baffle|free", "For a waveguide; free closes an outline with a wall.")
    ] = None,
    simplify: Annotated[
        str | None, option("MM", "How far an outline may be moved. Default: only if it is rough.")
    ] = None,
    out: Annotated[
        Path | None, option("DIR", "Write the field, tables, pictures and part here.")
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """Simulate one design: the paper's horn or a mesh at some k, a waveguide, or your PDE.

    What is not given is at the centre of the case's distributions.
    """
    given = dict(locals())
    del given["as_json"]
    team = world()
    with Output(as_json, team.is_root) as output:
        kind = team.once(lambda: kind_of(read_toml(case))) if case else _kind_by_flags(given)
        command = _command(kind, given)
        output.finish(*command.run(Context(team, output.progress)))


def _kind_by_flags(given: dict[str, Any]) -> str:
    picked = (kind for kind, entry in MODELS.items() if given.get(entry.solve_flag or ""))
    return next(picked, DEFAULT_MODEL)


def _command(kind: str, given: dict[str, Any]) -> SolveCommand:
    """The model's command with its own flags. It is an error to give one of another model's."""
    if (name := model_entry(kind).solve) is None:
        raise InputError(f"the model '{kind}' has no `solve`; use `hornopt evaluate` for its case")
    command_type = resolve_name(name)
    own = {field.name: given[field.name] for field in fields(command_type)}
    others = {flag: value for flag, value in given.items() if flag not in own}
    ways = [f"--{e.solve_flag}" for k, e in MODELS.items() if e.solve_flag and k != kind]
    alternative = "".join(f", or {way} with no case" for way in ways)
    flags.refuse(f"cannot be used for a {kind}; give another model's case{alternative}", **others)
    command: SolveCommand = command_type(**own)
    return command
