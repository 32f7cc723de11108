"""Every pair of features, on one problem with a known answer."""

from types import SimpleNamespace

import numpy as np
import pytest

from crossing import answer
from crossing.interfaces import cheap_effort, run
from crossing.models import Model
from crossing.variants import FACTORS, Variant, covering, drawn

# These have every level between them, and every search. The last two are long.
QUICK = [
    Variant("minimize", log_scale=True, failures="mark", workers=2, rescaled=True),
    Variant("minimize", gradient=True, size=150, requirement="risk", jobs="extended"),
    Variant(objective="quantile", maximize=True, failures="crash", jobs="extended"),
    Variant(gradient=True, objective="cvar", jobs="resumed", cheap=True),
    Variant(objective="cvar", requirement="risk", failures="flaky", jobs="resumed", rescaled=True),
    Variant(gradient=True, size=150, objective="yield", maximize=True, tolerance=True, batch=16),
    Variant(
        "case", "command", requirement="probability", log_scale=True, tolerance=True, jobs="reused"
    ),
    Variant("script", "pde", True, objective="mean-std", maximize=True, rescaled=True, staged=True),
]
CANDIDATES = drawn(2000)
OTHERS = covering(CANDIDATES, QUICK)

ERRORS = 4  # standard errors, beyond which chance takes one result in 16,000
TAYLOR_SOLVES = 8  # at most, with which a PDE's gradient is tested outside the budget


def budget_of(variant):
    """Enough for batches of gradients where that is needed or cheap, and else little."""
    if variant.gradient and variant.model == "function":
        return 2000
    return 1200 if variant.size > 100 else 700


def plain_objective(model, value):
    """As `answer.objective` has it."""
    return -value if model.variant.objective == "yield" else value / model.scales["cost"]


def faults_of_design(variant, x):
    """A search has two thirds of the budget, so it can place a limit by a third of it.

    The objective is flat at its least. So an error of 1/sqrt(N) in the design costs about 1/N.
    """
    samples, best = budget_of(variant) / 3, answer.best(variant)
    least, spread = answer.objective(variant, best)
    if variant.requirement:
        margin = ERRORS * answer.limited(variant, best)[1] / np.sqrt(samples)
        if (stress := answer.limited(variant, x)[0]) > answer.LIMIT + margin:
            yield f"the stress is {stress:.4g}, over its limit by more than {margin:.2g}"
        best = answer.best(variant, answer.LIMIT - margin)
    allowed = answer.objective(variant, best)[0] + ERRORS**2 * spread / samples
    if (found := answer.objective(variant, x)[0]) > allowed:
        yield f"the objective is {found:.4g}, where {least:.4g} is best and {allowed:.4g} allowed"


def faults_of_report(model, result):
    if not result.success:
        yield f"it did not succeed: {result.message}"
        return
    truth, spread = answer.objective(model.variant, result.x / model.units)
    stated = plain_objective(model, result.objective)
    low, high = sorted(plain_objective(model, end) for end in result.interval)
    # Twice an interval of 95% is about one of four standard errors.
    if not 2 * low - stated <= truth <= 2 * high - stated:
        yield f"the objective {truth:.5g} is far outside its interval {low:.5g} to {high:.5g}"
    if (samples := result.checked_samples) and abs(stated - truth) > ERRORS * spread / samples**0.5:
        yield f"the objective {truth:.5g} is given as {stated:.5g}"


def faults_of_counts(variant, result):
    budget, used = budget_of(variant), result.simulations + result.probes
    if (spent := used + cheap_effort(result)) > budget + result.beyond_budget:
        yield f"it took {spent} simulations of a budget of {budget}"
    if "budget is spent" in result.message and spent < 0.9 * budget:
        yield f"it calls the budget of {budget} spent after {spent} simulations"
    if variant.cheap and not result.cheap["simulations"]:
        yield "it makes no use of the cheap model"

    first, *later = result.lines
    outcomes = [outcome for job in result.lines for _, outcome in job]
    # A job that goes on may repeat one simulation, to see that the model is the same.
    least, most = 0, len(later) * (variant.interface != "minimize")
    if variant.model == "pde":  # whose log shows no solve that is the same as the last
        least, most = -result.probes - 2, most + TAYLOR_SOLVES * variant.gradient
    if not least <= len(outcomes) - used - result.retries <= most:
        yield f"it counts {used} simulations and {result.retries} retries of {len(outcomes)} calls"
    if result.retries != outcomes.count("flaked"):
        yield f"it counts {result.retries} retries of {outcomes.count('flaked')}"
    failed = outcomes.count("failed")
    if result.failures is not None and not 0 <= failed - result.failures <= result.probes:
        yield f"it counts {result.failures} failures of {failed}"
    if variant.interface == "minimize":
        return  # it has no journal, so an iteration that was cut short is done again
    worked = {line for line in first if line[1] == "ok"}
    # The regression calls its iterate again to look for noise, as it does within one job.
    allowed = 1 + result.probes + (result.samples if result.search == "regression" else 0)
    if (repeats := sum(line in worked for job in later for line in job)) > allowed:
        yield f"it repeats {repeats} simulations of the first job"


