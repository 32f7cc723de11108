"""The simulations that a job takes from earlier ones, once those prove to be of its model."""

import logging
import os
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.files.atomic import writing
from hornopt.robust.reuse.sources import (
    Source,
    read_cheap,
    read_source,
    read_taken,
    run_records,
    write_taken,
)
from hornopt.robust.simulation.cheap import journal_of_cheap
from hornopt.robust.simulation.journal import Journal
from hornopt.robust.simulation.model import ANY, Outputs, Wanted
from hornopt.robust.simulation.outage import KnownSimulation, difference
from hornopt.robust.simulation.records import Simulations
from hornopt.robust.statement.objective import RobustObjective

log = logging.getLogger(__name__)

_MOST_KEPT = 100_000  # simulations, of which the latest stay
_WITNESSES = 3  # that are repeated if the model's files have changed; else one does
_NO_USERS_SEED = 2**64
_CHANGES_SHOWN = 10

# How the model differs from that of a record with this content; None if files cannot tell.
Changes = Callable[[Path, dict[str, Any]], list[str] | None]


class Earlier(NamedTuple):
    """What a job has taken. Its samples are in the columns of the present inputs.

    Attributes
    ----------
    simulations
        All of them, whether they suit the present problem or not.
    answer
        The last design of the last search among the sources, if there is one.
    seeds
        Those of the sources' checks and studies.
    cheap
        The simulations of the present cheap model, in its own variables.
    """

    simulations: Simulations = Simulations.joined([])
    answer: Reals | None = None
    seeds: Sequence[int] = ()
    cheap: Simulations = Simulations.joined([])

    @classmethod
    def kept_in(cls, journal: Journal) -> "Earlier":
        """What `keep` has put there, if anything."""
        found = cls(*read_taken(journal)) if journal.reused.exists() else cls()
        inner = journal_of_cheap(journal)
        return found._replace(cheap=read_taken(inner)[0]) if inner.reused.exists() else found

    def keep(self, journal: Journal) -> None:
        """A job that is resumed then needs no source, and one that reuses it gets these too."""
        inner = journal_of_cheap(journal)
        with writing(journal.folder):
            (inner if self.cheap.size else journal).folder.mkdir(parents=True, exist_ok=True)
        write_taken(journal, self.simulations, self.answer, self.seeds)
        if self.cheap.size:
            write_taken(inner, self.cheap, None, ())

    def joined(self, later: "Earlier") -> "Earlier":
        """Both together."""
        true, cheap = (
            Simulations.merged(each).rows(slice(-_MOST_KEPT, None))
            for each in ([self.simulations, later.simulations], [self.cheap, later.cheap])
        )
        answer = self.answer if later.answer is None else later.answer
        seeds = list(dict.fromkeys([*self.seeds, *later.seeds]))
        return Earlier(true, answer, seeds, cheap)

    def unseen(self, seed: int) -> int:
        """A seed whose check has none of these samples. Earlier checks are among them."""
        known = self.simulations
        checksum = zlib.crc32(np.ascontiguousarray(known.samples), known.size)
        return (seed + _NO_USERS_SEED) * 2**32 + checksum if known.size else seed


