"""`hornopt solve` for a waveguide."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, override

import numpy as np
from pydantic import ValidationError

from hornopt.cli import flags
from hornopt.cli.output import aligned
from hornopt.cli.solve_command import SolveCommand
from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.files.lists import Spacing, parse_list_or_range
from hornopt.parallel.team import Team
from hornopt.studies.case_file import load_as, read_toml
from hornopt.studies.study import Context, Result
from hornopt.waveguide.case import WaveguideCase
from hornopt.waveguide.settings import MAX_FREQUENCIES
from hornopt.waveguide.shape import WallShape
from hornopt.waveguide.solving import announce, solve_outline

_SHOWN_ROWS = 24
_FREQUENCIES = 0.01, 1e9  # Hz
_ANGLES = -180, 180
_SLOWEST, _FASTEST = 10, 20_000  # m/s; a speed outside these is in another unit


@dataclass(frozen=True)
class WaveguideSolve(SolveCommand):
    """A case's design, or the outline in a table, over a band."""

    profile: Path | None
    frequency: str | None
    angles: str | None
    sound_speed: str | None
    dome_height: str | None
    mounting: str | None
    simplify: str | None

    @override
    def run(self, context: Context) -> tuple[Result, str]:
        given = _numbers(self.frequency, "--frequency", np.geomspace, _FREQUENCIES, "positive Hz")
        angles = _numbers(self.angles, "--angles", np.linspace, _ANGLES, "degrees up to 180")
        speed = self._speed()
        if self.profile:
            flags.refuse("cannot be used with --profile, which is the outline", design=self.design)
        case, shape, design = self._case_and_shape(context.team)
        frequencies = case.frequencies if given is None else given
        result, response = solve_outline(
            case, shape, design, frequencies, angles, speed, self.out, context
        )
        has_cost = self.case and given is None and case.cost.angles.max() <= response.widest
        result["cost"] = case.cost(response) if has_cost else None
        return result, _describe(result)

    def _speed(self) -> float | None:
        if self.sound_speed is None:
            return None
        speed = flags.positive(self.sound_speed, "--sound-speed")
        if not _SLOWEST <= speed <= _FASTEST:
            raise InputError(f"--sound-speed is in m/s, such as 343.2; not {speed:g}")
        return speed

    def _case_and_shape(self, team: Team) -> tuple[WaveguideCase, WallShape, Reals]:
        geometry = {
            "dome_height": self.dome_height,
            "mounting": self.mounting,
            "simplify": self.simplify,
        }
        tables = {"solver": flags.solver_table(self.solver, self.rtol, self.petsc)}
        profile = self.profile  # which gets no lip
        tables["geometry"] = {"lip_radius": 0} if profile else geometry
        case, design = flags.case_and_design(team, self.case, self.design, _load, **tables)
        shape = case.shape
        if profile:  # the case's own wall is not simulated, so the flags need not suit it
            case = _with_geometry(case, geometry)
            shape = team.once(lambda: case.shape_in(profile))
        if profile or case.geometry.table:
            announce(case, shape)
        return case, shape, design


def _with_geometry(case: WaveguideCase, keys: dict[str, str | None]) -> WaveguideCase:
    given = {key: value for key, value in keys.items() if value is not None}
    try:
        geometry = case.geometry.model_validate(
            case.geometry.model_dump(exclude_unset=True) | given
        )
    except ValidationError as error:
        first = error.errors()[0]
        flag = str(first["loc"][0]).replace("_", "-")
        raise InputError(f"--{flag}: {first['msg'].lower()}; not '{first['input']}'") from None
    return case.model_copy(update={"geometry": geometry})


def _load(path: Path | None, **tables: dict[str, Any]) -> WaveguideCase:
    return load_as(WaveguideCase, {} if path is None else read_toml(path), path, **tables)


def _numbers(
    text: str | None, flag: str, spacing: Spacing, limits: tuple[float, float], what: str
) -> Reals | None:
    if text is None:
        return None
    low, high = limits
    found = parse_list_or_range(text, lambda x: low <= x <= high, spacing, MAX_FREQUENCIES)
    if found is None:
        raise InputError(
            f"{flag} {text}: give {what}, as a list or as LOW:HIGH:COUNT with a count of 2 to "
            f"{MAX_FREQUENCIES:,}"
        )
    return found


def _describe(result: dict[str, Any]) -> str:
    count, place = result["frequency"].size, {"baffle": "in a baffle", "free": "standing free"}
    size = "throat radius {throat_radius:.4g}, mouth radius {mouth_radius:.4g}, depth {depth:.4g}"
    source = "a dome of {dome_height:g} mm" if result["dome_height"] else "a flat piston"
    rows = [
        ("Size (mm)", size.format(**result)),
        ("Source", source.format(**result)),
        ("Horn", f"{place[result['mounting']]}, at c = {result['sound_speed']:.1f} m/s"),
        ("Unknowns", f"{result['dofs']:,}, by {result['solver']}"),
    ]
    if result["cost"] is not None:
        rows.append(("Cost", f"{result['cost']:.5g}"))
    if result["ripple"] is not None:
        text = "{axis_ripple:.2f} dB on the axis, {index_ripple:.2f} dB in the directivity index"
        rows.append(("Ripple", text.format(**result)))
    if result["out"]:
        rows.append(("Folder", result["out"]))
    lines = [aligned(rows), "", f"{'Hz':>9} {'impedance':>18} {'|R|':>7} {'DI (dB)':>8} beamwidth"]
    for i in np.unique(np.linspace(0, count - 1, min(count, _SHOWN_ROWS)).round().astype(int)):
        z, width = result["impedance"][i], result["beamwidth"][i]
        lines.append(
            f"{result['frequency'][i]:9.6g} {z.real:9.4f} {z.imag:+7.4f}i "
            f"{abs(result['reflection'][i]):7.4f} {result['directivity_index'][i]:8.2f} "
            + (f"{width:8.1f}°" if np.isfinite(width) else f"{'none':>9}")
        )
    shown = f"{_SHOWN_ROWS} of {count} frequencies are shown. " if count > _SHOWN_ROWS else ""
    return "\n".join([*lines, f"{shown}The polars are in --json, and in the files of --out."])
