"""Solves an answer once on a new mesh, since a search may have fitted its shape to the old one."""

import logging
from typing import Any

from scipy.optimize import OptimizeResult

from hornopt.optimize.searches.sqp.ending import HELD_BY_THE_MESH
from hornopt.pde.meshing.meshes import PDEMeshes
from hornopt.robust.simulation.model import Wanted
from hornopt.robust.statement.objective import RobustObjective
from hornopt.robust.statement.requirements import outputs_of

log = logging.getLogger(__name__)

_SMOOTH_IT = " Put bounds on the shape, or increase its smoothing if it grows a thin tail."
_MESH_ANEW = (
    " Put bounds on the shape, or give the PDE a rebuild= function so that the run can remesh."
)
_LOST_GAIN = 0.2  # of the gain, from which a loss on the new mesh is warned of
_NEGLIGIBLE, _LIMITED = 1e-4, 0.02  # of an output's size: that of the cost, and of a limited one


def compare_with_new_mesh(
    meshes: PDEMeshes, objective: RobustObjective, result: OptimizeResult
) -> dict[str, Any] | None:
    """Three solves at the middle of the inputs' distributions. Any warning joins the message.

    Returns
    -------
    dict or None
        The `renewals` of the search; and the outputs at the `start`, at the `answer`, and of that
        on a `new` mesh, or None where a solve fails. None if the PDE has no `rebuild`.
    """
    if HELD_BY_THE_MESH in result.message:
        result.message += _SMOOTH_IT if meshes.can_renew else _MESH_ANEW
    if not meshes.can_renew:
        return None
    meshes.keep_answer(result.x)

    def outputs(design: Any) -> dict[str, float] | None:
        nominal = objective.inputs.as_given(design, objective.inputs.nominal[None])
        found = objective.dispatcher.probe(design, nominal, Wanted(objective.outputs))
        return None if found.failures else {k: float(v[0]) for k, v in found.values.items()}

    start, answer, new = outputs(result.history["x"][0]), outputs(result.x), None
    if meshes.renew(result.x):
        new = outputs(result.x)
        meshes.revert()
    sentences = _doubts(objective, start, answer, new) if start and answer and new else []
    if not new:
        sentences = [
            (
                "The PDE could not be solved on a new mesh of the final shape, so the improvement "
                "is not confirmed."
            )
        ]
    for sentence in sentences:
        log.warning("%s", sentence)
        result.message += f" {sentence}"
    return {"renewals": meshes.renewals, "start": start, "answer": answer, "new": new}


def _doubts(
    objective: RobustObjective,
    start: dict[str, float],
    old: dict[str, float],
    new: dict[str, float],
) -> list[str]:
    found = []
    for name in objective.outputs:
        size, change = max(abs(start[name]), abs(old[name])), new[name] - old[name]
        words = (
            f"On a new mesh of the final shape, '{name}' is {new[name]:.6g} instead of "
            f"{old[name]:.6g}"
        )
        if name == objective.cost_output:
            allowed = max(_LOST_GAIN * abs(start[name] - old[name]), _NEGLIGIBLE * size)
            if objective.sign * change > allowed:
                found.append(
                    f"{words}; at the start it was {start[name]:.6g}. A large part of the "
                    "improvement was therefore discretisation error; refine the mesh."
                )
        is_fixed = name in objective.dispatcher.model.offers.fixed_outputs
        is_limited = name in outputs_of(*objective.requirements) and not is_fixed
        if is_limited and abs(change) > _LIMITED * size:
            found.append(f"{words}, so its requirement may not be met; refine the mesh.")
    return found
