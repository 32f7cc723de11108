"""Compiles and assembles real forms, of which any may vanish."""

from typing import Any

import numpy as np
from dolfinx import fem
from ufl.algorithms.check_arities import ArityMismatch

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, InstallationError
from hornopt.fem.jit import compile_form
from hornopt.fem.ranks import summed
from hornopt.pde.forms.dofs import entries
from hornopt.pde.forms.real_parts import Form, read_by

Compiled = Any  # a form of DOLFINx; or None, for one that vanishes
MOST_COMPONENTS = 9  # of a space whose matrices DOLFINx can assemble from Python


def compiled(form: Form, what: str) -> Compiled:
    """The form, ready to assemble. `what` names it if it is faulty."""
    try:
        return compile_form(form) if form else None
    except ArityMismatch as error:
        raise InputError(f"{what} must have the test function as a factor of each term") from error
    except InstallationError:
        raise
    except (InputError, RuntimeError) as error:
        raise InputError(f"{what} cannot be compiled: {error}") from error


class Watch:
    """Notices whether the functions, constants and nodes that a form reads have changed."""

    def __init__(self, form: Form) -> None:
        self._reads = [entries(each) for each in read_by(form)]
        self._reads.append(form.ufl_domain().ufl_cargo().geometry.x)
        self._seen: list[Reals] = []

    def has_changed(self) -> bool:
        """Since the last call; true at the first."""
        if self._seen and all(map(np.array_equal, self._reads, self._seen)):
            return False
        self._seen = [each.copy() for each in self._reads]
        return True


class LinearForm:
    """A compiled linear form, which is assembled again only if what it reads has changed.

    The load and much of a gradient are the same for all samples of a design. One that `is_fleeting`
    is known to change nearly always, and is not watched.
    """

    def __init__(self, form: Form, what: str, is_fleeting: bool = False) -> None:
        self._compiled, self._watch = compiled(form, what), None if is_fleeting else Watch(form)
        self._vector = np.zeros(_local_size(self._compiled.function_spaces[0].dofmap))

    def __call__(self) -> Reals:
        """A rank's share of its vector, with the ghosts. Do not change it."""
        if self._watch is None or self._watch.has_changed():
            self._vector = np.zeros(self._vector.size)
            fem.assemble_vector(self._vector, self._compiled)
        return self._vector


def _local_size(dofmap: Any) -> int:
    return int(dofmap.index_map_bs * (dofmap.index_map.size_local + dofmap.index_map.num_ghosts))


def scalar(form: Compiled, comm: Any) -> float:
    """The value of a form without arguments, which is the same on all ranks."""
    return summed(comm, float(fem.assemble_scalar(form))) if form else 0.0
