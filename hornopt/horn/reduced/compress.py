"""Makes a rich reduced operator as fast as its tolerance allows. No full-order solve is needed."""

from bisect import bisect_left
from collections.abc import Iterator
from functools import partial

import numpy as np

from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.horn.box import Box
from hornopt.horn.interpolation import Interpolation, group_rows, nodes_of
from hornopt.horn.reduced.model import ReducedModel, Specification
from hornopt.horn.reduced.polynomial import ParameterPolynomial, fit_blend
from hornopt.horn.reduced.projected import DesignOperator, ProjectedOperator, piece_factors
from hornopt.horn.reduced.tabulated import tabulate
from hornopt.horn.reflections import Reflections

# Shares of the tolerances of r and dr/db. The rest covers the rich operator and unseen points.
_TRUNCATION_SHARE = (0.4, 0.2)
_POLYNOMIAL_SHARE = (0.3, 0.5)
_TABLE_SHARE = (0.7, 0.8)  # of all three together
# Shares of the tolerance of r, down to which terms in the parameters and the design are refined.
_TERM_SHARE, _TABLE_TERM_SHARE = 0.05, 0.18

# Random designs for each step.
_COMPARED_DESIGNS = 96  # to judge the truncation and the table
_POLYNOMIAL_DESIGNS = 48  # to judge the polynomial
_POD_DESIGNS = 192  # to reorder the basis
_BLEND_DESIGNS = 24  # to fit the blend
_TERM_DESIGNS = 6  # of the latter, to choose the polynomial's terms

_SIZE_STEP = 8  # between the sizes of basis that are tried
_LAWSON_STEPS = 4
_LAWSON_FLOOR = 1e-3  # keeps the weight of a field that is fitted exactly above zero

_MAX_NODES = 1500
_MAX_ANCHORS = 16
_ANCHOR_SPREAD = 0.6  # how far anchors may stand from the centre of the walls' box to its corners

# Beyond these, making a table would take too long.
_MAX_TABULATED_STATIONS = 6
_MAX_TABULATED_WORK = 100_000  # anchors times size²


class _Comparison:
    """Random points at which cheaper models are compared with one reference."""

    def __init__(
        self,
        reference: ProjectedOperator,
        spec: Specification,
        rng: np.random.Generator,
        count: int,
    ) -> None:
        self._spec, self._points = spec, spec.draw(rng, count, each=4)
        self._expected = list(self._results(ReducedModel(reference, None)))

    def _results(self, model: ReducedModel) -> Iterator[Reflections]:
        return (model.reflect(design, rows, gradient=True) for design, rows in self._points)

    def passes(self, model: ReducedModel, share: tuple[float, float]) -> bool:
        """Whether its errors in r and dr/db stay within these shares of their tolerances."""
        return all(
            self._spec.excess(found.distance(expected) / share) <= 1
            for found, expected in zip(self._results(model), self._expected, strict=True)
        )


def compress(
    rich: ProjectedOperator, spec: Specification, rng: np.random.Generator
) -> ReducedModel:
    """Truncate the basis, then add a polynomial and a table where they are accurate enough.

    Parameters
    ----------
    rich
        The operator on the basis of all snapshots, which stands in for the full-order one.
    spec
        Where the model must hold, and how well.
    rng
        Draws the points for fitting and for comparing.
    """
    comparison = _Comparison(rich, spec, rng, _COMPARED_DESIGNS)
    operator = _truncated(_reordered(rich, spec, rng), comparison)
    polynomial = _cheapest_polynomial(operator, spec, rng)
    if polynomial is not None and _is_table_affordable(operator, polynomial, spec.designs):
        table = tabulate(operator, polynomial, spec.designs, _TABLE_TERM_SHARE * spec.tolerance)
        if table is not None:
            model = ReducedModel(operator, polynomial, table)
            if comparison.passes(model, _TABLE_SHARE):
                return model
    return ReducedModel(operator, polynomial)


