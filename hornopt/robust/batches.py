"""Runs a model on batches: numbers the simulations, deals them out, and accounts for failures."""

import logging
import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.core.processes import Workers
from hornopt.parallel.team import Team, Tick
from hornopt.robust.journal import Journal
from hornopt.robust.model import Costs, Model

log = logging.getLogger(__name__)

_COSTLY_SAMPLE, _COSTLY_PIECE = 5e-4, 0.1  # seconds; anything quicker is simply done again


@dataclass(frozen=True)
class OnFailure:
    """A failed simulation is tried again so often, and then costs `stand_in` or rejects its design.

    The folders of the first `keep` failures stay.
    """

    retries: int = 0
    stand_in: float | None = None
    keep: int = 10


@dataclass
class Tally:
    simulations: int = 0  # a retry is not another one
    failures: int = 0
    retries: int = 0
    first_failure: str | None = None


class _Piece(NamedTuple):
    number: int
    design: Reals
    samples: Reals
    gradient: bool


class Batches:
    def __init__(
        self, model: Model, team: Team, on_failure: OnFailure | None = None, workers: int = 1
    ) -> None:
        if workers > 1 and team.size > 1:
            raise InputError("workers are for jobs without MPI; leave out either them or mpirun")
        self.model, self.team, self.on_failure = model, team, on_failure or OnFailure()
        self.tally, self.workers = Tally(), workers
        self._journal: Journal | None = None
        self._pool: Workers | None = None

    def keep_journal(self, journal: Journal | None) -> None:
        """From now on; what it has of the simulations still to come is not done again."""
        self.close()
        self._journal = journal
        if journal:
            journal.entries = self.team.once(lambda: journal.read(self.tally.simulations + 1))

    def run(
        self, jobs: Sequence[tuple[Reals, Reals]], gradient: bool, tick: Tick | None = None
    ) -> list[Costs]:
        """The costs of each (design, samples)."""
        pieces, counts, number = [], [], self.tally.simulations + 1
        for design, samples in jobs:
            size = self.model.batch_size(design, samples)
            starts = range(0, len(samples), size)
            pieces += [_Piece(number + i, design, samples[i : i + size], gradient) for i in starts]
            counts.append(len(starts))
            number += len(samples)
        is_alone = self.team.size == 1 and self.workers == 1
        if not is_alone and len(pieces) == 1 and self.model.is_instant(*jobs[0]):
            done = [self._simulate(pieces[0])]
        elif self.workers > 1:
            self._pool = self._pool or Workers(self._simulate, self.workers, self.team)
            done = self._pool.map(pieces, tick)
        else:
            token = 0 if is_alone else zlib.crc32(b"".join(job[0].tobytes() for job in jobs))
            done = self.team.map(self._simulate, pieces, tick, token, self.model.group)
        self.tally.simulations = number - 1
        for piece, (costs, retries) in zip(pieces, done, strict=True):
            self.tally.retries += retries
            if costs.failures:
                self._note_failures(piece, costs)
        parts = iter(costs for costs, _ in done)
        return [_joined([next(parts) for _ in range(count)]) for count in counts]

    def _simulate(self, piece: _Piece) -> tuple[Costs, int]:
        number, design, samples, gradient = piece
        journal, group = self._journal, self.model.group
        if journal and (known := journal.find(*piece)):
            return known
        began, retries = time.perf_counter(), 0
        costs = self._attempt(piece)
        for row in list(costs.failures):
            for _ in range(self.on_failure.retries):
                retries += 1
                again = self._attempt(_Piece(number + row, design, samples[[row]], gradient))
                if not again.failures:
                    costs.values[row] = again.values[0]
                    if costs.gradients is not None and again.gradients is not None:
                        costs.gradients[row] = again.gradients[0]
                    del costs.failures[row]
                    break
        if costs.failures:
            self.team.poll()  # the signal that stops the job may be what has ended the simulation
        seconds = time.perf_counter() - began
        is_costly = seconds >= min(_COSTLY_SAMPLE * len(samples), _COSTLY_PIECE)
        speaks = not (group and group.rank)
        if journal and is_costly and speaks and not self.model.is_instant(design, samples):
            journal.add(number, design, samples, costs, retries, seconds)
        return costs, retries

    def _attempt(self, piece: _Piece) -> Costs:
        costs = self.model.simulate(piece.design, piece.samples, piece.gradient, piece.number)
        if self.model.group:
            costs = self.model.group.bcast(costs)
        finite = np.isfinite(costs.values)
        if costs.gradients is not None:
            finite &= np.isfinite(costs.gradients).all(axis=1)
        if not finite.all():
            for row in np.flatnonzero(~finite).tolist():
                what = "gradient" if np.isfinite(costs.values[row]) else "cost"
                costs.failures.setdefault(row, f"it gave no finite {what}")
            costs.values[~finite] = np.nan
        return costs

    def _note_failures(self, piece: _Piece, costs: Costs) -> None:
        stand_in = self.on_failure.stand_in
        for row, reason in costs.failures.items():
            costs.failures[row] = f"simulation {piece.number + row} failed: {reason}"
            self.tally.first_failure = self.tally.first_failure or costs.failures[row]
            self.tally.failures += 1
            if self.tally.failures > self.on_failure.keep and self.team.is_root:
                self.model.discard(piece.number + row)
            if stand_in is not None:
                costs.values[row] = stand_in
                if costs.gradients is not None:
                    costs.gradients[row] = 0

    def warn_of_failures(self) -> None:
        tally, stand_in = self.tally, self.on_failure.stand_in
        if tally.failures:
            effect = "their designs were rejected" if stand_in is None else f"cost {stand_in:g}"
            log.warning(
                f"{tally.failures:,} of {tally.simulations:,} simulations failed, and {effect}. "
                f"First, {tally.first_failure}"
            )

    def close(self) -> None:
        if self._pool:
            self._pool.close()
            self._pool = None
        if self._journal:
            self._journal.close()


def _joined(parts: list[Costs]) -> Costs:
    if len(parts) == 1:
        return parts[0]
    failures: dict[int, str] = {}
    start = 0
    for part in parts:
        failures |= {start + row: reason for row, reason in part.failures.items()}
        start += part.values.size
    slopes = [part.gradients for part in parts if part.gradients is not None]
    values = np.concatenate([part.values for part in parts])
    return Costs(values, np.concatenate(slopes) if slopes else None, failures)
