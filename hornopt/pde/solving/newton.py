"""Damped Newton's method, with Deuflhard's natural monotonicity test.

Progress is measured by the size of corrections and not of residuals, so it does not matter how the
equations are scaled. See Deuflhard, Newton Methods for Nonlinear Problems (2004), section 3.3.
"""

import math
from collections.abc import Callable

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import SolverError
from hornopt.pde.solving.equation import Equation
from hornopt.pde.solving.system import LinearSystem

_TOLERANCE = 1e-12  # of the state, for its error after direct solves
_NEAR = 1e-8  # of it: near enough for the Jacobian, and rounding if a correction stops halving
_FAST = 0.15  # while corrections shrink by this factor, the same factors serve on
_MOST_STEPS = 200  # with those that are tried and shortened
_LEAST_DAMPING, _DAMPING_GROWTH = 1e-8, 4.0
_ADVICE = (
    "Start u nearer to the solution, or narrow the bounds and the inputs to where there is one"
)


def correction(equation: Equation, system: LinearSystem, state: Reals) -> Reals:
    """The change of this state that solves the linearised equation and meets the conditions."""
    dirichlet = equation.dirichlet
    gap = np.where(dirichlet.fixed, dirichlet.values(len(state)) - state, 0)
    return gap - system.solve(equation.residual() + system.matrix.from_fixed(gap))


def newton(
    equation: Equation,
    first: LinearSystem,
    linearise: Callable[[], LinearSystem],
    poll: Callable[[], None],
    for_adjoint: bool,
) -> LinearSystem:
    """Solve the equation from its guess, and return the last linear system.

    Parameters
    ----------
    equation
        Its state is the guess, and becomes the solution.
    first
        The system of the Jacobian at the guess.
    linearise
        Gives that at the present state.
    poll
        Is called before each step, and may raise.
    for_adjoint
        Whether the last system must be that at the solution.

    Raises
    ------
    SolverError
        If it does not converge.
    """
    state, system, damping, is_fresh = equation.guess, first, 1.0, True
    step, least_size = correction(equation, system, state), equation.norm(state)
    tolerance = system.tolerance or _TOLERANCE
    near = max(tolerance, _NEAR)
    for _ in range(_MOST_STEPS):
        poll()
        length, trial = equation.norm(step), state + damping * step
        equation.put(trial)
        following, rest = _try_correction(equation, system, trial)
        size = max(equation.norm(trial), least_size)
        # What `following` leaves is smaller again, by about as much as it is than the step.
        error = rest * min(2 * rest / length, 1) if rest else 0.0
        has_stalled = length <= _NEAR * size and length / 2 < rest < math.inf
        if damping == 1 and (error <= (near if for_adjoint else tolerance) * size or has_stalled):
            equation.put(state := trial + following)
            if for_adjoint and not (is_fresh and length <= near * size):
                system = linearise()
                if error > tolerance * size:
                    equation.put(state + correction(equation, system, state))
            return system
        if is_fresh and not rest <= (1 - damping / 4) * length:
            if (damping := damping / 2) < _LEAST_DAMPING:
                raise SolverError(f"Newton's method is stuck: no step helps. {_ADVICE}")
            continue
        state = trial if rest <= length else state
        is_fresh = not (damping == 1 and rest <= _FAST * length and system.tolerance is None)
        step, damping = following, min(1.0, _DAMPING_GROWTH * damping)
        if is_fresh:
            equation.put(state)
            system = linearise()
            step = correction(equation, system, state)
    raise SolverError(f"Newton's method has not converged in {_MOST_STEPS} steps. {_ADVICE}")


def _try_correction(equation: Equation, system: LinearSystem, state: Reals) -> tuple[Reals, float]:
    """The correction and its length, which is infinite where the residual has no value."""
    try:
        found = correction(equation, system, state)
    except SolverError:
        return state, math.inf
    return found, equation.norm(found)
