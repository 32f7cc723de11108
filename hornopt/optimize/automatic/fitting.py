"""From the record of calls to a fitted surface: which points take part, and in which units."""

from functools import lru_cache

import numpy as np

from hornopt.optimize.automatic.monomials import Monomials
from hornopt.optimize.automatic.regression import Data, Surface, error_parts, fit
from hornopt.optimize.automatic.state import AutoState, Frame

MANY_TERMS = 400
_MOST_ENTRIES = 2e7  # of the regression's table
_LEAST_NOISE_SHARE = 0.02  # of its variance, for a far point to be worth averaging
_FEW_VARIABLES = 12


@lru_cache(maxsize=2)
def _terms(size: int, strong: bytes) -> Monomials:
    return Monomials(size, np.frombuffer(strong, np.int64).reshape(-1, 2))


def terms_of(frame: Frame) -> Monomials:
    return _terms(frame.scale.size, frame.products.astype(np.int64).tobytes())


def refit(state: AutoState, frame: Frame, rounds: int) -> Surface:
    """Fit about the iterate, and keep what that teaches of the variances, noise and terms."""
    record, terms = state.record, terms_of(frame)
    used, data = _data(state, frame, terms)
    rounds = 1 if terms.count > MANY_TERMS else rounds
    surface, frame.variances = fit(terms, data, frame.variances, rounds)
    record.smoothed[used], record.outlying[used] = data.smoothed * frame.unit, data.outlying
    state.noise = surface.noise(data.level + surface.mean[0]) * frame.unit
    if (scores := surface.product_scores) is not None and terms.size > _FEW_VARIABLES:
        # Among n²/2 pairs, chance alone rarely passes this.
        pairs = np.argwhere(scores > np.sqrt(4 * np.log(terms.size)))
        frame.products = pairs[np.argsort(-scores[*pairs.T], kind="stable")]
    return surface


def _data(state: AutoState, frame: Frame, terms: Monomials) -> tuple[np.ndarray, Data]:
    """The nearest points, and all further ones whose noise still matters beside their remainder."""
    record, unit, has_gradient = state.record, frame.unit, bool(state.record.gradients.size)
    steps = (record.points - state.x) / frame.scale @ frame.metric
    distances, level = np.linalg.norm(steps, axis=1), state.value / unit
    used = np.flatnonzero((abs(record.values - state.value) < 1e50 * unit) & (distances < 1e12))
    noise, remainder = error_parts(
        terms, frame.variances, steps[used], record.smoothed[used] / unit, level
    )
    shares = noise / (noise + remainder)
    frame.averaged = float(shares.sum())
    if used.size > (nearest := (2 * terms.count + 10) // (1 + has_gradient)):
        reach = np.partition(distances[used], nearest)[nearest]
        used = used[(shares > _LEAST_NOISE_SHARE) | (distances[used] <= reach)]
    used = used[-int(_MOST_ENTRIES / terms.count) :]
    data = Data(
        steps[used],
        frame.radius,
        level,
        record.values[used] / unit,
        record.smoothed[used] / unit,
        record.outlying[used],
        record.repeats[:0] if record.discrete else record.repeats / unit / [1, unit],
        has_outliers=not record.discrete,
    )
    if has_gradient:
        turn = frame.scale[:, None] * np.linalg.inv(frame.metric)
        gradients = record.gradients[used] / unit
        additive = np.sum((turn / abs(turn).max()) ** 2, axis=0)
        data.slopes = gradients @ turn, additive / additive.mean(), gradients**2 @ turn**2
    if frame.known_hessian is not None:
        inverse = np.linalg.inv(frame.metric)
        data.expected = terms.coefficients(inverse @ frame.known_hessian @ inverse)
    return used, data
