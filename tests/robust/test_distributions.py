"""Every distribution gives the right values and steps, or is refused at once."""

import math
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats
from scipy.stats._distr_params import distcont, distdiscrete

from hornopt import InputError
from hornopt.robust import Requirement, RobustProblem
from hornopt.robust.statement.inputs import RandomInputs
from hornopt.robust.statement.stated import source_of

SHARES = np.array([1e-7, 1e-4, 0.0213, 0.3137, 0.6071, 0.9713, 1 - 1e-4, 1 - 1e-7])
ENDS = np.array([0, 1e-15, 1e-11, 0.4, 1 - 1e-11, 1 - 1e-15, 1])
FAMILIES = [(name, shapes) for name, shapes in distcont + distdiscrete if isinstance(name, str)]
REFUSED = {"levy_stable"}  # its quantiles are out of order beyond 1e-6
REFUSED_IN_OLDER_SCIPY = {"norminvgauss"}  # its root finder fails in a tail
SLOW = {"studentized_range"}  # each quantile solves for a double integral


def each_family(test):
    cases = [pytest.param(name, shapes, id=name) for name, shapes in FAMILIES if name not in SLOW]
    return pytest.mark.quick_every(12)(pytest.mark.parametrize(("name", "shapes"), cases)(test))


def new_style(name):
    if not hasattr(stats, name):
        pytest.skip(f"this SciPy has no {name}")
    return getattr(stats, name)


def inputs_of(given):
    inputs = RandomInputs.parse({"a": given})
    ends = inputs.at(ENDS[:, None])[:, 0]
    assert np.isfinite(ends).all() and (np.diff(ends) >= -1e-9 * abs(ends[1:])).all()
    return inputs


def assert_continuous(given, cdf):
    inputs = inputs_of(given)
    values = inputs.at(SHARES[:, None])[:, 0]
    rounding, slack = 4 * np.spacing(abs(values)), 0.02 * np.minimum(SHARES, 1 - SHARES)
    with warnings.catch_warnings(action="ignore"):
        assert (cdf(values - rounding) <= SHARES + slack).all()
        assert (cdf(values + rounding) >= SHARES - slack).all()
    assert not inputs.is_discrete.any() and not inputs.sources[0].integers


def assert_discrete(given, values, chances):
    """The `values` rise, and the `chances` are theirs."""
    inputs, values = inputs_of(given), np.asarray(values)
    edges = np.append(0, np.cumsum(chances))
    found, normals = inputs.at(SHARES[:, None]), special.ndtri(SHARES)[:, None]
    places = abs(found - values).argmin(axis=1)
    assert inputs.is_discrete.all()
    assert found[:, 0] == pytest.approx(values[places], rel=1e-15, abs=1e-15)
    assert ((edges[places] - 2e-9 < SHARES) & (edges[places + 1] + 2e-9 > SHARES)).all()
    low, high = inputs.steps(normals)
    assert low[:, 0] == pytest.approx(edges[places], rel=0, abs=2e-9)
    assert high[:, 0] == pytest.approx(edges[places + 1], rel=0, abs=2e-9)
    assert (inputs.at(special.ndtr(inputs.centred(normals))) == found).all()
    assert bool(inputs.sources[0].integers) == (not (values % 1).any())


def assert_like(given, plain, loc=0, scale=1):
    """`given` must be the distribution `plain`, which is of the old style, shifted and scaled."""
    if isinstance(plain.dist, stats.rv_discrete):
        counts = np.arange(plain.ppf(1e-12), plain.ppf(1 - 1e-8) + 1)
        assert_discrete(given, counts + loc, plain.pmf(counts))
    else:
        assert_continuous(given, lambda x: plain.cdf((x - loc) / scale))


@each_family
def test_every_family_of_the_old_style(name, shapes):
    family = getattr(stats, name)
    try:
        source_of("a", family(*shapes))
    except InputError as error:
        assert name in REFUSED | REFUSED_IN_OLDER_SCIPY and "samples would be wrong" in str(error)
        return
    for loc in (0, 0.1, -7, 1e6 + 0.3):
        assert_like(family(*shapes, loc=loc), family(*shapes), loc)


