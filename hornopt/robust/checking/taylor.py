"""The Taylor test of a model's gradients: |f(x + hd) - f(x) - h gᵀd| must fall as h²."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, SimulationError
from hornopt.core.region import Region
from hornopt.optimize.constraints.scaling import first_reach, floored_by_others
from hornopt.optimize.meshes import Meshes
from hornopt.robust.sampling.streams import Stream
from hornopt.robust.simulation.model import Outputs, Wanted
from hornopt.robust.statement.objective import RobustObjective

log = logging.getLogger(__name__)

_FIRST_STEP, _RATIO = 0.02, 4.0  # of each variable's reach; and from one step to the next
_STEPS, _LEAST_STEPS = 7, 3
_MOST_FAILURES = 6  # of the longest steps, which are passed over
_SECOND_ORDER = 1.8
_ROUNDING = 1e-12  # of an output: a smaller remainder shows no order
_ACCURATE = 1e-5  # of the slope: an error so small passes at any order, and ends a quick test
_GROSS = 0.02  # of the slope: a larger error ends a run before it begins


class Remainders(NamedTuple):
    """The Taylor test of one output.

    Attributes
    ----------
    value, slope
        f(x), and the directional derivative gᵀd from the model's gradient g.
    remainders
        The magnitude of f(x + hd) - f(x) - h gᵀd for each step h.
    order
        The power of h at which the remainders fall: the highest that two neighbouring pairs of
        steps both show. It is infinite if they are only rounding error, as for a linear output.
    error
        The smallest relative difference between `slope` and its finite-difference estimates.
    """

    value: float
    slope: float
    remainders: Reals
    order: float
    error: float

    @property
    def passed(self) -> bool:
        """Whether the gradient is correct, as far as the values can show."""
        return self.error <= _ACCURATE or (self.order >= _SECOND_ORDER and self.error <= _GROSS)


@dataclass(frozen=True)
class TaylorTest:
    """The result of a Taylor test of the model's gradients. It prints as a table.

    Attributes
    ----------
    steps
        The step lengths h. At h = 1, each variable would move by up to a fifth of its scale.
    outputs
        Maps each output's name to its `value` f(x), its `slope` gᵀd, the `remainders`
        `|f(x + hd) - f(x) - h gᵀd|` at the steps, their `order` of convergence, the relative
        `error` of the slope, and whether the output has `passed`.
    """

    steps: Reals
    outputs: Mapping[str, Remainders]

    @property
    def passed(self) -> bool:
        """Whether every output has passed the test."""
        return all(each.passed for each in self.outputs.values())

    @property
    def order(self) -> float:
        """The lowest order of any output: 2 if all gradients are correct, and 1 if one is wrong."""
        return min(each.order for each in self.outputs.values())

    def __str__(self) -> str:
        found = self.outputs.values()
        rows = [["step", *self.outputs]]
        rows += [
            [f"{step:.1e}", *(f"{each.remainders[i]:.2e}" for each in found)]
            for i, step in enumerate(self.steps)
        ]
        orders = ("linear" if math.isinf(each.order) else f"{each.order:.2f}" for each in found)
        rows.append(["order", *orders])
        rows.append(["slope's error", *(f"{each.error:.1e}" for each in found)])
        rows.append(["", *("passed" if each.passed else "FAILED" for each in found)])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def taylor_test(
    objective: RobustObjective,
    design: Reals,
    box: Region,
    seed: int,
    names: Sequence[str] | None = None,
    is_quick: bool = False,
) -> TaylorTest:
    """Test the gradients at one random sample of the inputs. No tally counts these simulations.

    Parameters
    ----------
    objective
        Has the model and its inputs.
    design, box
        The design, and the bounds that the steps keep to if it is within them.
    seed
        Fixes the direction and the sample.
    names
        The outputs to test. By default those that the objective needs.
    is_quick
        Whether to stop as soon as every slope has proved right.

    Raises
    ------
    InputError
        If the model gives no gradient.
    SimulationError
        If it fails at or beside the design.
    """
    if not (offers := objective.dispatcher.model.offers).has_gradient:
        raise InputError("the model gives no gradient, so there is none to test")
    rng, names = Stream.TAYLOR.generator(seed), names or objective.outputs
    idle = {*offers.without_gradient} - {*objective.outputs}  # the objective needs its own
    for name in filter(idle.__contains__, names):
        log.warning(f"'{name}' is left out of the test, since it has no usable gradient.")
    tested = tuple(name for name in names if name not in idle)
    sample, direction = objective.inputs.draw(1, rng), _direction(design, box, offers.meshes, rng)
    sample, probe = objective.inputs.as_given(design, sample), objective.dispatcher.probe
    here = _worked(probe(design, sample, Wanted(tested, tested)), "at this design")
    steps: list[float] = []
    values: list[Outputs] = []
    for number in range(_STEPS + _MOST_FAILURES):
        step = _FIRST_STEP / _RATIO**number
        found = probe(design + step * direction, sample, Wanted(tested))
        if found.failures and not steps and number < _MOST_FAILURES:
            continue
        steps.append(step)
        values.append(_worked(found, "near this design"))
        if len(steps) >= _LEAST_STEPS:
            test = _judged(np.array(steps), here, values, direction)
            if len(steps) == _STEPS or (is_quick and test.passed):
                break
    return test


def refuse_wrong_gradients(
    objective: RobustObjective, design: Reals, box: Region, seed: int
) -> None:
    """Raise an `InputError` if a quick Taylor test finds a gradient to be far off.

    A model that fails is left for the search to report.
    """
    try:
        test = taylor_test(objective, design, box, seed, is_quick=True)
    except SimulationError:
        return
    for name, found in test.outputs.items():
        if found.error > _GROSS and not found.passed:
            raise InputError(
                f"the gradient of '{name}' fails a Taylor test at the start: its slope is off by "
                f"{found.error:.0%}. The output may have a kink there, as from abs or max_value, "
                "or the solver's tolerance may be too loose. Start elsewhere, or tighten the "
                "tolerance. To continue regardless, set check_gradient to false"
            )


def _direction(
    design: Reals, box: Region, meshes: Meshes | None, rng: np.random.Generator
) -> Reals:
    """Random sizes, mostly of one sign so that their effects do not cancel; inwards at a bound."""
    reach = floored_by_others(first_reach(design, box), design, box)
    reach = np.where(np.isnan(meshes.reach), reach, meshes.reach) if meshes else reach
    direction = reach * rng.uniform(-0.3, 1, design.size)
    ahead = design + _FIRST_STEP * direction
    leaves = ((ahead > box.upper) & (direction > 0)) | ((ahead < box.lower) & (direction < 0))
    return np.where(leaves, -direction, direction)


def _worked(outputs: Outputs, where: str) -> Outputs:
    if outputs.failures:
        raise SimulationError(f"the model fails {where}: {outputs.failures[0]}")
    return outputs


def _judged(steps: Reals, here: Outputs, along: list[Outputs], direction: Reals) -> TaylorTest:
    outputs = {}
    for name, gradients in here.gradients.items():
        value, slope = float(here.values[name][0]), float(gradients[0] @ direction)
        changes = np.array([each.values[name][0] for each in along]) - value
        remainders = abs(changes - steps * slope)
        rounding = _ROUNDING * max(abs(value), abs(changes).max())
        clear = remainders[np.logical_and.accumulate(remainders > rounding)]
        orders = np.log(clear[:-1] / clear[1:]) / math.log(_RATIO)
        order = np.minimum(orders[:-1], orders[1:]).max() if orders.size > 1 else math.inf
        # Richardson's extrapolation takes the curvature out of two forward differences.
        quotients = changes / steps
        slopes = (_RATIO * quotients[1:] - quotients[:-1]) / (_RATIO - 1)
        misses = np.maximum(abs(slopes - slope) - rounding / steps[0], 0)
        error = misses.min() / (max(abs(slope), abs(quotients[0])) or 1)
        outputs[name] = Remainders(value, slope, remainders, float(order), float(error))
    return TaylorTest(steps, outputs)
