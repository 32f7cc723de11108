"""The seam filled by the reduced model where it holds, and by the sweep everywhere else."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.horn.box import swap_admittance
from hornopt.horn.mesh.motion import HornMesh
from hornopt.horn.reduced.build import Builder
from hornopt.horn.reduced.model import ReducedModel, Specification
from hornopt.horn.reduced.store import cache_key, load_or_build
from hornopt.horn.reduced.weights import AffineWeights
from hornopt.horn.reflections import Reflections
from hornopt.parallel.team import Progress, Team

if TYPE_CHECKING:
    from hornopt.horn.full_order.solver import FullOrderSolver

log = logging.getLogger(__name__)


class ReducedSolver:
    """`full_order` gives a solver of some kind, which its owner makes and closes."""

    def __init__(
        self,
        mesh: HornMesh,
        spec: Specification,
        full_order: Callable[[str], "FullOrderSolver"],
        team: Team,
        progress: Progress,
    ) -> None:
        self._spec, self._direct = spec, lambda: full_order("reference-sweep")
        key = team.once(lambda: cache_key(mesh, spec))
        entry = load_or_build(
            key, lambda: Builder(full_order, spec, team, progress).build(), team, progress
        )
        self.report: dict[str, Any] = entry["report"]
        self._model = None
        if entry["model"]:
            self._model = ReducedModel.from_data(entry["model"], AffineWeights(mesh), spec)
        else:
            log.warning(
                f"The reduced model cannot reach its tolerance of {spec.tolerance:g} for this case "
                f"(error {self.report['error']:.1e} after {self.report['snapshots']} snapshots), "
                "so every solve is by the sweep. To use it, narrow the bounds or the range of k, "
                "or raise solver.reduced_tolerance or solver.max_snapshots."
            )

    def _covered(self, design: Reals, parameters: Reals) -> np.ndarray:
        if self._model is None or not self._spec.designs.contains(design):
            return np.zeros(len(parameters), bool)
        return self._spec.parameters.contains(parameters)

    def reflect(self, design: Reals, samples: Reals, gradient: bool = False) -> Reflections:
        parameters = swap_admittance(samples)
        covered = self._covered(design, parameters)
        if self._model is None or not covered.any():
            return self._direct().reflect(design, samples, gradient)
        if covered.all():
            return self._model.reflect(design, parameters, gradient)
        values, gradients = Reflections.join(
            [
                self._direct().reflect(design, samples[~covered], gradient),
                self._model.reflect(design, parameters[covered], gradient),
            ]
        )
        place = np.argsort(np.argsort(covered, kind="stable"))
        return Reflections(values[place], None if gradients is None else gradients[place])

    def batch_size(self, design: Reals, samples: Reals) -> int:
        """The whole batch, unless parts of it fall outside: they then get the sweep's share."""
        outside = len(samples) - np.count_nonzero(self._covered(design, swap_admittance(samples)))
        size = len(samples)
        if outside:
            size = size * self._direct().batch_size(design, samples) // int(outside)
        return (
            size
            if outside == len(samples) or (self._model and self._model.sweep)
            else min(size, 200)
        )

    def is_instant(self, design: Reals, samples: Reals) -> bool:
        is_quick = self._model is not None and self._model.sweep is not None
        return is_quick and bool(self._covered(design, swap_admittance(samples)).all())

    def close(self) -> None:
        """Nothing to release: the model is NumPy arrays."""
