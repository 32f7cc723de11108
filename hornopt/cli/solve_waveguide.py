"""`hornopt solve` for a waveguide."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hornopt.cli import flags
from hornopt.cli.output import Output, aligned
from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.files.cells import to_number
from hornopt.parallel.team import Team
from hornopt.studies.case_file import load_as, read_toml, stated_kind
from hornopt.studies.designs import parse_numbers
from hornopt.studies.study import Context
from hornopt.waveguide.case import Case
from hornopt.waveguide.settings import MAX_FREQUENCIES
from hornopt.waveguide.solving import solve_outline
from hornopt.waveguide.tables import read_outline

_SHOWN_ROWS = 24


class Request(NamedTuple):
    case: Path | None
    design: str | None
    profile: Path | None
    frequency: str | None
    angles: str | None
    sound_speed: str | None
    out: Path | None


def _series(
    text: str | None, flag: str, spaced: Callable[..., Reals], low: float, high: float, what: str
) -> Reals | None:
    if text is None:
        return None
    is_range = ":" in text
    numbers: Any = list(map(to_number, text.split(":"))) if is_range else parse_numbers(text)
    count = 2
    if is_range and len(numbers) == 3:
        count = numbers.pop() or 0
    elif is_range:
        count = 0
    is_sound = numbers and all(each is not None and low <= each <= high for each in numbers)
    if not (is_sound and 2 <= count <= MAX_FREQUENCIES and count % 1 == 0):
        raise InputError(
            f"{flag} {text}: give {what}, as a list or as LOW:HIGH:COUNT with a count of 2 to "
            f"{MAX_FREQUENCIES:,}"
        )
    return spaced(*numbers, int(count)) if is_range else np.array(numbers)


def _load(path: Path | None, **tables: dict[str, Any]) -> Case:
    data = {} if path is None else read_toml(path)
    if path and stated_kind(data) != "waveguide":
        raise InputError(f"{path} is not a waveguide's case; leave out either it or --profile")
    return load_as(Case, data, path, **tables)


def solve_waveguide(request: Request, solver: dict[str, Any], team: Team, as_json: bool) -> None:
    given = _series(request.frequency, "--frequency", np.geomspace, 0.01, 1e9, "positive Hz")
    angles = _series(request.angles, "--angles", np.linspace, -180, 180, "degrees up to 180")
    speed = None
    if request.sound_speed is not None:
        speed = flags.positive(request.sound_speed, "--sound-speed")
        if not 10 <= speed <= 20_000:
            raise InputError(f"--sound-speed is in m/s, such as 343.2; not {speed:g}")
    if request.profile:
        flags.refuse("cannot be used with --profile, which is the outline", design=request.design)

    def read() -> tuple[Case, Reals]:
        case, x = flags.case_and_design(request.case, request.design, _load, solver=solver)
        return case, read_outline(request.profile) if request.profile else case.shape.outline(x)

    with Output(as_json, team.is_root) as output:
        (case, outline), context = team.once(read), Context(team, output.progress)
        frequencies = case.frequencies if given is None else given
        result, response = solve_outline(
            case, outline, frequencies, angles, speed, request.out, context
        )
        has_cost = request.case and given is None and case.cost.angles.max() <= response.widest
        result["cost"] = case.cost(response) if has_cost else None
        output.finish(result, _describe(result))


def _describe(result: dict[str, Any]) -> str:
    count, place = result["frequency"].size, {"baffle": "in a baffle", "free": "standing free"}
    rows = [
        ("Horn", f"{place[result['mounting']]}, at c = {result['sound_speed']:.1f} m/s"),
        ("Unknowns", f"{result['dofs']:,}, by {result['solver']}"),
    ]
    rows += [("Cost", f"{result['cost']:.5g}")] if result["cost"] is not None else []
    rows += [("Folder", result["out"])] * bool(result["out"])
    lines = [aligned(rows), "", f"{'Hz':>9} {'impedance':>18} {'|R|':>7} {'DI (dB)':>8} beamwidth"]
    for i in np.unique(np.linspace(0, count - 1, min(count, _SHOWN_ROWS)).round().astype(int)):
        z, width = result["impedance"][i], result["beamwidth"][i]
        lines.append(
            f"{result['frequency'][i]:9.6g} {z.real:9.4f} {z.imag:+7.4f}i "
            f"{abs(result['reflection'][i]):7.4f} {result['directivity_index'][i]:8.2f} "
            + (f"{width:8.1f}°" if np.isfinite(width) else f"{'none':>9}")
        )
    shown = f"{_SHOWN_ROWS} of {count} frequencies are shown. " * (count > _SHOWN_ROWS)
    return "\n".join([*lines, f"{shown}The polars are in --json, and in the files of --out."])
