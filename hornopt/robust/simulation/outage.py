"""Simulations that are known to work, repeated to see whether the model is still what it was.

They tell a simulator that is away from designs that fail, and an edited model from the one that a
checkpoint was made with.
"""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import SimulationError
from hornopt.parallel.team import Team
from hornopt.robust.simulation.model import Finished, Outputs, Piece, Wanted

log = logging.getLogger(__name__)

Probe = Callable[[Reals, Reals, Wanted], Outputs]  # simulates a design at one sample, off the books

_MOST_OUTAGES = 5  # within one batch
_STREAK = 8  # failures in a row, which may be an outage that has come and gone
_LEAST_TRIES = 3  # of the witness, however long each takes
_PAUSE_SHARE, _PAUSE_RANGE = 0.1, (0.01, 10)  # of the time waited so far; in seconds
_REPEATS = 4  # that tell a model's own noise from a change
_NOISE_MARGIN = 20  # standard deviations of so few repeats, which noise passes once in 2,500


class KnownSimulation(NamedTuple):
    """A simulation that worked: its design, its sample as one row, and its outputs by name."""

    design: Reals
    sample: Reals
    values: dict[str, float]

    @classmethod
    def of(cls, design: Reals, samples: Reals, outputs: Outputs) -> "KnownSimulation | None":
        """The batch's most unusual simulation, which may show a rare loss. None if all failed."""
        first = next(iter(outputs.values.values()))
        if len(outputs.failures) == first.size:
            return None
        row = int(np.nanargmax(abs(first - np.nanmean(first))))
        values = {name: float(each[row]) for name, each in outputs.values.items()}
        return cls(design.copy(), samples[[row]], values)

    def repeat(self, probe: Probe) -> Outputs:
        """Simulate it again."""
        return probe(self.design, self.sample, Wanted(tuple(self.values)))


@dataclass
class OutageWatch:
    """Waits so many `seconds` for a simulator on which the `witness` has worked."""

    witness: KnownSimulation
    seconds: float
    probe: Probe
    team: Team

    def outlast(
        self,
        pieces: list[Piece],
        done: list[Finished],
        run: Callable[[list[Piece]], list[Finished]],
    ) -> int:
        """`run` the failed pieces again, if the simulator was at fault and not their designs.

        That mends what is `done`. Returns how many probes have shown it not to be at fault.
        """
        for _ in range(_MOST_OUTAGES):
            failed = {
                piece.number + row: piece._replace(samples=piece.samples[[row]])
                for piece, (outputs, *_) in zip(pieces, done, strict=True)
                for row in outputs.failures
            }
            last = pieces[-1].number + len(pieces[-1].samples) - 1
            if (probes := self._probes_in_vain(failed, last) if failed else 0) is not None:
                return probes
            places = [i for i, each in enumerate(done) if each.outputs.failures]
            for i, again in zip(places, run([pieces[i] for i in places]), strict=True):
                done[i] = again
            if mended := len(failed) - sum(len(each.outputs.failures) for each in done):
                log.warning(
                    "The simulator was unavailable, so %d simulations were repeated.", mended
                )
            elif not self._await_simulator():
                break
        return 0

    def _probes_in_vain(self, failed: dict[int, Piece], last: int) -> int | None:
        """The probes that find no outage, or None if they find one.

        If it goes on, the witness fails too. If it is over, a failure from a long streak works.
        """
        probes = 1 + self._await_simulator() if last in failed else 0
        if probes > 2:  # one failure may be chance
            return None
        numbers = np.array([*failed])
        streak = max(np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1), key=len)
        if streak.size < _STREAK:
            return probes
        return probes + 1 if self.probe(*failed[streak[streak.size // 2]][1:]).failures else None

    def _await_simulator(self) -> int:
        """How often the witness fails until it works. Too long a wait is a `SimulationError`."""
        began, tries = time.monotonic(), 0
        while failures := self.witness.repeat(self.probe).failures:
            tries += 1
            waited = self.team.once(lambda: time.monotonic() - began)
            if tries == _LEAST_TRIES:
                log.warning(
                    "A simulation that worked earlier now fails; waiting for the simulator."
                )
            if tries >= _LEAST_TRIES and waited >= self.seconds:
                raise SimulationError(
                    "the simulator seems to be unavailable: a simulation that worked earlier has "
                    f"been failing for {waited:.0f} s. When the simulator is back, continue from "
                    "before the outage with --resume, or with the same checkpoint in a script. To "
                    f"wait longer, raise outage_wait. The cause: {failures[0]}"
                )
            time.sleep(np.clip(_PAUSE_SHARE * waited, *_PAUSE_RANGE))
            self.team.poll_together()
        return tries


def difference(
    witness: KnownSimulation, probe: Probe, accuracy: float, at_start: dict[str, float]
) -> str | None:
    """How the model's outputs differ from the witness's, beyond any noise of its own; or None.

    Other ranks or another machine may move each by this relative `accuracy`. A search may have
    brought an output so near to 0 that rounding is all of it, so any size `at_start` counts too.
    """
    margins = {
        k: accuracy * max(abs(v), abs(at_start.get(k, 0))) for k, v in witness.values.items()
    }
    repeats: list[dict[str, Any]] = []
    for _ in range(_REPEATS):
        if (outputs := witness.repeat(probe)).failures:
            continue
        repeats.append({name: each[0] for name, each in outputs.values.items()})
        if all(abs(repeats[-1][k] - value) <= margins[k] for k, value in witness.values.items()):
            return None
    if not repeats:
        return f"a stored simulation fails now: {outputs.failures[0]}"
    for name, stored in witness.values.items():
        now = np.array([each[name] for each in repeats])
        margin = _NOISE_MARGIN * now.std(ddof=now.size > 1) + margins[name]
        if abs(now.mean() - stored) > margin:
            return f"a stored simulation gave the {name} {stored:.12g}, but now gives {now[0]:.12g}"
    return None
