"""One factorisation for a whole batch of samples.

The matrix is factorised at one sample, the shift. The residual of the sample that is solved worst,
preconditioned by that, joins a small Galerkin space, until every sample meets the tolerance there.
Those that will not are solved by LU. A wide band takes several shifts, which share the space.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.core.errors import SolverError
from hornopt.fem.linear.galerkin import GalerkinSpace
from hornopt.fem.linear.pencil import Pencil
from hornopt.fem.linear.system import LinearSystem

_MOST_VECTORS = 144  # in the Galerkin space
_VECTORS_A_SAMPLE = 8  # a solve may add so many, and as many to begin with; then LU is as quick

# At a new shift, a space of more than _CONDENSE_ABOVE vectors is cut to its main directions.
_CONDENSE_ABOVE = 24
_MOST_INHERITED = 64
_WORTH_KEEPING = 0.05  # the least singular value of such a direction, in units of the tolerance

# A sample's error is estimated as its residual, times the largest recent gain, times _SAFETY.
_SAFETY = 2.0
_RECENT_GAINS = 4
_NEGLIGIBLE = 1e-3  # a correction below this share of the tolerance does not join the space

_SKETCH_SIZE = 160  # lengths are estimated from so many random sums of a vector's entries
_TINY = 1e-150  # added to lengths that are divided by


class Fields(NamedTuple):
    """One field a sample, as `coefficients @ basis`.

    Attributes
    ----------
    coefficients
        Of shape (samples, vectors).
    basis
        Of shape (vectors, unknowns).
    """

    coefficients: Complexes
    basis: Complexes

    @classmethod
    def of(cls, field: Complexes) -> "Fields":
        """A single field, as its own basis."""
        return cls(np.ones((1, 1), np.complex128), field[None])

    def one(self, sample: int) -> Complexes:
        """The field of the sample in this row."""
        return self.coefficients[sample] @ self.basis

    def all(self) -> Complexes:
        """Every field, of shape (samples, unknowns)."""
        return self.coefficients @ self.basis

    def dot(self, functionals: Reals) -> Complexes:
        """The values of linear functionals, given as columns, with a row for each sample."""
        used = np.flatnonzero(functionals.any(axis=1))
        return self.coefficients @ (self.basis[:, used] @ functionals[used])


def groups(k: Reals, extent: float, spread: float) -> list[Indices]:
    """Split the range of k into equal bands, whose samples can share a shift.

    Parameters
    ----------
    k
        The wave number of each sample.
    extent
        The size of the domain.
    spread
        The most, in radians, by which the phases of a band's waves may part over that distance.

    Returns
    -------
    groups
        The samples of each band that has any, from low k to high.
    """
    count = max(math.ceil(np.ptp(k) * extent / spread), 1)
    position = (k - k.min()) / (np.ptp(k) or 1)
    band = (position * count).astype(int).clip(max=count - 1)
    return [np.flatnonzero(band == each) for each in np.unique(band)]


@lru_cache(4)
def _sketch(size: int) -> sparse.csc_array:
    """Random sums of entries, which keep the length of any one vector to about a tenth."""
    rng = np.random.default_rng(0)
    signs = rng.choice([-1.0, 1.0], size)
    rows = rng.integers(_SKETCH_SIZE, size=size)
    return sparse.csc_array((signs, (rows, np.arange(size))), (_SKETCH_SIZE, size), np.complex128)


class Sweep:
    """Solves A(weights) u = sources @ amplitudes for each row of the `weights` given to `shift`.

    Parameters
    ----------
    pencil
        The operator A.
    shifted
        The solver at the shift, which preconditions the residuals.
    lu
        The solver for the samples that do not converge.
    far
        Whether the far field is wanted. If not, the test functions are the basis vectors, which
        squares the error at the source. For the far field their conjugates do better, and so does
        a shift at the highest k of each later group, which then lies between two shifts.
    """

    def __init__(self, pencil: Pencil, shifted: LinearSystem, lu: LinearSystem, far: bool) -> None:
        self._far = far
        self._pencil, self._shifted, self._lu = pencil, shifted, lu
        self._pieces = len(pencil.matrices)
        self._sketch = _sketch(pencil.pattern.size)
        self._sketched_modes = (self._sketch[:, pencil.pattern.coupled] @ pencil.modes).T
        self._piece_sketches = [self._sketch[:, rows] for rows, _ in pencil.matrices]

        self._space = GalerkinSpace(pencil, _MOST_VECTORS, conjugates=far)
        # The sketch of each piece applied to each basis vector, and last that of the vector itself.
        self._sketched = np.zeros((self._pieces + 1, _MOST_VECTORS, _SKETCH_SIZE), np.complex128)
        # The coefficients found since the space was last condensed, scaled to length 1/tolerance.
        self._recent: list[Complexes] = []

    def _condense(self) -> None:
        """Cut the space down to the leading singular vectors of the recent solutions."""
        kept = self._space.condense(self._recent, _WORTH_KEEPING, _MOST_INHERITED)
        self._sketched[:, : len(kept)] = kept @ self._sketched[:, : kept.shape[1]]
        self._recent = []

    def shift(self, weights: Complexes) -> None:
        """Take up a new group of samples, and factorise at one of them.

        `Fields` that were returned earlier are invalid afterwards.

        Parameters
        ----------
        weights
            The pencil's weights, with a row for each sample. The second column must be -k².
        """
        if self._space.count > _CONDENSE_ABOVE:
            self._condense()
        self._weights = weights
        by_falling_k = np.argsort(weights[:, 1].real)
        at_end = self._far and self._space.count > 0
        self._shift = int(by_falling_k[0 if at_end else len(weights) // 2])
        self._shifted.set(self._pencil.values(weights[self._shift]))

    def solve(self, sources: Reals, amplitudes: Complexes, tolerance: float) -> Fields:
        """The fields of the current group of samples.

        Parameters
        ----------
        sources
            Load vectors, of shape (unknowns, sources).
        amplitudes
            Their factors in each sample's load, of shape (samples, sources).
        tolerance
            The estimated error that is allowed in each field, relative to the field's length.

        Raises
        ------
        SolverError
            If LU fails on a sample that is left to it.
        """
        found, unsolved = self._iterate(sources, amplitudes, tolerance)
        self._recent.append(found / (tolerance * np.linalg.norm(found, axis=1)[:, None] + _TINY))
        return self._complete_by_lu(found, unsolved, amplitudes[unsolved] @ sources.T)

    def _iterate(
        self, sources: Reals, amplitudes: Complexes, tolerance: float
    ) -> tuple[Complexes, Indices]:
        """Grow the space; return each sample's coefficients, and the samples still unsolved."""
        found = np.zeros((len(amplitudes), _MOST_VECTORS), np.complex128)
        sketched_loads = amplitudes @ (self._sketch @ sources).T
        most = min(_MOST_VECTORS, self._space.count + _VECTORS_A_SAMPLE * (1 + len(amplitudes)))
        loaded = np.flatnonzero(amplitudes.any(axis=1))
        unsolved = loaded
        # A gain is the length of a correction over that of its residual. The correction is the
        # error itself at the shift, and near it elsewhere, so gains turn residuals into errors.
        gains: list[float] = []
        while unsolved.size:
            loads = amplitudes[unsolved] @ self._space.tested(sources).T
            y, residuals, sizes = self._galerkin(unsolved, loads, sketched_loads[unsolved])
            found[unsolved, : self._space.count] = y
            relative = np.nan_to_num(residuals / sizes, nan=np.inf)

            if len(gains) > 1:
                fails = _SAFETY * max(gains[-_RECENT_GAINS:]) * relative > tolerance
                if not fails.any() and unsolved.size < loaded.size:
                    unsolved = loaded  # test again those that passed with earlier gains
                    continue
                unsolved, y = unsolved[fails], y[fails]
                residuals, relative = residuals[fails], relative[fails]
            if not unsolved.size or self._space.count >= most:
                break

            # The first correction is made at the shift, and later ones for the worst sample.
            worst = int(np.argmax(relative if gains else unsolved == self._shift))
            correction = self._correction(unsolved[worst], y[worst], sources, amplitudes)
            length = np.linalg.norm(correction)
            if not np.isfinite(length):
                break
            gains.append(length / residuals[worst])
            if gains[-1] * relative[worst] > _NEGLIGIBLE * tolerance:
                self._extend(correction / length)
            elif len(gains) > _RECENT_GAINS:
                break
        return found[:, : self._space.count], unsolved

    def _galerkin(
        self, rows: Indices, loads: Complexes, sketched_loads: Complexes
    ) -> tuple[Complexes, Reals, Reals]:
        """The coefficients of these samples' fields, and the lengths of residuals and fields."""
        piece_weights, mode_weights = np.split(self._weights[rows], [self._pieces], axis=1)
        y, m = self._space.coefficients(self._weights[rows], loads), self._space.count
        *applied, fields = y @ self._sketched[:, :m]
        residuals = sketched_loads - np.einsum("sp,psi->si", piece_weights, applied)
        residuals -= (y @ self._space.on_modes * mode_weights) @ self._sketched_modes
        return y, np.linalg.norm(residuals, axis=1) + _TINY, np.linalg.norm(fields, axis=1) + _TINY

    def _correction(
        self, row: int, y: Complexes, sources: Reals, amplitudes: Complexes
    ) -> Complexes:
        """One sample's full residual, preconditioned at the shift; NaN if that solve fails."""
        load, field = np.dot(sources, amplitudes[row]), y @ self._space.basis
        residual = self._pencil.residual(self._weights[row], field, load)
        try:
            return self._shifted.solve(residual, check=False)  # only its direction matters
        except SolverError:  # the shift may be singular where the samples are not
            return residual * np.nan

    def _extend(self, vector: Complexes) -> None:
        """Add a vector to the space, and to the sketches."""
        m = self._space.count
        for i, product in enumerate(self._space.extend(vector)):
            self._sketched[i, m] = self._piece_sketches[i] @ product
        self._sketched[-1, m] = self._sketch @ vector

    def _complete_by_lu(self, found: Complexes, unsolved: Indices, loads: Complexes) -> Fields:
        """All the fields, with each unsolved sample's LU solution as one more basis vector."""
        basis = self._space.basis
        if not unsolved.size:
            return Fields(found, basis)
        solutions = []
        for weights, load in zip(self._weights[unsolved], loads, strict=True):
            self._lu.set(self._pencil.values(weights))
            solutions.append(self._lu.solve(load))
        found[unsolved] = 0
        selection = np.eye(len(found))[:, unsolved]
        return Fields(np.hstack([found, selection]), np.vstack([basis, *solutions]))
