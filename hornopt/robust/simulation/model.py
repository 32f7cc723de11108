"""The one interface between a model and the rest.

A model turns (design, samples) into named outputs for each sample, with gradients on request. The
built-in models fill it just as a user's function or program does.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple, override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, suggestion
from hornopt.core.names import known_name
from hornopt.optimize.meshes import Meshes

COST = "cost"  # the name of an output that comes as a bare number
ANY = "*"  # asks a model whose outputs are not known for its `default_output`
SHARPNESS = (20, 160, 1280)  # of a soft maximum, as a search raises it


def smoothed(name: str, sharpness: int) -> str:
    """The name of the output that has soft maxima in the place of this one's."""
    return f"{name}, at a sharpness of {sharpness}"


def is_own_name(name: str) -> bool:
    """Whether it is the model's name of an output, and not `ANY` or a `smoothed` one."""
    return name != ANY and not name.endswith(tuple(smoothed("", each) for each in SHARPNESS))


def default_output(names: Collection[str]) -> str:
    """The cost if there is one, or else the first."""
    return cost if (cost := known_name(COST, names)) in names else next(iter(names), COST)


class Wanted(NamedTuple):
    """The names of the outputs that a caller needs, and of those among them to differentiate.

    With `others`, any further outputs that come at no cost are welcome. They fail no simulation.
    """

    values: tuple[str, ...] = (COST,)
    gradients: tuple[str, ...] = ()
    others: bool = False

    def without(self, names: Collection[str]) -> "Wanted":
        """The same less these outputs, unless that would leave none."""
        values, gradients = (tuple(n for n in own if n not in names) for own in self[:2])
        return self._replace(values=values, gradients=gradients) if values else self


@dataclass
class Outputs:
    """What a model gives for one design and a batch of samples.

    Attributes
    ----------
    values
        For each output's name, one real number a sample. NaN marks a failure.
    gradients
        For each output that is differentiated, its gradient in the design: one row a sample.
    failures
        What went wrong, by the row of each sample that failed.
    """

    values: dict[str, Reals]
    gradients: dict[str, Reals] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)

    @classmethod
    def failed(cls, design: Reals, samples: Reals, wanted: Wanted, reason: str) -> "Outputs":
        """The outputs of a call of `Model.simulate` in which every sample failed."""
        count = len(samples)
        return cls(
            {name: np.full(count, np.nan) for name in wanted.values},
            {name: np.full((count, design.size), np.nan) for name in wanted.gradients},
            dict.fromkeys(range(count), reason),
        )

    @classmethod
    def join(cls, parts: Sequence["Outputs"]) -> "Outputs":
        """Batches with the same outputs, one after the other."""
        first = parts[0]
        if len(parts) == 1:
            return first
        placed = zip(accumulate((part.samples for part in parts), initial=0), parts, strict=False)
        failures = {
            start + row: why for start, part in placed for row, why in part.failures.items()
        }
        names = dict.fromkeys(name for part in parts for name in part.values)
        return cls(
            {name: np.hstack([part.values_of(name) for part in parts]) for name in names},
            {name: np.vstack([part.gradients[name] for part in parts]) for name in first.gradients},
            failures,
        )

    @property
    def samples(self) -> int:
        """How many there are."""
        return len(next(iter(self.values.values())))

    def values_of(self, name: str) -> Reals:
        """Those of an output, or NaN if the model has not given it."""
        return self.values[name] if name in self.values else np.full(self.samples, np.nan)

    def completed_by(self, other: "Outputs") -> "Outputs":
        """These, with the outputs that they lack taken from the first sample of the `other`."""
        failed = np.isin(np.arange(self.samples), list(self.failures))
        values = {name: np.where(failed, np.nan, each[0]) for name, each in other.values.items()}
        gradients = {
            name: np.broadcast_to(each[0], (self.samples, each.shape[1]))
            for name, each in other.gradients.items()
        }
        return Outputs(values | self.values, gradients | self.gradients, self.failures)

    def rows(self, chosen: np.ndarray) -> "Outputs":
        """Those of the samples that are marked."""
        places = np.cumsum(chosen) - 1
        return Outputs(
            {name: each[chosen] for name, each in self.values.items()},
            {name: each[chosen] for name, each in self.gradients.items()},
            {int(places[row]): why for row, why in self.failures.items() if chosen[row]},
        )

    def replace_row(self, row: int, single: "Outputs") -> None:
        """Put the outputs of one simulation that worked in the place of one that failed."""
        for name, values in single.values.items():
            self.values[name] = self.values_of(name)
            self.values[name][row] = values[0]
        for name, gradients in self.gradients.items():
            gradients[row] = single.gradients[name][0]
        del self.failures[row]


class Piece(NamedTuple):
    """A piece of work: the arguments of one call of `Model.simulate`."""

    number: int
    design: Reals
    samples: Reals
    wanted: Wanted


class Finished(NamedTuple):
    """The outputs of a piece, the retries that they took, and whether the journal had them."""

    outputs: Outputs
    retries: int
    is_stored: bool = False