def solved(variant, folder, cli):
    folder.mkdir()
    model = Model(variant, folder)
    return model, run(model, budget_of(variant), cli)


@pytest.mark.parametrize(
    "variant",
    [*QUICK[:-2], *(pytest.param(each, marks=pytest.mark.long) for each in QUICK[-2:] + OTHERS)],
    ids=lambda variant: variant.name,
)
def test_a_variant_reaches_the_answer_and_accounts_for_its_simulations(variant, tmp_path, cli):
    model, result = solved(variant, tmp_path / "variant", cli)
    faults = [
        *faults_of_design(variant, result.x / model.units),
        *faults_of_report(model, result),
        *faults_of_counts(variant, result),
    ]
    # Other units change the rounding, and so the way to the answer. These change no digit.
    jobs = "one" if variant.jobs == "resumed" else variant.jobs
    twin = variant._replace(maximize=False, workers=1, jobs=jobs)
    if twin != variant and variant.model == "function":  # the others take too long
        _, same = solved(twin, tmp_path / "twin", cli)
        if not np.array_equal(same.x, result.x):
            faults.append(f"the design differs by {abs(same.x / result.x - 1).max():.2g} in {twin}")
    assert not faults, "\n".join([f"{variant} by {result.search}:", *faults])


def test_the_variants_have_every_pair_that_is_offered():
    assert all(each.is_offered for each in QUICK)
    assert [set(levels) for levels in zip(*QUICK, strict=True)] == [*map(set, FACTORS.values())]
    assert covering(drawn(2000, seed=1), QUICK + OTHERS) == []


@pytest.mark.parametrize(
    ("variant", "ignored"),
    [
        (Variant(objective="mean-std"), {"objective": "mean"}),
        (Variant(objective="cvar"), {"objective": "mean"}),
        (Variant(tolerance=True), {"tolerance": False}),
        (Variant(tolerance=True, requirement="risk"), {"tolerance": False}),
        (Variant(requirement="risk"), {"requirement": None}),
        (Variant(requirement="probability"), {"requirement": None}),
        (Variant(objective="yield", requirement="risk"), {"requirement": None}),
    ],
    ids=lambda each: each.name if isinstance(each, Variant) else f"without-{next(iter(each))}",
)
def test_an_answer_that_ignores_a_feature_is_refused(variant, ignored):
    assert list(faults_of_design(variant, answer.best(variant))) == []
    assert list(faults_of_design(variant, answer.best(variant._replace(**ignored))))
    assert list(faults_of_design(variant, answer.start(2)))


def test_a_quantile_that_is_taken_for_the_mean_is_refused_by_its_report(tmp_path):
    """Their designs are too near to tell apart."""
    x, model = np.array(answer.best(Variant())), Model(Variant(objective="quantile"), tmp_path)
    result = SimpleNamespace(x=x, success=True, interval=(0, np.inf), checked_samples=64)
    for variant, faults in ((model.variant, 0), (Variant(), 1)):
        result.objective = answer.objective(variant, x)[0]
        assert len(list(faults_of_report(model, result))) == faults


@pytest.mark.parametrize(
    ("objective", "factor"),
    [("mean", 0), ("mean-std", 3), ("cvar", 1.755), ("quantile", 1.2816), ("yield", 0.8416)],
)
def test_the_answer_agrees_with_its_closed_form(objective, factor):
    load = answer.LOAD.mean() + factor * answer.LOAD.std()
    assert answer.best(Variant(objective=objective)) == pytest.approx([3 / load**0.5, 3], rel=1e-3)
