import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hornopt
from hornopt import InputError, noise
from reference import ECNOISE


def rough(x, seed=0):
    """Deterministic noise of standard deviation 1."""
    digest = hashlib.blake2b(x.tobytes() + bytes([seed]), digest_size=6).digest()
    return 12**0.5 * (int.from_bytes(digest) / 2**48 - 0.5)


@pytest.mark.parametrize(("inform", "level", "values"), ECNOISE)
def test_ecnoise_matches_its_authors_code(inform, level, values):
    found = hornopt.ecnoise(values)
    assert found.inform == inform
    assert found.noise == pytest.approx(level, rel=1e-9, abs=0)
    assert len(found.levels) == len(values) - 1


@given(st.integers(0, 2**32), st.integers(4, 40), st.integers(-900, 900))
def test_ecnoise_follows_scale_and_ignores_direction(seed, count, power):
    values = 1 + 1e-4 * np.random.default_rng(seed).normal(size=count)
    plain, changed = hornopt.ecnoise(values), hornopt.ecnoise(-np.ldexp(values, power)[::-1])
    assert changed.inform == plain.inform
    assert np.ldexp(changed.noise, -power) == pytest.approx(plain.noise, rel=1e-12)


@pytest.mark.parametrize("values", [[1, 2, 3], [1, 2, np.nan, 4], [[1, 2], [3, 4]], "abcd"])
def test_ecnoise_refuses_unfit_values(values):
    with pytest.raises(InputError, match="the values must"):
        hornopt.ecnoise(values)


@pytest.mark.parametrize("offset", [0.0, 5.0])
@pytest.mark.parametrize("level", [1e-12, 1e-7, 1e-2])
def test_a_known_level_is_found_within_a_factor_of_three(offset, level):
    def estimate(seed):
        def f(x):
            assert (abs(x) <= 1).all()
            return offset + np.sin(x[0] - 1) + x[1] ** 2 + level * rough(x, seed)

        return noise.computational_noise(f, [1, 0], [(-1, 1)] * 2, seed=seed).noise

    ratios = np.array([estimate(seed) for seed in range(100)]) / level
    assert np.mean((ratios > 1 / 3) & (ratios < 3)) >= 0.9


def test_the_spacing_grows_until_rounded_values_differ():
    found = noise.computational_noise(lambda x: round(float(np.exp(x[0])), 3), [0.3])
    assert found.inform == 1
    assert 1e-4 < found.noise < 1e-3


def test_a_constant_ends_the_search_with_no_noise():
    found = noise.computational_noise(lambda x: 2.0, [0.0, 1.0])
    assert (found.noise, found.inform) == (0, 2)


def test_the_kind_of_noise_is_told():
    rng = np.random.default_rng(0)
    assert noise.estimate_noise(lambda x: rng.normal(), [0]).kind == "stochastic"
    assert noise.estimate_noise(rough, [0]).kind == "deterministic"


def test_pointwise_and_global_levels():
    rng = np.random.default_rng(0)

    def f(x):
        return 7 + x[0] * rng.normal()

    assert noise.pointwise_noise(f, [2.0], 4000) == pytest.approx(2, rel=0.05)
    settings = {"bounds": [(1, 3)], "points": 60, "repeats": 400}
    assert noise.global_noise(f, **settings) == pytest.approx(2, rel=0.12)
    assert noise.global_noise(f, **settings, combine="min") == pytest.approx(1, rel=0.15)
    assert noise.relaxation(1e-3, 2) == 2e-3


def test_the_bounds_of_appendix_b():
    values = [1.0, 2.0, 3.0]
    assert noise.chebyshev_bound(values, reference=1.5) == pytest.approx(0.5 + 3 * 1)
    assert noise.maximum_bound(values, reference=2.5) == 1.5
    assert noise.range_bound(values) == 2
    found = noise.neighbourhood_bound(lambda x: x[0] + 1e-3 * rough(x), [0.0], 1e-8, points=200)
    assert found == pytest.approx(12**0.5 * 1e-3, rel=0.05)
