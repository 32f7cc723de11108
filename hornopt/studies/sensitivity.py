"""`hornopt sensitivity`, and the same for a run's answer, from the simulations that it has made."""

from pathlib import Path

from hornopt.core.arrays import Reals
from hornopt.robust.sensitivity.analysis import Analysis
from hornopt.robust.sensitivity.indices import groups_of
from hornopt.robust.simulation.records import Simulations
from hornopt.robust.statement.objective import RobustObjective
from hornopt.studies import study_folder
from hornopt.studies.designs import in_words
from hornopt.studies.page import Lead
from hornopt.studies.report import page_title
from hornopt.studies.sensitivity_words import sensitivity_sections
from hornopt.studies.study import Result, Study
from hornopt.studies.study_folder import Keeping

PICTURE = {"sensitivities.png": "Which inputs matter"}
_FOR_A_RUN = (2, 30)  # so many inputs, or entries of a sample, get sensitivities at a run's end
_MOST_OUTPUTS_OF_A_RUN, _PAIRS_OF_A_RUN = 12, 256  # so that its end is quick


def sensitivity_of(study: Study, design: Reals, budget: int, asked: Keeping) -> Result:
    """Analyse a design on at most so many new simulations, and write the folder."""
    case, context = study.case, study.context
    objective = study.objective.on_all_outputs(case.output_names)
    with study_folder.opened(study, objective, "sensitivity", design, asked) as (folder, kept):
        known, seed = kept.earlier.simulations, case.optimizer.seed
        result = Analysis(objective, design, known, seed, context.progress).run(budget)._asdict()
    result["simulations"] = objective.dispatcher.tally.simulations
    result["reused"] = max(result["reused"], kept.recall.recalled if kept.recall else 0)
    result |= {"names": case.names, "design": design, "out": folder}

    def write(path: Path) -> None:
        draw(path, result)
        title = page_title("Sensitivities", context.case_name, case.model.kind)
        lead = Lead(f"At the design {in_words(case.names, design)}." if case.names else "")
        sections = sensitivity_sections(result)
        study_folder.conclude(path, title, lead, result, sections, PICTURE, context.warnings)

    study.team.once(lambda: write(result["out"]))
    return result


def at_no_cost(objective: RobustObjective, design: Reals, known: Simulations) -> Result | None:
    """The sensitivities that the `known` simulations give by themselves, if they give any."""
    least, most = _FOR_A_RUN
    if len(groups_of(objective.inputs)) < least or objective.inputs.dimension > most:
        return None
    names = objective.outputs[:_MOST_OUTPUTS_OF_A_RUN]
    analysis = Analysis(objective, design, known, 0)
    analysis.fit(names)
    found = analysis.result(_PAIRS_OF_A_RUN)._asdict()
    return {k: v for k, v in found.items() if isinstance(v, dict)} if found["method"] else None


def draw(folder: Path, result: Result) -> None:
    """The bar chart."""
    from hornopt.studies.sample_pictures import draw_sensitivities  # matplotlib is slow to load

    draw_sensitivities(folder / next(iter(PICTURE)), result)
