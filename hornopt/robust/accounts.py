"""What a run has spent of its budget, over all the jobs that have worked on it."""

import copy

from hornopt.robust.simulation.dispatcher import Tally
from hornopt.robust.statement.objective import RobustObjective
from hornopt.robust.store import Snapshot

_LATER_PROBES = 4  # reserved for the last batch and the check, once a run has made any probe


class Accounts:
    """Continues the tallies of a stored run, and charges earlier checks to the budget.

    A run that continues with another budget or cheap model pays for the check with which it had
    ended. A job that only repeats the end of the last job adds nothing to the counts.

    Parameters
    ----------
    objective
        Its dispatchers hold the tallies. Any cheap model must have begun the job.
    saved
        The stored snapshot, which is empty for a new run.
    budget
        The budget of this job.
    has_other_cheap
        Whether the cheap model has been changed or removed since the snapshot.

    Attributes
    ----------
    charged
        The effort of earlier checks that the search must leave unspent.
    """

    def __init__(
        self, objective: RobustObjective, saved: Snapshot, budget: int | None, has_other_cheap: bool
    ) -> None:
        self._dispatcher, self._cheap = objective.dispatcher, objective.cheap
        probes = self._dispatcher.tally.earlier["probes"]  # which have tested reused simulations
        self._dispatcher.tally = tally = Tally(**copy.deepcopy(saved.get("tally", {})))
        tally.earlier["probes"] += probes
        ended_with = saved.get("ended_with")  # the budget with which the run has ended, if it has
        self._ended_counts = tally.counts if ended_with and ended_with == budget else None
        if self._cheap and (stored := saved.get("cheap")) and not self._ended_counts:
            of_cheap = self._cheap.dispatcher.tally  # its check is paid for, and is not repeated
            of_cheap.earlier["simulations"] = stored["total"] - of_cheap.simulations
        self.charged: float = saved.get("charged", 0)
        if ended_with and (ended_with != budget or has_other_cheap):
            self.charged = self.effort(earlier_only=True)

    def effort(self, earlier_only: bool = False) -> float:
        """The simulations and probes so far, counted in true simulations.

        With `earlier_only`, only those that have followed the search in earlier jobs.
        """
        costs = [(1.0, self._dispatcher.tally)]
        costs += [(self._cheap.cost, self._cheap.dispatcher.tally)] if self._cheap else []
        counts = [(cost, each.earlier if earlier_only else each.counts) for cost, each in costs]
        return sum(cost * (each["simulations"] + each["probes"]) for cost, each in counts)

    def withheld(self) -> float:
        """The budget that goes to probes and to earlier checks.

        It also lowers `charged`, as far as the simulations of those checks have been reused.
        """
        probes = self._dispatcher.tally.probes
        self.charged = min(self.charged, self.effort(earlier_only=True))
        return self.charged + (probes + _LATER_PROBES if probes else 0)

    def note_iteration(self) -> None:
        """The search has moved on, so this job does more than repeat the end of the last."""
        self._ended_counts = None

    def note_check(self) -> None:
        """If this job has only repeated the end of the last, count those simulations once."""
        if counts := self._ended_counts:
            tally = self._dispatcher.tally
            tally.earlier = {name: max(n - getattr(tally, name), 0) for name, n in counts.items()}

    def ending(self, saved: Snapshot) -> Snapshot:
        """The tallies of the last snapshot, with the simulations that have followed it."""
        tally, counts = saved["tally"], self._dispatcher.tally.counts
        earlier = {name: count - tally.get(name, 0) for name, count in counts.items()}
        ending = {"tally": tally | {"earlier": earlier}}
        if self._cheap and (stored := saved.get("cheap")):
            ending["cheap"] = stored | {"total": self._cheap.stored()["total"]}
        return ending
