"""The full-order model against independent values, known solutions and conservation."""

from contextlib import closing

import numpy as np
import pytest

from hornopt import HornoptError, InputError, SolverError
from hornopt.acoustics.sweep import Fields
from hornopt.horn import HornProblem, load_case
from hornopt.horn.model import modulus_gradients
from hornopt.horn.simulator import Simulator
from hornopt.parallel.team import Team
from reference import OBJECTIVES, SOLVES
from support import COARSE

SAMPLE = np.array([[1.37, 20.0, 60.0]])
DESIGN = np.array([0.75, 1.3, 1.6, 2.05, 2.2, 2.7])


@pytest.fixture(scope="module")
def default_horn():
    with closing(Simulator(load_case(), "lu", Team())) as made:
        yield made


@pytest.mark.xdist_group("default horn")
@pytest.mark.parametrize(("design", "sample", "reflection", "gradient"), SOLVES)
def test_reflections_match_the_reference(default_horn, design, sample, reflection, gradient):
    found = default_horn.solver().reflect(np.array(design), np.array([sample]), gradient=True)
    assert abs(found.values[0] - reflection) < 3e-4
    if gradient:
        assert modulus_gradients(*found)[0] == pytest.approx(gradient, abs=3e-3)
    assert 27_000 < default_horn.full_order("lu").space.size < 33_000


@pytest.mark.long
@pytest.mark.xdist_group("default horn")
@pytest.mark.parametrize(("design", "statistics"), OBJECTIVES)
def test_objectives_match_the_reference(default_horn, design, statistics):
    assert default_horn.exact(np.array(design))[:3] == pytest.approx(statistics, abs=5e-4)


@pytest.mark.parametrize("impedances", [(20.0, 60.0), (np.inf, np.inf)])
def test_incoming_power_is_reflected_radiated_or_absorbed(simulator, impedances):
    solver = simulator.full_order("lu")
    u, operator = solver.field(DESIGN, np.array([1.37, *impedances])), solver.operator

    def power(boundary, field):
        return np.vdot(field, solver.space.matrix(boundary) @ field).real

    reflected, radiated = power(operator.inlet, u - 1), power(operator.radiation, u)
    absorbed = sum(power(wall, u) / z for wall, z in zip(operator.walls, impedances, strict=True))
    assert reflected + radiated + absorbed == pytest.approx(1.0, abs=1e-10)  # the inlet's width
    assert reflected == pytest.approx(abs(operator.reflections(Fields.of(u))[0]) ** 2, rel=0.05)
    assert radiated > 0.3 and (absorbed > 0.05 or np.isinf(impedances[0]))


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {
            "walls": {"parts": ["flare"]},
            "geometry": {"stations": 3},
            "mesh": {"size": 0.6, "degree": 1},
        },
    ],
)
def test_the_taylor_remainder_is_of_second_order(changes, count):
    """One sample with no weight on the spread is s; four with it are (3.4)."""
    rng = np.random.default_rng(0)
    case = COARSE | changes | {"objective": {"std_weight": 3 * (count > 1)}}
    with HornProblem(case, solver="lu") as horn:
        design = horn.x0 + rng.uniform(-0.1, 0.1, horn.x0.size)
        direction, samples = (
            rng.normal(size=design.size),
            rng.uniform([1.3, 3, 3], [1.5, 60, 60], (count, 3)),
        )
        here = horn.evaluate(design, samples, gradient=True)
        remainders = [
            abs(
                horn.evaluate(design + h * direction, samples).objective
                - here.objective
                - h * here.gradient @ direction
            )
            for h in 1e-3 / 4 ** np.arange(4)
        ]
    assert (np.log(np.divide(remainders[:-1], remainders[1:])) / np.log(4) > 1.9).all()


def test_a_result_does_not_depend_on_earlier_solves(simulator):
    for kind in ("lu", "gmres"):
        solver = simulator.solver(kind)
        first = solver.reflect(DESIGN, SAMPLE).values
        solver.reflect(simulator.case.start, SAMPLE * 1.05)
        assert solver.reflect(DESIGN, SAMPLE).values == first


def test_swapping_the_walls_changes_nothing(simulator):
    values = simulator.reflection(DESIGN, np.vstack([SAMPLE, SAMPLE[:, [0, 2, 1]]]))
    assert abs(values[0] - values[1]) < 1e-9


def test_gmres_follows_its_tolerance(simulator):
    direct, loose, tight = (
        simulator.solver(*choice).reflect(DESIGN, SAMPLE).values[0]
        for choice in (("lu",), ("gmres", 1e-3), ("gmres", 1e-9))
    )
    assert abs(tight - direct) < 1e-7 < abs(loose - direct) < 1e-2


@pytest.mark.parametrize(
    "options",
    ["-ksp_max_it 3", "-ksp_type preonly -pc_type ilu", "-ksp_convergence_test skip -ksp_max_it 2"],
)
def test_a_solve_that_does_not_converge_is_an_error(options):
    case = COARSE | {"solver": {"petsc_options": options}}
    with (
        HornProblem(case, solver="gmres") as horn,
        pytest.raises(SolverError, match="not converge"),
    ):
        horn.reflection(DESIGN, SAMPLE)


def test_an_inverted_cell_is_refused(simulator):
    with pytest.raises(InputError, match="inverts"):
        simulator.reflection(np.append(DESIGN[:5], 4.7), SAMPLE)


def test_equal_samples_have_no_spread_and_a_finite_gradient():
    with HornProblem(COARSE, solver="lu") as horn:
        found = horn.evaluate(DESIGN, np.tile(SAMPLE, (3, 1)), gradient=True)
    assert found.std == 0 and np.isfinite(found.gradient).all()
    assert modulus_gradients(np.zeros(1, complex), np.ones((1, 2), complex)).tolist() == [[0, 0]]


def test_the_scripts_interface():
    with HornProblem(COARSE, solver="lu") as horn:
        assert len(horn.bounds) == len(horn.x0) == 6
        f, again = horn.sampled(samples=3, seed=1), horn.sampled(samples=3, seed=1)
        values = [f(horn.x0), f(horn.x0)]
        assert values[0] != values[1] and isinstance(values[0], float)
        assert values == [again(horn.x0), again(horn.x0)]
        fixed = horn.sampled(samples=3, seed=1, fixed=True)
        assert fixed(horn.x0) == fixed(horn.x0) == values[0]
        with pytest.raises(InputError, match="6 stations"):
            f([1, 2])
    with pytest.raises(HornoptError, match="closed"):
        f(horn.x0)


def test_unlined_walls_are_rigid():
    fixed = {"inputs": {"k": 1.4, "z_lower": 5, "z_upper": 5}, "walls": {"lined": ["upper"]}}
    with HornProblem(COARSE | fixed, solver="lu") as horn:
        expected = abs(horn.reflection(horn.x0, [1.4, np.inf, 5])[0])
        assert horn.exact(horn.x0) == pytest.approx(expected, abs=1e-12)
