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

_TOLERANCE = 1e-12  # of the state, for the last correction after direct solves
_ROUNDING = 1e-8  # of the state: a smaller correction that no longer halves is rounding
_FAST = 0.05  # while corrections shrink by this factor, the same factors serve on
_MOST_STEPS = 100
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
    equation: Equation, linearise: Callable[[], LinearSystem], poll: Callable[[], None]
) -> LinearSystem:
    """Solve the equation from its guess, and return the last linear system.

    Parameters
    ----------
    equation
        Its state becomes the solution.
    linearise
        Gives the system of the Jacobian at the present state.
    poll
        Is called before each step, and may raise.

    Raises
    ------
    SolverError
        If it does not converge.
    """
    state, damping, step = equation.guess, 1.0, None
    least_size = equation.norm(state)
    equation.put(state)
    for _ in range(_MOST_STEPS):
        poll()
        if is_fresh := step is None:
            system = linearise()
            step = correction(equation, system, state)
        assert step is not None
        length, tolerance = equation.norm(step), system.tolerance or _TOLERANCE
        while True:
            trial = state + damping * step
            equation.put(trial)
            following, rest = _try_correction(equation, system, trial)
            size = max(equation.norm(trial), least_size)
            has_stalled = length <= _ROUNDING * size and length / 2 < rest < math.inf
            if damping == 1 and (rest <= tolerance * size or has_stalled):
                equation.put(trial + following)
                return system
            if rest <= (1 - damping / 4) * length or not is_fresh:
                break
            if (damping := damping / 2) < _LEAST_DAMPING:
                raise SolverError(f"Newton's method is stuck: no step helps. {_ADVICE}")
        if rest <= length:
            state = trial
        equation.put(state)
        is_fast = damping == 1 and rest <= _FAST * length and system.tolerance is None
        step, damping = following if is_fast else None, min(1.0, _DAMPING_GROWTH * damping)
    raise SolverError(f"Newton's method has not converged in {_MOST_STEPS} steps. {_ADVICE}")


def _try_correction(equation: Equation, system: LinearSystem, state: Reals) -> tuple[Reals, float]:
    """The correction and its length, which is infinite where the residual has no value."""
    try:
        found = correction(equation, system, state)
    except SolverError:
        return state, math.inf
    return found, equation.norm(found)
