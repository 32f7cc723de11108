"""A model with one line in the list of models gets every study, with no change to general code."""

from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from spring import SpringModel, SpringStudy

from hornopt import SolverError
from hornopt.cli.models import MODELS, ModelEntry
from hornopt.robust.simulation.model import Outputs
from hornopt.robust.simulation.solvers import Solver, Solvers
from support import ROOT, is_png

MEAN, STD = 4.5, 0.3
# Each output's best stiffness, and its mean there.
BEST = {"miss": (MEAN + STD**2 / MEAN, STD**2 / (MEAN**2 + STD**2)), "burden": (6, 12)}


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setitem(MODELS, "spring", ModelEntry("spring:SpringStudy"))
    monkeypatch.setitem(MODELS, "rich", ModelEntry(f"{__name__}:RichStudy"))


def case(output, kind="spring"):
    tables = f'model.kind = "{kind}"\nload = {{ mean = {MEAN}, std = {STD} }}\n'
    tables += f'objective = {{ minimize = "{output}", risk = "mean" }}\n'
    Path("case.toml").write_text(tables)
    return "case.toml"


@pytest.mark.long
@pytest.mark.quick_every(2)
@pytest.mark.parametrize("output", BEST)
def test_it_is_optimised_evaluated_and_reported(cli, output):
    stiffness, least = BEST[output]
    result = cli("optimize", case(output), "--budget", 1000, "--out", "run")
    assert result["success"] and (result["model"], result["minimize"]) == ("spring", output)
    assert result["design"] == pytest.approx([stiffness], rel=0.02)
    assert all(is_png(Path("run", name)) for name in result["pictures"])
    found = cli("evaluate", "case.toml", "--design", "run", "--samples", 4096)
    assert found["objective"] == pytest.approx(least, rel=0.05)
    assert f"mean of {output}" in Path(cli("report", "run")["page"]).read_text()
    assert (
        cli("optimize", "--out", "run", "--resume", "--budget", 1500)["effort"] >= result["effort"]
    )


def test_its_noise_is_measured(cli):
    flags = "--samples", 16, "--repeats", 400, "--design", 6
    assert cli("noise", case("burden"), *flags)["noise"] == pytest.approx(8 * STD / 6 / 4, rel=0.2)
    assert cli("noise", "case.toml", "--kind", "computational")["noise"] < 1e-12


def test_it_is_told_what_it_does_not_offer(cli):
    assert "did you mean 'burden'" in cli.error("evaluate", case("burdon"))
    assert "has no `solve`" in cli.error("solve", case("miss"))
    assert "with a quadrature" in cli.error("evaluate", "case.toml", "--exact")
    assert "has no solver" in cli.error("evaluate", "case.toml", "--solver", "lu")
    assert "case.toml" not in cli.error("optimize", "case.toml", "--budget", 0)
    assert "has no template" in cli.error("init", "new.toml", "--model", "spring")
    assert "model.gradient" not in cli.error("evaluate", "case.toml", "--gradient")


class Rounded(SpringModel):
    def __init__(self, step):
        self.step = step

    def simulate(self, *arguments):
        values = super().simulate(*arguments).values
        return Outputs(
            {name: np.round(each / self.step) * self.step for name, each in values.items()}
        )


class RichStudy(SpringStudy):
    """It offers all that the horn does, under names of its own."""

    def make_model(self):
        def jacobi(rtol):
            return Solver("jacobi", "Jacobi", Rounded(rtol), rtol)

        exact = SpringModel()
        self.solvers = Solvers(jacobi(1e-8), Solver("qr", "QR", exact), exact, jacobi)
        self.quadrature = self.by_hermite
        return self.solvers.chosen.model

    def by_hermite(self, design):
        nodes, weights = hermegauss(9)
        costs = self.objective.costs(design, MEAN + STD * nodes[:, None], gradient=False)
        return self.objective.risk.weighted(costs.values, weights / weights.sum())

    @classmethod
    def describe(cls, result):
        return [("Coils", "plenty")]


def test_a_model_may_offer_solvers_and_a_quadrature(cli):
    result = cli("optimize", case("burden", "rich"), "--budget", 1000, "--out", "run")
    assert (result["checked_samples"], result["solver"]) == (None, "jacobi")
    assert result["objective"] == pytest.approx(12, abs=0.01)
    assert cli("evaluate", "case.toml", "--design", 6)["objective"] == pytest.approx(12, abs=1e-7)
    assert "plenty" in Path(cli("report", "run")["page"]).read_text()
    study = "noise", "case.toml", "--kind", "computational", "--sweep", "1e-9,1e-7"
    found = cli(*study)
    assert list(found["solvers"]) == ["qr", "jacobi"]
    assert found["solvers"]["qr"]["noise"] < 1e-12 < found["noise"] < 1e-8
    assert "Bias against QR" in (text := cli.text(*study)) and "LU" not in text


def test_new_samples_score_a_run_whose_quadrature_fails(cli, monkeypatch):
    def fails(study, design):
        raise SolverError("too rough")

    monkeypatch.setattr(RichStudy, "by_hermite", fails)
    result = cli("optimize", case("burden", "rich"), "--budget", 1000)
    assert result["objective"] == pytest.approx(12, abs=0.1) and result["checked_samples"] == 64
    assert "too rough" in result["warnings"][0]


def test_the_manual_shows_this_model():
    source = Path(__file__).with_name("spring.py").read_text()
    manual = (ROOT / "docs/reference/development.md").read_text()
    assert source[source.index("import numpy") :] in manual
