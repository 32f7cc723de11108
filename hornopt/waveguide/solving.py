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
from hornopt.waveguide.part.writing import PART_FILES, write_part
from hornopt.waveguide.ripple import RIPPLES, Ripple, has_ripple
from hornopt.waveguide.shape import WallShape

log = logging.getLogger(__name__)

_WIDEST_GAP = 1 / 12 + 1e-6  # octaves between frequencies from which a ripple is taken

# What `solve` and `optimize` write of an outline. Pictures have a title.
FILES = {
    "profile.png": "The profile, to scale",
    "response.png": "The response on the axis, and every 10°",
    "polar-map.png": "Level against angle and frequency",
    "polars.png": "Polar curves",
    "directivity.png": "Directivity index and beamwidth",
    "impedance.png": "The throat's impedance",
    **dict.fromkeys(("profile.csv", "sweep.csv", "field.vtu", "* hor *.frd", *PART_FILES), ""),
}


def respond(
    outline: Reals,
    k: Reals,
    choice: SolverChoice,
    team: Team,
    tick: Tick | None = None,
    dome: float = 0.0,
) -> tuple[Response, int]:
    """An outline's response at each k, on a mesh of its own; and that mesh's unknowns."""
    require_fenicsx()
    from hornopt.waveguide.axisymmetric.radiator import Radiator

    with (
        one_blas_thread(),
        closing(Radiator(AirMesh(outline, k.max(), dome=dome), choice)) as radiator,
    ):
        parts = team.map(lambda rows: (rows, radiator.respond(k[rows])), radiator.pieces(k), tick)
        return Response.join(parts), radiator.space.size


def write_sound(
    folder: Path, outline: Reals, dome: float, frequencies: Reals, angles: Reals, response: Response
) -> None:
    """Write a response as a table and as FRD files, and the pressure in the middle of its band."""
    exports.write_response(folder / "sweep.csv", frequencies, angles, response)
    exports.write_frd(folder, frequencies, angles, response, dome)
    k = np.unique(response.k)
    _write_pressure(folder / "field.vtu", outline, k[k.size // 2], dome)


def _write_pressure(path: Path, outline: Reals, k: float, dome: float) -> None:
    """By LU, for ParaView."""
    require_fenicsx()
    from hornopt.fem.export import write_field
    from hornopt.waveguide.axisymmetric.radiator import Radiator

    with closing(Radiator(AirMesh(outline, k, dome=dome), SolverChoice(options=None))) as radiator:
        write_field(radiator.space, radiator.field(k), path)


def announce(case: WaveguideCase, shape: WallShape) -> None:
    """Log what has been read from a table, and warn of a baffle that is likely not meant."""
    log.info("The outline has a %s.", shape.dimensions)
    is_stated = "mounting" in case.geometry.model_fields_set
    if shape.rolls_back_to_baffle and not is_stated:
        log.warning(
            "The lip rolls back and ends off the axis, so the horn is put on a baffle behind its "
            "mouth. For a free-standing horn, use --mounting free, which closes the body with a "
            "wall."
        )
    if shape.is_free and is_stated and case.geometry.mounting == "baffle":
        log.warning(
            "The outline ends on the axis, so the horn is simulated as free-standing, not in a "
            "baffle."
        )


def dimension_keys(shape: WallShape, dome: float) -> dict[str, float]:
    """The JSON keys of the dimensions, in mm."""
    throat, mouth, depth = shape.profile.throat, shape.profile.mouth, shape.profile.depth
    return {"throat_radius": throat, "mouth_radius": mouth, "depth": depth, "dome_height": dome}


def ripples(frequencies: Reals, response: Response) -> dict[str, float | None]:
    """The JSON keys of the ripples. They are None if the frequencies are too few to show them."""
    rising, rows = np.unique(frequencies, return_index=True)
    if not (has_ripple(rising[0], rising[-1]) and np.diff(np.log2(rising)).max() <= _WIDEST_GAP):
        return dict.fromkeys(RIPPLES)
    ripple = Ripple(rising)
    return {name: ripple.largest(name, response.at(rows)) for name in RIPPLES}


def solve_outline(
    case: WaveguideCase,
    shape: WallShape,
    design: Reals,
    frequencies: Reals,
    angles: Reals | None,
    speed: float | None,
    out: Path | None,
    context: Context,
) -> tuple[dict[str, Any], Response]:
    """The JSON keys of `hornopt solve` for the outline of a shape, and its response.

    `angles` default to every 5°, and the `speed` of sound in m/s to that at the case's central
    temperature. With a folder `out`, the `FILES` are written there.
    """
    speed = speed or sound_speed(case.random_inputs.nominal[0])
    team, k, kind = context.team, wave_numbers(frequencies, speed), case.solver.chosen()
    outline, dome, profile = shape.outline(design), case.geometry.dome_height, shape.profile
    check_outline(outline, dome)
    check_size(outline, k.max())
    folder = out and team.once(lambda: prepare_output(out, "solve", FILES))
    response, unknowns = respond(
        outline, k, case.solver.choice(kind), team, context.tick("Solving"), dome
    )
    angles = exports.default_angles(response) if angles is None else angles
    if abs(angles).max() > response.widest:
        log.warning("There is no sound behind a baffle, so no level is reported beyond 90°.")

    def write(folder: Path) -> None:
        from hornopt.waveguide.pictures import Shown, draw_all

        exports.write_outline(folder / "profile.csv", outline)
        write_sound(folder, outline, dome, frequencies, angles, response)
        rising, rows = np.unique(frequencies, return_index=True)
        part = write_part(
            folder, shape.printed(design), shape.thickness, case.flange(profile.throat)
        )
        shown = Shown("this horn", outline, response.at(rows), section=part.section, dome=dome)
        draw_all(folder, rising, [shown], None)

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
        **ripples(frequencies, response),
        **dimension_keys(shape, dome),
        "sound_speed": speed,
        "mounting": "baffle" if response.is_baffled else "free",
        "solver": kind,
        "dofs": unknowns,
        "out": folder,
    }, response
