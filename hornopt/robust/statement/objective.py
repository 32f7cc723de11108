"""The robust objective: a risk measure of one output of a model, over its random inputs."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, SimulationError
from hornopt.parallel.team import Tick
from hornopt.robust.simulation.cheap import NAME, CheapModel, blaming_cheap
from hornopt.robust.simulation.dispatcher import Dispatcher
from hornopt.robust.simulation.model import ANY, COST, Outputs, Wanted, default_output, smoothed
from hornopt.robust.statement.inputs import RandomInputs
from hornopt.robust.statement.requirements import Requirement, all_hold, of_yield, outputs_of
from hornopt.robust.statement.risk import Risk, Statistics, Yield

log = logging.getLogger(__name__)

MAX_SAMPLES = 2_000_000


class Costs(NamedTuple):
    """What is minimised on a batch, with any stand-in for failures; and the `outputs` as given."""

    values: Reals
    gradients: Reals | None
    failures: dict[int, str]
    outputs: Mapping[str, Reals]


@dataclass(frozen=True)
class RobustObjective:
    """f(x), the `risk` over the `inputs` of the model's `output`, which is called the cost.

    With a `sign` of -1 the cost is minus the output, which is so maximised. `costs_in` applies that
    sign, and everything after it minimises. A `Statement` makes one. Any `cheap` model may help to
    search and to estimate, but it is no part of the objective.
    """

    dispatcher: Dispatcher
    inputs: RandomInputs
    risk: Risk
    output: str = COST
    sign: float = 1.0
    requirements: Sequence[Requirement] = ()
    further_outputs: Sequence[str] | None = ()  # only to be reported; None is all that come
    cheap: CheapModel | None = None

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of all that are needed, with that of the cost first."""
        names = [self.cost_output, *outputs_of(*self.requirements), *(self.further_outputs or ())]
        return tuple(dict.fromkeys(filter(None, names)))

    @property
    def cost_output(self) -> str | None:
        """The output that is the cost, if one is."""
        return self.output

    @property
    def parts(self) -> Sequence[Requirement]:
        """The requirements whose joint chance is the objective, if that is a yield."""
        return ()

    @property
    def limits(self) -> Sequence[Requirement]:
        """The requirements that the answer must meet."""
        return self.requirements

    @property
    def chances(self) -> list[Requirement]:
        """Those that have a probability."""
        return [each for each in self.requirements if each.probability is not None]

    @property
    def is_exact(self) -> bool:
        """Whether one simulation is known to give the objective."""
        return self.dispatcher.model.offers.is_repeatable and not self.inputs.dimension

    @property
    def random_requirements(self) -> list[Requirement]:
        """Those whose outputs are not known to depend on the design alone."""
        fixed, stated = {*self.dispatcher.model.offers.fixed_outputs}, self.requirements
        return [each for each in stated if not (self.is_exact or fixed >= {*outputs_of(each)})]

    @property
    def limits_a_spread(self) -> bool:
        """Whether a requirement asks for more than the mean of an output that may be random."""
        risks = [each.risk for each in self.random_requirements if each.risk]
        has_chance = any(each.probability for each in self.random_requirements)
        return has_chance or any(risk.least_samples > 1 for risk in risks)

    @property
    def kinked_outputs(self) -> list[str]:
        """Those that are needed, and that the model can smooth."""
        return [n for n in self.outputs if n in self.dispatcher.model.offers.kinked_outputs]

    @property
    def cheap_in_use(self) -> CheapModel | None:
        """The cheap model, unless it has been dropped."""
        return self.cheap if self.cheap and not self.cheap.dropped else None

    @property
    def on_cheap(self) -> "RobustObjective":
        """The same objective of the cheap model, in that model's own variables."""
        assert self.cheap
        return replace(self, dispatcher=self.cheap.dispatcher, cheap=None)

    def on_all_outputs(self, names: Sequence[str] | None) -> "RobustObjective":
        """The same, with each of the model's outputs: these, or all that it gives.

        If it has no cost, and none is named, its first output stands in.
        """
        output = self.output
        if output in (COST, ANY):
            output = ANY if names is None else default_output(names)
        return replace(self, output=output, further_outputs=names)

    def simulate(
        self, jobs: Sequence[tuple[Reals, Reals]], wanted: Wanted, tick: Tick | None, sharpness: int
    ) -> list[Outputs]:
        """Run pairs (design, samples) together; unless `sharpness` is 0, with smoothed kinks."""
        soft = {name: smoothed(name, sharpness) for name in self.kinked_outputs if sharpness}
        values, gradients = (tuple(soft.get(name, name) for name in own) for own in wanted[:2])
        given = [(design, self.inputs.as_given(design, samples)) for design, samples in jobs]
        found = self.dispatcher.run(given, Wanted(values, gradients, wanted.others), tick)
        for each, (_, samples) in zip(found, jobs, strict=True):
            each.gradients = {
                k: self.inputs.by_design(v, samples) for k, v in each.gradients.items()
            }
        for arrays in (own for each in found for own in (each.values, each.gradients)):
            arrays |= {name: arrays[own] for name, own in soft.items() if own in arrays}
        return found

    def simulate_cheap(
        self,
        jobs: Sequence[tuple[Reals, Reals]],
        wanted: Wanted,
        tick: Tick | None = None,
        sharpness: int = 0,
    ) -> list[Outputs]:
        """As `simulate`, on the cheap model. Gradients are by that model's own variables."""
        assert self.cheap
        carried = [(self.cheap.carried(design), samples) for design, samples in jobs]
        with blaming_cheap():
            found = self.on_cheap.simulate(carried, wanted, tick, sharpness)
        for (design, samples), outputs in zip(carried, found, strict=True):
            for row in list(outputs.failures)[:1]:
                given = self.inputs.as_given(design, samples[[row]])
                self.cheap.failed = design, given, wanted.values
        return found

    def costs_of_each(
        self,
        jobs: Sequence[tuple[Reals, Reals]],
        gradient: bool,
        tick: Tick | None = None,
        sharpness: int = 0,
    ) -> list[Costs]:
        """The costs of what `simulate` gives; with `gradient`, their gradients too."""
        if gradient and not self.cost_output:
            raise InputError(
                "a yield that is estimated from samples has no gradient; do not ask for the "
                "gradient"
            )
        differentiated = (self.output,) if gradient else ()
        wanted = Wanted(self.outputs, differentiated, self.further_outputs is None)
        return list(map(self.costs_in, self.simulate(jobs, wanted, tick, sharpness)))

    def costs(
        self, design: Reals, samples: Reals, gradient: bool, tick: Tick | None = None
    ) -> Costs:
        """Simulate one design."""
        return self.costs_of_each([(design, samples)], gradient, tick)[0]

    def costs_in(self, outputs: Outputs) -> Costs:
        """The costs among a batch's outputs."""
        values = self.sign * outputs.values[self.output]
        gradients = outputs.gradients.get(self.output)
        gradients = None if gradients is None else self.sign * gradients
        stand_in, failed = self.dispatcher.on_failure.stand_in, list(outputs.failures)
        if failed and stand_in is not None:
            values[failed] = self.sign * stand_in
            if gradients is not None:
                gradients[failed] = 0
        return Costs(values, gradients, outputs.failures, outputs.values)

    @property
    def _prices_failures(self) -> bool:
        return self.dispatcher.on_failure.stand_in is not None

    @property
    def leaves_out_failures(self) -> bool:
        """Whether the cost is that of the simulations which work: a probability limits the rest."""
        return bool(self.chances) and not self._prices_failures

    def counted(self, costs: Costs) -> np.ndarray:
        """Marks the costs that make the objective."""
        worked = np.isfinite(costs.values)
        return worked if self.leaves_out_failures and worked.any() else np.ones_like(worked)

    def statistics(
        self, costs: Costs, even: bool = False, smooth: bool = False, risk: Risk | None = None
    ) -> Statistics:
        """The `risk` of the costs, by default the objective's; NaN if a failure rejects the design.

        The other keywords are as for `Risk.__call__`.
        """
        risk = risk or self.risk
        if costs.failures and not (counted := self.counted(costs)).all():
            gradients = None if costs.gradients is None else costs.gradients[counted]
            return risk(costs.values[counted], gradients, even=even, smooth=smooth)
        if costs.failures and not self._prices_failures:
            gradient = None if costs.gradients is None else np.nan * costs.gradients[0]
            return Statistics(math.nan, math.nan, math.nan, gradient)
        return risk(costs.values, costs.gradients, even=even, smooth=smooth)

    def raise_if_failed(self, costs: Costs, where: str) -> None:
        """Raise the first failure, unless failures are allowed for and some simulation works."""
        are_allowed = self._prices_failures or self.leaves_out_failures
        if costs.failures and not (are_allowed and len(costs.failures) < costs.values.size):
            count = f"{len(costs.failures)} of {costs.values.size}"
            raise SimulationError(
                f"the model fails {where}, in {count} simulations. First, "
                f"{next(iter(costs.failures.values()))}"
            )

    def work_in(self, folder: Path) -> None:
        """Tell the models where their simulations may keep files."""
        self.dispatcher.model.work_in(folder)
        if self.cheap:
            self.cheap.dispatcher.model.work_in(folder / NAME)

    def end_workers(self) -> None:
        """Close the dispatchers. A later simulation opens them again."""
        self.dispatcher.close()
        if self.cheap:
            self.cheap.dispatcher.close()

    def warn_of_failures(self) -> None:
        """Log how many simulations have failed, what became of them, and why the first did."""
        tally, stand_in = self.dispatcher.tally, self.dispatcher.on_failure.stand_in
        if tally.failures:
            effect = (
                "their designs were rejected"
                if stand_in is None
                else f"were given the stand-in cost {stand_in:g}"
            )
            effect = "counted against the requirements" if self.chances or self.parts else effect
            log.warning(
                f"{tally.failures:,} of {tally.simulations:,} simulations failed, and {effect}. "
                f"First, {tally.first_failure}"
            )


