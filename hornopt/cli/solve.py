"""`hornopt solve`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from hornopt.cli import flags
from hornopt.cli.flags import option
from hornopt.cli.output import Output, aligned, listed
from hornopt.core.errors import InputError
from hornopt.horn.case import load_case
from hornopt.horn.simulator import Simulator
from hornopt.horn.user_mesh.boundaries import Boundaries
from hornopt.parallel.team import world
from hornopt.studies.case_file import read_toml, stated_kind

_RIGID = "a rigid wall"


def solve(
    case: flags.CaseFile = None,
    design: flags.Design = None,
    k: Annotated[
        str | None, option("K|LOW:HIGH:COUNT", "The wave number, or a sweep.", "--k")
    ] = None,
    z_lower: Annotated[str | None, option("Z", "The lower wall's impedance; inf is rigid.")] = None,
    z_upper: Annotated[str | None, option("Z", "The upper wall's impedance.")] = None,
    gradient: Annotated[bool, typer.Option("--gradient", help="Also give ds/db.")] = False,
    solver: flags.Solver = None,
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
    out: Annotated[Path | None, option("DIR", "Write the field, tables and pictures here.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Simulate one design: the paper's horn or a mesh at some k, or a waveguide over a band.

    What is not given is at the centre of the case's distributions.
    """
    team = world()
    from hornopt.horn.solving import parse_wave_numbers, solve_horn, solve_mesh

    tables = {"solver": flags.solver_table(solver, rtol, petsc), "mesh": {"degree": degree}}
    if profile or (case and team.once(lambda: stated_kind(read_toml(case))) == "waveguide"):
        from hornopt.cli.solve_waveguide import Request, solve_waveguide

        plane = {"k": k, "z_lower": z_lower, "z_upper": z_upper, "gradient": gradient, "mesh": mesh}
        tags = {"inlet": inlet, "radiation": radiation, "radius": radius, "wall": wall}
        flags.refuse("cannot be used for a waveguide", degree=degree, **plane, **tags)
        request = Request(case, design, profile, frequency, angles, sound_speed, out)
        return solve_waveguide(request, tables["solver"], team, as_json)
    flags.refuse(
        "is for a waveguide; give --profile or its case",
        frequency=frequency,
        angles=angles,
        sound_speed=sound_speed,
    )
    with Output(as_json, team.is_root) as output:
        settings, widths = team.once(
            lambda: flags.case_and_design(case, design, load_case, **tables)
        )
        centres = np.array([each.centre for each in settings.distributions])
        wave_numbers = centres[:1] if k is None else parse_wave_numbers(k)
        given = {
            f"{side}_wall": flags.positive(z, f"--z-{side}", _RIGID)
            for side, z in (("lower", z_lower), ("upper", z_upper))
            if z is not None
        }
        if mesh is None:
            flags.refuse(
                "must come with --mesh", inlet=inlet, radiation=radiation, radius=radius, wall=wall
            )
            if not settings.walls.parts:
                flags.refuse(
                    "would do nothing: walls.parts is empty", z_lower=z_lower, z_upper=z_upper
                )
            walls = np.array(
                [given.get("lower_wall", centres[1]), given.get("upper_wall", centres[2])]
            )
            kind = settings.solver.kind or "lu"
            with closing(Simulator(settings, kind, team, output.progress)) as simulator:
                result = solve_horn(simulator, widths, wave_numbers, walls, gradient, out)
        else:
            flags.refuse(
                "cannot be used with --mesh, which has no design", design=design, gradient=gradient
            )
            if solver and settings.solver.kind == "reduced":
                raise InputError(
                    "there is no reduced model of your own mesh; use lu, gmres or sweep"
                )
            if k is None and case is None:
                raise InputError("--mesh needs a wave number; add --k K")
            impedances = _walls(wall or [], given)
            length = None if radius is None else flags.positive(radius, "--radius", "a plane")
            curves = Boundaries(
                inlet or "inlet", radiation or "radiation", list(impedances), length
            )
            result = solve_mesh(
                settings, mesh, curves, wave_numbers, impedances, out, team, output.progress
            )
        output.finish(result, _describe(result))


def _walls(entries: list[str], impedances: dict[str, float]) -> dict[str, float]:
    for entry in entries:
        tag, _, z = entry.rpartition("=")
        if not tag or tag in impedances:
            raise InputError(f"--wall {entry}: give each wall once, as TAG=Z, such as liner=50")
        impedances[tag] = flags.positive(z, f"the impedance of --wall {tag}", _RIGID)
    return impedances


def _describe(result: dict[str, Any]) -> str:
    rows = [("Unknowns", f"{result['dofs']:,}, by {result['solver']}")]
    if "radius" in result:
        rows.append(("R", f"{result['radius']:.6g}"))
    else:
        rows.append(("z_lower, z_upper", listed([result["z_lower"], result["z_upper"]])))
    if np.ndim(result["s"]):
        k, s = result["k"], result["s"]
        rows.append(("k", f"{k.size} values from {k.min():g} to {k.max():g}"))
        rows.append(("Least s", f"{s.min():.6g} at k = {k[s.argmin()]:g}"))
        rows.append(("Largest s", f"{s.max():.6g} at k = {k[s.argmax()]:g}"))
    else:
        r = result["reflection"]
        rows += [("k", f"{result['k']:g}"), ("r", f"{r.real:.8f} {r.imag:+.8f}i")]
        rows.append(("s = |r|", f"{result['s']:.8f}"))
        if result["gradient"] is not None:
            rows.append(("ds/db", listed(result["gradient"])))
    return aligned(rows + [("Folder", result["out"])] * bool(result["out"]))
