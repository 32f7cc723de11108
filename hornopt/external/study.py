"""A user's function or program in a study. All that a study does with it is the default."""

from pathlib import Path
from typing import override

from hornopt.external.case import CommandCase, FunctionCase, OwnCase
from hornopt.external.command import Command
from hornopt.external.command_model import CommandModel
from hornopt.parallel.team import Team
from hornopt.robust.simulation.cheap import Cheap, blaming_cheap
from hornopt.robust.simulation.function_model import FunctionModel
from hornopt.robust.simulation.model import Model, Toleranced
from hornopt.studies.functions import load_function
from hornopt.studies.study import Study


class OwnStudy[C: OwnCase](Study[C]):
    """What the two kinds share. Either may be the other's cheap model."""

    @override
    def make_model(self) -> Model:
        model, variables = _model_of(self.case, self.team), self.case.random_inputs.toleranced
        return Toleranced(model, variables) if variables else model

    @override
    def make_cheap(self) -> Cheap | None:
        if not ((cheap := self.case.cheap) and cheap.cost):
            return None
        with blaming_cheap():
            return Cheap(_model_of(cheap.case, self.team, is_cheap=True), cheap.cost)


class FunctionStudy(OwnStudy[FunctionCase]):
    """Loads the function's file on every rank, which runs it."""

    case_type = FunctionCase


class CommandStudy(OwnStudy[CommandCase]):
    """Runs the program once for each simulation."""

    case_type = CommandCase


def _model_of(case: OwnCase, team: Team, is_cheap: bool = False) -> Model:
    if isinstance(case, CommandCase):
        return _command_model(case, team)
    assert isinstance(case, FunctionCase)
    settings, names = case.model, case.own_inputs().names
    group = team.split(ranks) if (ranks := settings.ranks_per_simulation) else None
    folder = Path(settings.folder)
    function = team.everywhere(lambda: load_function(settings.function, folder, is_cheap))
    how = settings.gradient, settings.vectorized, settings.timeout, group
    return FunctionModel(function, names, *how)


def _command_model(case: CommandCase, team: Team) -> Model:
    def settle_command() -> Command:
        command = case.command(case.own_inputs())
        command.warn_of_slips(case.usual_values())
        _ = command.layout, command.words  # found once, so that all ranks have the same
        return command

    # The team's `poll` is replaced as the job goes on, so it is looked up at each call.
    return CommandModel(team.once(settle_command), lambda: team.poll())
