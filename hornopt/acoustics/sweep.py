"""One factorisation for a whole batch of samples.

The matrix is factorised at one sample, the shift. The residual of the sample that is solved worst,
preconditioned by that, joins a small Galerkin space, until every sample meets the tolerance there.
Those that will not are solved by LU. A wide band takes several shifts, which share the space.
"""

import math
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from hornopt.acoustics.pencil import Pencil
from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.core.errors import SolverError

_MOST_VECTORS, _MOST_INHERITED = 144, 64
_FEW, _WORTH_KEEPING = 24, 0.05  # the latter in units of the tolerance
_SKETCH = 160
_SAFETY = 2.0
_NEGLIGIBLE, _TINY = 1e-3, 1e-150


class Factorisation(Protocol):
    def set(self, values: Complexes) -> None: ...

    def solve(self, rhs: Complexes, check: bool = True) -> Complexes: ...


class Fields(NamedTuple):
    """One field a sample, as `coefficients @ basis`."""

    coefficients: Complexes
    basis: Complexes

    @classmethod
    def of(cls, field: Complexes) -> "Fields":
        return cls(np.ones((1, 1), np.complex128), field[None])

    def one(self, sample: int) -> Complexes:
        return self.coefficients[sample] @ self.basis

    def all(self) -> Complexes:
        return self.coefficients @ self.basis

    def dot(self, functionals: Reals) -> Complexes:
        """For functionals in columns: a row of their values for each sample."""
        used = np.flatnonzero(functionals.any(axis=1))
        return self.coefficients @ (self.basis[:, used] @ functionals[used])


def groups(k: Reals, extent: float, spread: float) -> list[Indices]:
    """The samples that share a shift: their phases part by `spread` at most over `extent`."""
    count = max(math.ceil(np.ptp(k) * extent / spread), 1)
    band = ((k - k.min()) / (np.ptp(k) or 1) * count).astype(int).clip(max=count - 1)
    return [np.flatnonzero(band == each) for each in np.unique(band)]


@lru_cache(4)
def _sketch(size: int) -> sparse.csc_array:
    """Random sums of entries, which keep the length of any one vector to about a tenth."""
    rng = np.random.default_rng(0)
    entries = rng.choice([-1.0, 1.0], size), (rng.integers(_SKETCH, size=size), np.arange(size))
    return sparse.csc_array(entries, (_SKETCH, size), np.complex128)


