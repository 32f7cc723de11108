"""The studies of one design that a script asks for: its objective, and its sensitivities."""

import os
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from hornopt.core.arrays import Reals
from hornopt.robust.checking.verdicts import evaluate
from hornopt.robust.reuse.earlier import Reuse
from hornopt.robust.reuse.keeping import Kept, StudyRecord, keeping, study_settings
from hornopt.robust.reuse.sources import journal_beside
from hornopt.robust.sampling.estimate import Estimate, Sampler
from hornopt.robust.sampling.streams import Stream
from hornopt.robust.sensitivity.analysis import Analysis, Sensitivities
from hornopt.robust.statement.objective import RobustObjective


@dataclass(frozen=True)
class DesignStudy:
    """A study of one `design`, which keeps its simulations with any `checkpoint`."""

    objective: RobustObjective
    design: Reals
    seed: int
    checkpoint: str | os.PathLike[str] | None
    reuse: Reuse

    def estimate(self, samples: int, gradient: bool) -> Estimate:
        """Estimate the objective and judge the requirements, as `RobustProblem.estimate` says."""
        objective, design = self.objective, self.design
        count = 1 if objective.is_exact else samples
        with self._keeping("study", gradient) as kept:
            sampler = Sampler(objective, self.seed, Stream.ESTIMATE)
            sampler = sampler.extending(design, count, kept.recall, kept.earlier.seeds)
            sampled = sampler(design, count, count, gradient)
        return evaluate(objective, sampled)

    def sensitivities(self, budget: int) -> Sensitivities:
        """Estimate the Sobol' indices, with at most `budget` new simulations."""
        with self._keeping("sensitivity") as kept:
            known = kept.earlier.simulations
            found = Analysis(self.objective, self.design, known, self.seed).run(budget)
        return found._replace(simulations=self.objective.dispatcher.tally.simulations)

    def _keeping(self, kind: str, gradient: bool = False) -> AbstractContextManager[Kept]:
        record = None
        if self.checkpoint:
            path = Path(self.checkpoint)
            study = study_settings(kind, self.objective, self.design, self.seed)
            settings = {"inputs": study["inputs"], "study": study}
            advice = (
                f'Give another checkpoint, and pass reuse=["{path}"] to reuse the stored '
                "simulations."
            )
            record = StudyRecord(path, journal_beside(path), settings, {}, advice)
        return keeping(self.objective, self.design, record, self.reuse, gradient)
