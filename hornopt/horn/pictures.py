"""The pictures and the field of a finished run."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.fem.settings import REFERENCE
from hornopt.files.tables import write_table
from hornopt.horn.box import Box, swap_admittance
from hornopt.horn.case import Case
from hornopt.horn.plots import draw_field, draw_reflection
from hornopt.horn.simulator import Simulator
from hornopt.studies.pictures import draw_convergence
from hornopt.studies.style import BLUE, GREY, figure

_SCORED_ITERATES = 101
_CURVE_POINTS = 201
_ABOUT_FIXED_K = 0.95, 1.05  # the range of the curve, where k has none
_CURVE_ERROR, _CURVE_SOLVES = 1e-5, 60


def draw_run(
    simulator: Simulator, outcome: OptimizeResult, result: dict[str, Any], folder: Path
) -> None:
    """Write the files of a run into its folder. All ranks share the solves, and the root draws."""
    case, history, design = simulator.case, outcome.history, outcome.x
    simulator.progress("Drawing", 0, 1)
    scored = np.unique(np.linspace(0, outcome.nit, _SCORED_ITERATES).round().astype(np.int64))
    if not simulator.quadrature_is_cheap(design):
        scored = scored[:0]
    true = np.array([simulator.exact(history["x"][i]).objective for i in scored])
    nominal, (low, high) = simulator.inputs.nominal, simulator.inputs.support[:, 0]
    k = np.linspace(low, high, _CURVE_POINTS)
    if low == high:
        k = low * np.linspace(*_ABOUT_FIXED_K, _CURVE_POINTS)
    start, final = (_reflection_curve(simulator, b, k, nominal) for b in (case.start, design))
    walls = "$z_l$ = {:g}, $z_u$ = {:g}".format(*nominal[1:])

    def draw() -> None:
        from hornopt.fem.export import nodal_field, write_field

        draw_convergence(
            folder / "convergence.png",
            history,
            case,
            result,
            (scored, true) if scored.size else None,
        )
        _draw_flare(folder / "flare.png", case, design)
        write_table(folder / "reflection.csv", {"k": k, "s_start": start, "s_final": final})
        draw_reflection(folder / "reflection.png", k, {"start": start, "optimised": final}, walls)
        solver = simulator.full_order(REFERENCE)
        field = solver.field(design, nominal)
        write_field(solver.space, field, folder / "field.vtu")
        title = f"The optimised horn at $k$ = {nominal[0]:g}, {walls}"
        draw_field(folder / "pressure.png", nodal_field(solver.space, field), title)

    simulator.team.once(draw)
    simulator.progress("Drawing", 1, 1)


def _reflection_curve(simulator: Simulator, design: Reals, k: Reals, nominal: Reals) -> Reals:
    """S at these k. r is smooth, so a few solves and a polynomial give the whole curve."""
    kind = simulator.noise_free_kind
    samples = np.column_stack([k, np.tile(nominal[1:], (k.size, 1))])
    parameters = swap_admittance(samples)
    polynomial = simulator.interpolation(design, Box.around(parameters), kind)
    if polynomial.refine(_CURVE_ERROR, max_nodes=_CURVE_SOLVES):
        return np.abs(polynomial(parameters))
    return np.abs(simulator.reflection(design, samples, kind))


def _draw_flare(path: Path, case: Case, design: Reals) -> None:
    shape, (lower, upper) = case.shape, case.bounds
    stations = shape.section_edges[1:-1]
    with figure(path, 8.4, 3.9) as drawing:
        whole, change = drawing.subplots(1, 2, width_ratios=[3, 2])
        for widths, label, line, colour in (
            (case.start, "start", "--", GREY),
            (design, "optimised", "-", BLUE),
        ):
            x, y = shape.outline(widths)
            whole.plot(x, y, line, color=colour, label=label)
            whole.plot(x, -y, line, color=colour)
        whole.fill_between(x, -y, y, color=BLUE, alpha=0.08, linewidth=0)
        whole.set(aspect="equal", xlabel="$x$", ylabel="$y$")
        whole.legend(loc="upper left")
        start = case.start
        change.vlines(
            stations, lower - start, upper - start, "#d0d0d0", linewidth=6, label="bounds"
        )
        change.axhline(0, color=GREY, linestyle="--")
        change.plot(stations, design - start, "o-", color=BLUE, label="optimised")
        change.set(xlabel="$x$ of the station", ylabel="change of the half-width $b_i$")
        change.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