@each_family
def test_every_family_of_the_new_style(name, shapes):
    family, make = getattr(stats, name), new_style("make_distribution")
    keywords = dict(zip((family.shapes or "").replace(",", " ").split(), shapes, strict=True))
    try:
        given = make(family)(**keywords)
    except (NotImplementedError, ValueError):
        pytest.skip("SciPy cannot convert it")
    assert_like(given, family(*shapes))
    # SciPy shifts no discrete ones, and takes a parameter named p for the probability.
    if isinstance(family, stats.rv_continuous) and "p" not in keywords:
        assert_like(3 * given + 0.1, family(*shapes), 0.1, 3)


@pytest.mark.long
@pytest.mark.parametrize(("name", "shapes"), [each for each in FAMILIES if each[0] in SLOW])
def test_a_slow_family(name, shapes):
    given = getattr(stats, name)(*shapes)
    source = source_of("a", given)
    assert given.cdf(source.values(np.array([[0.9]]))) == pytest.approx(0.9)
    assert not source.is_discrete


@pytest.mark.parametrize(("n", "p"), [(1, 0.05), (1, 1e-4 / 3), (10, 0.5), (10**6, 0.3)])
def test_the_new_binomial(n, p):
    assert_like(new_style("Binomial")(n=n, p=p), stats.binom(n, p))


def test_mixed_truncated_and_transformed_distributions():
    normal, old = new_style("Normal"), stats.norm
    apart = stats.Mixture([normal(), normal(mu=30, sigma=2)], weights=[0.9, 0.1])
    assert_continuous(apart, lambda x: 0.9 * old.cdf(x) + 0.1 * old.cdf(x, 30, 2))
    assert_like(stats.truncate(normal(), -1, 2), stats.truncnorm(-1, 2))
    assert_like(stats.exp(normal()), stats.lognorm(1))
    assert_like(stats.abs(normal()), stats.halfnorm())
    assert_like(-normal(), old())
    assert_like(stats.order_statistic(stats.Uniform(a=0, b=1), r=2, n=5), stats.beta(2, 4))


@pytest.mark.parametrize(
    "plain",
    [stats.bernoulli(1e-4 / 3), stats.bernoulli(1 - 1e-6), stats.poisson(1e6), stats.geom(1e-4)],
    ids=["rare", "nearly sure", "wide", "long"],
)
def test_rare_and_wide_discrete_distributions(plain):
    for loc in (0, 0.1, 1e12):
        assert_like(plain.dist(*plain.args, loc=loc), plain, loc)


@pytest.mark.parametrize("loc", [0, 0.1, 1e6])
@pytest.mark.parametrize("values", [[-0.3, 0.1, 0.2, 0.25], [0, 2.5, 3, 40], [0, 7, 8, 1000]])
def test_listed_values(values, loc):
    chances = [0.7, 0.00001, 0.19999, 0.1]  # their sum falls short of 1 by rounding
    listed = stats.rv_discrete(values=(values, chances))
    assert_discrete(listed(loc=loc), np.add(values, loc), chances)


def test_a_quantile_function_is_enough():
    fault = SimpleNamespace(ppf=lambda share: 2.5 * (share > 0.9999 - 1e-6))
    assert_discrete(fault, [0, 2.5], [0.9999 - 1e-6, 1e-4 + 1e-6])


@pytest.mark.parametrize("high", [2**31, 2**32, 2**63 - 1])
def test_a_seed_is_an_integer_with_too_many_values_to_count_as_discrete(high):
    source = source_of("seed", stats.randint(0, high))
    assert source.integers == ("seed",) and not source.is_discrete


@pytest.mark.parametrize(
    "given",
    [
        stats.norm(1e9, 1),
        stats.uniform(0, 1e30),
        stats.uniform(0, 2**32),
        stats.beta(0.5, 0.1),
        stats.norm,
        stats.rv_histogram(([3, 0, 1], [0, 1, 2, 4]), density=False),
    ],
    ids=["narrow", "huge", "whole quartiles", "steep", "not frozen", "histogram"],
)
def test_rounding_makes_no_distribution_discrete(given):
    assert_continuous(given, given.cdf)
    assert_continuous(SimpleNamespace(ppf=given.ppf), given.cdf)


