"""A study at one design, whose simulations are kept, so that it can be resumed and extended."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.optimize.run.checkpoint import read_checkpoint, refuse_changes, save_checkpoint
from hornopt.robust.reuse.earlier import Earlier, Reuse, tested_cheap
from hornopt.robust.simulation.cheap import journal_of_cheap
from hornopt.robust.simulation.dispatcher import Dispatcher, Tally
from hornopt.robust.simulation.journal import Journal
from hornopt.robust.simulation.recall import Recall
from hornopt.robust.simulation.records import Simulations
from hornopt.robust.statement.objective import RobustObjective


class StudyRecord(NamedTuple):
    """Where a study is kept.

    Attributes
    ----------
    path, journal
        Its checkpoint, which has no snapshot; and its simulations.
    settings
        Those of the model. The entry "study" holds what a later job must keep.
    checksums
        Of the model's files.
    advice
        Ends a refusal to go on.
    """

    path: Path
    journal: Journal
    settings: dict[str, Any]
    checksums: dict[str, int | None]
    advice: str

    def refuse_other_study(self) -> bool:
        """Returns whether the file exists."""
        if not self.path.exists():
            return False
        if "study" not in (saved := read_checkpoint(self.path)["settings"]):
            raise InputError(
                f"{self.path} is the checkpoint of an optimisation, not of a study. {self.advice}"
            )
        refuse_changes(self.path, saved["study"], self.settings["study"], self.advice)
        return True


def study_settings(
    kind: str, objective: RobustObjective, design: Reals, seed: int
) -> dict[str, Any]:
    """The entry "study" of a record's settings."""
    return {"kind": kind, "design": design, "seed": seed, "inputs": objective.inputs.fingerprint()}


class Kept(NamedTuple):
    """What a study has taken from elsewhere; and all that it need not simulate, if anything."""

    earlier: Earlier
    recall: Recall | None


@contextmanager
def keeping(
    objective: RobustObjective,
    design: Reals,
    record: StudyRecord | None,
    reuse: Reuse,
    gradient: bool = False,
) -> Iterator[Kept]:
    """A block whose simulations at this design are journalled, and not made if they are known.

    Those with a `gradient` are known only to a job that asks for the same as the last.

    Raises
    ------
    InputError
        If the record is of another study, or it or a source is of another model.
    """
    dispatcher, team = objective.dispatcher, objective.dispatcher.team
    dispatcher.tally, dispatcher.witnesses = Tally(), []
    if cheap := objective.cheap:
        cheap.begin()
    own, earlier = Earlier(), Earlier()
    if record and team.once(record.refuse_other_study):
        own = Earlier(reuse.tested(record.path, objective, design, is_own=True).simulations)
        own = own._replace(cheap=tested_cheap(record.path, objective, design))
        if cheap and not own.cheap.size:  # any that the journal holds are of another cheap model
            team.once(journal_of_cheap(record.journal).set_aside)
        earlier = team.once(lambda: Earlier.kept_in(record.journal))
    elif record:
        team.once(record.journal.clear)
    if reuse.paths:
        earlier = earlier.joined(reuse.take(objective, design))
    if record:
        team.once(
            lambda: save_checkpoint(record.path, record.settings, None, checksums=record.checksums)
        )
        if reuse.paths:
            team.once(lambda: earlier.keep(record.journal))

    def recall_of(parts: list[Simulations], x: Reals) -> Recall | None:
        has_any = (record or reuse.paths) and not gradient
        return Recall.of(Simulations.merged(parts), x, objective.outputs) if has_any else None

    journal = record.journal if record else None
    with ExitStack() as stack:
        recall = recall_of([own.simulations, earlier.simulations], design)
        stack.enter_context(_journalling(dispatcher, journal, recall))
        if cheap:
            of_cheap = recall_of([own.cheap, earlier.cheap], cheap.carried(design))
            inner = journal and journal_of_cheap(journal)
            stack.enter_context(_journalling(cheap.dispatcher, inner, of_cheap))
        yield Kept(earlier, recall)


@contextmanager
def _journalling(
    dispatcher: Dispatcher, journal: Journal | None, recall: Recall | None
) -> Iterator[None]:
    """With a `recall`, new simulations are numbered on from those that the journal has."""
    first = dispatcher.team.once(journal.last_number) if journal and recall else 0
    dispatcher.tally.simulations, dispatcher.recall = first, recall
    dispatcher.keep_journal(journal)
    try:
        yield
    finally:
        dispatcher.keep_journal(None)
        dispatcher.tally.simulations -= first
        dispatcher.recall = None
