"""Runs a model on batches: numbers the simulations, deals them out, and accounts for failures."""

import itertools
import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_count, as_size, as_vector
from hornopt.core.errors import HornoptError, InputError
from hornopt.core.processes import Poll, ProcessPool
from hornopt.optimize.oracle import HUGE, failure_ceiling
from hornopt.parallel.team import Team, Tick
from hornopt.robust.simulation.journal import Journal
from hornopt.robust.simulation.model import Finished, Model, Outputs, Piece, Wanted, select
from hornopt.robust.simulation.outage import KnownSimulation, OutageWatch
from hornopt.robust.simulation.recall import Recall

# After so many simulations, a piece is journalled only if it takes so many seconds a sample, or in
# all. The others are quickly done again.
_ALWAYS_JOURNALLED, _SLOW_SAMPLE, _SLOW_PIECE = 20_000, 5e-4, 0.1
_PROBE = 0  # the number of a simulation that is repeated only to test the simulator
_COUNTS = ("simulations", "failures", "retries", "probes")
OUTAGE_WAIT = 30.0  # seconds, for a user's model


@dataclass(frozen=True)
class OnFailure:
    """What is done about a simulation that fails.

    Attributes
    ----------
    retries
        How often it is tried again.
    stand_in
        Its cost if it still fails. With None, its design is rejected.
    keep
        The files of so many failures stay.
    timeout
        The seconds after which the model lets it fail, if any.
    outage_wait
        The seconds to wait if a simulation that has worked fails too. None if that cannot happen.
    """

    retries: int = 0
    stand_in: float | None = None
    keep: int = 10
    timeout: float | None = None
    outage_wait: float | None = None

    @classmethod
    def parse(cls, retries: Any, stand_in: Any, timeout: Any, outage_wait: Any) -> "OnFailure":
        """From the keywords of `RobustProblem`; a wrong one raises an `InputError`."""
        wait = None if outage_wait is None else as_size(outage_wait, "outage_wait", allow_zero=True)
        cost = None if stand_in is None else float(as_vector(stand_in, "stand_in")[0])
        seconds = None if timeout is None else as_size(timeout, "timeout")
        return cls(as_count(retries, "retries", 0), cost, timeout=seconds, outage_wait=wait)


@dataclass
class Tally:
    """The simulations of a run so far. Checkpoints store these fields by name.

    Attributes
    ----------
    simulations
        Neither a retry nor a probe counts as another.
    probes
        The repeats which showed that failures were not due to an outage.
    earlier
        The further `counts` with which earlier jobs have ended, such as those of their checks.
    ceilings
        For each output, the size from which a value is a mark of failure.
    """

    simulations: int = 0
    failures: int = 0
    retries: int = 0
    first_failure: str | None = None
    probes: int = 0
    earlier: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_COUNTS, 0))
    ceilings: dict[str, float] = field(default_factory=dict)

    @property
    def counts(self) -> dict[str, int]:
        """What a result reports."""
        return {name: getattr(self, name) + self.earlier[name] for name in _COUNTS}


