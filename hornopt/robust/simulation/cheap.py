"""A cheap model beside the true one: its cost, its simulations, and how well the two agree."""

import copy
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_size
from hornopt.core.errors import InputError
from hornopt.robust.simulation.dispatcher import Dispatcher, Tally
from hornopt.robust.simulation.journal import Journal
from hornopt.robust.simulation.model import Model, Toleranced, Wanted, is_own_name
from hornopt.robust.simulation.outage import KnownSimulation, difference

log = logging.getLogger(__name__)

NAME = "cheap"  # of its folders, within those of the true model
COST_ADVICE = (
    "the time of a cheap simulation divided by the time of a true simulation, such as 0.02"
)
_LEAST_PAIRS = 4  # for a correlation
_CONSTANT = 1e-10  # of an output: a smaller range is rounding


class Cheap(NamedTuple):
    """A second model with the same inputs and outputs, as it is stated.

    Attributes
    ----------
    model, cost
        It, and what one of its simulations costs in those of the true model.
    transfer
        The matrix that takes a design to its own variables, if it has others.
    """

    model: Model
    cost: float
    transfer: sparse.csr_array | None = None


def as_cheap_cost(cheap: Any, cost: Any) -> float | None:
    """The keyword `cheap_cost`, checked along with `cheap`."""
    if cheap is None and cost is not None:
        raise InputError(
            "cheap_cost is given without cheap; give the cheap model, or leave out cheap_cost"
        )
    if not (cheap is None or callable(cheap)):
        raise InputError("cheap must be a function, like the model")
    return None if cost is None else as_size(cost, f"cheap_cost, {COST_ADVICE},", below=1)


@contextmanager
def blaming_cheap() -> Iterator[None]:
    """A block whose `InputError` is about the cheap model, and says so."""
    try:
        yield
    except InputError as error:
        raise InputError(f"the cheap model: {error}") from error


