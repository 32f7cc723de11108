"""The random inputs k, z_lower and z_upper.

They take any distribution that a user's own model does. The horn adds that they must be positive,
where they lie, a quadrature rule, and the draws that a seed has given in every release.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, reduce
from pathlib import Path
from typing import Any, override

import numpy as np
from scipy import special

from hornopt.core.arrays import ROUNDOFF, TINY, Reals
from hornopt.core.errors import InputError, suggestion
from hornopt.core.names import known_name
from hornopt.horn.rules import Rule, compressed_rule, hermite_rule, legendre_rule
from hornopt.horn.samples import INPUT_UNITS
from hornopt.horn.settings import INPUT_NAMES
from hornopt.robust.statement.inputs import RandomInputs
from hornopt.robust.statement.sources import Source
from hornopt.robust.statement.stated import distribution_name, lower_case_keys, source_of
from hornopt.studies.inputs import read_source

# In standard deviations of a normal, or as far out in probability for any other distribution:
_TAIL = 5  # what quadrature and the reduced model cover
_POSITIVE_TAIL = 4  # how far an input must stay positive
_FARTHEST_TAIL = 8  # an input that is negative there gets a floor

_NUDGE = 0.01  # of a standard normal
_FLOOR = 20  # is that input's centre over this
_WIDEST = 1e30  # ratio of the support's ends
_QUANTILES = 8192  # that stand for a distribution when its rule is made
_MOST_NODES = 1_000_000  # of a product of rules; beyond that Sobol points take its place
_SOBOL_NODES = 2**17


class _Positive:
    """A source whose values are positive. This class serves any; two others know more."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.centre = self._at_scores(np.zeros((1, source.dimension)))[0]
        if not self._is_positive():
            raise InputError(
                "the input could take values <= 0, but must be positive; for a normal "
                f"distribution, keep std at most mean/{_POSITIVE_TAIL}"
            )
        can_be_negative = self._ends(_FARTHEST_TAIL)[0] <= 0
        self.floor = np.where(can_be_negative, self.centre / _FLOOR, 0)

    def _is_positive(self) -> bool:
        return bool((self._ends(_POSITIVE_TAIL)[0] > 0).all())

    def _at_scores(self, scores: Reals) -> Reals:
        return self.source.values(special.ndtr(scores))

    def _ends(self, score: float) -> Reals:
        """A row of the least values and one of the largest, so far out."""
        source = self.source
        if source.rows is not None:
            return np.array([source.rows.min(axis=0), source.rows.max(axis=0)])
        if source.dimension <= 1:
            return self._at_scores(np.array([[-score], [score]])[:, : source.dimension])
        # Each of several correlated inputs rises along a direction of its own.
        slopes = (self._at_scores(_NUDGE * np.eye(source.dimension)) - self.centre).T
        directions = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + TINY)
        return np.array([np.diag(self._at_scores(end * directions)) for end in (-score, score)])

    @property
    def support(self) -> Reals:
        """The ends between which all draws lie, but for far tails."""
        return np.maximum(self._ends(_TAIL), self.floor)

    def values(self, unit: Reals) -> Reals:
        return np.maximum(self.source.values(unit), self.floor)

    def draw(self, count: int, rng: np.random.Generator) -> Reals:
        return self.values(rng.random((count, self.source.dimension)).clip(ROUNDOFF / 2))

    def rule(self, fine: bool) -> Rule | None:
        """None for correlated normals."""
        source = self.source
        if not source.dimension:
            return Rule(self.centre[None], np.ones(1))
        if source.rows is not None:
            masses = np.full(len(source.rows), 1 / len(source.rows))
            if len(source.names) > 1:
                return Rule(source.rows, masses)
            return compressed_rule(source.rows[:, 0], masses, fine)
        if source.dimension > 1:
            return None
        edges = np.linspace(-_TAIL, _TAIL, _QUANTILES + 1)
        quantiles = self.values(special.ndtr((edges[:-1] + edges[1:]) / 2)[:, None])[:, 0]
        return compressed_rule(quantiles, np.diff(special.ndtr(edges)), fine)


class _Uniform(_Positive):
    def __init__(self, source: Source, low: float, high: float) -> None:
        self._low, self._high = low, high
        super().__init__(source)
        self.centre = np.array([(low + high) / 2])

    @override
    def _ends(self, score: float) -> Reals:
        return np.array([[self._low], [self._high]])

    @override
    def rule(self, fine: bool) -> Rule | None:
        if not self.source.dimension:
            return super().rule(fine)
        return legendre_rule(self._low, self._high, fine)


class _Normal(_Positive):
    def __init__(self, source: Source, mean: float, std: float) -> None:
        self._mean, self._std = mean, std
        super().__init__(source)

    @override
    def _ends(self, score: float) -> Reals:
        return np.array([[self._mean - score * self._std], [self._mean + score * self._std]])

    @override
    def _is_positive(self) -> bool:
        return self._mean > 0 and self._mean >= _POSITIVE_TAIL * self._std

    @override
    def draw(self, count: int, rng: np.random.Generator) -> Reals:
        return np.maximum(rng.normal(self._mean, self._std, (count, 1)), self.floor)

    @override
    def rule(self, fine: bool) -> Rule | None:
        mean, std, (low, high) = self._mean, self._std, self.support[:, 0]
        if not std:
            return super().rule(fine)
        if not fine:
            return hermite_rule(mean, std)
        return legendre_rule(low, high, fine, lambda x: np.exp(-(((x - mean) / std) ** 2) / 2))


