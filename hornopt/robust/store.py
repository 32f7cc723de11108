"""Where a run keeps what it needs to go on after a stop, and whether that is of the same model."""

import logging
import re
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, override

from hornopt.core.errors import InputError
from hornopt.optimize.run.checkpoint import read_checkpoint, refuse_changes, save_checkpoint
from hornopt.robust.plan import Plan
from hornopt.robust.reuse.sources import journal_beside
from hornopt.robust.sampling.kinds import CONSISTENT, FRESH
from hornopt.robust.simulation.dispatcher import Dispatcher
from hornopt.robust.simulation.journal import Journal
from hornopt.robust.simulation.model import COST
from hornopt.robust.simulation.outage import KnownSimulation, difference
from hornopt.robust.statement.inputs import with_new_fingerprints
from hornopt.robust.statement.objective import RobustObjective

log = logging.getLogger(__name__)

Snapshot = dict[str, Any]

_CHANGES_SHOWN = 10


class Store(ABC):
    """A run's latest snapshot and its journal. Only the root rank calls the methods.

    Attributes
    ----------
    journal
        Of the simulations since that snapshot. Every rank writes to it.
    accepts_changes
        Whether the run is to go on although its model has changed.
    """

    journal: Journal
    accepts_changes: bool

    @abstractmethod
    def open(self) -> Snapshot | None:
        """Take the store for this run.

        Returns
        -------
        dict or None
            The snapshot to go on from, or None for a new run.

        Raises
        ------
        InputError
            If it holds a run with other settings.
        """

    def file_changes(self) -> list[str] | None:
        """How the model's files differ from those that the stored run was made with.

        Returns
        -------
        list of str or None
            A phrase for each. None if the store cannot tell, so that a simulation must be repeated.
        """
        return None

    def begin(self) -> None:  # noqa: B027 - a checkpoint has nothing to note
        """Take note that the run goes on with the present model. No refusal follows."""

    @abstractmethod
    def write(self, snapshot: Snapshot) -> None:
        """Replace the snapshot, so that a crash leaves either the old one or the new.

        Parameters
        ----------
        snapshot
            That of `RobustRun`.
        """

    def save(self, snapshot: Snapshot) -> None:
        """Take note of the start or of an iteration. By default this only writes the snapshot.

        Parameters
        ----------
        snapshot
            That of `RobustRun`, with one more row of history than the last.
        """
        self.write(snapshot)

    def forget(self) -> None:
        """Drop a run that failed at its start, so that the mended model is asked again."""
        self.journal.clear()


class CheckpointFile(Store):
    """The `checkpoint=` of `RobustProblem.optimize`: one file, and a journal beside it."""

    def __init__(
        self, path: Path, objective: RobustObjective, plan: Plan, accepts_changes: bool
    ) -> None:
        self.accepts_changes = accepts_changes
        self._path, self.journal = path, journal_beside(path)
        self._plan = plan
        self._own_settings = {
            "risk": str(objective.risk),
            "minimize": objective.output,
            "sign": objective.sign,
            "requirements": [
                repr(own) for each in objective.requirements for own in (each, *each.all_of)
            ],
            "inputs": objective.inputs.fingerprint(),
            "stand_in": objective.dispatcher.on_failure.stand_in,
        }

    def _settings(self, snapshot: Snapshot | None) -> dict[str, Any]:
        """They depend a little on the search."""
        plan = self._plan
        choice = plan.task.stored_choice(snapshot) if snapshot else plan.choice
        return plan.task_for(choice).settings | self._own_settings

    @override
    def open(self) -> Snapshot | None:
        if not self._path.exists():
            self.journal.clear()
            save_checkpoint(self._path, self._settings(None), None)  # says whose the journal is
            return None
        content = read_checkpoint(self._path)
        snapshot: Snapshot | None = content["snapshot"]
        now = self._settings(snapshot)
        advice = (
            "Restore those settings to resume. Or give another checkpoint, and pass "
            f'reuse=["{self._path}"] to reuse the stored simulations.'
        )
        if "study" in content["settings"]:
            raise InputError(
                f"{self._path} is the checkpoint of a study, not of an optimisation. Choose "
                "another path, and pass this file to reuse."
            )
        saved = _migrated(content["settings"], now)
        refuse_changes(self._path, _by_field(saved), _by_field(now), advice)
        return snapshot

    @override
    def write(self, snapshot: Snapshot) -> None:
        save_checkpoint(self._path, self._settings(snapshot), snapshot)

    @override
    def forget(self) -> None:
        super().forget()
        self._path.unlink(missing_ok=True)


def _by_field(settings: dict[str, Any]) -> dict[str, Any]:
    """Each requirement is stored as its repr. This takes those apart, to name what has changed."""
    fields = r"(\w+)=(.*?)(?:, (?=(?:lower|upper|probability|risk)=)|\)$)"
    tables = [dict(re.findall(fields, each)) for each in settings["requirements"]]
    return settings | {"requirements": tables}


def _migrated(saved: dict[str, Any], now: dict[str, Any]) -> dict[str, Any]:
    """Release 0.2.0 minimised the cost alone, and called samples consistent that were fresh."""
    was_fresh = saved.get("method") == "auto" and not saved.get("jac")
    if was_fresh and saved.get("sampling") == CONSISTENT:
        saved = saved | {"sampling": FRESH, "consistent": False}
    return {"minimize": COST, "sign": 1.0, "requirements": []} | with_new_fingerprints(saved, now)


def take_over(store: Store, dispatcher: Dispatcher, snapshot: Snapshot) -> bool:
    """Go on in the store. Returns whether its simulations are of another model, and set aside.

    Raises
    ------
    InputError
        If they are, and the store does not accept that.
    """
    team, offers = dispatcher.team, dispatcher.model.offers
    witnesses = [KnownSimulation(*each) for each in snapshot.get("witnesses", ())]
    changes, flag = team.once(store.file_changes), "--accept-changes"
    flag = "accept_changes=True" if changes is None else flag
    if changes is None or (snapshot and not changes and offers.is_repeatable):
        witness = witnesses[-1] if witnesses else team.once(store.journal.witness)
        at_start = witnesses[0].values if witnesses and offers.is_repeatable else {}
        found = witness and difference(witness, dispatcher.probe, offers.accuracy, at_start)
        changes = [found] if found else []
    text = "; ".join(changes[:_CHANGES_SHOWN])
    if changes and not store.accepts_changes:
        raise InputError(
            f"the model has changed since this run was stored: {text}. Restore the model, start a "
            f"new run elsewhere, or give {flag} to start a new search from the run's last design."
        )
    if changes:
        log.warning("The model has changed, so its earlier simulations are not used: %s.", text)
        team.once(store.journal.set_aside)
    dispatcher.witnesses = [] if changes else witnesses
    team.once(store.begin)
    return bool(changes)
