"""Solves by the reduced model where it holds, and by the sweep everywhere else."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.horn.box import swap_admittance
from hornopt.horn.mesh.motion import HornMesh
from hornopt.horn.reduced.build import Builder
from hornopt.horn.reduced.model import ReducedModel, Specification
from hornopt.horn.reduced.store import cache_key, load_or_build
from hornopt.horn.reduced.weights import AffineWeights
from hornopt.horn.reflections import Reflections, ReflectionSolver
from hornopt.parallel.team import Progress, Team

if TYPE_CHECKING:
    from hornopt.horn.full_order.solver import FullOrderSolver

log = logging.getLogger(__name__)

_DENSE_BATCH = 200  # samples in a piece of work, where each needs a dense solve of its own


class ReducedSolver(ReflectionSolver):
    """The reduced model, with the reference sweep for designs and samples outside its boxes.

    All ranks must make it together: it loads the model from the cache, or builds it. If the
    tolerance is out of reach, it warns and leaves every solve to the sweep.

    Parameters
    ----------
    mesh
        The reference mesh.
    spec
        Where the model must hold, and how well.
    full_order
        Gives the solver of a kind, "reference" or "reference-sweep". The caller keeps and closes
        those solvers.
    team
        The ranks that share the build.
    progress
        Is told how far the build has come.

    Attributes
    ----------
    report
        The build's tolerance, measured errors and sizes, as commands report them.
    """

    def __init__(
        self,
        mesh: HornMesh,
        spec: Specification,
        full_order: Callable[[str], "FullOrderSolver"],
        team: Team,
        progress: Progress,
    ) -> None:
        self._spec, self._full_order = spec, full_order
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
                "so the sweep solver is used instead. To use the reduced model, narrow the bounds "
                "or the range of k, or raise solver.reduced_tolerance or solver.max_snapshots."
            )

    def _reference_sweep(self) -> "FullOrderSolver":
        return self._full_order("reference-sweep")

    @property
    def _has_polynomial(self) -> bool:
        return self._model is not None and self._model.polynomial is not None

    def _covered(self, design: Reals, parameters: Reals) -> np.ndarray:
        """For each row of parameters, whether the reduced model holds there."""
        if self._model is None or not self._spec.designs.contains(design):
            return np.zeros(len(parameters), bool)
        return self._spec.parameters.contains(parameters)

    @override
    def reflect(self, design: Reals, samples: Reals, gradient: bool = False) -> Reflections:
        parameters = swap_admittance(samples)
        covered = self._covered(design, parameters)
        if self._model is None or not covered.any():
            return self._reference_sweep().reflect(design, samples, gradient)
        if covered.all():
            return self._model.reflect(design, parameters, gradient)
        outside = self._reference_sweep().reflect(design, samples[~covered], gradient)
        inside = self._model.reflect(design, parameters[covered], gradient)
        values, gradients = Reflections.join([outside, inside])
        joined_order = np.argsort(covered, kind="stable")
        place = np.argsort(joined_order)  # of each sample among the joined results
        return Reflections(values[place], None if gradients is None else gradients[place])

    @override
    def batch_size(self, design: Reals, samples: Reals) -> int:
        """The whole batch, or so much that its samples outside the boxes fill one sweep.

        A model without a polynomial is slow enough to be dealt out in smaller pieces.
        """
        count = len(samples)
        outside = count - int(np.count_nonzero(self._covered(design, swap_admittance(samples))))
        size = count
        if outside:
            size = count * self._reference_sweep().batch_size(design, samples) // outside
        if outside == count or self._has_polynomial:
            return size
        return min(size, _DENSE_BATCH)

    @override
    def is_instant(self, design: Reals, samples: Reals) -> bool:
        """Whether the model has a polynomial, and holds for every sample."""
        return self._has_polynomial and bool(self._covered(design, swap_admittance(samples)).all())

    @override
    def close(self) -> None:
        """Nothing to release: the model is NumPy arrays."""
