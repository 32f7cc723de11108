"""A study: a case with its model opened, to be optimised, evaluated or measured.

The commands know a model by this class alone. They ask what it offers, and never which it is.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, SolverError
from hornopt.parallel.team import Progress, Team, Tick, no_progress
from hornopt.parallel.threads import one_blas_thread
from hornopt.robust.checking.check import Checked, refute_if_worse
from hornopt.robust.run import RobustRun
from hornopt.robust.simulation.cheap import Cheap, CheapModel
from hornopt.robust.simulation.dispatcher import Dispatcher
from hornopt.robust.simulation.model import ANY, Model, default_output
from hornopt.robust.simulation.solvers import Solvers
from hornopt.robust.statement.objective import RobustObjective, Statement
from hornopt.robust.statement.risk import Statistics
from hornopt.studies.case import BaseCase
from hornopt.studies.inputs import read_sample_table

log = logging.getLogger(__name__)

Result = dict[str, Any]  # a command's JSON object
Quadrature = Callable[[Reals], Statistics]  # a design's true objective

FIXED_SAMPLES = 10  # in a study of computational noise, as in section 3.4 of the paper
_QUADRATURE_ERROR = 1e-5  # by which an answer must be worse than the start to be called so


@dataclass(frozen=True)
class Context:
    """What a command lends to a study.

    Attributes
    ----------
    team
        The ranks.
    progress
        Shows how far a task has come.
    workers
        Without MPI, so many processes share the simulations.
    wants_solver_noise
        Computational noise is to be measured, so an iterative solver is the better default.
    warnings
        Those that the job has logged so far. The command keeps the list up to date.
    case_name
        The name of the case's file, if there is one. It heads the job's page.
    """

    team: Team
    progress: Progress = no_progress
    workers: int = 1
    wants_solver_noise: bool = False
    warnings: Sequence[str] = ()
    case_name: str | None = None

    def tick(self, task: str) -> Tick:
        """A function that shows the share of this task that is done."""
        return lambda share: self.progress(task, share, 1)


class Study[C: BaseCase](ABC):
    """A model sets `case_type` and fills `make_model`; all else has a default. Close it after use.

    Every rank makes one, and calls the same methods. Only the root may write: use `team.once`.

    Attributes
    ----------
    case_type
        The class of its cases.
    files
        The names, or patterns, of the files that `draw` writes. A picture has its title for the
        report, and any other file an empty one.
    curvature_samples
        The most samples that a study of stochastic noise spends on each second difference.
    objective
        The case's objective, on the model.
    solvers
        The ways of solving that the model offers, or None. `make_model` sets them.
    quadrature
        Gives a design's true objective, or is None. `make_model` sets it. A model that offers one
        is scored by it, outside the budget, and not by a check on new samples.
    resources
        What is closed with the study.
    """

    case_type: ClassVar[type[BaseCase]]
    files: ClassVar[dict[str, str]] = {
        "convergence.png": "Convergence",
        "design.png": "The design before and after",
        "costs.png": "On samples that the search did not see",
        "costs.csv": "",
    }
    curvature_samples: ClassVar[int] = 8

    def __init__(self, case: C, context: Context) -> None:
        self.case, self.context, self.team = case, context, context.team
        self.solvers: Solvers | None = None
        self.quadrature: Quadrature | None = None
        self._checked: Checked | None = None
        with ExitStack() as self.resources:
            inputs = self.team.everywhere(lambda: case.random_inputs)
            model = self.make_model()
            self.resources.callback(model.close)
            self.resources.enter_context(one_blas_thread())  # after the model has loaded its BLAS
            table = case.objective
            if self.quadrature and (case.requirements or table.maximize):
                raise InputError("this model's cost is minimised alone; it takes no requirements")
            requirements = case.stated_requirements
            output = table.output
            if output == ANY and case.output_names is not None:
                output = default_output(case.output_names)
            statement = Statement(table.measure, output, bool(table.maximize), requirements)
            dispatcher, cheap = self._dispatcher(model), None
            if stated := self.make_cheap():
                self.resources.callback(stated.model.close)
                cheap = CheapModel(stated, dispatcher, case.start.size, inputs.toleranced)
                self.resources.callback(cheap.dispatcher.close)
            self.objective = statement.objective(dispatcher, inputs, cheap)
            self.resources = self.resources.pop_all()

    # What a model must fill.

    @abstractmethod
    def make_model(self) -> Model:
        """Make the model of `self.case`, and set `solvers` and `quadrature` if it offers them.

        Returns
        -------
        Model
            The study closes it.

        Raises
        ------
        HornoptError
            If something that it needs is missing.
        """

    # What a model may fill.

    def make_cheap(self) -> Cheap | None:
        """Make the cheap model, if the case has one. `make_model` has run.

        Returns
        -------
        Cheap or None
            By default None. The study gives its model the tolerances, and closes it.
        """
        return None

    def prepare(self, design: Reals) -> None:  # noqa: B027 - most models need nothing
        """Do what all ranks must do together before simulations are shared out.

        Parameters
        ----------
        design
            The first that will be simulated.

        Raises
        ------
        InputError
            If that design cannot be simulated.
        """

    @property
    def fixed_samples(self) -> int:
        """How many samples a study of computational noise holds fixed, unless it is told."""
        return FIXED_SAMPLES if self.objective.inputs.dimension else 1

    def evaluation_samples(self) -> Reals | None:
        """The samples for `hornopt evaluate`, when it is given no file of them.

        Returns
        -------
        array or None
            One row a sample. None, the default, takes Sobol points, which give a standard error.
        """
        return None

    def read_samples(self, path: Path) -> Reals:
        """Read the samples of `hornopt evaluate --samples-file`.

        Parameters
        ----------
        path
            A table with a column for each random input. A fixed one may have a column too.

        Returns
        -------
        array
            One row a sample, in the order of the case's `random_inputs`.

        Raises
        ------
        InputError
            If a column is missing, or a cell is no number.
        """
        table, inputs = self.team.once(lambda: read_sample_table(path)), self.objective.inputs
        random = {name for source in inputs.sources if source.dimension for name in source.names}
        places = zip(inputs.names, table.places(*([name] for name in inputs.names)), strict=True)
        given = [name for name, place in places if name in random or place is not None]
        rows = np.tile(inputs.nominal, (len(table.rows), 1))
        rows[:, list(map(inputs.names.index, given))] = table.named(*([name] for name in given))
        return rows

    def details(self) -> Result:
        """What the results of `optimize` and `evaluate` say of how the model was solved.

        Returns
        -------
        dict
            Further JSON keys. By default none.
        """
        return {}

    def score(self, run: RobustRun, outcome: OptimizeResult, result: Result) -> None:
        """Find the objective of the answer and of the start: by quadrature, or on new samples.

        Parameters
        ----------
        run
            The run, whose search has ended.
        outcome
            What the search returned. It is refuted if the answer proves worse than the start.
        result
            The run's JSON keys. The objectives go in, and any keys of the model's own.
        """
        if quadrature := self.scoring_quadrature(outcome.x, result):
            try:
                return self._score_by_quadrature(quadrature, outcome, result)
            except SolverError as failure:
                log.warning("The objective comes from new samples, beyond the budget: %s", failure)
        answer, start = self._checked = run.check(outcome, self.context.progress)
        result.update(objective=answer.objective, mean=answer.mean, std=answer.std)
        result.update(standard_error=answer.standard_error, checked_samples=answer.samples)
        result.update(confidence_interval=answer.confidence_interval)
        result.update(requirements=[dict(each) for each in answer.requirements])
        result.update(start_objective=start.objective, start_standard_error=start.standard_error)

    def scoring_quadrature(self, answer: Reals, result: Result) -> Quadrature | None:
        """The quadrature that `score` takes. A model may test its solver at the answer first.

        Parameters
        ----------
        answer
            The design that is to be scored.
        result
            The run's JSON keys, for what such a test finds.

        Returns
        -------
        callable or None
            By default the study's `quadrature`.
        """
        return self.quadrature

    def draw(self, outcome: OptimizeResult, result: Result, folder: Path) -> None:
        """Write the `files` of a run. For one that was stopped before `score`, simulate nothing.

        Parameters
        ----------
        outcome
            What the search returned.
        result
            The run's JSON keys, which may be added to.
        folder
            The run's folder.
        """
        from hornopt.studies import pictures  # matplotlib is slow to load

        def draw() -> None:
            history = outcome.history
            pictures.draw_convergence(folder / "convergence.png", history, self.case, result)
            pictures.draw_design(folder / "design.png", self.case, history["x"][0], outcome.x)
            self.draw_costs(folder)

        self.team.once(draw)

    @classmethod
    def headline(cls, result: Result) -> list[tuple[str, str]]:
        """What a run's result lists first, before the design and the objective.

        Parameters
        ----------
        result
            As for `describe`.

        Returns
        -------
        list of (str, str)
            A heading and a line for each. By default none.
        """
        return []

    @classmethod
    def describe(cls, result: Result) -> list[tuple[str, str]]:
        """Put the model's own keys into words, for the terminal and the report.

        Parameters
        ----------
        result
            A run's JSON keys. It may be unscored, or from an earlier release.

        Returns
        -------
        list of (str, str)
            A heading and a line for each. By default none.
        """
        return []

    # What studies and models call.

    @property
    def solver_kind(self) -> str | None:
        """The solver that the case runs on, if the model offers several."""
        return self.solvers.chosen.kind if self.solvers else None

    def objective_on(self, model: Model) -> RobustObjective:
        """The same objective, with this model in the place of the case's own."""
        if model is self.objective.dispatcher.model:
            return self.objective
        return replace(self.objective, dispatcher=self._dispatcher(model), cheap=None)

    def _score_by_quadrature(
        self, quadrature: Quadrature, outcome: OptimizeResult, result: Result
    ) -> None:
        tick = self.context.tick("Finding the true objective")
        tick(0)
        answer = quadrature(outcome.x)
        tick(0.5)
        start = quadrature(outcome.history["x"][0]).objective
        tick(1)
        result.update(objective=answer.objective, mean=answer.mean, std=answer.std)
        result.update(start_objective=start)
        refute_if_worse(outcome, answer.objective, start, _QUADRATURE_ERROR)

    def draw_costs(self, folder: Path) -> None:
        """Write the pictures of the check, and costs.csv, if there was a check. For the root."""
        from hornopt.studies import pictures

        if self._checked and not self.objective.is_exact:
            pictures.draw_checked(folder, self._checked, self.objective)

    def close(self) -> None:
        """Release the model, its workers and all other `resources`."""
        self.resources.close()

    def _dispatcher(self, model: Model) -> Dispatcher:
        dispatcher = Dispatcher(model, self.team, self.case.on_failure, self.context.workers)
        self.resources.callback(dispatcher.close)
        return dispatcher
