"""The axisymmetric model against independent values, known solutions and conservation."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from hornopt.fem.petsc_options import SolverChoice
from hornopt.parallel.team import Team
from hornopt.robust.simulation.model import COST, Wanted
from hornopt.robust.statement.objective import Costs
from hornopt.studies.case_file import load_as
from hornopt.waveguide.axisymmetric import polyline
from hornopt.waveguide.axisymmetric.mesh import AirMesh
from hornopt.waveguide.axisymmetric.radiation import Response
from hornopt.waveguide.case import WaveguideCase
from hornopt.waveguide.cost import wave_numbers
from hornopt.waveguide.model import WaveguideModel
from hornopt.waveguide.ripple import Ripple, resolving_frequencies
from hornopt.waveguide.solving import respond
from support import SMALL_WAVEGUIDE, long_case
from waveguide_reference import DOME, HORNS, OS_SE

CONE = np.array([[0, 12.7], [90, 130]])
SAMPLE = np.array([[17, 0.5, -1, 0.3, 1]])


def costs_of(model, design, samples, gradient):
    found = model.simulate(design, samples, Wanted(gradients=(COST,) if gradient else ()), 1)
    return Costs(found.values[COST], found.gradients.get(COST), found.failures, found.values)


def solve(outline, k, kind="lu", dome=0.0):
    outline, k = np.array(outline, float), np.array(k, float)
    return respond(outline, k, SolverChoice(kind), Team(), dome=dome)[0]


def small_case(**tables):
    return load_as(WaveguideCase, SMALL_WAVEGUIDE, None, **tables)


def assert_within_tolerances(found, impedance, level, index, angles):
    assert found.impedance == pytest.approx(impedance, rel=1e-3)
    assert found.level(angles)[level > -30] == pytest.approx(level[level > -30], abs=0.05)
    assert found.directivity_index == pytest.approx(index, abs=0.02)


def assert_agree(found, other):
    angles = np.arange(0, found.widest + 1, 15)
    expected = other.impedance, other.level(angles), other.directivity_index
    assert_within_tolerances(found, *expected, angles)


@pytest.mark.parametrize("name", [*HORNS, "dome"])
def test_the_reference_values(name):
    horn = {key: np.array(value) for key, value in HORNS.get(name, DOME).items()}
    k, far = wave_numbers(horn["frequency"], 343.2), horn["far_field"]
    found = solve(horn["outline"], k, dome=float(horn.get("dome_height", 0)))
    level = 20 * np.log10(abs(far / far[:, :1]))
    assert_within_tolerances(
        found, horn["impedance"], level, horn["directivity_index"], horn["angles"]
    )
    assert (abs(found.far_field(horn["angles"]) - far) < 3e-3 * abs(far[:, :1])).all()


@pytest.mark.parametrize("outline", [[[0, 50]], [[7, 50], [7, 80]]])
def test_the_piston_in_a_baffle(outline):
    ka, angles = np.array([0.01, 0.5, 2, 5, 12]), np.arange(5, 91.0, 5)
    found, across = solve(outline, ka / 50), np.outer(ka, np.sin(np.radians(angles)))
    impedance = 1 - special.j1(2 * ka) / ka + 1j * special.struve(1, 2 * ka) / ka
    level = 20 * np.log10(abs(2 * special.j1(across) / across))
    index = 10 * np.log10(ka**2 / impedance.real)
    assert_within_tolerances(found, impedance, level, index, angles)
    assert np.isnan(found.beamwidth[:3]).all()
    assert found.beamwidth[3:] == pytest.approx(2 * np.degrees(np.arcsin(2.2117 / ka[3:])), abs=0.1)


@pytest.mark.parametrize(
    ("end", "beta", "eta", "a", "b"),
    [
        ([], 1, 0.8216, (0.730, 0.372, 0.0231), (0.244, 0.723, -0.0198, 0.00366)),
        (
            [[400, 10.01], [-1, 10.01], [-1, 0]],
            *(0.5, 0.6133, (0.800, 0.266, 0.0263), (0.0599, 0.238, -0.0153, 0.0015)),
        ),
    ],
)
def test_open_pipes_by_the_fits_of_silva_and_others(end, beta, eta, a, b):
    x = np.array([0.3, 0.7, 1.2, 2])
    found = solve([[0, 10], [400, 10], *end], x / 10).reflection * np.exp(2j * x * 40)
    modulus = (1 + a[0] * x**2) / np.polyval([a[2], a[1], beta + a[0], 1], x**2)
    correction = eta * (1 + b[0] * x**2) / np.polyval([*b[:0:-1], 1], x**2)
    assert found == pytest.approx(-modulus * np.exp(-2j * x * correction), abs=0.01)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans())
def test_any_horn_radiates_the_power_that_enters_it(seed, is_free):
    rng = np.random.default_rng(seed)
    outline = np.column_stack([np.cumsum(rng.uniform(1, 25, 5)), rng.uniform(4, 50, 5)])
    back = [[outline[-1, 0], 55], [0, 55], [0, 0]] if is_free else np.zeros((0, 2))
    dome = rng.choice([0, 0.2 * outline[:, 1].min()])
    found = solve(np.vstack([outline, back]), rng.uniform(0.005, 0.2, 2), dome=dome)
    entering = np.pi * outline[0, 1] ** 2 * found.impedance.real
    assert 4 * np.pi * found.mean_square == pytest.approx(entering, rel=1e-6)


@pytest.mark.parametrize(
    "geometry",
    [
        {"profile": "tractrix", "mouth_radius": 60},
        {"profile": "exponential", "mouth_radius": 70, "depth": 120, "mounting": "free"},
        {"profile": "os-se", "mouth_radius": 70, "depth": 50, "lip_radius": 10},
        {"mouth_radius": 70, "depth": 50, "lip_radius": 12, "mounting": "free"},
    ],
)
def test_neither_finer_cells_nor_more_air_change_the_result(geometry):
    from hornopt.waveguide.axisymmetric.radiator import Radiator

    case, k = load_as(WaveguideCase, {"geometry": geometry}, None), np.array([0.01, 0.1, 0.29])
    outline = case.shape.outline(case.start)
    with closing(Radiator(AirMesh(outline, k.max(), 2, 3), SolverChoice())) as finer:
        assert_agree(solve(outline, k), finer.respond(k))


def test_the_solvers_agree_and_the_cones_cost_is_that_of_independent_trials():
    cost = WaveguideCase().cost
    k = wave_numbers(cost.frequencies, 343.2)
    swept = solve(OS_SE, k, "sweep")
    assert cost.terms(solve(CONE, k, "sweep")) == pytest.approx((16.5, 0.190), rel=0.01)
    for kind in ("lu", "gmres"):
        found = solve(OS_SE, k[::19], kind)
        assert found.amplitudes == pytest.approx(swept.amplitudes[::19], abs=0.01)
        assert_agree(found, swept.at(np.arange(0, 96, 19)))


@pytest.mark.parametrize(
    "geometry",
    [
        {"dome_height": 4},
        *map(long_case, [{}, {"profile": "os-se"}, {"mounting": "free", "lip_radius": 8}]),
    ],
)
def test_every_outputs_gradient_is_that_of_differences(geometry):
    case = small_case(geometry=geometry, design={"rising": False}, band={"high": 5000})
    move, names = (
        1e-4 * np.random.default_rng(0).normal(size=case.start.size),
        tuple(case.output_names),
    )
    with closing(WaveguideModel(case, SolverChoice())) as model:
        found = model.simulate(case.start, SAMPLE, Wanted(names, names), 1)
        ahead, behind = (
            model.simulate(case.start + h, SAMPLE, Wanted(names), 1) for h in (move, -move)
        )
    for name in names:
        change, (slopes,) = (ahead.values[name] - behind.values[name]) / 2, found.gradients[name]
        assert change == pytest.approx(slopes @ move, abs=1e-4 * abs(slopes) @ abs(move))


def test_a_hemisphere_that_moves_along_the_axis_is_a_point_source_at_low_k():
    k = np.array([1e-3])
    found = solve([[0, 10]], k, dome=10.0)
    assert abs(found.far_field(np.zeros(1))[0]) == pytest.approx(k * 10**2 / 2, rel=1e-3)
    assert found.impedance.real == pytest.approx((k * 10) ** 2 / 2, rel=1e-3)


@given(st.floats(0.05, 3), st.floats(0, 6), st.floats(1e-4, 2e-3))
def test_no_ripple_hides_between_the_frequencies_of_a_search(height, phase, delay):
    def response(f):
        level = height * np.cos(2 * np.pi * f * delay + phase)
        amplitudes = 10 ** (level[:, None] / 20) * (1 + 0j)
        return Response(f, f, amplitudes, np.zeros(1, int), True, 0.0)

    few, many = resolving_frequencies(1500, 16000, delay), np.geomspace(1500, 16000, 20000)
    level, inner = response(many).axis_level, many[(many > 1684) & (many < 14254)]
    below, middle, above = (np.interp(inner * 2.0**s, many, level) for s in (-1 / 6, 0, 1 / 6))
    true, ripple = abs(middle - (below + above) / 2).max(), Ripple(few)
    assert ripple.largest("ripple", response(few)) == pytest.approx(true, rel=0.08)
    assert 0.95 * true <= ripple.bound("ripple", response(few))[0] <= 1.15 * true


@pytest.mark.long
@pytest.mark.parametrize(
    ("size", "band", "coverage", "ripple"),
    [((25.4, 180, 200), (900, 8000), 60, 0.26), ((14, 76, 30), (1800, 20000), 110, 0.78)],
)
def test_the_ripple_of_os_se_is_that_of_independent_trials(size, band, coverage, ripple):
    geometry = dict(zip(("throat_radius", "mouth_radius", "depth"), size, strict=True))
    tables = {
        "geometry": geometry,
        "target": {"coverage": coverage},
    }
    case, frequencies = load_as(WaveguideCase, tables, None), np.geomspace(*band, 200)
    found = solve(case.shape.outline(case.start), wave_numbers(frequencies, 343.2), "sweep")
    assert Ripple(frequencies).largest("axis_ripple", found) == pytest.approx(ripple, abs=0.03)


def test_the_sweep_gives_the_gradient_of_lu():
    case = small_case(band={"count": 24})
    with (
        closing(WaveguideModel(case, SolverChoice())) as direct,
        closing(WaveguideModel(case, SolverChoice("sweep"))) as swept,
    ):
        expected, found = (costs_of(model, case.start, SAMPLE, True) for model in (direct, swept))
    assert found.values == pytest.approx(expected.values, rel=1e-4)
    assert found.gradients == pytest.approx(
        expected.gradients, abs=3e-3 * abs(expected.gradients).max()
    )


def test_far_designs_are_meshed_anew_whatever_came_before():
    case = small_case(inputs={"wall_error": 0.0, "temperature": 20})
    designs = np.sort(np.random.default_rng(1).uniform(*case.bounds, (6, case.start.size)))
    found = []
    for order in (1, -1):
        with closing(WaveguideModel(case, SolverChoice())) as model:
            costs = [costs_of(model, x, SAMPLE[:, :1] + 3, False) for x in designs[::order]]
        found.append([each.values[0] for each in costs[::order]])
    assert found[0] == found[1]
    k = wave_numbers(case.frequencies, 343.2146)
    afresh = [case.cost(solve(case.shape.outline(x), k)) for x in designs]
    assert found[0] == pytest.approx(afresh, rel=1e-3)


def test_the_wall_has_the_error_that_is_asked_for():
    shape, rng = small_case(geometry={"profile": "conical"}).shape, np.random.default_rng(0)
    exact, amplitudes = shape.outline(np.zeros(0)), 0.3 * np.sqrt(2 / 4) * rng.normal(size=(500, 4))
    errors = np.array([shape.outline(np.zeros(0), each) - exact for each in amplitudes])
    assert np.sqrt(np.mean(errors[..., 1] ** 2)) == pytest.approx(0.3, rel=0.05)
    assert not errors[..., 0].any() and not errors[:, [0, -1]].any()


@pytest.mark.long
@given(st.integers(0, 10**6), st.integers(4, 90))
def test_a_star_has_no_crossing_until_it_is_twisted(seed, count):
    angles = np.linspace(0, 2 * np.pi, count + 1)
    radii = np.resize(np.random.default_rng(seed).uniform(1, 9, count), count + 1)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    circle[-1] = circle[0]
    assert not polyline.crossings(radii[:, None] * circle).size
    circle[[1, count // 2]] = circle[[count // 2, 1]]
    assert polyline.crossings(circle).size