class Sweep:
    """Solves A(weights) u = sources @ amplitudes for each row of the `weights` given to `shift`.

    The space is never orthogonalised: a Galerkin residual makes each new vector A-orthogonal to it.
    Testing with the vectors themselves squares the error at the source. For the `far` field their
    conjugates do better, and so do shifts at the ends of the groups, which then have one each side.
    """

    def __init__(
        self, pencil: Pencil, shifted: Factorisation, lu: Factorisation, far: bool
    ) -> None:
        self._far = far
        self._pencil, self._shifted, self._lu = pencil, shifted, lu
        self._pieces = len(pencil.matrices)
        self._sketch = _sketch(pencil.pattern.size)
        self._sketched_modes = (self._sketch[:, pencil.pattern.coupled] @ pencil.modes).T
        self._sketches = [self._sketch[:, rows] for rows, _ in pencil.matrices]
        most, self._count = _MOST_VECTORS, 0
        self._basis = np.empty((most, pencil.pattern.size), np.complex128)
        self._projected = np.zeros((self._pieces, most, most), np.complex128)
        # Of each piece applied to each vector, and last of the vector itself.
        self._sketched = np.zeros((self._pieces + 1, most, _SKETCH), np.complex128)
        self._on_modes = np.zeros((most, pencil.modes.shape[1]), np.complex128)
        self._recent: list[Complexes] = []

    def _test(self, values: Complexes) -> Complexes:
        return values.conj() if self._far else values

    def _condense(self) -> None:
        """Keep of the space what the last shifts' fields were made of."""
        m = self._count
        used = np.vstack([np.pad(y, ((0, 0), (0, m - y.shape[1]))) for y in self._recent])
        strengths, turn = np.linalg.svd(used, full_matrices=False)[1:]
        turn = turn[strengths > _WORTH_KEEPING][:_MOST_INHERITED]
        self._count = kept = len(turn)
        self._basis[:kept] = turn @ self._basis[:m]
        self._projected[:, :kept, :kept] = self._test(turn) @ self._projected[:, :m, :m] @ turn.T
        self._sketched[:, :kept] = turn @ self._sketched[:, :m]
        self._on_modes[:kept] = turn @ self._on_modes[:m]
        self._recent = []

    def shift(self, weights: Complexes) -> None:
        """Turn to these samples, and factorise at one of them. Earlier `Fields` are void."""
        if self._count > _FEW:
            self._condense()
        self._weights = weights
        self._shift = int(
            np.argsort(weights[:, 1].real)[0 if self._count and self._far else len(weights) // 2]
        )
        self._shifted.set(self._pencil.values(weights[self._shift]))

    def solve(self, sources: Reals, amplitudes: Complexes, tolerance: float) -> Fields:
        """Each field is within about `tolerance` of its own size."""
        found = np.zeros((len(amplitudes), _MOST_VECTORS), np.complex128)
        wanted = amplitudes @ (self._sketch @ sources).T
        loaded = np.flatnonzero(sources.any(axis=1))
        most = min(_MOST_VECTORS, self._count + 8 + 8 * len(amplitudes))  # then LU is as quick
        open_ = every = np.flatnonzero(amplitudes.any(axis=1))
        gains: list[float] = []
        while open_.size:
            loads = (
                amplitudes[open_]
                @ self._test(self._basis[: self._count, loaded] @ sources[loaded]).T
            )
            y, residuals, sizes = self._galerkin(open_, loads, wanted[open_])
            found[open_, : self._count] = y
            shares = np.nan_to_num(residuals / sizes, nan=np.inf)
            if len(gains) > 1:
                is_open = _SAFETY * max(gains[-4:]) * shares > tolerance
                if not is_open.any() and open_.size < every.size:
                    open_ = every  # those that passed early did so on less evidence
                    continue
                open_, y = open_[is_open], y[is_open]
                residuals, shares = residuals[is_open], shares[is_open]
            if not open_.size or self._count >= most:
                break
            # The correction is the error itself at the shift, where we begin, and near it
            # elsewhere. So it tells what a residual is worth.
            worst = int(np.argmax(shares if gains else open_ == self._shift))
            correction = self._correction(open_[worst], y[worst], sources, amplitudes)
            if not np.isfinite(length := np.linalg.norm(correction)):
                break
            gains.append(length / residuals[worst])
            if gains[-1] * shares[worst] > _NEGLIGIBLE * tolerance:
                self._extend(correction / length)
            elif len(gains) > 4:
                break
        found = found[:, : self._count]
        self._recent.append(found / (tolerance * np.linalg.norm(found, axis=1)[:, None] + _TINY))
        return self._completed(found, open_, amplitudes[open_] @ sources.T)

    def _galerkin(
        self, rows: Indices, loads: Complexes, wanted: Complexes
    ) -> tuple[Complexes, Reals, Reals]:
        """The coefficients of these samples' fields, and the lengths of residuals and fields."""
        m, (pieces, modes) = self._count, np.split(self._weights[rows], [self._pieces], axis=1)
        on_modes = self._on_modes[:m]
        small = pieces @ self._projected[:, :m, :m].reshape(self._pieces, -1)
        small = small.reshape(len(rows), m, m)
        if modes.size:
            small += (self._test(on_modes) * modes[:, None]) @ on_modes.T
        try:
            y = np.linalg.solve(small, loads[..., None])[..., 0]
        except np.linalg.LinAlgError:  # a complex symmetric projection can be singular by chance
            y = np.zeros_like(loads)
        *applied, fields = y @ self._sketched[:, :m]
        residuals = wanted - np.einsum("sp,psi->si", pieces, applied)
        residuals -= (y @ on_modes * modes) @ self._sketched_modes
        return y, np.linalg.norm(residuals, axis=1) + _TINY, np.linalg.norm(fields, axis=1) + _TINY

    def _correction(
        self, row: int, y: Complexes, sources: Reals, amplitudes: Complexes
    ) -> Complexes:
        pencil, weights, field = self._pencil, self._weights[row], y @ self._basis[: self._count]
        residual = np.dot(sources, amplitudes[row])
        for (rows, matrix), weight in zip(pencil.matrices, weights, strict=False):
            residual[rows] -= weight * (matrix @ field)
        on_modes = y @ self._on_modes[: self._count]
        residual[pencil.pattern.coupled] -= pencil.modes @ (weights[self._pieces :] * on_modes)
        try:
            return self._shifted.solve(residual, check=False)  # only its direction matters
        except SolverError:  # it need not pivot, and so may break down where LU does not
            return residual * np.nan

    def _extend(self, vector: Complexes) -> None:
        m, pencil = self._count, self._pencil
        self._basis[m] = vector
        for i, (rows, matrix) in enumerate(pencil.matrices):
            applied = matrix @ vector
            column = self._basis[: m + 1, rows] @ self._test(applied)
            self._projected[i, m, : m + 1], self._projected[i, : m + 1, m] = (
                column,
                self._test(column),
            )
            self._sketched[i, m] = self._sketches[i] @ applied
        self._sketched[-1, m] = self._sketch @ vector
        self._on_modes[m] = vector[pencil.pattern.coupled] @ pencil.modes
        self._count += 1

    def _completed(self, found: Complexes, left: Indices, loads: Complexes) -> Fields:
        basis = self._basis[: self._count]
        if not left.size:
            return Fields(found, basis)
        direct = []
        for row, load in zip(self._weights[left], loads, strict=True):
            self._lu.set(self._pencil.values(row))
            direct.append(self._lu.solve(load))
        found[left] = 0
        own = np.eye(len(found))[:, left]
        return Fields(np.hstack([found, own]), np.vstack([basis, *direct]))