class YieldObjective(RobustObjective):
    """Minus the yield: the mean of a cost that is -1 where all `parts` hold, and else 0."""

    cost_output = None
    _prices_failures = True  # a part whose simulation fails does not pass

    @property
    @override
    def parts(self) -> Sequence[Requirement]:
        return of_yield(self.requirements)

    @property
    @override
    def limits(self) -> Sequence[Requirement]:
        return [each for each in self.requirements if each.risk or each.probability is not None]

    @override
    def costs_in(self, outputs: Outputs) -> Costs:
        passes = all_hold(self.parts, outputs.values)
        return Costs(np.where(passes, -1.0, 0.0), None, outputs.failures, outputs.values)


class Statement(NamedTuple):
    """What is asked of a model's outputs. With `is_maximised`, the `output` is to be high."""

    risk: Risk
    output: str = COST
    is_maximised: bool = False
    requirements: tuple[Requirement, ...] = ()

    def objective(
        self, dispatcher: Dispatcher, inputs: RandomInputs, cheap: CheapModel | None = None
    ) -> RobustObjective:
        """The objective on a model. A yield is always maximised."""
        is_yield = isinstance(self.risk, Yield)
        kind = YieldObjective if is_yield else RobustObjective
        sign = -1.0 if is_yield or self.is_maximised else 1.0
        return kind(dispatcher, inputs, self.risk, self.output, sign, self.requirements, (), cheap)
