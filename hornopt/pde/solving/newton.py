"""Damped Newton's method, with Deuflhard's natural monotonicity test.

Progress is measured by the size of corrections and not of residuals, so it does not matter how the
equations are scaled. Each field must converge against its own spread about its mean, so neither do
their units or offsets, as of a pressure of 1e5 beside a velocity of 0.01.

See Deuflhard, Newton Methods for Nonlinear Problems (2004), section 3.3.
"""

from collections.abc import Callable

import numpy as np

from hornopt.core.arrays import ROUNDOFF, Reals
from hornopt.core.errors import SolverError
from hornopt.pde.solving.equation import Equation
from hornopt.pde.solving.system import LinearSystem

_TOLERANCE = 1e-11  # of a field's spread, for its last correction after direct solves
# A correction that no longer halves is rounding, if it is below so much of its field's spread, plus
# so much of the whole state.
_OWN_ROUNDING, _SHARED_ROUNDING = 1e-8, 1e-11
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

    Raises
    ------
    SolverError
        If it does not converge.
    """
    state, system, damping, is_fresh = equation.guess, first, 1.0, True
    step, least = correction(equation, system, state), np.linalg.norm(equation.norms(state))
    tolerance = system.tolerance or _TOLERANCE
    for _ in range(_MOST_STEPS):
        poll()
        trial = state + damping * step
        equation.put(trial)
        following = _try_correction(equation, system, trial)
        before, after, sizes = (
            equation.norms(step),
            equation.norms(following),
            equation.spreads(trial),
        )
        whole = max(np.linalg.norm(equation.norms(trial)), least)
        rounding = _OWN_ROUNDING * sizes + _SHARED_ROUNDING * whole
        has_converged = after <= tolerance * sizes + ROUNDOFF * whole
        has_stalled = (after <= rounding) & (after > before / 2)
        if damping == 1 and (has_converged | has_stalled).all():
            equation.put(trial + following)
            return system
        length, rest = (np.linalg.norm((each - rounding).clip(0)) for each in (before, after))
        if is_fresh and not rest <= (1 - damping / 4) * length:
            if (damping := damping / 2) < _LEAST_DAMPING:
                raise SolverError(f"Newton's method is stuck: no step helps. {_ADVICE}")
            continue
        state = trial if rest <= length else state
        is_fast = ((after <= _FAST * before) | has_converged | has_stalled).all()
        is_fresh = not (damping == 1 and is_fast and system.tolerance is None)
        step, damping = following, min(1.0, _DAMPING_GROWTH * damping)
        if is_fresh:
            equation.put(state)
            system = linearise()
            step = correction(equation, system, state)
    raise SolverError(f"Newton's method has not converged in {_MOST_STEPS} steps. {_ADVICE}")


def _try_correction(equation: Equation, system: LinearSystem, state: Reals) -> Reals:
    """The correction; infinite where the residual has no value."""
    try:
        return correction(equation, system, state)
    except SolverError:
        return np.full(state.shape, np.inf)
