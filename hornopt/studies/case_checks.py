"""What must hold between the tables that every case has. Each fault is one line, with its fix."""

from collections.abc import Iterator, Sequence

from hornopt.core.errors import InputError, suggestion
from hornopt.optimize.run.options import METHODS
from hornopt.robust.simulation.model import ANY, COST
from hornopt.studies.tables import (
    TAIL_RISKS,
    ConstraintTable,
    ObjectiveTable,
    OptimizerTable,
    RequirementTable,
)

_MOST_LISTED = 100  # names, in a message


def listed_names(names: Sequence[str]) -> str:
    """The names of the variables; or their number, if they are many."""
    return ", ".join(names) if len(names) <= _MOST_LISTED else f"the {len(names):,} variables"


def objective_problems(objective: ObjectiveTable, outputs: Sequence[str] | None) -> Iterator[str]:
    """Those of [objective], for a model with these `outputs`, if they are known."""
    is_yield = objective.risk == "yield"
    key = "objective.maximize" if objective.maximize else "objective.minimize"
    if objective.maximize and objective.minimize != COST:
        yield f"{key}: minimize is given too; keep one of them, and make the other a requirement"
    elif is_yield and objective.output not in (COST, ANY):
        yield f"{key}: the yield is the objective; remove this, or choose another risk"
    elif not is_yield and outputs is not None and objective.output not in (*outputs, ANY):
        hint = suggestion(objective.output, outputs)
        yield f"{key}: the model has no output '{objective.output}'; {hint}"
    if objective.samples and (problem := objective.too_few(objective.samples)):
        yield f"objective.samples: {problem}"
    if objective.level is not None and objective.risk not in TAIL_RISKS:
        yield f'objective.level: {objective.risk} takes no level; remove it, or set risk = "cvar"'


def requirement_table_problems(
    tables: Sequence[RequirementTable], outputs: Sequence[str] | None
) -> Iterator[str]:
    """Those of each of [[requirements]] on its own."""
    for number, table in enumerate(tables, 1):
        for name in table.outputs:
            if outputs is not None and name not in outputs:
                hint = suggestion(name, outputs)
                yield f"requirements[{number}]: the model has no output '{name}'; {hint}"
        try:
            table.requirement()
        except InputError as error:
            yield f"requirements[{number}]: {error}"


def method_problems(optimizer: OptimizerTable, has_gradient: bool, advice: str) -> Iterator[str]:
    """Those of [optimizer]. The `advice` ends a complaint that the model has no gradient."""
    method = optimizer.method
    for name in optimizer.method_options:
        takers = [other for other, options in METHODS.items() if name in options.names()]
        if method not in takers:
            yield f"optimizer.{name}: for {', '.join(takers)}, not for {method}; remove it"
    if optimizer.gradient == "adjoint" and not has_gradient:
        yield f"optimizer.gradient: the model has no gradient, so use forward{advice}"


def constraint_problems(rows: Sequence[ConstraintTable], names: Sequence[str]) -> Iterator[str]:
    """Those of each of [[constraints]] on its own, for variables with these `names`."""
    for number, row in enumerate(rows, 1):
        place = f"constraints[{number}]"
        if isinstance(row.coefficients, dict):
            for name in sorted(row.coefficients.keys() - set(names)):
                hint = suggestion(name, names[:_MOST_LISTED])
                yield f"{place}: there is no variable '{name}'; {hint}"
        elif len(row.coefficients) != len(names):
            yield f"{place}: give one coefficient for each of {listed_names(names)}"
        if row.lower is None and row.upper is None:
            yield f"{place}: give lower, upper or both"