@pytest.mark.parametrize(("start", "end"), [(0, 0.1), (0.6, 0.61), (1 - 1e-4, 1)])
def test_one_likely_value_beside_a_continuous_part(start, end):
    class Sticking(stats.rv_continuous):
        def _ppf(self, share):
            return np.where(share < start, share - start, np.maximum(share - end, 0))

        def _cdf(self, x):
            return np.where(x < 0, x + start, x + end).clip(0, 1)

    inputs = inputs_of(Sticking())
    low, high = inputs.steps(special.ndtri([[(start + end) / 2], [0.3]]))
    assert inputs.is_discrete.all() and not inputs.sources[0].integers
    assert [*low[:, 0], *high[:, 0]] == pytest.approx([start, 0.3, end, 0.3], abs=1e-9)


def test_distributions_that_are_given_by_a_density_or_by_chances_alone():
    class Bell(stats.rv_continuous):
        def _pdf(self, x):
            return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)

    class Halving(stats.rv_discrete):
        def _pmf(self, k):
            return 0.5**k

    assert_like(Bell(), stats.norm())
    assert_like(Halving(a=1), stats.geom(0.5))


@pytest.mark.parametrize("wrong", [np.nan, np.inf, -5.0, 1e200])
def test_a_far_tail_that_is_wrong_stays_at_the_last_right_value(wrong):
    def ppf(share):
        return np.where(share > 1 - 1e-13, wrong, special.ndtri(share))

    values = inputs_of(SimpleNamespace(ppf=ppf, cdf=special.ndtr)).at(np.array([[0.0], [1.0]]))
    assert values[:, 0] == pytest.approx(special.ndtri([2.0**-53, 1 - 1e-12]))


def test_a_quantile_that_fails_between_the_checked_ones_stops_the_run():
    holed = SimpleNamespace(ppf=lambda share: np.where(abs(share - 0.6) < 0.01, np.nan, share))
    with pytest.raises(InputError, match=r"quantile at 1 - 0\.4"):
        source_of("a", holed).values(np.array([[0.6]]))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (stats.gamma, "All of them must be given"),
        (getattr(stats, "Normal", stats.beta), "All of them must be given"),
        (stats.norm(0, -1), "check its parameters"),
        (stats.norm([0, 1]), "single number"),
        (stats.norm([0, 1, 2]), "single number"),
        (stats.norm([[0], [1]]), "single number"),
        (stats.binom(2.5, 0.5), "in its valid range"),
        (stats.multivariate_t([0, 0]), "must be a number, a distribution"),
        (stats.dirichlet([1, 2]), "must be a number, a distribution"),
        (stats.multivariate_normal([0, 0]), "need 1 means"),
        (stats.multivariate_normal([np.inf]), "must be finite"),
        (stats.pareto(0.01), "not finite"),
        (stats.rv_discrete(values=([1, 2, 3], [0.333333] * 3)), "out of order"),
        (SimpleNamespace(ppf=lambda share: -share), "out of order"),
        (SimpleNamespace(ppf=special.ndtri, cdf=special.expit), "disagrees with its cdf"),
        (SimpleNamespace(ppf=np.vectorize(lambda share: math.log(share - 1e-8))), "at 5e-10"),
        (stats.zipf(1.5), "too long a tail"),
        (stats.zipf(1.01), "too long a tail"),
    ],
)
def test_what_would_give_wrong_samples_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        source_of("a", given)


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 1])
def test_two_faults_that_double_a_load_together(seed):
    def model(x, u):
        return {"area": x[0], "stress": u["load"] * (1 + u["one"] * u["other"]) / x[0]}

    def least_area(fault):
        with RobustProblem(
            model,
            [8.0],
            bounds=[(1, 10)],
            inputs={"load": stats.norm(1000, 80), "one": fault, "other": fault},
            minimize="area",
            requirements=[Requirement("stress", upper=400, probability=0.999)],
        ) as problem:
            return problem.optimize(300, seed).x[0]

    area = least_area(stats.binom(1, 0.05))
    assert area == pytest.approx(5.1, abs=0.1)
    assert least_area(new_style("Binomial")(n=1, p=0.05)) == pytest.approx(area, rel=1e-3)
