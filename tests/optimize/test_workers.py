"""`minimize` on a number of processes."""

import numpy as np
import pytest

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
