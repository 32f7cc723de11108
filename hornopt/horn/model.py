"""The horn behind the seam: its cost is s = |r|, at random k, z_lower and z_upper."""

from collections.abc import Callable

import numpy as np

from hornopt.core.arrays import Complexes, Reals
from hornopt.horn.inputs import Distribution
from hornopt.horn.reflections import ReflectionSolver
from hornopt.robust.inputs import Inputs, Source
from hornopt.robust.model import Costs, Model


def modulus_gradients(values: Complexes, gradients: Complexes) -> Reals:
    """ds/db = Re(conj(r) dr/db)/|r|, and 0 at r = 0. (A.4) holds for real fields only."""
    moduli = abs(values)
    phases = np.divide(values.conj(), moduli, out=np.zeros_like(values), where=moduli > 0)
    return (phases[:, None] * gradients).real


class HornModel(Model):
    """`solver` gives the solver, which is made when it is first needed."""

    has_gradient = True

    def __init__(self, solver: Callable[[], ReflectionSolver]) -> None:
        self._solver = solver

    def simulate(self, design: Reals, samples: Reals, gradient: bool, number: int) -> Costs:
        values, slopes = self._solver().reflect(design, samples, gradient)
        return Costs(np.abs(values), None if slopes is None else modulus_gradients(values, slopes))

    def batch_size(self, design: Reals, samples: Reals) -> int:
        return self._solver().batch_size(design, samples)

    def is_instant(self, design: Reals, samples: Reals) -> bool:
        return self._solver().is_instant(design, samples)


class HornInputs(Inputs):
    def __init__(self, distributions: tuple[Distribution, ...]) -> None:
        self._distributions = distributions
        named = zip(("k", "z_lower", "z_upper"), distributions, strict=True)
        super().__init__([Source((name,), int(not d.is_fixed), d.at) for name, d in named])

    def draw(self, count: int, rng: np.random.Generator) -> Reals:
        """A seed gives the samples that it has given in every release."""
        return np.array([each.draw(rng, count) for each in self._distributions]).T
