"""The sample objective (3.4), as the optimiser calls it and as users' scripts do."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hornopt.acoustics.seam import Reals, ReflectionSolver
from hornopt.horn.objective import Statistics, sample_statistics
from hornopt.horn.simulator import Simulator
from hornopt.horn.tables import as_design
from hornopt.noise.inputs import Batched
from hornopt.optimize.oracle import sample_generator


class HornOracle:
    def __init__(
        self,
        simulator: Simulator,
        samples: int,
        seed: int,
        has_gradient: bool = False,
        solver: ReflectionSolver | None = None,
    ) -> None:
        self.simulator, self.samples, self.seed = simulator, samples, seed
        self.has_gradient, self._solver = has_gradient, solver

    def generator(self, draw: int) -> np.random.Generator:
        return sample_generator(self.seed, draw)

    def statistics(
        self, designs: Sequence[Reals], rngs: Sequence[np.random.Generator], gradient: bool
    ) -> list[Statistics]:
        simulator = self.simulator
        jobs = [
            (b, simulator.draw(self.samples, rng)) for b, rng in zip(designs, rngs, strict=True)
        ]
        results = simulator.reflect_many(jobs, gradient, self._solver)
        return [sample_statistics(each, simulator.case.objective.std_weight) for each in results]

    def values(self, points: Reals, draws: Sequence[int]) -> Reals:
        group = max(1, 1_000_000 // self.samples)  # bounds the memory
        objectives = []
        for start in range(0, len(points), group):
            rngs = [self.generator(draw) for draw in draws[start : start + group]]
            results = self.statistics(list(points[start : start + group]), rngs, gradient=False)
            objectives += [each.objective for each in results]
        return np.array(objectives)

    def gradients(self, points: Reals, draws: Sequence[int]) -> tuple[Reals, Reals]:
        results = self.statistics(list(points), [self.generator(d) for d in draws], gradient=True)
        return np.array([r.objective for r in results]), np.array([r.gradient for r in results])


class SampledObjective(Batched):
    """f(b), on new samples at each call, or on the first batch throughout if `fixed`."""

    def __init__(self, oracle: HornOracle, fixed: bool = False) -> None:
        self._oracle, self._fixed, self._calls = oracle, fixed, 0
        self._stations = oracle.simulator.case.shape.stations

    def _draws(self, count: int) -> Sequence[int]:
        self._calls += count
        return [0] * count if self._fixed else range(self._calls - count, self._calls)

    def __call__(
        self, design: ArrayLike, rng: np.random.Generator | None = None
    ) -> float | tuple[float, Reals]:
        oracle, checked = self._oracle, as_design(design, self._stations)
        rng = oracle.generator(self._draws(1)[0]) if rng is None or self._fixed else rng
        (result,) = oracle.statistics([checked], [rng], oracle.has_gradient)
        return result.objective if result.gradient is None else (result.objective, result.gradient)

    def batch(self, designs: Reals) -> Reals:
        """The values of as many calls, shared out over the ranks together."""
        checked = np.array([as_design(design, self._stations) for design in designs])
        return self._oracle.values(checked, self._draws(len(designs)))
