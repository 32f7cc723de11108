"""Makes a rich reduced operator as fast as its tolerance allows. No full-order solve is needed."""

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from hornopt.core.arrays import Indices, Reals
from hornopt.horn.box import Box
from hornopt.horn.interpolation import Interpolation, group_rows, nodes_of
from hornopt.horn.reduced.model import ReducedModel, Specification
from hornopt.horn.reduced.polynomial import ParameterPolynomial, fit_blend
from hornopt.horn.reduced.projected import DesignOperator, ProjectedOperator, piece_factors
from hornopt.horn.reduced.tabulated import tabulate
from hornopt.horn.reflections import Reflections

# Shares of the tolerances of r and dr/db. The rest covers the rich operator and unseen points.
_TRUNCATION_SHARE = (0.4, 0.2)
_SWEEP_SHARE = (0.3, 0.5)
_TABLE_SHARE = (0.7, 0.8)  # of all three together
_TERM_SHARE, _TABLE_TERM_SHARE = 0.05, 0.18
_MAX_TABULATED, _QUICK = 6, 100_000  # stations, and anchors times size²: more would take too long
_MAX_NODES = 1500
_MAX_ANCHORS = 16


class _Trial:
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
        return all(
            self._spec.excess(found.distance(expected) / share) <= 1
            for found, expected in zip(self._results(model), self._expected, strict=True)
        )


def compress(
    rich: ProjectedOperator, spec: Specification, rng: np.random.Generator
) -> ReducedModel:
    trial = _Trial(rich, spec, rng, count=96)
    rich = _reordered(rich, spec, rng)

    def is_enough(size: int) -> bool:
        return trial.passes(ReducedModel(rich.truncate(size), None), _TRUNCATION_SHARE)

    sizes = [*range(8, rich.size, 8), rich.size]
    operator = rich.truncate(sizes[bisect_left(sizes, True, hi=len(sizes) - 1, key=is_enough)])
    sweep = _cheapest_sweep(operator, spec, rng)
    if sweep and len(sweep.anchors) * operator.size**2 <= _QUICK and _is_narrow(spec.designs):
        threshold = _TABLE_TERM_SHARE * spec.tolerance
        table = tabulate(lambda b: sweep.polynomial(operator.at(b)), sweep, spec.designs, threshold)
        if table and trial.passes(model := ReducedModel(operator, sweep, table), _TABLE_SHARE):
            return model
    return ReducedModel(operator, sweep)


def _is_narrow(designs: Box) -> bool:
    return bool(np.count_nonzero(designs.slopes) <= _MAX_TABULATED)


def _reordered(
    rich: ProjectedOperator, spec: Specification, rng: np.random.Generator
) -> ProjectedOperator:
    """A second POD, of far more fields than LU could afford, weighted towards the worst."""
    points = spec.draw(rng, 192, each=2)
    fields = np.hstack([rich.at(design).fields(piece_factors(rows)) for design, rows in points])
    weights = np.ones(fields.shape[1])
    for _ in range(4):  # Lawson's iteration moves least squares towards the least maximum
        modes = np.linalg.svd(np.hstack([fields.real, fields.imag]) * np.tile(weights, 2), False)[0]
        left_over = np.linalg.norm(modes[:, rich.size // 2 :].T @ fields, axis=0)
        weights *= np.sqrt(left_over / (left_over.mean() or 1) + 1e-3)
    return rich.rotate(modes)


def _cheapest_sweep(
    operator: ProjectedOperator, spec: Specification, rng: np.random.Generator
) -> ParameterPolynomial | None:
    box = spec.parameters
    training = [operator.at(design) for design in spec.designs.draw(rng, 24)]
    degrees = _polynomial_terms(training[:6], box, _TERM_SHARE * spec.tolerance)
    if degrees is None:
        return None
    factors = piece_factors(nodes_of(box, degrees))
    fields = [at_design.fields(factors) for at_design in training]
    trial = _Trial(operator, spec, rng, count=48)
    for anchors in _anchor_layouts(box):
        sweep = ParameterPolynomial(box, degrees, anchors, fit_blend(training, fields, anchors))
        if trial.passes(ReducedModel(operator, sweep), _SWEEP_SHARE):
            return sweep
    return None


def _polynomial_terms(designs: list[DesignOperator], box: Box, threshold: float) -> Indices | None:
    found = []
    for operator in designs:
        interpolation = Interpolation(lambda rows, at=operator: at.reflect(rows).values, box)  # type: ignore[misc]
        if not interpolation.refine(threshold, _MAX_NODES):
            return None
        found.append(interpolation.degrees)
    return group_rows(np.vstack(found))[0]


def _anchor_layouts(box: Box) -> Iterator[Reals]:
    """Chebyshev points in k, the fewest first: at the walls' centre, or round their corners."""
    corners = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])
    for count in range(1, _MAX_ANCHORS + 1):
        k = np.cos((np.arange(count) + 0.5) * np.pi / count)
        for spread in (0.0, 0.6):
            yield box.from_unit(np.column_stack([k, spread * np.resize(corners, (count, 2))]))
