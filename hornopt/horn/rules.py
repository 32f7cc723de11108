"""Quadrature rules for one positive random input.

They are composite, with panels that are even in the logarithm, since r varies with 1/z. A fine rule
has enough panels to follow the kink of |r| where r passes near 0.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e, legendre
from scipy import linalg

from hornopt.core.arrays import Reals

_FINE_PANELS = 48
_LEAST_PANELS, _PANELS_AN_E_FOLD = 3, 2
_PANEL_NODES = 4
_HERMITE_NODES = 7


class Rule(NamedTuple):
    """Nodes, one a row, and their probabilities."""

    nodes: Reals
    weights: Reals


def _panel_edges(low: float, high: float, fine: bool) -> Reals:
    coarse = _LEAST_PANELS + math.ceil(_PANELS_AN_E_FOLD * math.log(high / low))
    return np.geomspace(low, high, (_FINE_PANELS if fine else coarse) + 1)


def hermite_rule(mean: float, std: float) -> Rule:
    """Gauss's rule for a normal input on which the integrand is smooth."""
    nodes, weights = hermite_e.hermegauss(_HERMITE_NODES)
    return Rule(mean + std * nodes, weights / weights.sum())


def legendre_rule(
    low: float, high: float, fine: bool, density: Callable[[Reals], Reals] = np.ones_like
) -> Rule:
    """The composite Gauss-Legendre rule for a smooth density, which need not be normalised."""
    edges = _panel_edges(low, high, fine)
    unit, weights = legendre.leggauss(_PANEL_NODES)
    nodes = (edges[:-1, None] + np.outer(np.diff(edges), (unit + 1) / 2)).ravel()
    weights = np.outer(np.diff(edges), weights).ravel() * density(nodes)
    return Rule(nodes, weights / weights.sum())


def compressed_rule(points: Reals, masses: Reals, fine: bool) -> Rule:
    """A short rule for the distribution that has these masses at these points.

    Each panel gets the Gauss rule of the masses within it. So the density may have kinks, jumps or
    atoms anywhere.
    """
    points, places = np.unique(points, return_inverse=True)
    masses = np.bincount(places, masses)
    cuts = np.searchsorted(points, _panel_edges(points[0], points[-1], fine)[1:-1])
    panels = zip(np.split(points, cuts), np.split(masses, cuts), strict=True)
    nodes, weights = map(np.hstack, zip(*(_gauss_rule(*panel) for panel in panels), strict=True))
    return Rule(nodes, weights / weights.sum())


def _gauss_rule(points: Reals, masses: Reals) -> Rule:
    """The nodes are the eigenvalues of multiplication by x on the polynomials of low degree."""
    if points.size <= _PANEL_NODES:
        return Rule(points, masses)
    unit = np.interp(points, points[[0, -1]], [-1, 1])
    basis = np.linalg.qr(np.sqrt(masses)[:, None] * legendre.legvander(unit, _PANEL_NODES - 1))[0]
    nodes, vectors = linalg.eigh(basis.T * points @ basis)
    return Rule(nodes.clip(points[0], points[-1]), masses.sum() * vectors[0] ** 2)
