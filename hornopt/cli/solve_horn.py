"""`hornopt solve` for the paper's horn, and for its equations on a user's mesh."""

import re
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, override

import numpy as np

from hornopt.cli import flags
from hornopt.cli.output import aligned, listed
from hornopt.cli.solve_command import SolveCommand
from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.files.lists import parse_list_or_range
from hornopt.horn.case import Case, load_case
from hornopt.horn.simulator import REDUCED, Simulator
from hornopt.horn.solving import solve_horn, solve_mesh
from hornopt.horn.user_mesh.boundaries import Boundaries
from hornopt.studies.study import Context, Result

_MOST_WAVE_NUMBERS = 100_000
_RIGID = "a rigid wall"


@dataclass(frozen=True)
class HornSolve(SolveCommand):
    """One design at one k or several. What is not given is at the centre of its distribution."""

    k: str | None
    z_lower: str | None
    z_upper: str | None
    gradient: bool
    degree: str | None
    mesh: Path | None
    inlet: str | None
    radiation: str | None
    radius: str | None
    wall: list[str] | None

    @override
    def run(self, context: Context) -> tuple[Result, str]:
        tables = {
            "solver": flags.solver_table(self.solver, self.rtol, self.petsc),
            "mesh": {"degree": self.degree},
        }
        case, design = flags.case_and_design(
            context.team, self.case, self.design, load_case, **tables
        )
        k = case.random_inputs.nominal[:1] if self.k is None else _wave_numbers(self.k)
        impedances = {
            f"{side}_wall": flags.positive(z, f"--z-{side}", _RIGID)
            for side, z in (("lower", self.z_lower), ("upper", self.z_upper))
            if z is not None
        }
        if self.mesh is None:
            result = self._solve_design(case, design, k, impedances, context)
        else:
            result = self._solve_mesh(case, self.mesh, k, impedances, context)
        return result, _describe(result)

    def _solve_design(
        self, case: Case, design: Reals, k: Reals, impedances: dict[str, float], context: Context
    ) -> Result:
        tags = {"inlet": self.inlet, "radiation": self.radiation, "wall": self.wall}
        flags.refuse("must come with --mesh", **tags, radius=self.radius)
        if not case.walls.parts:
            reason = "would do nothing: walls.parts is empty"
            flags.refuse(reason, z_lower=self.z_lower, z_upper=self.z_upper)
        _, lower, upper = case.random_inputs.nominal
        walls = np.array([impedances.get("lower_wall", lower), impedances.get("upper_wall", upper)])
        kind = case.solver.kind or "lu"  # one solve does not repay building the reduced model
        with closing(Simulator(case, kind, context.team, context.progress)) as simulator:
            return solve_horn(simulator, design, k, walls, self.gradient, self.out)

    def _solve_mesh(
        self, case: Case, mesh: Path, k: Reals, impedances: dict[str, float], context: Context
    ) -> Result:
        reason = "cannot be used with --mesh, which has no design"
        flags.refuse(reason, design=self.design, gradient=self.gradient)
        if self.solver and case.solver.kind == REDUCED:
            raise InputError("there is no reduced model of your own mesh; use lu, gmres or sweep")
        if self.k is None and self.case is None:
            raise InputError("--mesh needs a wave number; add --k K")
        impedances = _walls(self.wall or [], impedances)
        radius = None if self.radius is None else flags.positive(self.radius, "--radius", "a plane")
        inlet, radiation = self.inlet or "inlet", self.radiation or "radiation"
        curves = Boundaries(inlet, radiation, list(impedances), radius)
        team, progress = context.team, context.progress
        return solve_mesh(case, mesh, curves, k, impedances, self.out, team, progress)


def _wave_numbers(text: str) -> Reals:
    if re.fullmatch(r"\s*\d+,\d+\s*", text):
        raise InputError(f"--k {text} may be one number or two; use a decimal point")
    found = parse_list_or_range(text, lambda k: 0 < k < np.inf, np.linspace, _MOST_WAVE_NUMBERS)
    if found is None:
        raise InputError(
            f"--k {text}: k must be positive and finite. Give one, a list, or LOW:HIGH:COUNT "
            f"with 2 to {_MOST_WAVE_NUMBERS:,} points, as in 1.0:2.0:21."
        )
    return found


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
    if result["out"]:
        rows.append(("Folder", result["out"]))
    return aligned(rows)
