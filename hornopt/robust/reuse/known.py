"""Earlier simulations as data for the surrogate search."""

import logging
from contextlib import suppress

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.optimize.searches.surrogate.problem import Known
from hornopt.robust.simulation.records import Simulations
from hornopt.robust.statement.objective import RobustObjective

log = logging.getLogger(__name__)

_MOST = 5000  # simulations, of which the latest are taken
_FARTHEST = 7.0  # standard normal, beyond which a sample would only strain the fit


def known_of(earlier: Simulations, objective: RobustObjective) -> Known | None:
    """Those that have every output, and whose inputs the present distributions can give."""
    if not earlier.worked.any():
        return None
    usable, inputs = (
        earlier.with_outputs(objective.outputs).rows(slice(-_MOST, None)),
        objective.inputs,
    )
    if not usable.size:
        names = ", ".join(objective.outputs)
        log.warning(f"No earlier simulation has all of the outputs {names}, so none is used.")
        return None
    drawn: Reals = np.full(usable.samples.shape, np.nan)
    for place, design in enumerate(usable.designs):
        rows = usable.owners == place
        with suppress(InputError):  # no distribution has the mean that this design would set
            drawn[rows] = inputs.as_drawn(design, usable.samples[rows])
    usable, drawn = usable.rows(is_drawn := ~np.isnan(drawn).any(axis=1)), drawn[is_drawn]
    unit, are_possible = inputs.shares(drawn)
    normals = special.ndtri(unit)
    if not (are_possible := are_possible & (abs(normals) <= _FARTHEST).all(axis=1)).any():
        log.warning(
            "No earlier simulation is used, since none has inputs that the present distributions "
            "can produce. In particular, a fixed input must have the same value as before."
        )
        return None
    outputs = np.column_stack([usable.output(name) for name in objective.outputs])
    return Known(
        *(each[are_possible] for each in (usable.designs[usable.owners], normals, outputs))
    )