@dataclass(frozen=True)
class Reuse:
    """Where a job is to take simulations from.

    Attributes
    ----------
    paths
        Checkpoints, folders of runs or studies, or tables.
    variables
        The names of the design's.
    changes, accepts_changes
        How a source's model is compared by its files; and whether only repeats are to decide.
    """

    paths: Sequence[Path] = ()
    variables: Sequence[str] = ()
    changes: Changes = lambda path, content: None
    accepts_changes: bool = False

    @classmethod
    def parse(cls, given: Any, variables: Sequence[str]) -> "Reuse":
        """From the keyword `reuse`: a path, or a list of them."""
        is_one = isinstance(given, str | os.PathLike) or not np.iterable(given)
        listed = [] if given is None else [given] if is_one else list(given)
        if not all(isinstance(each, str | os.PathLike) for each in listed):
            raise InputError("reuse must be a list of paths: checkpoints, run folders or tables")
        return cls([Path(each) for each in listed], variables)

    def take(self, objective: RobustObjective, design: Reals) -> Earlier:
        """Read and test each source. A table without a design is of this one.

        Raises
        ------
        InputError
            If one cannot be read, or is of another model.
        """
        found, team = Earlier(), objective.dispatcher.team
        for path in team.once(lambda: [own for each in self.paths for own in run_records(each)]):
            source = self.tested(path, objective, design)
            if not source.simulations.worked.any() and source.answer is None:
                log.warning(f"{source.name} holds no simulation that worked.")
            found = found.joined(Earlier(source.simulations, source.answer, source.seeds))
            if source.record:
                found = found.joined(Earlier(cheap=tested_cheap(path, objective, design)))
        return found

    def tested(
        self, path: Path, objective: RobustObjective, design: Reals, is_own: bool = False
    ) -> Source:
        """One source, unless its model is another; as for `take`.

        Equal files do not rule out other data, so a simulation is repeated too. A job that goes on
        in its own folder, which `is_own`, spares that as a resumed run does.
        """
        dispatcher, team = objective.dispatcher, objective.dispatcher.team
        source = team.once(lambda: read_source(path, objective, self.variables, design))
        changes = team.once(lambda: self.changes(path, source.record) if source.record else None)
        if changes and not self.accepts_changes:
            raise InputError(
                f"the model has changed since {source.name} was stored: "
                f"{'; '.join(changes[:_CHANGES_SHOWN])}. Restore the model, or do not reuse those "
                "simulations. If the change does not affect the outputs, give --accept-changes."
            )
        if is_own and changes == [] and not dispatcher.model.offers.is_repeatable:
            return source

        def probe(design: Reals, sample: Reals, wanted: Wanted) -> Outputs:
            dispatcher.tally.earlier["probes"] += 1
            return dispatcher.probe(design, sample, wanted)

        known = source.simulations
        if (meshes := dispatcher.model.offers.meshes) and not is_own:
            # Another mesh is another model.
            are_alike = np.array([*map(meshes.takes_first, known.designs)], bool)
            known = known.rows(are_alike[known.owners])
        if not source.record and objective.further_outputs is None and known.worked.any():
            # Only the model can tell its outputs from a table's other columns.
            first = known.rows(np.flatnonzero(known.worked)[:1])
            given = probe(first.designs[0], first.samples, Wanted((ANY,), others=True)).values
            own = {name: known.output(name) for name in given if name != ANY}
            known = known._replace(outputs={k: v for k, v in own.items() if np.isfinite(v).any()})
        accuracy = max(dispatcher.model.offers.accuracy, source.accuracy)
        for witness, sizes in _witnesses(known.rows(known.worked), _WITNESSES if changes else 1):
            if found := difference(witness, probe, accuracy, sizes):
                raise InputError(
                    f"{source.name} comes from another model: {found}. Restore the model, or do "
                    "not reuse those simulations. For a table, check the names and units of its "
                    "columns."
                )
        return source._replace(simulations=known)


def tested_cheap(path: Path, objective: RobustObjective, design: Reals) -> Simulations:
    """The cheap model's simulations in a record. None are taken if they are of another."""
    none = Simulations.joined([])
    if not (cheap := objective.cheap):
        return none
    known = cheap.dispatcher.team.once(lambda: read_cheap(path, objective, design.size))
    if not any(cheap.differs(*each) for each in _witnesses(known.rows(known.worked), 1)):
        return known
    log.warning(
        f"The cheap model has changed since {path} was stored, so its simulations are repeated."
    )
    return none


def _witnesses(known: Simulations, count: int) -> list[tuple[KnownSimulation, dict[str, float]]]:
    """The most unusual simulations, which may show a rare loss; each with the outputs' sizes."""
    if not known.size:
        return []
    table: Any = np.ma.masked_invalid([*known.outputs.values()])
    oddness = abs(table - table.mean(axis=1)[:, None]) / table.std(axis=1)[:, None]
    scores = oddness.sum(axis=0).filled(0) + table.count(axis=0) * known.size  # whole rows first
    sizes = dict(zip(known.outputs, abs(table).mean(axis=1).filled(0).tolist(), strict=True))
    found = []
    for row in np.argsort(-scores, kind="stable")[:count]:
        values = {k: float(v[row]) for k, v in known.outputs.items() if np.isfinite(v[row])}
        design = known.designs[known.owners[row]]
        found.append((KnownSimulation(design, known.samples[[row]], values), sizes))
    return found