class Dispatcher:
    """Shares a model's simulations over the ranks of a team, or else over `workers` processes.

    Every rank makes the same calls, and gets the same results.

    Attributes
    ----------
    tally
        The simulations so far.
    witnesses, keeps_witnesses
        A simulation that worked, of the first batch and of the latest, or none; and whether any
        are noted.
    recall
        While it is set, a sample that it holds is not simulated again.
    """

    def __init__(
        self, model: Model, team: Team, on_failure: OnFailure | None = None, workers: int = 1
    ) -> None:
        if workers > 1 and team.size > 1:
            raise InputError("workers are for jobs without MPI; leave out either workers or mpirun")
        self.model, self.team, self.on_failure = model, team, on_failure or OnFailure()
        self.tally, self.workers = Tally(), workers
        self.witnesses: list[KnownSimulation] = []
        self.keeps_witnesses = self.on_failure.outage_wait is not None or model.offers.is_repeatable
        self.recall: Recall | None = None
        self._journal: Journal | None = None
        self._pool: ProcessPool | None = None

    @property
    def slots(self) -> int:
        """How many simulations can be under way at once."""
        group = self.model.offers.group
        return max(self.workers, self.team.size // (group.size if group else 1))

    def keep_journal(self, journal: Journal | None) -> None:
        """Record simulations in this journal, and take from it those that it already has."""
        self.close()  # workers hold a copy of the earlier one
        self._journal = journal
        if journal:
            journal.entries = self.team.once(lambda: journal.read(self.tally.simulations + 1))

    def run(
        self, jobs: Sequence[tuple[Reals, Reals]], wanted: Wanted, tick: Tick | None = None
    ) -> list[Outputs]:
        """Simulate pairs (design, samples) together, and give just what is `wanted` of each.

        A sample has failed if any of that is not finite. `tick` is told the share that is done.
        """
        if self.recall is not None and not wanted.gradients:
            return self.recall.complete(jobs, wanted, lambda new: self._run(new, wanted, tick))
        return self._run(jobs, wanted, tick)

    def _run(
        self, jobs: Sequence[tuple[Reals, Reals]], wanted: Wanted, tick: Tick | None
    ) -> list[Outputs]:
        pieces: list[Piece] = []
        counts, number = [], self.tally.simulations + 1
        varying = wanted.without(self.model.offers.fixed_outputs)  # a first piece gives those
        for design, samples in jobs:
            size = self.model.batch_size(design, samples)
            starts = range(0, len(samples), size)
            pieces += [
                Piece(number + i, design, samples[i : i + size], varying if i else wanted)
                for i in starts
            ]
            counts.append(len(starts))
            number += len(samples)
        finished = self._share_out(pieces, tick)
        if self.keeps_witnesses:
            self._note_witness(jobs, self._joined(pieces, finished, counts))
        if (wait := self.on_failure.outage_wait) is not None and self.witnesses:
            watch = OutageWatch(self.witnesses[0], wait, self.probe, self.team)
            self.tally.probes += (probes := watch.outlast(pieces, finished, self._share_out))
            if probes and self.team.is_root:
                self.model.discard(_PROBE)
        self.tally.simulations = number - 1
        self._fail_where_marked([each.outputs for each in finished], wanted)
        for piece, (outputs, retries, is_stored) in zip(pieces, finished, strict=True):
            self.tally.retries += retries
            for name, count in {"simulations": outputs.samples, "retries": retries}.items():
                self.tally.earlier[name] = max(self.tally.earlier[name] - is_stored * count, 0)
            self._note_failures(piece, outputs)
        return self._joined(pieces, finished, counts)

    def _joined(
        self, pieces: list[Piece], done: list[Finished], counts: list[int]
    ) -> list[Outputs]:
        """The outputs of each job, which has so many of the pieces."""
        found = []
        for first, last in itertools.pairwise([0, *itertools.accumulate(counts)]):
            own, parts = pieces[first:last], [each.outputs for each in done[first:last]]
            if (wanted := own[0].wanted) != own[-1].wanted:
                # If the first has failed, the next that has not must give the fixed outputs.
                worked = next((i for i, part in enumerate(parts) if not part.failures), 0)
                source = self.probe(*own[worked][1:3], wanted) if worked else parts[0]
                parts = [part.completed_by(source) for part in parts]
            found.append(Outputs.join(parts))
        return found

    def probe(self, design: Reals, sample: Reals, wanted: Wanted) -> Outputs:
        """Simulate one sample, with no entry in the journal or the tally."""
        return self._share_out([Piece(_PROBE, design, sample, wanted)])[0].outputs

    def _note_witness(self, jobs: Sequence[tuple[Reals, Reals]], found: list[Outputs]) -> None:
        for (design, samples), outputs in zip(jobs[::-1], found[::-1], strict=True):
            if latest := KnownSimulation.of(design, samples, outputs):
                self.witnesses = [*(self.witnesses[:1] or [latest]), latest]
                return

    def _share_out(self, pieces: list[Piece], tick: Tick | None = None) -> list[Finished]:
        team = self.team
        if len(pieces) == 1 and self.model.is_instant(pieces[0].design, pieces[0].samples):
            if team.size == 1:  # ranks cannot stop here, since they do not meet
                team.poll()
            return [self._simulate(pieces[0])]
        if self.workers > 1:
            self._pool = self._pool or ProcessPool(self._simulate, self.workers, self._in_worker)
            return self._pool.map(pieces, team.poll, tick)
        # Ranks compare this checksum, to notice if they have come to different designs.
        designs = {id(piece.design): piece.design for piece in pieces}.values()
        token = 0 if team.size == 1 else zlib.crc32(b"".join(each.tobytes() for each in designs))
        return team.map(self._simulate, pieces, tick, token, self.model.offers.group)

    def _in_worker(self, poll: Poll) -> None:
        """A worker stops when its pool says so, and not by its own copy of the signals."""
        self.team.poll = poll

    def _simulate(self, piece: Piece) -> Finished:
        """One piece, with its retries: from the journal, or else from the model."""
        journal = None if piece.number == _PROBE else self._journal
        is_kept = journal is not None and not self.model.is_instant(piece.design, piece.samples)
        # Outputs that come at no cost may serve a later run.
        whole = piece._replace(wanted=piece.wanted._replace(others=True)) if is_kept else piece
        found = journal and journal.find(piece)
        found = found or self._with_retries(whole, journal if is_kept else None)
        if not piece.wanted.others:
            found.outputs.values = {
                name: found.outputs.values[name] for name in piece.wanted.values
            }
        return found

    def _with_retries(self, piece: Piece, journal: Journal | None) -> Finished:
        began, retries = time.perf_counter(), 0
        outputs = self._attempt(piece)
        for row in list(outputs.failures):
            single = piece._replace(number=piece.number + row, samples=piece.samples[[row]])
            for _ in range(self.on_failure.retries):
                retries += 1
                if not (again := self._attempt(single)).failures:
                    outputs.replace_row(row, again)
                    break
        if outputs.failures:
            self.team.poll()  # the signal that stops the job may be what has ended the simulation
        finished, seconds = Finished(outputs, retries), time.perf_counter() - began
        is_slow = seconds >= min(_SLOW_SAMPLE * len(piece.samples), _SLOW_PIECE)
        is_early = piece.number + len(piece.samples) <= _ALWAYS_JOURNALLED + 1
        leads = not ((group := self.model.offers.group) and group.rank)
        if journal and leads and (is_slow or is_early):
            journal.add(piece, finished, seconds)
        return finished

    def _attempt(self, piece: Piece) -> Outputs:
        """One call of the model. The ranks of a group all get the first one's result or error."""
        found: Outputs | HornoptError
        try:
            found = self.model.simulate(piece.design, piece.samples, piece.wanted, piece.number)
        except HornoptError as error:
            found = error
        if self.model.offers.group:
            found = self.model.offers.group.bcast(found)
        if isinstance(found, HornoptError):
            raise found
        outputs = Outputs(
            select(found.values, piece.wanted.values, "output"),
            select(found.gradients, piece.wanted.gradients, "gradient of"),
            found.failures,
        )
        _fail_where_not_finite(outputs)
        if piece.wanted.others:
            outputs.values |= {k: v for k, v in found.values.items() if k not in outputs.values}
        return outputs

    def _fail_where_marked(self, found: list[Outputs], wanted: Wanted) -> None:
        """Make a value such as 1e30 a failure, whatever its sign and whether it is maximised.

        It must dwarf the output's first values. Among those, one huge value that recurs beside
        ordinary ones is a mark too. If all are huge, the search finds out whether they vary.
        """
        for name in wanted.values:
            sizes = abs(np.hstack([each.values_of(name) for each in found]))
            if name not in self.tally.ceilings and (first := np.unique(sizes[sizes >= 0])).size:
                has_mark = first.size > 1 and first[-2] < HUGE <= first[-1]
                self.tally.ceilings[name] = float(failure_ceiling(first[-1 - has_mark]))
            if (sizes >= (ceiling := self.tally.ceilings.get(name, np.inf))).any():
                for outputs in found:
                    values = outputs.values_of(name)
                    for row in np.flatnonzero(abs(values) >= ceiling).tolist():
                        outputs.failures[row] = (
                            f"its {name} is {values[row]:g}, which is so large that it counts as a "
                            "failure"
                        )
                    _fail_where_not_finite(outputs)

    def _note_failures(self, piece: Piece, outputs: Outputs) -> None:
        tally = self.tally
        for row, reason in outputs.failures.items():
            outputs.failures[row] = f"simulation {piece.number + row} failed: {reason}"
            tally.first_failure = tally.first_failure or outputs.failures[row]
            tally.failures += 1
            if tally.failures > self.on_failure.keep and self.team.is_root:
                self.model.discard(piece.number + row)

    def close(self) -> None:
        """End the workers and close the journal's file. A later `run` opens both again."""
        if self._pool:
            self._pool.close()
            self._pool = None
        if self._journal:
            self._journal.close()


def _fail_where_not_finite(outputs: Outputs) -> None:
    """Make each sample with a number that is not finite a failure, and all its values NaN."""
    checked = list(outputs.values.items())
    checked += [("gradient", gradients) for gradients in outputs.gradients.values()]
    for what, array in checked:
        if not (finite := np.isfinite(array)).all():
            for row in np.flatnonzero(~finite.reshape(len(array), -1).all(axis=1)).tolist():
                outputs.failures.setdefault(row, f"it gave no finite {what}")
    if outputs.failures:
        outputs.failures = dict(sorted(outputs.failures.items()))
        for values in outputs.values.values():
            values[list(outputs.failures)] = np.nan
