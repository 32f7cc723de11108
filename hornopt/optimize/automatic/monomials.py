"""The terms of the local model: as high a degree as the number of variables leaves affordable."""

import itertools
import math
from collections import Counter

import numpy as np

from hornopt.noise.inputs import Vector

_AFFORDABLE_TERMS = 230
_TOP_DEGREE = 4


class Monomials:
    """All terms up to `degree`, then the powers of single variables up to the fourth.

    Terms come in groups that share a prior variance: constant, linear, |s|², squares, mixed
    products, and one for each higher degree. Their weights make a full degree's prior isotropic.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        affordable = (
            d for d in range(_TOP_DEGREE + 1) if math.comb(size + d, d) <= _AFFORDABLE_TERMS
        )
        self.degree = max(2, *affordable)
        layers = [
            list(itertools.combinations_with_replacement(range(size), degree))
            if degree <= self.degree
            else [(i,) * degree for i in range(size)]
            for degree in range(_TOP_DEGREE + 1)
        ]
        terms = list(itertools.chain(*layers))
        place = {term: i for i, term in enumerate(terms)}
        self._recipes = [
            (
                slice(place[layer[0]], place[layer[-1]] + 1),
                np.array([place[term[:-1]] for term in layer]),
                np.array([term[-1] for term in layer]),
            )
            for layer in layers[1:]
        ]
        self._weights = np.sqrt([_orderings(term) for term in terms] + [1])
        self._pairs = np.array(layers[2]).T
        self.groups = np.array([_group(term) for term in terms] + [ROUND])
        self.count = len(self.groups)

    def __call__(self, steps: Vector) -> Vector:
        """One row of terms for each row of `steps`."""
        table = np.empty((self.count, len(steps)))
        table[0], table[-1] = 1, np.sum(steps**2, axis=1)
        columns = np.ascontiguousarray(steps.T)
        for layer, parents, variables in self._recipes:
            np.multiply(table[parents], columns[variables], out=table[layer])
        table *= self._weights[:, None]
        return table.T

    def gradient(self, coefficients: Vector) -> Vector:
        return coefficients[..., 1 : 1 + self.size]

    def hessian(self, coefficients: Vector) -> Vector:
        half = coefficients[-1] * np.eye(self.size)
        half[*self._pairs] += (coefficients * self._weights)[self._recipes[1][0]]
        return half + half.T


CONSTANT, LINEAR, ROUND, SQUARES, PRODUCTS, CUBIC, QUARTIC = range(7)


def _group(term: tuple[int, ...]) -> int:
    if len(term) == 2:
        return SQUARES if term[0] == term[1] else PRODUCTS
    return {0: CONSTANT, 1: LINEAR, 3: CUBIC, 4: QUARTIC}[len(term)]


def _orderings(term: tuple[int, ...]) -> float:
    return math.factorial(len(term)) / math.prod(map(math.factorial, Counter(term).values()))
