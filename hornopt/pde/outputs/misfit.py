"""The measurements of a `Misfit`, checked against the values that they are compared with."""

from typing import Any

import numpy as np

from hornopt.core.errors import InputError
from hornopt.pde.definition import Misfit


class Data:
    """Those of a `misfit` in the output `what`, for values of this `shape`.

    Attributes
    ----------
    measured
        Of that shape, with NaN where one is masked.
    """

    def __init__(self, misfit: Misfit, shape: tuple[int, ...], what: str) -> None:
        try:
            given, std = np.ma.asarray(misfit.measured, complex), np.asarray(misfit.std, float)
        except (TypeError, ValueError):
            raise InputError(f"{what}: the measurements and their std must be numbers") from None
        if [n for n in given.shape if n != 1] != [n for n in shape if n != 1]:
            raise InputError(
                f"{what} compares values of shape {shape} with measurements of shape "
                f"{given.shape}. The axes are operating points, time steps, points and components, "
                "in that order and where present; the time steps are times[1:], without the "
                "initial time"
            )
        if not np.isfinite(given.filled(0)).all():
            raise InputError(
                f"{what} has measurements that are not finite; to ignore them, pass "
                "numpy.ma.masked_invalid(measured)"
            )
        try:
            std = np.broadcast_to(std, given.shape).reshape(shape)
        except ValueError:
            std = np.array(np.nan)
        counts = ~np.ma.getmaskarray(given).reshape(shape)
        if not ((std > 0) | ~counts).all():
            raise InputError(
                f"{what}: std must be positive, and either one number or one number for each "
                "measurement"
            )
        values = given.filled(0).reshape(shape)
        self._values = values if values.imag.any() else values.real
        self._factors = counts / (2 * np.where(counts, std, 1) ** 2)
        self.measured = np.where(counts, self._values, np.nan)
        self.fingerprint = float(np.sum(self._factors * abs(self._values)))

    def misfit(self, values: Any) -> Any:
        """Σ |value - measured|² / (2 std²)."""
        return np.sum(self._factors * abs(values - self._values) ** 2)
