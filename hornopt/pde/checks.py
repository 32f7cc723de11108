"""Refuses a statement of a PDE that would give a wrong number, or an obscure error."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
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


def check_statement(pde: Any, comm: Any) -> None:
    """Check the types of what `build` has returned, and that its mesh is on this communicator."""
    if not isinstance(pde, PDE):
        raise InputError(f"build must return a hornopt.pde.PDE, not {type(pde).__name__}")
    arguments = pde.residual.arguments() if isinstance(pde.residual, ufl.Form) else ()
    if any(each.part() is not None for each in arguments):
        raise InputError(
            "the residual is on a ufl.MixedFunctionSpace, which hornopt does not take; put the "
            "fields into one space with basix.ufl.mixed_element, and use ufl.split"
        )
    if not isinstance(pde.state, fem.Function) or len(pde.state.function_space.component()):
        raise InputError(
            "the state must be one whole dolfinx.fem.Function; for several fields, use a mixed "
            "element and ufl.split"
        )
    mesh = pde.state.function_space.mesh
    if mesh.comm.size != comm.size:
        raise InputError(
            f"the mesh is shared by {mesh.comm.size} ranks, and a simulation has {comm.size}; make "
            "it on the communicator that build is given"
        )
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("the mesh is in single precision; make it with dtype=numpy.float64")
    for what in ("design", "outputs", "inputs"):
        given = getattr(pde, what)
        if given is None and what == "inputs":
            continue
        if not (isinstance(given, Mapping) and all(isinstance(name, str) for name in given)):
            raise InputError(f"{what} must be a dict, with a name for each entry")
        if not given and what != "inputs":
            raise InputError(f"{what} is empty; give it an entry")
    _check_form(pde.residual, pde.state, "the residual")
    spaces = [argument.ufl_function_space() for argument in pde.residual.arguments()]
    if len(spaces) > 1:
        raise InputError("the residual has a trial function; write the state u in its place")
    if spaces != [pde.state.function_space]:
        raise InputError("the residual needs one test function, from the state's function space")


def forms_of_output(
    name: str, given: Any, state: Any
) -> tuple[Callable[..., Any] | None, list[Any]]:
    """An output's function, if it has one, and its forms."""
    what, function, forms = f"the output '{name}'", None, [given]
    if isinstance(given, tuple | list):
        if len(given) < 2 or isinstance(given[0], ufl.Form) or not callable(given[0]):
            raise InputError(f"{what} must be a form, or a tuple (function, form, ...)")
        function, *forms = given
        _check_arguments(function, len(forms), what)
    for form in forms:
        _check_form(form, state, what)
        if form.arguments():
            raise InputError(f"{what} must be a number, with no test or trial function")
    return function, forms


def _check_arguments(function: Callable[..., Any], count: int, what: str) -> None:
    try:
        with suppress(ValueError):  # some built-in functions have no signature
            inspect.signature(function).bind(*range(count))
    except TypeError:
        raise InputError(
            f"the function of {what} must take one argument for each of its {count} forms"
        ) from None


def _check_form(form: Any, state: Any, what: str) -> None:
    if isinstance(form, ufl.equation.Equation):
        raise InputError(f"{what} is an equation a == L; give a - L, with the state u in a")
    if not isinstance(form, ufl.Form):
        raise InputError(f"{what} must be a UFL form: an integrand times a measure such as ufl.dx")
    if form.empty():
        raise InputError(f"{what} is zero whatever the design; check its integrand")
    mesh = state.function_space.mesh
    for integral in form.integrals():
        if {integral.ufl_domain(), *extract_domains(integral.integrand())} != {mesh.ufl_domain()}:
            raise InputError(f"{what} reads a second mesh; put everything on that of the state")
    check_measures(form, mesh, what)


def refuse_aliases(varying: Mapping[str, Any], read: list[Any], comm: Any) -> None:
    """Refuse a function in the forms that is a view of one that varies, which no derivative sees.

    `varying` has the state, and the objects of the design and the inputs, by words for each.
    """
    for what, thing in varying.items():
        if (others := [key for key, other in varying.items() if other is thing]) != [what]:
            raise InputError(f"{' and '.join(others)} are the same object; use it once")
        if what != "the state" and anywhere(comm, entries(thing).imag):
            raise InputError(f"{what} holds complex values; give each part a real one of its own")
        views = (
            np.shares_memory(entries(each), entries(thing)) for each in read if each is not thing
        )
        if anywhere(comm, any(views)):
            raise InputError(
                f"the forms read {what} through its sub() or split(), which the adjoint cannot "
                "see; take its components with ufl.split or by index"
            )


def step_in(forms: list[Any], what: str, varying: Mapping[str, Any]) -> str | None:
    """Words for it, if one of these `lowered` forms is a step function of something `varying`."""
    stepped = [each for form in forms for each in read_in_conditions_alone(form)]
    for name, thing in varying.items():
        if any(each is thing for each in stepped):
            return (
                f"{what} reads {name} only in the condition of a ufl.conditional or ufl.sign, so "
                "its derivative is 0 wherever it has one. Write a smooth step, such as "
                "(1 + tanh(s / width)) / 2 with a width of a cell or two."
            )
    return None


def refuse_hidden_reads(
    value: Callable[[], float], what: str, varying: Mapping[str, Any], comm: Any
) -> None:
    """Refuse an output whose `value`, at given integrals, reads something `varying` by itself.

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
                f"the function of {what} reads {name} by itself, which no simulation would change. "
                "Pass it as one more form: a constant c as c * dx, and divide by 1 * dx."
            )
