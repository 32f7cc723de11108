"""What a reader sees of a run: its verdict first, and only the digits that the errors support."""

import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy import stats

from hornopt.robust import RobustProblem
from hornopt.studies.pictures import draw_histogram

CASE = """
model = { kind = "function", function = "bar.py:bar" }
design = { names = ["width"], start = [4.0], lower = [0.5], upper = [WIDEST] }
inputs.load = { distribution = "normal", mean = 10, std = 1 }
objective = { minimize = "area", risk = "mean" }
requirements = [{ output = "stress", upper = 2.5, probability = 0.99 }]
"""
BAR = "def bar(x, u): return {'area': x[0] + u['load'] / 7, 'stress': u['load'] / x[0]}"


def case(name, widest):
    Path("bar.py").write_text(BAR)
    Path(name).write_text(CASE.replace("WIDEST", str(widest)))
    return name


@pytest.mark.parametrize(
    ("widest", "verdict", "found"),
    [(8, "The run succeeded.", "Met"), (4, "The run did not succeed.", "NOT MET")],
)
def test_the_page_has_its_case_its_verdict_and_a_table_of_requirements(cli, widest, verdict, found):
    cli("optimize", case("<b>bar & co.toml", widest), "--budget", 150, "--out", "run")
    page = Path(cli("report", "run")["page"]).read_text()
    title, first = re.search(r"<h1>(.*)</h1>\n<p[^>]*>(.*)</p>", page).groups()
    assert title == "Optimisation of &lt;b&gt;bar &amp; co.toml" and "<b>" not in page
    assert first.startswith(verdict)
    assert "<th>Requirement</th><th>Verdict</th><th>Found</th><th>95% interval</th>" in page
    assert f"<td>stress &lt;= 2.5 with a probability of 0.99</td><td>{found}</td>" in page


def test_the_terminal_rounds_what_json_keeps_whole(cli):
    flags = "evaluate", case("bar.toml", 8), "--design", 4.9, "--samples", 128
    (whole,) = cli(*flags)["requirements"]
    shown = re.search(r"found (\S+) \(95%: (\S+) to (\S+)\)", cli.text(*flags)).groups()
    value, low, high = map(float, shown)
    assert all(len(each) <= len("0.98765") for each in shown) and value != whole["value"]
    assert value == pytest.approx(whole["value"], abs=(high - low) / 10)
    assert low <= whole["confidence_interval"][0] < whole["confidence_interval"][1] <= high


def test_a_histogram_far_narrower_than_its_axis_is_still_seen():
    canvas = FigureCanvasAgg(Figure())
    axes = canvas.figure.add_subplot()
    draw_histogram(axes, np.linspace(1e-9, 2e-9, 50), "red")
    axes.set_xlim(-0.1, 1)
    canvas.draw()
    red, green = np.asarray(canvas.buffer_rgba(), int).T[:2]
    assert np.sum(red - green > 30) > 100


@pytest.mark.parametrize(
    ("typed", "fix"),
    [
        ('[requirements]\noutput = "stress"', "write [[requirements]]"),
        ('[[requirements]]\noutput = "stress"\nupper = 1\nprobability = 95', "write 0.95"),
    ],
)
def test_a_slip_in_a_requirement_gets_its_fix(cli, typed, fix):
    path = Path(case("bar.toml", 8))
    path.write_text(path.read_text().split("requirements =")[0] + typed)
    assert fix in cli.error("optimize", path)


@pytest.mark.parametrize(("given", "warns"), [(stats.norm, True), (stats.norm(), False)])
def test_a_distribution_without_its_parameters_gets_a_warning(caplog, given, warns):
    RobustProblem(lambda x, inputs: x[0], [1.0], inputs={"load": given}).close()
    assert ("Did you mean stats.norm(loc, scale)?" in caplog.text) == warns


def test_a_constant_at_its_limit_is_drawn_at_its_limit():
    axes = Figure().add_subplot()
    draw_histogram(axes, np.full(5, 7.9996))
    axes.axvline(8)
    assert np.ptp(axes.get_xlim()) > 100 * (8 - 7.9996)
