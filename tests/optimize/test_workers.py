"""`minimize` on a number of processes."""

import multiprocessing

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import hornopt


class Unsendable(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


@pytest.mark.parametrize("jac", [None, lambda x, centre: 2 * (x - centre)])
def test_processes_take_any_function_and_change_nothing(jac):
    alone, shared = (
        hornopt.minimize(
            lambda x, centre: np.sum((x - centre) ** 2),
            [0, 0],
            (np.ones(2),),
            jac=jac,
            method="gp-qn",
            workers=count,
        )
        for count in (1, 2)
    )
    assert np.array_equal(shared.history["x"], alone.history["x"])


@pytest.mark.parametrize(
    ("error", "seen"), [(KeyError("1 and 2"), KeyError), (Unsendable(1, 2), RuntimeError)]
)
def test_the_functions_error_reaches_the_user(error, seen):
    def f(x):
        raise error

    with pytest.raises(seen, match="1 and 2"):
        hornopt.minimize(f, [0, 0], workers=2)


@pytest.mark.parametrize("constraints", [None, NonlinearConstraint(np.sum, 0, 1, np.ones_like)])
def test_one_pool_serves_a_whole_run(constraints):
    before, counts = len(multiprocessing.active_children()), []
    hornopt.minimize(
        lambda x: np.sum((x - 1) ** 4),
        [0, 0],
        jac=lambda x: 4 * (x - 1) ** 3,
        constraints=constraints,
        max_evals=30,
        workers=2,
        callback=lambda x: counts.append(len(multiprocessing.active_children())),
    )
    assert len(counts) > 2 and max(counts) <= before + 2
