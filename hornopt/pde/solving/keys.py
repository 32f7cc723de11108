"""Tells whether an equation has the same operator at two stages, samples or designs."""

from hornopt.core.arrays import Reals
from hornopt.pde.designs.design import Design
from hornopt.pde.designs.per_step import PerStep
from hornopt.pde.forms.twins import Twins
from hornopt.pde.inputs import Inputs
from hornopt.pde.solving.equation import DiscreteEquation
from hornopt.pde.solving.kept import Key
from hornopt.pde.stages import Stages


class OperatorKeys:
    """Those of an equation's first Jacobian at each stage. They are the same on all ranks.

    `states` are the twins of all equations' states, present and earlier.

    Attributes
    ----------
    inputs
        The parts of the inputs that the operator reads.
    schedules
        Those that it reads, and that vary.
    reads_states
        Whether it reads a state, other than the equation's own at its fixed guess.
    """

    def __init__(
        self,
        equation: DiscreteEquation,
        design: Design,
        inputs: Inputs,
        stages: Stages,
        twins: Twins,
        states: set[object],
    ) -> None:
        reads, self._stages = equation.operator_reads, stages
        parts = {n: p for n, p in design.parts.items() if p.twin is None or p.twin in reads}
        self._places = [design.places[name] for name in parts]
        self._is_per_step = any(isinstance(part, PerStep) for part in parts.values())
        self.inputs = [part for part in inputs.parts.values() if part.twin in reads]
        varying = (each for each in stages.schedules.values() if each.varies)
        self.schedules = [each for each in varying if reads & set(twins.of(each.thing))]
        guessed = set() if equation.previous else set(equation.state)
        self.reads_states = bool(reads & (states - guessed))

    @property
    def changes_with_steps(self) -> bool:
        """Whether each step in time may have an operator of its own."""
        return self.reads_states or self._is_per_step or any(s.is_by_step for s in self.schedules)

    def begin(self, design: Reals | None, sample: Reals | None) -> None:
        """Take up a simulation; with None, one of whatever the twins hold."""
        if design is None or sample is None or self.reads_states:
            self._key = Key(object())
            return
        read = [design[place] for place in self._places]
        read += [sample[part.columns] for part in self.inputs]
        self._key = Key(b"".join(each.tobytes() for each in read), recurs=not self._places)

    def __getitem__(self, stage: int) -> Key:
        point, step = divmod(stage, self._stages.steps)
        own: list[object] = [stage if self.reads_states else step * self._is_per_step]
        for each in self.schedules:
            number = step if each.is_by_step else point
            own.append(number if each.is_function else each.values(number).tobytes())
        return self._key._replace(name=(self._key.name, *own))
