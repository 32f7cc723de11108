"""Refuses a statement of a PDE that would give a wrong number, or an obscure error."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.domain import extract_domains

from hornopt.core.errors import InputError
from hornopt.fem.ranks import anywhere
from hornopt.pde.definition import PDE
from hornopt.pde.forms.dofs import entries
from hornopt.pde.forms.real_parts import read_in_conditions_alone
from hornopt.pde.measures import check_measures

_NUDGE = 0.7  # of an entry's size, to see whether a function reads it


@contextmanager
def blaming(what: str) -> Iterator[None]:
    """Begin the message of an `InputError` in the block with the name of what it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{what}: {error}" if what else str(error)) from error


def check_statement(pde: Any, comm: Any) -> None:
    """Check the types of what `build` has returned, and that its mesh is on this communicator."""
    if not isinstance(pde, PDE):
        raise InputError(f"build must return a hornopt.pde.PDE, not {type(pde).__name__}")
    _check_state(pde.residual, pde.state)
    mesh = pde.state.function_space.mesh
    if mesh.comm.size != comm.size:
        raise InputError(
            f"the mesh is distributed over {mesh.comm.size} ranks, but each simulation runs on "
            f"{comm.size}; create the mesh on the communicator that is passed to build()"
        )
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("the mesh is in single precision; create it with dtype=numpy.float64")
    for what in ("design", "outputs", "inputs"):
        given = getattr(pde, what)
        if given is None and what == "inputs":
            continue
        if not (isinstance(given, Mapping) and all(isinstance(name, str) for name in given)):
            raise InputError(f"{what} must be a dict, with a name for each entry")
        if not given and what != "inputs":
            raise InputError(f"{what} is empty; give it at least one entry")


def _check_state(residual: Any, state: Any) -> None:
    arguments = residual.arguments() if isinstance(residual, ufl.Form) else ()
    if any(each.part() is not None for each in arguments):
        raise InputError(
            "the residual is defined on a ufl.MixedFunctionSpace, which hornopt does not support; "
            "put the fields into one space with basix.ufl.mixed_element, and use ufl.split"
        )
    if not isinstance(state, fem.Function) or len(state.function_space.component()):
        raise InputError(
            "the state must be one whole dolfinx.fem.Function, not a sub-function; for several "
            "fields, use a mixed element and ufl.split"
        )


def check_equation(residual: Any, state: Any, mesh: Any) -> None:
    """Check that it is a residual of this state, on the PDE's mesh."""
    _check_state(residual, state)
    check_form(residual, mesh, "the residual")
    spaces = [argument.ufl_function_space() for argument in residual.arguments()]
    if len(spaces) > 1:
        raise InputError(
            "the residual has a trial function; replace the trial function with the state u"
        )
    if spaces != [state.function_space]:
        raise InputError("the residual needs one test function, from the state's function space")


def check_form(form: Any, mesh: Any, what: str) -> None:
    """Check that it is a form on this mesh alone, whose measures cover something."""
    if isinstance(form, ufl.equation.Equation):
        raise InputError(
            f"{what} is an equation a == L; pass the form a - L instead, with the state u in place "
            "of the trial function"
        )
    if not isinstance(form, ufl.Form):
        raise InputError(f"{what} must be a UFL form: an integrand times a measure such as ufl.dx")
    if form.empty():
        raise InputError(f"{what} is zero for every design; check its integrand")
    for integral in form.integrals():
        if {integral.ufl_domain(), *extract_domains(integral.integrand())} != {mesh.ufl_domain()}:
            raise InputError(
                f"{what} uses a second mesh; define all functions and measures on the mesh of the "
                "state"
            )
    check_measures(form, mesh, what)


def refuse_aliases(varying: Mapping[str, Any], read: list[Any], comm: Any) -> None:
    """Refuse a function in the forms that is a view of one that varies, which no derivative sees.

    `varying` has the state, and the objects of the design and the inputs, by words for each.
    """
    for what, thing in varying.items():
        if (others := [key for key, other in varying.items() if other is thing]) != [what]:
            raise InputError(
                f"{' and '.join(others)} are the same object; use a separate object for each"
            )
        views = (
            np.shares_memory(entries(each), entries(thing)) for each in read if each is not thing
        )
        if anywhere(comm, any(views)):
            raise InputError(
                f"the forms use {what} through its sub() or split() method, which the adjoint "
                "cannot differentiate; take the components with ufl.split or by index"
            )


def refuse_complex(things: Mapping[str, Any], comm: Any) -> None:
    """Refuse a design or an input, given by words for each, that holds an imaginary part."""
    for what, thing in things.items():
        if anywhere(comm, entries(thing).imag):
            raise InputError(
                f"{what} has complex values, but must be real; use separate real objects for the "
                "real and imaginary parts"
            )


def step_in(forms: list[Any], what: str, varying: Mapping[str, Any]) -> str | None:
    """Words for it, if one of these `lowered` forms is a step function of something `varying`."""
    stepped = [each for form in forms for each in read_in_conditions_alone(form)]
    for name, thing in varying.items():
        if any(each is thing for each in stepped):
            return (
                f"{what} depends on {name} only in the condition of a ufl.conditional or ufl.sign, "
                "so the derivative is 0 wherever it exists. Use a smooth step instead, such as (1 "
                "+ tanh(s / width)) / 2 with a width of one or two cells."
            )
    return None


def refuse_hidden_reads(
    value: Callable[[], object], what: str, varying: Mapping[str, Any], comm: Any, advice: str
) -> None:
    """Refuse the function of an output or of data, if its `value` reads something `varying`.

    Simulations leave the user's objects as they are, so it would see the start's values.
    """

    def tried() -> str:
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            return repr(value())
        return ""

    if anywhere(comm, (usual := tried()) != tried()):  # it has noise of its own
        return
    for name, thing in varying.items():
        held = entries(thing)
        before = held.copy()
        held += _NUDGE * (1 + abs(before))
        has_changed = tried() != usual
        held[:] = before
        if anywhere(comm, has_changed):
            raise InputError(
                f"the function of {what} accesses {name} directly, not through its arguments, so "
                f"it would see the same value in every simulation. {advice}"
            )