def _read(key: str, given: Any, folder: Path) -> _Positive:
    source = read_source(key, given, folder, INPUT_UNITS)
    source = replace(source, names=tuple(known_name(name, INPUT_NAMES) for name in source.names))
    for name in source.names:
        if name not in INPUT_NAMES:
            raise InputError(f"the horn has no input '{name}'; {suggestion(name, INPUT_NAMES)}")
    RandomInputs([source])  # refuses a mean that a variable sets
    parameters = lower_case_keys(given) if isinstance(given, Mapping) else {}
    kind = distribution_name(parameters)
    parameters.pop("distribution", None)
    if kind == "uniform" and parameters.keys() == {"low", "high"}:
        part: _Positive = _Uniform(source, **parameters)
    elif kind == "normal" and parameters.keys() == {"mean", "std"}:
        part = _Normal(source, **parameters)
    else:
        with np.errstate(over="ignore"):
            part = _Positive(source)
    with np.errstate(over="ignore"):
        low, high = part.support
    if "k" in source.names and np.isinf(high[source.names.index("k")]):
        raise InputError("k must be finite")
    if source.dimension and (high / _WIDEST > low).any():
        raise InputError(
            f"its values range over more than a factor of {_WIDEST:g}; narrow the distribution"
        )
    return part


def input_problems(entries: Mapping[str, Any], folder: Path) -> Iterator[str]:
    """What is wrong with the `entries` of [inputs], one line for each."""
    names: list[str] = []
    unread = False
    for key, given in entries.items():
        try:
            names += _read(key, given, folder).source.names
        except InputError as error:
            unread = True
            yield f"inputs.{key}: {error}"
    for name in INPUT_NAMES:
        if names.count(name) > 1:
            yield f"inputs: '{name}' is given twice; remove one"
        elif name not in names and not unread:
            yield (
                f"inputs.{name}: this entry defines other inputs, but not {name} itself; give the "
                "entry another key"
            )


class HornInputs(RandomInputs):
    """A sample is (k, z_lower, z_upper), in whatever order the case gives them.

    Parameters
    ----------
    entries
        Of [inputs], in which `input_problems` finds nothing.
    folder
        Where the paths of tables start.
    rigid
        The impedances that are infinite, whatever the entries say.
    """

    def __init__(self, entries: Mapping[str, Any], folder: Path, rigid: Collection[str]) -> None:
        self._parts = [_read(key, given, folder) for key, given in entries.items()]
        for i, part in enumerate(self._parts):
            if part.source.names[0] in rigid and len(part.source.names) == 1:  # it draws nothing
                self._parts[i] = _Positive(source_of(part.source.names, np.inf))
        super().__init__([replace(part.source, values=part.values) for part in self._parts])
        self._order = [self.names.index(name) for name in INPUT_NAMES]
        self._is_rigid = np.isin(INPUT_NAMES, list(rigid))
        self.names = list(INPUT_NAMES)

    def _arranged(self, columns: Reals) -> Reals:
        """Samples, from columns in the order of the sources."""
        return np.where(self._is_rigid, np.inf, columns[..., self._order])

    @override
    def at(self, unit: Reals) -> Reals:
        return self._arranged(super().at(unit))

    @override
    def draw(self, count: int, rng: np.random.Generator) -> Reals:
        return self._arranged(np.hstack([part.draw(count, rng) for part in self._parts]))

    @property
    @override
    def nominal(self) -> Reals:
        return self._arranged(np.hstack([part.centre for part in self._parts]))

    @cached_property
    def support(self) -> Reals:
        """A row of each input's least value and one of its largest, but for far tails."""
        return self._arranged(np.hstack([part.support for part in self._parts]))

    @cached_property
    def rule(self) -> Rule:
        """Samples and weights for quadrature, all within the `support`.

        It is the product of the sources' rules: fine in k, or in the impedances if k is fixed.
        """
        is_k_fixed = self.support[0, 0] == self.support[1, 0]
        found = [part.rule(fine=is_k_fixed or "k" in part.source.names) for part in self._parts]
        rules = [rule for rule in found if rule]
        sizes = [rule.weights.size for rule in rules]
        if len(rules) < len(found) or np.prod(sizes, dtype=float) > _MOST_NODES:
            nodes = self.even(_SOBOL_NODES, np.random.default_rng(0)).clip(*self.support)
            return Rule(nodes, np.full(_SOBOL_NODES, 1 / _SOBOL_NODES))
        places = np.indices(sizes).reshape(len(sizes), -1)
        columns = [rule.nodes[rows] for rule, rows in zip(rules, places, strict=True)]
        weights = reduce(np.multiply.outer, [rule.weights for rule in rules]).ravel()
        return Rule(self._arranged(np.column_stack(columns)), weights)
