"""The sweep and GMRES against LU."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hornopt.acoustics import sweep


def batch(simulator, seed, low, high, count):
    rng = np.random.default_rng(seed)
    samples = rng.uniform([low, 2, 20], [high, 80, 60], (count, 3))
    samples[::5, 1] = np.inf
    return rng.uniform(*simulator.case.bounds), samples


@pytest.mark.long
@settings(max_examples=6)
@given(st.integers(0, 10**6), st.floats(0.05, 2), st.sampled_from([0, 0.1, 1]))
def test_any_batch_agrees_with_lu(simulator, seed, low, width):
    design, samples = batch(simulator, seed, low, low + width, 30)
    expected, solver = (
        simulator.solver("lu").reflect(design, samples, True),
        simulator.solver("sweep"),
    )
    assert solver.reflect(design, samples).values == pytest.approx(expected.values, abs=2e-6)
    assert (solver.reflect(design, samples, True).distance(expected) < [1e-8, 1e-4]).all()


def test_a_batch_agrees_with_lu(simulator):
    design, samples = batch(simulator, 0, 1, 1.6, 15)
    found, expected = (
        simulator.solver(kind).reflect(design, samples, True) for kind in ("sweep", "lu")
    )
    assert (found.distance(expected) < [1e-8, 1e-4]).all()


def test_it_has_no_memory_and_copes_with_equal_samples(simulator):
    (design, samples), solver = batch(simulator, 0, 1.3, 1.5, 12), simulator.solver("sweep")
    first = solver.reflect(design, samples).values
    equal = solver.reflect(design + 0.01, samples[[3] * 9]).values
    assert equal == pytest.approx(
        simulator.solver("lu").reflect(design + 0.01, samples[[3]]).values[0]
    )
    assert solver.reflect(design, samples).values.tolist() == first.tolist()


def test_what_does_not_converge_is_solved_by_lu(simulator, monkeypatch):
    monkeypatch.setattr(sweep, "_MOST_VECTORS", 3)
    design, samples = batch(simulator, 0, 1, 1.6, 20)
    found, expected = (
        simulator.solver(kind).reflect(design, samples, True) for kind in ("sweep", "lu")
    )
    assert (found.distance(expected) < [1e-8, 1e-4]).all()


@pytest.mark.long
def test_a_users_mesh_is_swept(cli, coarse):
    cli("mesh", coarse)
    flags = "solve", "--mesh", "horn.msh", "--z-lower", 30, "--k", "1:1.6:25", "--solver"
    found, expected = (cli(*flags, kind) for kind in ("sweep", "lu"))
    assert found["solver"] == "sweep" and found["s"] == pytest.approx(expected["s"], abs=1e-6)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.floats(-3, 1))
def test_gmres_converges_in_a_few_iterations_at_any_k(simulator, seed, power):
    design, samples = batch(simulator, seed, 10**power, 10**power, 2)
    solver = simulator.solver("gmres")
    found, expected = (
        each.reflect(design, samples).values for each in (solver, simulator.solver("lu"))
    )
    assert found == pytest.approx(expected, abs=1e-5)
    assert 2 <= solver.operator.solver.linear.iterations <= 40


@pytest.mark.quick_every(3)
@pytest.mark.parametrize("spacing", [1e-12, 1e-8, 1e-4])
def test_gmres_is_noisy_at_every_scale_and_repeats_itself(simulator, spacing):
    line, sample = simulator.case.start + spacing * np.arange(8)[:, None], np.array([[1.4, 50, 50]])
    found, exact, again = (
        np.array([abs(simulator.solver(kind).reflect(x, sample).values[0]) for x in line[::order]])[
            ::order
        ]
        for kind, order in (("gmres", 1), ("lu", 1), ("gmres", -1))
    )
    assert 1e-10 < np.std(np.diff(found - exact, 2)) < 1e-5 and found.tolist() == again.tolist()
