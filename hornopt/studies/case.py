"""A case: every setting of a job. Each model adds its tables, and says what they mean."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.core.region import Region
from hornopt.files.settings import Count, Settings
from hornopt.optimize.constraints.linear import Constraints
from hornopt.optimize.task import refuse_if_empty
from hornopt.parallel.team import Team
from hornopt.robust.plan import DEFAULT_BUDGET
from hornopt.robust.sampling.kinds import default_samples
from hornopt.robust.simulation.dispatcher import OnFailure
from hornopt.robust.simulation.model import COST
from hornopt.robust.statement.inputs import RandomInputs
from hornopt.robust.statement.requirements import Requirement, requirement_problems
from hornopt.studies import case_checks
from hornopt.studies.tables import (
    ConstraintTable,
    ModelTable,
    ObjectiveTable,
    OptimizerTable,
    RequirementTable,
)

FORMAT_VERSION = 1
PROBLEM_SETTINGS = (
    "objective",
    "optimizer",
    "constraints",
    "requirements",
    "design.start",
    "model.stand_in",
)
Tables = dict[str, dict[str, Any]]  # settings by table and key; None leaves one as it is


class CaseCheck(NamedTuple):
    """A check of what must hold between settings.

    Attributes
    ----------
    problems
        Takes the case, and yields one line for each fault: "table.key: the cause; the fix".
    reads
        The tables or settings that must be valid in themselves for it to run.
    """

    problems: Callable[[Any], Iterator[str]]
    reads: tuple[str, ...] = ()


class BaseCase(Settings):
    """The tables of a case file. A model fills `names`, `start`, `bounds` and `random_inputs`.

    Nothing here simulates: that is for its `Study`.

    Attributes
    ----------
    design_words
        For variables that are one word and a number, such as b1 to b6, and as many as a design
        has: that word, and then others that may head a table's column of them.
    design_units
        If the variables have fixed units, how those that a design's table may state begin.
    design_tables
        The tables that the variables, their bounds and the start depend on.
    gradient_advice
        Ends a complaint that the model gives no gradient, if a setting could change that.
    problem_settings
        Those among the `fixed_settings` that change no simulation, by their dotted names. A run
        that differs only in these can be reused.
    """

    design_words: ClassVar[tuple[str, ...]] = ()
    design_units: ClassVar[tuple[str, ...]] = ()
    design_tables: ClassVar[tuple[str, ...]] = ("design",)
    gradient_advice: ClassVar[str] = ""
    problem_settings: ClassVar[tuple[str, ...]] = PROBLEM_SETTINGS

    format_version: Count = FORMAT_VERSION
    model: ModelTable = ModelTable()
    objective: ObjectiveTable = ObjectiveTable()
    optimizer: OptimizerTable = OptimizerTable()
    constraints: tuple[ConstraintTable, ...] | None = None
    requirements: tuple[RequirementTable, ...] | None = None

    # What a model must fill.

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """The name of each design variable."""

    @property
    @abstractmethod
    def start(self) -> Reals:
        """The design that a search starts from, within the bounds."""

    @property
    @abstractmethod
    def bounds(self) -> tuple[Reals, Reals]:
        """The lower and the upper bound of each variable; they may be infinite."""

    @property
    @abstractmethod
    def random_inputs(self) -> RandomInputs:
        """All inputs, fixed ones too, in the order of the columns that the model gets."""

    # What a model may fill.

    @property
    def has_gradient(self) -> bool:
        """Whether the model gives gradients in the design."""
        return False

    @property
    def output_names(self) -> Sequence[str] | None:
        """Those of the model, or None if only a simulation can tell. By default one, "cost"."""
        return [COST]

    @property
    def fixed_outputs(self) -> Collection[str]:
        """Those that are known to depend on the design alone. By default none."""
        return ()

    @property
    def log_scale(self) -> list[bool]:
        """Whether each variable is searched and drawn on a logarithmic scale. By default none."""
        return [False] * len(self.names)

    @property
    def on_failure(self) -> OnFailure:
        """What is done about a failed simulation. By default it rejects its design."""
        return OnFailure()

    @classmethod
    def templates(cls, stem: str) -> dict[str, str]:
        """What `hornopt init` writes. By default, the case.toml beside the class's module.

        Parameters
        ----------
        stem
            The name of the case's file, without its suffix.

        Returns
        -------
        dict
            The text of each file, by its suffix. ".toml" is the case.
        """
        template = resources.files(cls.__module__) / "case.toml"
        if not template.is_file():
            raise InputError("this model has no template; write its case yourself")
        return {".toml": template.read_text("utf-8")}

    def opened(self, team: Team) -> Self:
        """The case with all that only its model can tell. Every rank calls this, after loading it.

        Parameters
        ----------
        team
            The ranks.

        Returns
        -------
        BaseCase
            By default the case itself. It may hold what cannot be sent to another rank.
        """
        return self

    def checks(self) -> list[CaseCheck]:
        """What must hold between the settings.

        Returns
        -------
        list of CaseCheck
            A model adds its own to these.
        """
        return [
            CaseCheck(_objective, ("objective.std_weight", "objective.risk")),
            CaseCheck(_method, ("optimizer.method", "model")),
            CaseCheck(_requirements, ("requirements", "objective", "model", "design", "inputs")),
        ]

    def own_constraints(self) -> tuple[ConstraintTable, ...]:
        """The linear constraints that the model adds to the user's.

        Returns
        -------
        tuple of ConstraintTable
            By default none.
        """
        return ()

    def own_requirements(self) -> tuple[Requirement, ...]:
        """The requirements that the model adds to the user's.

        Returns
        -------
        tuple of Requirement
            By default none.
        """
        return ()

    def without_own_requirements(self) -> Tables:
        """The settings that give those up, for a method or a study that takes none.

        Returns
        -------
        Tables
            By default none.
        """
        return {}

    def as_stored(self, settings: dict[str, Any]) -> Tables:
        """What keeps the meaning of a run that is resumed, where a default has changed since.

        Parameters
        ----------
        settings
            The run's `fixed_settings`.

        Returns
        -------
        Tables
            By default none.

        Raises
        ------
        InputError
            If the case states what that run cannot have had.
        """
        return {}

    def names_for(self, count: int) -> list[str]:
        """The variables' names, for a design from elsewhere.

        Parameters
        ----------
        count
            The number of its variables.

        Returns
        -------
        list of str
            So many, if the case can be `fitted_to` that. Else its own `names`.
        """
        stems = self.design_words
        return [f"{stems[0]}{i + 1}" for i in range(count)] if stems else self.names

    def fitted_to(self, design: Reals) -> Tables:
        """The settings that a design implies, when it is given apart from the case.

        Parameters
        ----------
        design
            From `--design`. It has not been checked yet.

        Returns
        -------
        Tables
            Such as the number of variables, where the case leaves that open.
        """
        return {}

    def check_design(self, design: Reals) -> None:
        """Refuse a design that the model cannot take. It need not be within the bounds.

        Parameters
        ----------
        design
            From `--design`.

        Raises
        ------
        InputError
            By default, if its length is wrong.
        """
        if design.size != len(self.names):
            names = case_checks.listed_names(self.names)
            raise InputError(f"the design has {design.size} numbers; give one for each of {names}")

    def require_design(self) -> None:
        """Refuse to optimise, or to study the noise of, a case that has nothing to vary.

        Raises
        ------
        InputError
            With what to change. By default never.
        """

    def defaults(self) -> Tables:
        """The settings of an optimisation that depend on others. The sampling is settled by now.

        Returns
        -------
        Tables
            They go into the run's own case.toml. By default a budget, if there is no limit.
        """
        return {} if self.optimizer.has_limit else {"optimizer": {"budget": DEFAULT_BUDGET}}

    def fixed_settings(self) -> dict[str, Any]:
        """All that a resumed run must keep.

        Returns
        -------
        dict
            A tree of JSON's types: by default every setting but the limits, the folder and any
            cheap model. A model adds a checksum of each table that it reads.
        """
        free = {"optimizer": {"iterations", "budget", "batch"}, "model": {"folder", "cheap"}}
        return self.model_dump(exclude=free)

    def model_files(self) -> dict[str, Path]:
        """The files that the model consists of. It has been opened by now.

        Returns
        -------
        dict
            Their paths, by their names. If one has changed, a run is not resumed unasked.
        """
        return {}

    # What follows from those.

    @property
    def is_random(self) -> bool:
        """Whether any input is."""
        return self.random_inputs.dimension > 0

    @property
    def stated_requirements(self) -> tuple[Requirement, ...]:
        """Those of [[requirements]], and then the model's own."""
        return *(each.requirement() for each in self.requirements or ()), *self.own_requirements()

    @property
    def samples(self) -> int:
        """N, for the kinds of sampling that have one."""
        return self.objective.samples or default_samples(self.objective.measure, self.is_random)

    @property
    def linear_constraints(self) -> Constraints | None:
        """The user's and the model's own together, or None if there are none."""
        rows, names = [*(self.constraints or ()), *self.own_constraints()], self.names
        if not rows:
            return None
        matrix = [
            [each.get(name, 0) for name in names] if isinstance(each, dict) else each
            for each in (row.coefficients for row in rows)
        ]
        lower = [-math.inf if row.lower is None else row.lower for row in rows]
        upper = [math.inf if row.upper is None else row.upper for row in rows]
        return Constraints(np.array(matrix, float), np.array(lower), np.array(upper))

    def conflicts(self, invalid: list[str]) -> list[str]:
        """Run the `checks`, and check the constraints.

        Parameters
        ----------
        invalid
            The settings that are wrong in themselves, and hold their defaults instead.

        Returns
        -------
        list of str
            One line for each fault between the other settings.
        """
        found = [
            problem
            for check in self.checks()
            if not any(name.startswith(check.reads) for name in invalid)
            for problem in check.problems(self)
        ]
        # The constraints can be checked only against a sound design.
        if not any(text.startswith(self.design_tables) for text in found + invalid):
            found += _constraints(self)
        return found


def _objective(case: BaseCase) -> Iterator[str]:
    return case_checks.objective_problems(case.objective, case.output_names)


def _method(case: BaseCase) -> Iterator[str]:
    return case_checks.method_problems(case.optimizer, case.has_gradient, case.gradient_advice)


def _requirements(case: BaseCase) -> Iterator[str]:
    tables = case.requirements or ()
    yield from case_checks.requirement_table_problems(tables, case.output_names)
    if tables or case.objective.risk == "yield":
        with suppress(InputError):  # faulty requirements and inputs are reported on their own
            found, risk = [table.requirement() for table in tables], case.objective.measure
            problems = requirement_problems(found, risk, case.is_random, case.fixed_outputs)
            yield from (f"requirements: {problem}" for problem in problems)


def _constraints(case: BaseCase) -> list[str]:
    problems = list(case_checks.constraint_problems(case.constraints or (), case.names))
    if not problems and case.constraints:
        try:
            refuse_if_empty(case.start, Region(*case.bounds), case.linear_constraints)
        except InputError as error:
            problems.append(f"constraints: {error}")
    return problems