def select[T](given: Mapping[str, T], names: Sequence[str], what: str) -> dict[str, T]:
    """The entries with these names, in any letter case. `what` words the error for one missing."""
    own = {name: name if name in given else known_name(name, map(str, given)) for name in names}
    own |= {ANY: default_output(given)} if ANY in names and ANY not in given else {}
    for name in names:
        if own[name] not in given:
            hint = suggestion(name, map(str, given)) if given else "it returns no outputs"
            hint = hint if what == "output" else "return that gradient too, or switch gradients off"
            raise InputError(f"the model gives no {what} '{name}'; {hint}")
    return {name: given[own[name]] for name in names}


@dataclass(frozen=True)
class Offers:
    """What a model can do, and what is known of it.

    Attributes
    ----------
    has_gradient
        Whether `simulate` can be asked for the gradient of the cost.
    has_adjoint
        Whether it is known to give that of every output too, and exactly.
    is_repeatable
        Whether it is known that a second simulation of a sample would give the same outputs.
    accuracy
        The relative difference that other ranks or another machine may make to an output.
    tests_gradient
        Whether a search by its gradient begins with a quick Taylor test.
    fixed_outputs
        The names of those that are known to depend on the design alone, such as a volume.
    without_gradient
        The names of any that have no gradient in spite of the adjoint, since they are steps.
    kinked_outputs
        The names of those that take a maximum. It gives them `smoothed` too, at each `SHARPNESS`.
    metric
        The weights of the norm in which a search is to measure designs, as for `minimize`; or None.
    group
        The communicator of the ranks that run each simulation together, or None for one rank.
        All of them call `simulate`, and the first one's result counts.
    meshes
        Those of a model whose design deforms its mesh; or None.
    """

    has_gradient: bool = False
    has_adjoint: bool = False
    is_repeatable: bool = False
    accuracy: float = 1e-9
    tests_gradient: bool = False
    fixed_outputs: Collection[str] = ()
    without_gradient: Collection[str] = ()
    kinked_outputs: Collection[str] = ()
    metric: Reals | None = None
    group: Any = None
    meshes: Meshes | None = None


class Model(ABC):
    """A simulation, as the rest of hornopt sees it. Only `simulate` must be filled.

    Attributes
    ----------
    offers
        What else it can do. By default nothing.
    """

    offers = Offers()

    @abstractmethod
    def simulate(self, design: Reals, samples: Reals, wanted: Wanted, number: int) -> Outputs:
        """Simulate one design at some samples of the random inputs.

        The result must not depend on earlier calls, or ranks and resumed runs would change it.

        Parameters
        ----------
        design
            The design variables. Do not change them.
        samples
            One row a sample and one column an input; at most `batch_size` rows.
        wanted
            The outputs and gradients to give. Any others are passed over.
        number
            That of the first of these simulations within the whole job, from 1.

        Returns
        -------
        Outputs
            A simulation that fails is reported in them, as by `Outputs.failed`.

        Raises
        ------
        HornoptError
            If the whole job cannot go on.
        """

    def batch_size(self, design: Reals, samples: Reals) -> int:
        """How many samples one call of `simulate` should get.

        Parameters
        ----------
        design, samples
            The whole batch, which is about to be split.

        Returns
        -------
        int
            By default 1. It must not depend on the number of ranks.
        """
        return 1

    def is_instant(self, design: Reals, samples: Reals) -> bool:
        """Whether a batch is repeatable, and takes less time than sharing it out would.

        Parameters
        ----------
        design, samples
            The whole batch.

        Returns
        -------
        bool
            If true, every rank simulates it for itself, and it is not journalled.
        """
        return False

    def as_simulated(self, design: Reals) -> Reals:
        """The design that is really simulated, if the model rounds it.

        Parameters
        ----------
        design
            As the search has it.

        Returns
        -------
        array
            What results report. It gives the same outputs. By default the design itself.
        """
        return design

    def work_in(self, folder: Path) -> None:  # noqa: B027 - most models have no files
        """Take note of where simulations may keep files.

        Parameters
        ----------
        folder
            Within the run's folder. It may not exist yet.
        """

    def discard(self, number: int) -> None:  # noqa: B027
        """Remove the files that a failed simulation has left.

        Parameters
        ----------
        number
            That simulation's, as `simulate` was given it.
        """

    def close(self) -> None:  # noqa: B027
        """Release solvers and scratch folders. No simulation follows."""


class Toleranced(Model):
    """A model whose design is made with errors.

    The last columns of each sample are the errors of the `variables`, which are given by their
    places in the design. The wrapped model sees the design as it is made, and the other columns.
    """

    def __init__(self, model: Model, variables: list[int]) -> None:
        self._model, self._variables = model, variables
        self.offers = replace(model.offers, fixed_outputs=())  # the errors make every output vary

    @override
    def simulate(self, design: Reals, samples: Reals, wanted: Wanted, number: int) -> Outputs:
        inputs, errors = np.split(samples, [-len(self._variables)], axis=1)
        made = design.copy()
        made[self._variables] += errors[0]
        return self._model.simulate(made, inputs, wanted, number)

    @override
    def as_simulated(self, design: Reals) -> Reals:
        """A variable with an error is rounded only after that has been added."""
        rounded = self._model.as_simulated(design).copy()
        rounded[self._variables] = design[self._variables]
        return rounded

    @override
    def work_in(self, folder: Path) -> None:
        self._model.work_in(folder)

    @override
    def discard(self, number: int) -> None:
        self._model.discard(number)

    @override
    def close(self) -> None:
        self._model.close()
