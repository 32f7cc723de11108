"""One outline over frequencies and angles, shared over the ranks."""

import logging
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.fem.compat import require_fenicsx
from hornopt.fem.petsc_options import SolverChoice
from hornopt.parallel.team import Team, Tick
from hornopt.parallel.threads import one_blas_thread
from hornopt.studies.folders import prepare_output
from hornopt.studies.study import Context
from hornopt.waveguide import exports
from hornopt.waveguide.axisymmetric.air import check_outline
from hornopt.waveguide.axisymmetric.mesh import AirMesh, check_size
from hornopt.waveguide.axisymmetric.radiation import Response
from hornopt.waveguide.case import WaveguideCase
from hornopt.waveguide.cost import sound_speed, wave_numbers

log = logging.getLogger(__name__)

# What `solve` and `optimize` write of an outline's sound. Pictures have a title.
FILES = {
    "profile.png": "The profile, to scale",
    "polar-map.png": "Level against angle and frequency",
    "polars.png": "Polar curves",
    "directivity.png": "Directivity index and beamwidth",
    "impedance.png": "The throat's impedance",
    **dict.fromkeys(("profile.csv", "sweep.csv", "field.vtu", "* hor *.frd"), ""),
}


def respond(
    outline: Reals, k: Reals, choice: SolverChoice, team: Team, tick: Tick | None = None
) -> tuple[Response, int]:
    """An outline's response at each k, on a mesh of its own; and that mesh's unknowns."""
    require_fenicsx()
    from hornopt.waveguide.axisymmetric.radiator import Radiator

    with one_blas_thread(), closing(Radiator(AirMesh(outline, k.max()), choice)) as radiator:
        parts = team.map(lambda rows: (rows, radiator.respond(k[rows])), radiator.pieces(k), tick)
        return Response.join(parts), radiator.space.size


def write_pressure(path: Path, outline: Reals, k: float) -> None:
    """Write an outline's pressure field at one k, by LU, for ParaView."""
    require_fenicsx()
    from hornopt.fem.export import write_field
    from hornopt.waveguide.axisymmetric.radiator import Radiator

    with closing(Radiator(AirMesh(outline, k), SolverChoice(options=None))) as radiator:
        write_field(radiator.space, radiator.field(k), path)


def solve_outline(
    case: WaveguideCase,
    outline: Reals,
    frequencies: Reals,
    angles: Reals | None,
    speed: float | None,
    out: Path | None,
    context: Context,
) -> tuple[dict[str, Any], Response]:
    """The JSON keys of `hornopt solve` for an outline, and its response.

    `angles` default to every 5°, and the `speed` of sound in m/s to that at the case's central
    temperature. With a folder `out`, the `FILES` are written there.
    """
    speed = speed or sound_speed(case.random_inputs.nominal[0])
    team, k, kind = context.team, wave_numbers(frequencies, speed), case.solver.chosen()
    check_outline(outline)
    check_size(outline, k.max())
    folder = out and team.once(lambda: prepare_output(out, "solve", FILES))
    response, unknowns = respond(
        outline, k, case.solver.choice(kind), team, context.tick("Solving")
    )
    angles = exports.default_angles(response) if angles is None else angles
    if abs(angles).max() > response.widest:
        log.warning("Nothing is heard behind a baffle, so there is no level beyond 90°.")

    def write(folder: Path) -> None:
        from hornopt.waveguide.pictures import Shown, draw_all

        exports.write_outline(folder / "profile.csv", outline)
        exports.write_response(folder / "sweep.csv", frequencies, angles, response)
        exports.write_frd(folder, frequencies, angles, response)
        rising, rows = np.unique(frequencies, return_index=True)
        write_pressure(folder / "field.vtu", outline, k[rows[rows.size // 2]])
        draw_all(folder, rising, [Shown("this horn", outline, response.at(rows))], None)

    if folder:
        team.once(lambda: write(folder))
    return {
        "frequency": frequencies,
        "angles": angles,
        "impedance": response.impedance,
        "reflection": response.reflection,
        "level": response.level(angles),
        "far_field": response.far_field(angles),
        "directivity_index": response.directivity_index,
        "beamwidth": response.beamwidth,
        "sound_speed": speed,
        "mounting": "baffle" if response.is_baffled else "free",
        "solver": kind,
        "dofs": unknowns,
        "out": folder,
    }, response