class CheapModel:
    """A cheap model in a job. Every rank makes the same calls.

    Parameters
    ----------
    stated
        The model.
    true
        The dispatcher of the true model, whose ranks, workers and retries it shares.
    size, toleranced
        The number of design variables, and the places of those that are made with errors.

    Attributes
    ----------
    cost, transfer
        As they are stated.
    dropped
        Why the present job does without it; or None.
    failed
        The design, the sample and the outputs' names of a simulation that has failed; or None.
    """

    dropped: str | None
    failed: tuple[Reals, Reals, Sequence[str]] | None

    def __init__(self, stated: Cheap, true: Dispatcher, size: int, toleranced: list[int]) -> None:
        model, self.cost, self.transfer = stated
        self._own_size = size if self.transfer is None else self.transfer.shape[0]
        if toleranced:
            model = Toleranced(model, self._own_places(toleranced))
        on_failure = replace(true.on_failure, stand_in=None, outage_wait=None)
        self.dispatcher = Dispatcher(model, true.team, on_failure, true.workers)
        self.dispatcher.keeps_witnesses = True
        self.begin()

    def _own_places(self, variables: list[int]) -> list[int]:
        if self.transfer is None:
            return variables
        columns = self.transfer[:, variables].tocsc()
        if columns.nnz != len(variables) or (columns.data != 1).any():
            raise InputError(
                "a variable with a tolerance must be the same in the cheap model, but the "
                "variables of a field or a boundary differ from mesh to mesh; leave out cheap, or "
                "those tolerances"
            )
        return list(columns.indices)

    def carried(self, design: Reals) -> Reals:
        """The design in its own variables."""
        return design if self.transfer is None else self.transfer @ design

    def pulled_back(self, gradients: Reals) -> Reals:
        """Rows of gradients by the true design, from those by its own variables."""
        return (
            gradients if self.transfer is None or not gradients.size else gradients @ self.transfer
        )

    def drop(self, cause: str) -> None:
        """Do without it from now on, and say why."""
        if not self.dropped:
            self.dropped = cause
            log.warning(
                "The cheap model is dropped, and only the true model is used from now on: %s.",
                cause,
            )

    def note_pairs(self, true: Mapping[str, Reals], cheap: Mapping[str, Reals]) -> None:
        """Take note of how the outputs of both models agree on the same simulations."""
        for name in (name for name in true if name in cheap and is_own_name(name)):
            pairs = np.array([true[name], cheap[name]])
            if (pairs := pairs[:, np.isfinite(pairs).all(axis=0)]).size:
                self._bias[name] = float(np.mean(pairs[1] - pairs[0]))
                if pairs.shape[1] >= _LEAST_PAIRS:
                    self._agreement[name] = correlation(*pairs)

    def report(self) -> OptimizeResult:
        """What a result says of it. The agreement and the bias are of the latest pairs."""
        counts = self.dispatcher.tally.counts
        return OptimizeResult(
            simulations=counts["simulations"],
            failures=counts["failures"],
            cost=self.cost,
            agreement={name: self._agreement.get(name, math.nan) for name in self._bias},
            bias=dict(self._bias),
            dropped=self.dropped,
        )

    # What a job keeps of it.

    def begin(self, stored: dict[str, Any] | None = None) -> None:
        """Begin a job, or go on from what `stored` gave in an earlier one."""
        stored = copy.deepcopy(stored or {})
        self.dispatcher.tally = Tally(**stored.get("tally", {}))
        self.dispatcher.witnesses = [KnownSimulation(*w) for w in stored.get("witnesses", ())]
        self.dropped, self.failed = stored.get("dropped"), stored.get("failed")
        self._agreement: dict[str, float] = stored.get("agreement", {})
        self._bias: dict[str, float] = stored.get("bias", {})

    def stored(self) -> dict[str, Any]:
        """What a snapshot keeps."""
        return {
            "tally": asdict(self.dispatcher.tally),
            "total": self.dispatcher.tally.counts["simulations"],
            "witnesses": self.dispatcher.witnesses,
            "dropped": self.dropped,
            "failed": self.failed,
            "agreement": dict(self._agreement),
            "bias": dict(self._bias),
        }

    def differs(self, witness: KnownSimulation, sizes: dict[str, float]) -> bool:
        """Whether it does not repeat an earlier simulation, of outputs that have these `sizes`."""
        if witness.design.size != self._own_size:
            return True
        try:
            accuracy = self.dispatcher.model.offers.accuracy
            return bool(difference(witness, self.dispatcher.probe, accuracy, sizes))
        except InputError:  # it has other outputs
            return True

    def has_changed(self, journal: Journal) -> bool:
        """Whether an earlier job had another. Its `journal` is then set aside."""
        witnesses, team = self.dispatcher.witnesses, self.dispatcher.team
        witness = witnesses[-1] if witnesses else team.once(journal.witness)
        is_other = witness and self.differs(witness, (witnesses or [witness])[0].values)
        if not (is_other or self._is_mended()):
            return False
        log.warning("The cheap model has changed, so its earlier simulations are not used.")
        team.once(journal.set_aside)
        self.dispatcher.witnesses, self.dropped, self.failed = [], None, None
        return True

    def _is_mended(self) -> bool:
        """Whether it was dropped, and a simulation that failed works now."""
        if not (self.dropped and self.failed):
            return False
        design, sample, names = self.failed
        if design.size != self._own_size:
            return True
        with blaming_cheap():
            return not self.dispatcher.probe(design, sample, Wanted(tuple(names))).failures


def journal_of_cheap(journal: Journal) -> Journal:
    """The cheap model's journal, which lies within the true model's."""
    return Journal(journal.folder / NAME)


def varies(values: Reals) -> bool:
    """Whether these differ by more than rounding."""
    return bool(np.ptp(values) > _CONSTANT * abs(values).max())


def correlation(true: Reals, cheap: Reals) -> float:
    """Pearson's. It is NaN if the true values do not vary, and 0 if only they do."""
    if not varies(true):
        return math.nan
    return float(np.corrcoef(true, cheap)[0, 1]) if varies(cheap) else 0.0
