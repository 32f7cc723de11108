"""Compiles and assembles real forms, of which any may vanish."""

from typing import Any

import numpy as np
from dolfinx import fem
from ufl.algorithms.check_arities import ArityMismatch

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.fem.jit import compile_form
from hornopt.pde.forms.real_parts import Form

Compiled = Any  # a form of DOLFINx; or None, for one that vanishes


def compiled(form: Form, what: str) -> Compiled:
    """The form, ready to assemble. `what` names it if it is faulty."""
    try:
        return compile_form(form) if form else None
    except ArityMismatch as error:
        raise InputError(f"{what} must have the test function as a factor of each term") from error
    except InputError as error:
        raise InputError(f"{what} cannot be compiled: {error}") from error


def vector(form: Compiled, size: int = 0) -> Reals:
    """A rank's share of a linear form's vector, with its ghosts; or `size` zeros."""
    if not form:
        return np.zeros(size)
    local = np.zeros(_local_size(form.function_spaces[0].dofmap))
    fem.assemble_vector(local, form)
    return local


def _local_size(dofmap: Any) -> int:
    return int(dofmap.index_map_bs * (dofmap.index_map.size_local + dofmap.index_map.num_ghosts))


def scalar(form: Compiled, comm: Any) -> float:
    """The value of a form without arguments, which is the same on all ranks."""
    return summed(comm, float(fem.assemble_scalar(form))) if form else 0.0


def summed[T](comm: Any, share: T) -> T:
    """The sum of the ranks' shares."""
    return comm.allreduce(share) if comm.size > 1 else share
