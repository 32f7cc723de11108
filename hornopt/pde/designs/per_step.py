"""A constant or a field that is designed anew for each step in time."""

from typing import override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.pde.designs.part import DesignPart
from hornopt.pde.forms.real_parts import Form

_MOST_VARIABLES = 10_000_000


class PerStep(DesignPart):
    """The variables of a `part`, step after step. `durations` are the steps' shares of the time.

    Its norm is the mean square over the time, so the number of steps does not slow a search.
    """

    def __init__(self, part: DesignPart, durations: Reals) -> None:
        if (size := durations.size * part.start.size) > _MOST_VARIABLES:
            raise InputError(
                f"it would have {size:,} variables, and the limit is {_MOST_VARIABLES:,}; use "
                "fewer time steps, or design a few constants per step as the coefficients of fixed "
                "functions"
            )
        self.part, self.durations, self._steps = part, durations, durations.size
        self.thing, self.twin, self.local_size = part.thing, part.twin, part.local_size
        self.is_tied_to_the_mesh, self.is_field = part.is_tied_to_the_mesh, part.is_field
        self.start = self._variables = self.held()
        self.lower, self.upper = (np.resize(each, size) for each in (part.lower, part.upper))
        self.shares = np.outer(
            durations, np.ones(size // self._steps) if part.shares is None else part.shares
        ).ravel()

    @override
    def apply(self, variables: Reals) -> None:
        self._variables = variables.copy()
        self.enter(self._steps - 1)

    def enter(self, step: int) -> None:
        """Let the forms read this step's share of the variables that were applied last."""
        self.part.apply(self._variables.reshape(self._steps, -1)[step])

    @override
    def held(self) -> Reals:
        return np.tile(self.part.held(), self._steps)

    @override
    def derivative(self, form: Form) -> Form:
        return self.part.derivative(form)

    @override
    def local_gradient(self, assembled: Reals) -> Reals:
        return self.part.local_gradient(assembled)

    @override
    def gradient(self, local: Reals) -> Reals:
        """By the variables of one step."""
        return self.part.gradient(local)

    @override
    def close(self) -> None:
        self.part.close()
