"""Reaches a hard nonlinear problem by a path of easier ones, each solved from those before it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from dolfinx import fem

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, SolverError
from hornopt.pde.forms.dofs import entries
from hornopt.pde.forms.twins import Twins
from hornopt.pde.matrices.jacobian import Jacobian
from hornopt.pde.solving.chain import Link
from hornopt.pde.solving.equation import DiscreteEquation
from hornopt.pde.solving.newton import Shortfall, newton

LOAD = "load"
_FIRST_STEP, _LEAST_STEP = 0.25, 1e-4  # of the path
_GROWTH, _SHRINKAGE = 1.5, 0.3  # of the step, after one that has worked or failed
_MOST_NEWTON_STEPS = 25  # on the way; a problem that needs more is too far from the last


def path_of(link: Link, twins: Twins) -> Any:
    """A user's `continuation`, checked: None, `LOAD`, or a constant's twin and its easy values."""
    if (given := link.continuation) is None or (isinstance(given, str) and given.lower() == LOAD):
        return given and LOAD
    try:
        constant, easy = given
        easy = np.broadcast_to(np.asarray(easy, float), constant.ufl_shape).ravel()
    except (TypeError, ValueError, AttributeError):
        constant = None
    if not (isinstance(constant, fem.Constant) and np.isfinite(easy).all()):
        raise InputError(
            f'continuation must be "{LOAD}", or a pair (dolfinx.fem.Constant, value) with a value '
            "at which the equation is easy to solve"
        )
    link.dirichlet.follow(constant)
    if constant not in link.reads:
        raise InputError("the continuation constant occurs neither in the residual nor in bcs")
    return twins.of(constant).real, easy


def continued(
    equation: DiscreteEquation,
    start: Reals,
    linearise: Callable[[], Jacobian],
    poll: Callable[[], None],
) -> Jacobian:
    """Solve the equation along its path, with the arguments and the result of `newton`.

    Raises
    ------
    SolverError
        If the path cannot be followed to its end.
    """
    if equation.continuation == LOAD:
        equation.put(start)
        whole = Shortfall(equation.residual(), equation.dirichlet.values(len(start)) - start)

        def solved(share: float, guess: Reals) -> Jacobian:
            left = Shortfall(*((1 - share) * each for each in whole))
            return newton(equation, guess, linearise, poll, left, _MOST_NEWTON_STEPS)

        return _follow(solved, start, equation, poll)

    twin, easy = equation.continuation
    held, wanted = entries(twin), entries(twin).copy()

    def solved_at(share: float, guess: Reals) -> Jacobian:
        held[:] = wanted if share == 1 else _between(easy, wanted, share)
        if not share:
            return newton(equation, guess, linearise, poll)
        return newton(equation, guess, linearise, poll, most_steps=_MOST_NEWTON_STEPS)

    try:
        solved_at(0, start)
        return _follow(solved_at, equation.solution, equation, poll)
    finally:
        held[:] = wanted


def _between(first: Reals, last: Reals, share: float) -> Reals:
    """In equal ratios where both have one sign, as a viscosity has; and else in equal steps."""
    has_one_sign = first * last > 0
    ratios = np.where(has_one_sign, last, 1) / np.where(has_one_sign, first, 1)
    return np.where(has_one_sign, first * ratios**share, first + share * (last - first))


def _follow(
    solved: Callable[[float, Reals], Jacobian],
    state: Reals,
    equation: DiscreteEquation,
    poll: Callable[[], None],
) -> Jacobian:
    """From the `state` at the share 0 of the path. The secant of the last step gives each guess."""
    done, step, slope = 0.0, _FIRST_STEP, np.zeros(state.shape)
    while step >= _LEAST_STEP:
        share = min(done + step, 1.0)
        try:
            jacobian = solved(share, state + (share - done) * slope)
        except SolverError:
            poll()  # so that a timeout is not taken for a step that was too long
            step = _SHRINKAGE * (share - done)
            continue
        if share == 1:
            return jacobian
        slope, state = (equation.solution - state) / (share - done), equation.solution
        done, step = share, _GROWTH * step
    raise SolverError(
        f"the continuation stalled at {done:.1%} of its path, where the solution may have a "
        "turning point or cease to exist. Narrow the bounds and the input distributions, or refine "
        "the mesh"
    )
