"""The gradient of an output's function: by tracing NumPy, and else by differences."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from hornopt.pde.outputs.differences import weights_by_differences
from hornopt.pde.outputs.rules import gradient, has_kink
from hornopt.pde.outputs.tracing import Untraceable

RAMP = np.linspace(1, 2, 4)


def in_place(a, b):
    a -= a.mean()
    return (a**2).sum()


# Each takes a complex array of the shape (3, 4), and a positive one of the shape (4,).
FUNCTIONS = [
    lambda a, b: np.mean(abs(a) ** 2) + np.max(abs(a), axis=1).min() + b[-1] + b[[0, 0, 2]].sum(),
    lambda a, b: (
        (a * b / (2 + a.conj()) - 1 / b).sum().real + np.angle(a[0, 1]) + a.imag.std(ddof=1)
    ),
    lambda a, b: np.exp(np.sin(a) * np.cos(b)).sum().imag + (2**b + b**b + np.tanh(b)).mean(),
    lambda a, b: np.sum(np.log10(b) + np.log1p(b) * np.sqrt(b) - np.arctan2(b, 2) + special.erf(b)),
    lambda a, b: abs(a @ b).sum() + abs(np.dot(RAMP, a.T) @ a[:, 0]) + abs(np.vdot(a[0], a[1])),
    lambda a, b: np.linalg.norm(a) + np.linalg.norm(a, 3, axis=0) @ b + np.linalg.norm(b, np.inf),
    lambda a, b: np.trapezoid(abs(a), RAMP**2).sum() + abs(np.diff(a, 2)).sum() + np.cumsum(b) @ b,
    lambda a, b: (
        np.where(b > 1.5, b**2, -b).sum() + np.clip(b, 1.2, 1.8).var() + np.maximum(b, 1.5)[0]
    ),
    lambda a, b: (
        np.median(b) + np.percentile(abs(a), 80, axis=0) @ RAMP + np.sort(b)[1] + np.ptp(b)
    ),
    lambda a, b: abs(np.fft.fft(a, axis=0)[1, 2]) + abs(np.fft.rfft(b)) @ RAMP[:3],
    lambda a, b: (
        np.concatenate([b, [1.0], a.real.ravel()]) @ np.arange(17) + np.stack([b, b**2]).T[2, 1]
    ),
    lambda a, b: (
        a.reshape(2, 6)[1, 1].real
        + np.roll(b, 1)[0]
        + np.average(b, weights=RAMP)
        + np.append(b, 0)[3]
    ),
    lambda a, b: (
        sum(x**2 for x in b) + max(b) + len(a) * abs(a[..., None, 1:][a[:, 0].real > -9]).sum()
    ),
    lambda a, b: abs(in_place(a, b)),
]


@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
@pytest.mark.parametrize("function", FUNCTIONS, ids=range(len(FUNCTIONS)))
def test_tracing_agrees_with_differences(function, seed):
    rng = np.random.default_rng(seed)
    sizes = rng.permutation(np.linspace(0.3, 1.3, 12)).reshape(3, 4)  # so that none lies at a kink
    arguments = [
        sizes * np.exp(1j * rng.uniform(-2, 2, (3, 4))),
        rng.permutation([1.1, 1.3, 1.6, 1.9]),
    ]
    value, weights = gradient(function, arguments)
    assert value == pytest.approx(function(*map(np.copy, arguments)))
    for found, expected in zip(weights, weights_by_differences(function, arguments), strict=True):
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    "function",
    [
        lambda a: math.sqrt(a[0]),
        lambda a: np.array([a[0], a[1]]).sum(),
        lambda a: np.interp(1.5, RAMP, a),
        lambda a: a.tolist()[0],
        lambda a: np.add.reduce(a),
        lambda a: np.max(a - np.ma.array(RAMP, mask=[0, 0, 0, 1])),
        lambda a: np.sign(1j + a).real.sum(),
    ],
)
def test_what_cannot_be_followed_is_never_taken_for_a_constant(function):
    with pytest.raises(Untraceable):
        gradient(function, [RAMP])


def test_a_soft_maximum_lies_just_below_the_true_one_whatever_the_offset():
    for offset in (0, 300):
        values = offset + np.array([0.2, 1, 1, 0.5])
        soft, (weights,) = gradient(np.max, [values], sharpness=1280)
        assert 0 < values.max() - soft < 0.01 and weights == pytest.approx(
            [0, 0.5, 0.5, 0], abs=1e-3
        )


def test_a_minimum_in_decibels_is_smoothed_and_stays_finite():
    def level(a):
        return 20 * np.log10(np.min(a))

    values = np.array([1e-6, 1e-6, 1, 2])
    assert has_kink(level, [values]) and not has_kink(np.mean, [values])
    assert level(values) < gradient(level, [values], sharpness=20)[0] < 0
