"""Single solves and sweeps of k, on the horn or on a user's mesh."""

import re
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hornopt.core.arrays import Complexes, Reals
from hornopt.core.errors import InputError
from hornopt.fem.compat import require_fenicsx
from hornopt.files.cells import to_number
from hornopt.files.tables import write_table
from hornopt.horn.case import Case
from hornopt.horn.model import modulus_gradients
from hornopt.horn.plots import draw_field, draw_reflection
from hornopt.horn.reflections import Reflections
from hornopt.horn.samples import as_samples
from hornopt.horn.simulator import Simulator
from hornopt.horn.user_mesh.boundaries import Boundaries
from hornopt.horn.user_mesh.reading import read_mesh
from hornopt.parallel.team import Progress, Team
from hornopt.parallel.threads import one_blas_thread
from hornopt.studies.designs import parse_numbers
from hornopt.studies.folders import prepare_output

if TYPE_CHECKING:
    from hornopt.fem.space import Space

MAX_SWEEP = 100_000
_SWEEP_FILES = ("sweep.csv", "sweep.png")
_FIELD_FILES = ("field.vtu", "pressure.png")


def parse_wave_numbers(text: str) -> Reals:
    """One k, or a sweep: LOW:HIGH:COUNT, or a list."""
    numbers: Any = parse_numbers(text)
    if re.fullmatch(r"\s*\d+,\d+\s*", text):
        raise InputError(f"--k {text} may be one number or two; use a decimal point")
    if ":" in text:
        low, high, count, *more = [*map(to_number, text.split(":")), None]
        if more == [None] and low and high and count and 2 <= count <= MAX_SWEEP and count % 1 == 0:
            numbers = np.linspace(low, high, int(count)) if np.isfinite([low, high]).all() else None
    if numbers is None or not all(0 < k < np.inf for k in numbers):
        raise InputError(
            f"--k {text}: k must be positive and finite. Give one, or a sweep LOW:HIGH:COUNT "
            f"of 2 to {MAX_SWEEP:,} points, as in 1.0:2.0:21."
        )
    return np.array(numbers, float)


def _claim(team: Team, out: Path | None, k: Reals) -> Path | None:
    """A sweep always leaves files, and a single solve only on request."""
    if k.size == 1 and out is None:
        return None
    return team.once(
        lambda: prepare_output(out, "sweep", _SWEEP_FILES if k.size > 1 else _FIELD_FILES)
    )


def solve_horn(
    simulator: Simulator, design: Reals, k: Reals, walls: Reals, gradient: bool, out: Path | None
) -> dict[str, Any]:
    samples = as_samples(np.column_stack([k, np.tile(walls, (k.size, 1))]))
    simulator.mesh.points(design)
    folder = _claim(simulator.team, out, k)
    found = simulator.reflect_given(design, samples, gradient)

    def field() -> tuple["Space", Complexes]:
        solver = simulator.full_order(
            "reference" if simulator.kind == "reduced" else simulator.kind
        )
        return solver.space, solver.field(design, samples[0])

    return _report(simulator.team, k, found, folder, field) | {
        "design": design,
        "z_lower": walls[0],
        "z_upper": walls[1],
        "solver": simulator.kind,
        "dofs": simulator.mesh.triangles.count_unknowns(simulator.mesh.degree),
    }


def solve_mesh(
    case: Case,
    path: Path,
    boundaries: Boundaries,
    k: Reals,
    impedances: Mapping[str, float],
    out: Path | None,
    team: Team,
    progress: Progress,
) -> dict[str, Any]:
    require_fenicsx()
    from hornopt.horn.user_mesh.solver import MeshSolver

    settings, degree = case.solver, case.mesh.degree
    kind = settings.kind if settings.kind in ("gmres", "sweep") else "lu"
    mesh = team.once(lambda: read_mesh(path))
    samples = np.array([[each, *(impedances[tag] for tag in boundaries.walls)] for each in k])
    solver = MeshSolver(mesh, boundaries, degree, settings.choice(kind))
    with one_blas_thread(), closing(solver):
        mesh.warn_if_coarse(k.max(), degree)
        folder = _claim(team, out, k)
        size = solver.operator.batch_size
        values = team.map(
            solver.reflect,
            np.split(samples, range(size, k.size, size)),
            lambda share: progress("Solving", share, 1),
        )
        report = _report(
            team,
            k,
            Reflections(np.concatenate(values)),
            folder,
            lambda: (solver.space, solver.operator.field(samples[0])),
        )
    return report | {"radius": solver.radius, "solver": kind, "dofs": solver.space.size}


def _report(
    team: Team,
    k: Reals,
    found: Reflections,
    folder: Path | None,
    field: Callable[[], tuple["Space", Complexes]],
) -> dict[str, Any]:
    """For a sweep, each entry is a list over k."""
    r = found.values
    columns: dict[str, Any] = {"k": k, "reflection": r, "s": abs(r)}
    if found.gradients is not None:
        columns["gradient"] = modulus_gradients(r, found.gradients)

    def write() -> None:
        from hornopt.fem.export import nodal_field, write_field

        assert folder is not None
        if k.size == 1:
            space, values = field()
            write_field(space, values, folder / "field.vtu")
            draw_field(folder / "pressure.png", nodal_field(space, values), f"$k$ = {k[0]:g}")
            return
        slopes = np.transpose(columns.get("gradient", np.zeros((k.size, 0))))
        table = {"k": k, "r_real": r.real, "r_imag": r.imag, "s": abs(r)}
        write_table(
            folder / "sweep.csv", table | {f"ds_db{i + 1}": g for i, g in enumerate(slopes)}
        )
        order, marker = np.argsort(k), "o" if k.size <= 60 else ""
        draw_reflection(folder / "sweep.png", k[order], {"s": columns["s"][order]}, "", marker)

    if folder:
        team.once(write)
    entries = columns if k.size > 1 else {name: column[0] for name, column in columns.items()}
    return {"gradient": None} | entries | {"out": folder}
