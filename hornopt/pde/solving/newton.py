"""Damped Newton's method, with Deuflhard's natural monotonicity test.

Progress is measured by the size of corrections and not of residuals, so it does not matter how the
equations are scaled. Each field must converge against its own spread about its mean, so neither do
their units or offsets, as of a pressure of 1e5 beside a velocity of 0.01.

See Deuflhard, Newton Methods for Nonlinear Problems (2004), section 3.3.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hornopt.core.arrays import ROUNDOFF, TINY, Reals
from hornopt.core.errors import SolverError
from hornopt.pde.matrices.jacobian import SINGULAR, Jacobian
from hornopt.pde.solving.equation import DiscreteEquation

_TOLERANCE = 1e-11  # of a field's spread, for its last correction after direct solves
# A correction that no longer halves is rounding, if it is below so much of its field's spread, plus
# so much of the whole state.
_OWN_ROUNDING, _SHARED_ROUNDING = 1e-8, 1e-11
_FAST = 0.15  # while corrections shrink by this factor, the same factors serve on
_MOST_STEPS = 200  # with those that are tried and shortened
_MOST_CHORD_STEPS = 8  # with the factors of an earlier step in time; new ones then cost less
_CHORD_TOLERANCE, _CHORD_ROUNDING = 1e-9, 1e-13  # of the error before the last such correction
_LEAST_DAMPING, _DAMPING_GROWTH = 1e-8, 4.0
_ADVICE = (
    'Give the PDE continuation="load" or continuation=(constant, easy value), start u closer to '
    "the solution, or narrow the bounds and the inputs to a range where a solution exists"
)


class Shortfall(NamedTuple):
    """What an eased problem leaves undone: of the residual, and of the Dirichlet values."""

    residual: Reals | float = 0.0
    values: Reals | float = 0.0


_NONE = Shortfall()


def correction(
    equation: DiscreteEquation, jacobian: Jacobian, state: Reals, shortfall: Shortfall = _NONE
) -> Reals:
    """The change of this state that solves the linearised equation and meets the conditions."""
    return _with_load(equation, jacobian, state, shortfall)[0]


def _with_load(
    equation: DiscreteEquation, jacobian: Jacobian, state: Reals, shortfall: Shortfall = _NONE
) -> tuple[Reals, Reals]:
    """The `correction`, and the residual that it answers."""
    dirichlet = equation.dirichlet
    gap = np.where(dirichlet.fixed, dirichlet.values(len(state)) - shortfall.values - state, 0)
    load = equation.residual() - shortfall.residual + jacobian.from_fixed(gap)
    return gap - jacobian.solve(load, at=state), load


def newton(
    equation: DiscreteEquation,
    state: Reals,
    linearise: Callable[[], Jacobian],
    poll: Callable[[], None],
    shortfall: Shortfall = _NONE,
    most_steps: int = _MOST_STEPS,
    first: Jacobian | None = None,
) -> Jacobian:
    """Solve the equation from a `state`, and return the last Jacobian.

    Parameters
    ----------
    equation
        Its state becomes the solution.
    state
        The guess.
    linearise
        Gives the Jacobian at the equation's present state.
    poll
        Is called before each step, and may raise.
    shortfall, most_steps
        For a problem on the path of a continuation.
    first
        The Jacobian at the guess, if it is known.

    Raises
    ------
    SolverError
        If it does not converge.
    """
    equation.put(state)
    jacobian, damping, is_fresh = first or linearise(), 1.0, True
    step = correction(equation, jacobian, state, shortfall)
    least = np.linalg.norm(equation.norms(state))
    tolerance = jacobian.system.tolerance or _TOLERANCE
    for _ in range(most_steps):
        poll()
        trial = state + damping * step
        equation.put(trial)
        following = _try_correction(equation, jacobian, trial, shortfall)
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
            return jacobian
        length, rest = (np.linalg.norm((each - rounding).clip(0)) for each in (before, after))
        if is_fresh and not rest <= (1 - damping / 4) * length:
            if (damping := damping / 2) < _LEAST_DAMPING:
                advice = SINGULAR if jacobian.system.is_singular else _ADVICE
                raise SolverError(
                    f"Newton's method is stuck: no damped step makes progress. {advice}"
                )
            continue
        state = trial if rest <= length else state
        is_fast = ((after <= _FAST * before) | has_converged | has_stalled).all()
        is_fresh = not (damping == 1 and is_fast and jacobian.system.tolerance is None)
        step, damping = following, min(1.0, _DAMPING_GROWTH * damping)
        if is_fresh:
            equation.put(state)
            jacobian = linearise()
            step = correction(equation, jacobian, state, shortfall)
    raise SolverError(f"Newton's method has not converged in {most_steps} steps. {_ADVICE}")


def _try_correction(
    equation: DiscreteEquation, jacobian: Jacobian, state: Reals, shortfall: Shortfall
) -> Reals:
    """The correction; infinite where the residual has no value."""
    try:
        return correction(equation, jacobian, state, shortfall)
    except SolverError:
        return np.full(state.shape, np.inf)


def state_by_chord(equation: DiscreteEquation, earlier: Jacobian) -> tuple[Reals, bool]:
    """Solve a step in time with an `earlier` step's Jacobian. Returns as `_chord` does."""

    def correct(state: Reals) -> tuple[Reals, Reals]:
        equation.put(state)
        return _with_load(equation, earlier, state)

    return _chord(equation, equation.start(), correct)


def adjoint_by_chord(equation: DiscreteEquation, earlier: Jacobian, load: Reals) -> bool:
    """Set the equation's adjoint with another step's Jacobian. Returns whether that has worked."""

    def correct(adjoint: Reals) -> tuple[Reals, Reals]:
        equation.put(adjoint, equation.adjoint)
        residual = load - equation.transposed_product()
        return earlier.solve(residual, is_adjoint=True), residual

    adjoint, has_converged = _chord(equation, np.zeros(load.shape), correct)
    equation.put(adjoint, equation.adjoint)
    return has_converged


def _chord(
    equation: DiscreteEquation, vector: Reals, correct: Callable[[Reals], tuple[Reals, Reals]]
) -> tuple[Reals, bool]:
    """Add corrections for as long as they, and the residuals that they answer, shrink fast.

    Small corrections alone prove nothing: the earlier Jacobian may have a stiff term, such as a
    contact, that has since let go. So the error is taken to fall no faster than the residual.

    Returns the last vector that has been borne out, and whether it has converged.
    """
    trusted, before, first = vector, None, None
    for _ in range(_MOST_CHORD_STEPS):
        try:
            step, residual = correct(vector)
        except SolverError:
            break
        size = np.linalg.norm(equation.norms(np.where(equation.dirichlet.fixed, 0, residual)))
        after, vector = equation.norms(step), vector + step
        first = after / (size + TINY) if first is None else first
        after = np.maximum(after, first * size)
        least = _CHORD_ROUNDING * np.linalg.norm(equation.norms(vector))
        if before is not None:
            if not ((after <= _FAST * before) | (after <= least)).all():
                break
            trusted = vector
            if (after <= _CHORD_TOLERANCE * equation.spreads(vector) + least).all():
                return vector, True
        before = after
    return trusted, False
