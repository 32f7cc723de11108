"""What must hold between the settings of a waveguide's case."""

from collections.abc import Iterator

import numpy as np

from hornopt.core.errors import InputError
from hornopt.waveguide import settings
from hornopt.waveguide.axisymmetric.air import check_outline
from hornopt.waveguide.axisymmetric.mesh import check_size
from hornopt.waveguide.definition import WaveguideDefinition


def _settings(case: WaveguideDefinition) -> Iterator[str]:
    geometry, band, target = case.geometry, case.band, case.target
    if bool(geometry.table) != (geometry.profile == "table"):
        yield (
            'geometry.table: this setting and profile = "table" require each other; give both or '
            "neither"
        )
    if geometry.profile not in ("os-se", "spline") and case.os_se != settings.OsSeTable():
        yield (
            f"os_se: these settings do not apply to the profile {geometry.profile}; remove them, "
            'or set geometry.profile = "os-se"'
        )
    if case.os_se.s is not None and geometry.mouth_radius:
        yield (
            "os_se.s: s determines the mouth's radius; leave out either os_se.s or "
            "geometry.mouth_radius"
        )
    if geometry.table and geometry.lip_radius:
        yield (
            "geometry.lip_radius: an outline from a table includes its own lip; remove this setting"
        )
    has_angle = isinstance(geometry.throat_angle, float)
    if has_angle and geometry.profile not in ("os-se", "spline"):
        yield (
            f"geometry.throat_angle: the profile {geometry.profile} determines its own throat "
            "angle; remove this setting"
        )
    if 0 < case.lip_radius <= case.part.wall_thickness:
        yield "geometry.lip_radius: must be 0, or more than part.wall_thickness"
    if band.low > band.high or (band.count == 1 and band.low != band.high):
        yield "band: give low <= high, and a count of two or more unless low = high"
    if not (target.pattern_weight or target.reflection_weight):
        yield "target: both weights are zero; make pattern_weight or reflection_weight positive"
    try:
        if not -100 <= case.coldest <= case.random_inputs.nominal[0] <= 200:
            yield "inputs.temperature: must lie between -100 and 200 °C"
    except InputError as error:
        yield f"inputs.temperature: {error}"
    yield from case.solver.problems()


def _dimensions(case: WaveguideDefinition) -> Iterator[str]:
    try:
        profile, part = case.shape.profile, case.part
    except InputError as error:
        yield f"geometry.table: {error}"
        return
    if case.geometry.table:
        return
    if profile.mouth <= profile.throat and case.geometry.profile not in ("conical", "exponential"):
        yield f"geometry: the mouth's radius, {profile.mouth:g}, must exceed the throat's"
    elif case.geometry.throat_angle is not None and case.throat_problem:
        yield f"geometry: {case.throat_problem}"
    flange = case.flange(profile.throat)
    if profile.names and profile.depth <= part.flange_thickness + part.wall_thickness:
        yield (
            "part: flange_thickness and wall_thickness add up to the horn's whole depth or more; "
            "reduce them"
        )
    if profile.names and flange.radius <= profile.throat:
        yield "part.flange_radius: must exceed geometry.throat_radius"
    elif problem := flange.bolt_problem(profile.throat + part.wall_thickness):
        yield f"part.bolt_circle: {problem}"
    for key in ("start", "lower", "upper"):
        if (values := getattr(case.design, key)) is not None and len(values) != len(profile.names):
            names = ", ".join(profile.names)
            yield f"design.{key}: " + (
                f"give one value for each of {names}"
                if names
                else ("this profile has no design variables; remove this setting")
            )


def _design(case: WaveguideDefinition) -> Iterator[str]:
    is_spline = case.geometry.profile == "spline"
    for i, row in enumerate(zip(case.names, case.start, *case.bounds, strict=True)):
        name, start, lower, upper = row
        if not lower <= start <= upper:
            yield f"design.start: {name} = {start:g} is outside its bounds {lower:g} to {upper:g}"
        elif lower <= 0 and (is_spline or i >= 2):
            yield f"design.lower: {name} must be positive"
    if is_spline and case.design.rising and np.diff(case.start).min() < -1e-9:
        yield (
            "design.start: the radii decrease somewhere; make them increase towards the mouth, or "
            "set design.rising = false"
        )


def _outline(case: WaveguideDefinition) -> Iterator[str]:
    try:
        check_outline(outline := case.shape.outline(case.start), case.geometry.dome_height)
    except InputError as error:
        yield f"geometry: {error}"
        return
    try:
        check_size(outline, case.highest_wave_number)
    except InputError as error:
        yield f"band.high: {error}"
    try:
        if not case.shape.is_free and case.cost.angles.max() > 90:
            yield "target: there is no sound behind a baffle; use angles of at most 90°"
    except InputError as error:
        yield f"target.table: {error}"


# Each takes the case, and yields one line for each fault.
CHECKS = _settings, _dimensions, _design, _outline