def _truncated(rich: ProjectedOperator, comparison: _Comparison) -> ProjectedOperator:
    """The operator on as few leading modes as pass, found by bisection; all if no fewer do."""

    def is_enough(size: int) -> bool:
        return comparison.passes(ReducedModel(rich.truncate(size), None), _TRUNCATION_SHARE)

    sizes = [*range(_SIZE_STEP, rich.size, _SIZE_STEP), rich.size]
    first_enough = bisect_left(sizes, True, hi=len(sizes) - 1, key=is_enough)
    return rich.truncate(sizes[first_enough])


def _is_table_affordable(
    operator: ProjectedOperator, polynomial: ParameterPolynomial, designs: Box
) -> bool:
    free_stations = int(np.count_nonzero(designs.slopes))
    work = len(polynomial.anchors) * operator.size**2
    return free_stations <= _MAX_TABULATED_STATIONS and work <= _MAX_TABULATED_WORK


def _reordered(
    rich: ProjectedOperator, spec: Specification, rng: np.random.Generator
) -> ProjectedOperator:
    """A second POD, of far more fields than LU could afford, weighted towards the worst."""
    points = spec.draw(rng, _POD_DESIGNS, each=2)
    fields = np.hstack([rich.at(design).fields(piece_factors(rows)) for design, rows in points])
    weights = np.ones(fields.shape[1])
    # Lawson's iteration moves least squares towards the least maximum.
    for _ in range(_LAWSON_STEPS):
        weighted = np.hstack([fields.real, fields.imag]) * np.tile(weights, 2)
        modes = np.linalg.svd(weighted, full_matrices=False)[0]
        left_over = np.linalg.norm(modes[:, rich.size // 2 :].T @ fields, axis=0)
        weights *= np.sqrt(left_over / (left_over.mean() or 1) + _LAWSON_FLOOR)
    return rich.rotate(modes)


def _cheapest_polynomial(
    operator: ProjectedOperator, spec: Specification, rng: np.random.Generator
) -> ParameterPolynomial | None:
    """The accurate polynomial with the fewest anchors; None if terms or anchors run out."""
    box = spec.parameters
    training = [operator.at(design) for design in spec.designs.draw(rng, _BLEND_DESIGNS)]
    degrees = _polynomial_terms(training[:_TERM_DESIGNS], box, _TERM_SHARE * spec.tolerance)
    if degrees is None:
        return None
    factors = piece_factors(nodes_of(box, degrees))
    fields = [at_design.fields(factors) for at_design in training]
    comparison = _Comparison(operator, spec, rng, _POLYNOMIAL_DESIGNS)
    for anchors in _anchor_layouts(box):
        blend = fit_blend(training, fields, anchors)
        polynomial = ParameterPolynomial(box, degrees, anchors, blend)
        if comparison.passes(ReducedModel(operator, polynomial), _POLYNOMIAL_SHARE):
            return polynomial
    return None


def _polynomial_terms(designs: list[DesignOperator], box: Box, threshold: float) -> Indices | None:
    """The union of the terms that r needs at each design; None if any needs too many."""

    def reflect(operator: DesignOperator, parameters: Reals) -> Complexes:
        return operator.reflect(parameters).values

    found = []
    for operator in designs:
        interpolation = Interpolation(partial(reflect, operator), box)
        if not interpolation.refine(threshold, _MAX_NODES):
            return None
        found.append(interpolation.degrees)
    return group_rows(np.vstack(found))[0]


def _anchor_layouts(box: Box) -> Iterator[Reals]:
    """Chebyshev points in k, the fewest first: at the walls' centre, or round their corners."""
    corners = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])
    for count in range(1, _MAX_ANCHORS + 1):
        k = np.cos((np.arange(count) + 0.5) * np.pi / count)
        for spread in (0.0, _ANCHOR_SPREAD):
            yield box.from_unit(np.column_stack([k, spread * np.resize(corners, (count, 2))]))
