"""What all solvers of the paper's horn share: (design, samples) -> reflections."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from hornopt.core.arrays import Complexes, Reals


class Reflections(NamedTuple):
    """The complex reflection coefficients of a batch of samples.

    Attributes
    ----------
    values
        r, of shape (samples,).
    gradients
        dr/db, of shape (samples, stations), or None if it was not asked for.
    """

    values: Complexes
    gradients: Complexes | None = None

    @classmethod
    def join(cls, parts: Sequence["Reflections"]) -> "Reflections":
        """The samples of all the parts, in order. Either all parts have gradients or none has."""
        if len(parts) == 1:
            return parts[0]
        gradients = [part.gradients for part in parts if part.gradients is not None]
        values = np.concatenate([part.values for part in parts])
        return cls(values, np.concatenate(gradients) if gradients else None)

    def distance(self, other: "Reflections") -> Reals:
        """The largest differences in r and in dr/db, as a pair. Both sides must have gradients."""
        assert self.gradients is not None and other.gradients is not None
        differences = self.values - other.values, self.gradients - other.gradients
        return np.array([abs(difference).max() for difference in differences])


class ReflectionSolver(Protocol):
    """A solver of the paper's horn: full-order or reduced.

    Its methods work on the calling rank alone. The caller deals a batch out to the ranks, as
    `is_instant` and `batch_size` advise; these two must answer alike on every rank.
    """

    def reflect(self, design: Reals, samples: Reals, gradient: bool = False) -> Reflections:
        """The reflection coefficient of one design for each sample.

        The result must not depend on earlier calls.

        Parameters
        ----------
        design
            The half-width b at each station.
        samples
            Rows (k, z_lower, z_upper). An infinite z is a rigid wall.
        gradient
            Whether dr/db is wanted too.

        Returns
        -------
        reflections
            r, and dr/db on request, in the order of the samples.

        Raises
        ------
        InputError
            If the design inverts cells of the mesh.
        SolverError
            If a linear solve fails or does not converge.
        """

    def batch_size(self, design: Reals, samples: Reals) -> int:
        """How many of these samples make one piece of work for a rank.

        Parameters
        ----------
        design, samples
            The whole batch, as for `reflect`.

        Returns
        -------
        size
            At least 1, and possibly more than there are samples. It must not depend on the number
            of ranks, since a result may depend slightly on which samples share a call.
        """

    def is_instant(self, design: Reals, samples: Reals) -> bool:
        """Whether solving these samples takes less time than dealing them out would.

        Parameters
        ----------
        design, samples
            The whole batch, as for `reflect`.

        Returns
        -------
        is_instant
            If true, every rank solves the whole batch for itself.
        """

    def close(self) -> None:
        """Free what garbage collection does not, such as PETSc's objects. No solve may follow."""
