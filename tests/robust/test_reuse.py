"""Earlier simulations, prices, and batches for busy workers."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special, stats

from hornopt import InputError
from hornopt.robust import CVaR, Mean, Requirement, RobustProblem, Yield
from hornopt.robust.simulation.dispatcher import Dispatcher
from support import long_case

LOAD = stats.norm(100, 10)
WORST = LOAD.ppf(0.99)


class Bar:
    """The least a + 2 b with load / (a b) <= limit is at a = 2 b = sqrt(2 load / limit)."""

    def __init__(self, strength=1.0):
        self.calls, self.strength = [], strength

    def __call__(self, x, u):
        self.calls.append((*x, u["load"]))
        stress = u["load"] / x.prod() / self.strength
        return {"cost": x[0] + 2 * x[1], "stress": stress, "other": 2 * x[0] + x[1]}

    def slopes(self, x, u):
        return {"cost": [1, 2], "stress": -u["load"] / x.prod() / x}

    def problem(self, limit=10, load=LOAD, **keywords):
        required = [Requirement("stress", upper=limit, probability=0.99)]
        usual = {"bounds": [(1, 9)] * 2, "inputs": {"load": load}, "requirements": required}
        return RobustProblem(self, [5, 5], risk=Mean(), **usual | keywords)

    def solved(self, *stated, budget=300, checkpoint=None, reuse=(), batch=None, **keywords):
        with self.problem(*stated, **keywords) as problem:
            return problem.optimize(budget, checkpoint=checkpoint, reuse=reuse, batch=batch)


@pytest.fixture
def first():
    bar = Bar()
    bar.result = bar.solved(checkpoint="old.npz")
    return bar


def test_a_moved_limit_takes_few_simulations_and_a_check_on_unseen_samples(first):
    result = (bar := Bar()).solved(9.3, checkpoint="new.npz", reuse=["old.npz"])
    assert result.success and result.objective == pytest.approx((8 * WORST / 9.3) ** 0.5, 2e-3)
    assert result.effort <= first.result.effort / 2 and result.reused == first.result.simulations
    assert len(bar.calls) == result.simulations + result.probes
    checked = {load for *_, load in bar.calls[result.probes + result.effort :]}
    assert not checked & {load for *_, load in first.calls}
    assert result.requirements[0].price == pytest.approx(-result.objective / 2 / 9.3, 0.02)
    assert result.history["requirements_hold"][-1] == 1
    # What it has taken stays with it, for itself and for the next.
    Path("old.npz").unlink()
    assert (bar.solved(9.3, checkpoint="new.npz", reuse=["old.npz"]).x == result.x).all()
    assert bar.solved(8, reuse="new.npz").reused > result.reused + result.effort


@pytest.mark.long
@pytest.mark.parametrize(
    ("change", "least"),
    [
        ({"minimize": "other"}, (8 * WORST / 10) ** 0.5),
        long_case({"bounds": [(1, 4), (1, 9)]}, 4 + WORST / 20),
        long_case({"bounds": [(1, 9), (5, 5)]}, 10 + WORST / 50),
        long_case({"load": stats.uniform(90, 40)}, (8 * 129.6 / 10) ** 0.5),
        long_case({"tolerances": ["0.01%", None]}, (8 * WORST / 10) ** 0.5),
        long_case(
            {"constraints": optimize.LinearConstraint([1, -1], 0, 0)}, 3 * (WORST / 10) ** 0.5
        ),
    ],
)
def test_the_problem_may_have_changed(first, change, least):
    result = Bar().solved(reuse="old.npz", **change)
    assert result.success and result.reused and result.objective == pytest.approx(least, 3e-3)


@pytest.mark.long
def test_another_model_is_refused_and_a_refusal_to_resume_points_to_reuse(first):
    with pytest.raises(
        InputError, match=r"old\.npz comes from another model: a stored simulation gave"
    ):
        Bar(1.001).solved(checkpoint="new.npz", reuse="old.npz")
    assert not Path("new.npz").exists()
    with pytest.raises(InputError, match="has the inputs load, but the model now has load, wind"):
        Bar().solved(reuse="old.npz", inputs={"load": LOAD, "wind": 1})
    with pytest.raises(
        InputError, match=r"s: requirements\[1\].upper was 10 and is now 9\. .*reuse="
    ):
        Bar().solved(9, checkpoint="old.npz")
    with pytest.raises(InputError, match="s: the inputs have changed"):
        Bar().solved(load=stats.norm(100, 11), checkpoint="old.npz")


@pytest.mark.long
def test_a_users_table_is_taken_with_its_few_digits_and_its_failures(caplog):
    rows = np.random.default_rng(0).uniform([2, 1, 70], [7, 4, 135], (60, 3))
    lines = [f"{c:.5g};{a:.5g};{b:.5g};{a + 2 * b:.5g};{c / a / b:.5g};fine" for a, b, c in rows]
    header = "Load [kN];x1;x2;cost;STRESS;note"
    Path("mine.csv").write_text("\n".join([header, "90;3;3;;;crashed", *lines]).replace(".", ","))
    result = Bar().solved(reuse="mine.csv")
    assert result.success and result.reused == 60 and "count as failures" in caplog.text
    with pytest.raises(InputError, match=r"mine\.csv comes from another model"):
        Bar(1000).solved(reuse="mine.csv")


@pytest.mark.long
def test_a_search_by_gradients_goes_on_from_the_earlier_answer(first):
    required = [Requirement("stress", upper=10, risk=CVaR(0.9))]
    result = (bar := Bar()).solved(
        budget=3000, reuse="old.npz", requirements=required, jac=bar.slopes
    )
    assert result.search == "sqp" and result.history["x"][0].tolist() == [5, 5]
    assert result.history["x"][1] == pytest.approx(first.result.x, 0.01)
    assert result.requirements[0].price == pytest.approx(-result.objective / 20, 0.03)


def test_a_study_is_extended_without_a_repeat():
    with (bar := Bar()).problem(requirements=[]) as problem:
        for count in (100, 500, 600, 600):
            found = problem.estimate([3, 3], count, checkpoint="study.npz")
            assert len(set(bar.calls)) == count == found.samples
        assert len(bar.calls) == 603  # each later job repeats one, to test the model
        with pytest.raises(InputError, match=r"design was \[3.0, 3.0\] and is now"):
            problem.estimate([3, 4], checkpoint="study.npz")


@pytest.mark.long
def test_a_study_of_an_answer_extends_its_check(first):
    with (bar := Bar()).problem() as problem:
        problem.estimate(first.result.x, 128)
        alone = len(bar.calls)
        problem.estimate(first.result.x, 128, reuse="old.npz")
    assert len(bar.calls) - alone <= alone + 1 - first.result.checked_samples


def test_a_noisy_study_that_goes_on_gets_new_values():
    rng = np.random.default_rng(0)
    with RobustProblem(lambda *_: rng.normal(), [1]) as problem:
        costs = [problem.estimate([1], count, checkpoint="a.npz").costs for count in (8, 20, 40)]
    assert costs[2][:20].tolist() == costs[1].tolist() and np.unique(costs[2]).size == 40


@pytest.mark.long
def test_only_the_nearer_of_two_like_limits_has_a_price():
    required = [Requirement("stress", upper=each, probability=0.99) for each in (10.1, 10)]
    required.append(Requirement("other", lower=0, risk=Mean()))
    result = Bar().solved(requirements=required, bounds=[(1, 9), (5, 5)])
    assert [each.price for each in result.requirements] == pytest.approx([0, -WORST / 500, 0], 0.02)


@pytest.mark.long
@pytest.mark.parametrize("gradient", [False, True])
def test_prices_have_the_users_sign_beside_a_linear_constraint(gradient):
    """The most x1 - x2² with x1 + x3 = 1 and the limit x2 + x3 >= c is 1.25 - c."""

    def model(x, _):
        values = {"gain": x[0] - x[1] ** 2, "sum": x[1] + x[2]}
        return (values, {"gain": [1, -2 * x[1], 0], "sum": [0, 1, 1]}) if gradient else values

    for limits in ({"lower": 2}, {"lower": 2, "upper": 2}):
        keywords = {"requirements": [Requirement("sum", **limits)], "jac": gradient, "risk": Mean()}
        row = optimize.LinearConstraint([1, 0, 1], 1, 1)
        with RobustProblem(
            model, [0, 1, 1], constraints=row, maximize="gain", **keywords
        ) as problem:
            results = [problem.optimize(200, seed) for seed in range(10)]
        prices = [each.requirements[0].price for each in results if each.success]
        assert np.median(prices) == pytest.approx(-1, 0.001)
        assert len(prices) > 5 and prices == pytest.approx([-1] * len(prices), 0.2)


@pytest.mark.long
def test_the_price_of_a_yields_limit_is_the_density_there():
    window = [Requirement("size", lower=-1), Requirement("size", upper=1)]
    with RobustProblem(
        lambda x, _: {"size": x[0]}, [0.7], tolerances=1, requirements=window, risk=Yield()
    ) as problem:
        prices = [each.price for each in problem.optimize(400).requirements]
    assert prices == pytest.approx(np.array([-1, 1]) * stats.norm.pdf(1), 0.1)


@pytest.mark.long
def test_a_batch_fills_the_rounds_and_idle_workers_get_advice(monkeypatch, caplog):
    rounds, share_out = [], Dispatcher._share_out
    monkeypatch.setattr(Dispatcher, "slots", 16)
    monkeypatch.setattr(
        Dispatcher,
        "_share_out",
        lambda self, *rest: rounds.append(len(rest[0])) or share_out(self, *rest),
    )
    result = Bar().solved(budget=400, batch=32)
    assert rounds[1:4] == [32] * 3 and len(rounds) < 15 and "idle" not in caplog.text
    assert special.ndtr((100 - 10 * result.x.prod()) / 10) == pytest.approx(0.01, 0.1)
    Bar().solved(budget=30)
    assert "most of the 16 workers will idle. Give --batch 32" in caplog.text
