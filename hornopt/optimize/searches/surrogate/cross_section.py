"""The mean of a Gaussian process on many fixed samples, which a step asks for again and again."""

from collections.abc import Callable

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.optimize.searches.surrogate.process import Process, bell_of


class CrossSection:
    """A process's mean at fixed samples of the inputs, as a function of the design.

    The bell is a product of one over the design and one over the inputs, so the latter is kept.
    """

    def __init__(self, process: Process, normals: Reals) -> None:
        size = process.lengths.size - normals.shape[1]
        self._lengths, self._designs = process.lengths[:size], process.scaled[:, :size]
        warped = process.warp(normals)[0] if process.warp else normals
        inputs, slopes = warped / process.lengths[size:], process.slopes
        self._output, self._terms = process.output, np.tile(process.weights, (len(normals), 1))
        if normals.size:
            self._terms *= bell_of(inputs, process.scaled[:, size:])
        self._constants, self._slopes = process.constant + inputs @ slopes[size:], slopes[:size]
        self._prior, self._sign = process.prior, process.sign
        self._cheap = process.prior and CrossSection(process.prior.process, normals)

    def at(self, x: Reals) -> tuple[Reals, Callable[[Reals], Reals]]:
        """The output for each sample; and a function for the gradient of a weighted sum of them."""
        z = x / self._lengths
        bell = bell_of(z[None], self._designs)[0]
        modelled = self._terms @ bell + self._constants + z @ self._slopes
        if self._prior and self._cheap:
            cheap, cheap_gradient = self._cheap.at(x)
            term, by_cheap = self._prior.term(cheap, self._sign)
            modelled += term
        values, derivatives = self._output(modelled)

        def gradient(weights: Reals) -> Reals:
            weights = weights * derivatives
            of_bell = weights @ self._terms * bell @ (self._designs - z)
            own = (of_bell + weights.sum() * self._slopes) / self._lengths
            return own + cheap_gradient(weights * by_cheap) if self._cheap else own

        return values, gradient
