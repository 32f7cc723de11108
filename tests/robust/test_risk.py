import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hornopt import InputError
from hornopt.robust import CVaR, Mean, MeanStd, Quantile

RISKS = [Mean(), MeanStd(2), CVaR(0.9), CVaR(0.37), Quantile(0.8)]


def test_each_measure_by_hand():
    costs = np.array([4.0, 1, 3, 2, 10])
    assert Mean()(costs).objective == 4
    assert MeanStd(2)(costs).objective == pytest.approx(4 + 2 * costs.std(ddof=1))
    assert MeanStd(2)(costs, even=True).objective == pytest.approx(4 + 2 * costs.std())
    assert CVaR(0.7)(costs).objective == pytest.approx((0.2 * 10 + 0.1 * 4) / 0.3)
    assert Quantile(0.8)(costs).objective == pytest.approx(np.quantile(costs, 0.8))


@given(st.sampled_from(RISKS), st.integers(0, 10**6), st.integers(2, 40), st.booleans())
def test_measures_shift_and_scale_with_the_cost_and_have_true_gradients(risk, seed, count, even):
    rng = np.random.default_rng(seed)
    costs, slopes = rng.normal(size=count), rng.normal(size=(count, 1))

    def at(step):
        return risk(costs + step * slopes[:, 0], slopes, even=even, smooth=True)

    assert risk(3 * costs - 7).objective == pytest.approx(3 * risk(costs).objective - 7)
    difference = (at(1e-8).objective - at(-1e-8).objective) / 2e-8
    assert at(0).gradient == pytest.approx([difference], abs=1e-5)


@pytest.mark.parametrize("risk", RISKS, ids=str)
def test_a_quadrature_rule_agrees_with_samples(risk):
    nodes = (np.arange(4000) + 0.5) / 4000
    by_rule = risk.weighted(nodes, 2 * nodes / 4000).objective  # the density 2x
    assert by_rule == pytest.approx(risk(np.sqrt(nodes), even=True).objective, abs=1e-3)


@pytest.mark.parametrize("make", [lambda: CVaR(90), lambda: Quantile(0), lambda: MeanStd(-1)])
def test_impossible_measures_are_refused(make):
    with pytest.raises(InputError, match="must be"):
        make()
