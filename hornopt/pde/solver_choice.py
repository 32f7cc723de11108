"""Which equations are swept, and which keep one factorisation for many loads."""

import logging
from typing import NamedTuple

from hornopt.fem.petsc_options import SolverChoice
from hornopt.pde.forms.real_parts import read_by
from hornopt.pde.simulation import Simulation
from hornopt.pde.solving.equation import DiscreteEquation
from hornopt.pde.solving.keys import OperatorKeys
from hornopt.pde.solving.sweep import AffineOperator
from hornopt.pde.stages import Stages

log = logging.getLogger(__name__)

_MANY = 8  # loads of one matrix
_MOST_SAMPLES, _MOST_STAGES = 128, 512  # of the batch that shares a basis, and is one rank's work


class SweepPlan(NamedTuple):
    """For each equation its operator, if it is swept; and the samples that share the bases."""

    operators: list[AffineOperator | None]
    batch_size: int = 1


def is_reused(equation: DiscreteEquation, keys: OperatorKeys, stages: Stages) -> bool:
    """Whether a factorisation of its matrix serves many stages."""
    if not equation.is_linear:
        return bool(equation.previous) and stages.steps >= _MANY
    if keys.changes_with_steps:
        return False
    return (stages.steps if keys.schedules else stages.count) >= _MANY


def sweep_plan(simulation: Simulation, choice: SolverChoice) -> SweepPlan:
    """What is swept: over the samples and the operating points, or else over the points alone."""
    if choice.method != "sweep":
        return SweepPlan([None] * len(simulation.equations))
    operators, has_batches = [], False
    for equation, keys in zip(simulation.equations, simulation.keys, strict=True):
        by_samples = keys.inputs and _affine(equation, keys, simulation, True)
        has_batches |= bool(by_samples)
        by_points = keys.schedules and not by_samples and _affine(equation, keys, simulation, False)
        operators.append(by_samples or by_points or None)
    if not any(operators):
        log.warning(
            "The sweep solver does not apply to this PDE, so LU is used instead. The sweep needs a "
            "steady, linear equation on one rank, whose operator is a sum of fixed forms, each "
            "multiplied by a function of the constants that vary."
        )
    size = min(max(_MOST_STAGES // simulation.stages.count, 1), _MOST_SAMPLES)
    return SweepPlan(operators, size if has_batches else 1)


def _affine(
    equation: DiscreteEquation, keys: OperatorKeys, simulation: Simulation, with_inputs: bool
) -> AffineOperator | None:
    """The operator, if what varies with the operating points, and the samples, only weights it."""
    is_steady = equation.is_linear and not (simulation.stages.times.size or keys.reads_states)
    if not is_steady or simulation.comm.size > 1:
        return None
    varying = {part for each in keys.schedules for part in simulation.twins.of(each.thing).parts}
    varying |= {part.twin for part in keys.inputs if with_inputs}
    found = AffineOperator.of(equation, varying)
    return None if found is None or varying & set(read_by(found.reads)) else found
