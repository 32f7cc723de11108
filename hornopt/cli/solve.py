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
        str | None, option("K|LOW:HIGH:COUNT", "Horn: the wave number, or a range.", "--k")
    ] = None,
    z_lower: Annotated[
        str | None, option("Z", "Horn: the lower wall's impedance; inf is rigid.")
    ] = None,
    z_upper: Annotated[str | None, option("Z", "Horn: the upper wall's impedance.")] = None,
    gradient: Annotated[
        bool, typer.Option("--gradient", help="Horn: also compute the gradient ds/db.")
    ] = False,
    solver: flags.SolverKind = None,
    rtol: flags.Rtol = None,
    petsc: flags.Petsc = None,
    degree: Annotated[
        str | None, option("P", "Horn: the degree of the elements. Default: 2.")
    ] = None,
    mesh: Annotated[
        Path | None, option("FILE", "Solve the horn's equation on your own gmsh mesh.")
    ] = None,
    inlet: Annotated[str | None, option("TAG", "The inlet of --mesh. Default: inlet.")] = None,
    radiation: Annotated[
        str | None, option("TAG", "The radiation boundary of --mesh. Default: radiation.")
    ] = None,
    radius: Annotated[
        str | None, option("R", "The radius of the radiation boundary. Default: measured.")
    ] = None,
    wall: Annotated[
        list[str] | None, option("TAG=Z", "A wall of --mesh and its impedance. May be repeated.")
    ] = None,
    profile: Annotated[
        Path | None, option("FILE", "Waveguide: a table of its outline, with rows x and r.")
    ] = None,
    frequency: Annotated[
        str | None, option("LIST|LOW:HIGH:COUNT", "Waveguide: in Hz. A range is even in log f.")
    ] = None,
    angles: Annotated[
        str | None, option("LIST|LOW:HIGH:COUNT", "Waveguide: in degrees from the axis.")
    ] = None,
    sound_speed: Annotated[
        str | None, option("C", "Waveguide: in m/s. Default: 343.2, as at 20 °C.")
    ] = None,
    dome_height: Annotated[
        str | None, option("MM", "Waveguide: use a dome instead of the flat piston.")
    ] = None,
    mounting: Annotated[
        str | None,
        option("baffle|free", "Waveguide: in a baffle, or standing free and closed by a wall."),
    ] = None,
    simplify: Annotated[
        str | None,
        option("MM", "Waveguide: smooth the outline by up to MM. Default: only if it is rough."),
    ] = None,
    out: Annotated[
        Path | None, option("DIR", "Write the field, tables, pictures and part here.")
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """Simulate one design of a horn, a waveguide or a PDE.

    A random input that is not given takes the median of its distribution.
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
