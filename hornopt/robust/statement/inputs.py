"""Random inputs: each is a map from the unit cube, so that one set of points serves them all."""

import re
import warnings
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, suggestion
from hornopt.core.names import known_name
from hornopt.core.region import Region
from hornopt.robust.statement.distributions import EDGE
from hornopt.robust.statement.sources import Source
from hornopt.robust.statement.stated import MOST_INPUTS, source_of

_HALF_STEP = 2.0**-31  # SciPy's points have 30 bits; this moves them to their cells' middles
_SAME = 1e-6  # of an input's spread: a value that is no further from one it can take is that one
_FAR = 1e3  # times a variable's start, in the place of a bound that it lacks
_FINGERPRINT_SAMPLES = 16
_FINGERPRINT_MARK = ", tails "


def variable_names(count: int) -> list[str]:
    """Those of a design that has none of its own."""
    return [f"x{i + 1}" for i in range(count)]


def refuse_many_inputs(count: int) -> None:
    """Raise an `InputError` if so many inputs cannot be sampled."""
    if count > MOST_INPUTS:
        raise InputError(
            f"there may be at most {MOST_INPUTS:,} random inputs, not {count:,}; let the model "
            "generate them from a few inputs, or from a seed"
        )


class RandomInputs:
    """Independent sources together. A sample is a row with an entry for each input.

    Parameters
    ----------
    sources
        In the order of a sample's entries.
    variables
        The names of the design's, if inputs may depend on them.
    toleranced
        The places of the variables whose errors are the last entries.

    Attributes
    ----------
    names
        Of the inputs, in the order of a sample's entries.
    dimension
        That of the unit cube which the samples come from.
    outcomes
        If one table is all that is random, the number of its rows; else None.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        variables: Sequence[str] = (),
        toleranced: Sequence[int] = (),
    ) -> None:
        self.sources, self.toleranced = sources, list(toleranced)
        self.names = [name for source in sources for name in source.names]
        self.dimension = sum(source.dimension for source in sources)
        refuse_many_inputs(self.dimension)
        if twice := {name for name, count in Counter(self.names).items() if count > 1}:
            raise InputError(f"the input '{min(twice)}' is given twice; remove one")
        random = [source for source in sources if source.dimension]
        only_rows = random[0].rows if len(random) == 1 else None
        self.outcomes = None if only_rows is None else len(only_rows)
        # For each input that depends on the design: its entry, the variable's place, and how.
        self._dependent = [
            (self.names.index(each.label), _place(each, variables), each.dependence)
            for each in sources
            if each.dependence
        ]

    @classmethod
    def parse(
        cls, given: Mapping[Any, Any] | None, variables: Sequence[str] = ()
    ) -> "RandomInputs":
        """From the keyword `inputs` of `RobustProblem`."""
        if not isinstance(given, Mapping | None):
            raise InputError("inputs must map each name to a distribution, or to a number")
        refuse_many_inputs(len(given or {}))  # before each distribution is checked
        return cls([source_of(key, value) for key, value in (given or {}).items()], variables)

    def at(self, unit: Reals) -> Reals:
        """The samples that these points of the unit cube stand for, one a row."""
        edges = np.cumsum([0, *(source.dimension for source in self.sources)])
        parts = np.split(unit.clip(EDGE, 1 - EDGE), edges[1:], axis=1)
        columns = [source.values(part) for source, part in zip(self.sources, parts, strict=False)]
        return np.hstack([unit[:, :0], *columns])

    def columns(self, source: Source) -> list[int]:
        """The entries of a sample that one of the sources gives."""
        return [self._places[name] for name in source.names]

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.names)}

    def shares(self, samples: Reals) -> tuple[Reals, np.ndarray]:
        """The inverse of `at`, and which of the samples the distributions can give at all."""
        parts = (source.shares(samples[:, self.columns(source)]) for source in self.sources)
        unit = np.hstack([samples[:, :0], *parts]).clip(EDGE, 1 - EDGE)
        low, high = self.at(np.outer([0.01, 0.99], np.ones(self.dimension)))
        with np.errstate(invalid="ignore"):  # a fixed input may be infinite
            margins = np.nan_to_num(_SAME * abs(high - low))
        return unit, np.isclose(self.at(unit), samples, _SAME**2, margins).all(axis=1)

    def check_means(self, start: Reals, box: Region, has_gradient: bool) -> None:
        """Raise an `InputError` unless each mean that a variable sets suits all of the box."""
        if all(i >= len(self.names) - len(self.toleranced) for i, _, _ in self._dependent):
            return
        if has_gradient:
            raise InputError(
                "a design variable sets the mean of an input, and the model's gradient does not "
                "include that dependence; switch the gradient off, or let the model compute that "
                "input from a standardised input"
            )
        far = _FAR * np.maximum(abs(start), 1)
        for design in (start, box.project(start - far), box.project(start + far)):
            self.as_given(design, self.nominal[None])

    def as_given(self, design: Reals, samples: Reals) -> Reals:
        """The samples as the model gets them at this design, and as tables have them.

        They differ for a mean that a variable sets, and for an error in per cent.
        """
        given = samples.copy() if self._dependent else samples
        for i, variable, dependence in self._dependent:
            given[:, i] = dependence.value(design[variable], samples[:, i])
        return given

    def as_drawn(self, design: Reals, given: Reals) -> Reals:
        """The inverse of `as_given`."""
        samples = given.copy()
        for i, variable, dependence in self._dependent:
            samples[:, i] = dependence.number(design[variable], given[:, i])
        return samples

    def by_design(self, gradients: Reals, samples: Reals) -> Reals:
        """The model's gradients, with the change of errors that are a share of a variable."""
        gradients = gradients.copy() if self._dependent else gradients
        for i, variable, _ in self._dependent:
            gradients[:, variable] *= 1 + samples[:, i]
        return gradients

    @cached_property
    def is_discrete(self) -> np.ndarray:
        """For each dimension of the cube, whether its source is."""
        marks = [source.is_discrete for source in self.sources]
        return np.repeat(marks, [source.dimension for source in self.sources]).astype(bool)

    def steps(self, normals: Reals) -> tuple[Reals, Reals]:
        """For each standard normal, the ends of the stretch of (0, 1) that gives its value."""
        owners = [source for source in self.sources for _ in range(source.dimension)]
        low = special.ndtr(normals).clip(EDGE, 1 - EDGE)
        high = low.copy()
        for i in np.flatnonzero(self.is_discrete):
            low[:, [i]], high[:, [i]] = owners[i].steps(low[:, [i]])
        return low, high

    def centred(self, normals: Reals) -> Reals:
        """Standard normals of the same samples, with one place for each value of a discrete input.

        A model jumps between that input's values, but is smooth as a function of those places.
        """
        if not self.is_discrete.any():
            return normals
        middles = np.mean(self.steps(normals), axis=0).clip(EDGE, 1 - EDGE)
        return np.where(self.is_discrete, special.ndtri(middles), normals)

    @property
    def nominal(self) -> Reals:
        """The sample in the middle of every distribution."""
        return self.at(np.full((1, self.dimension), 0.5))[0]

    def fingerprint(self) -> str:
        """The names, and a checksum of the distributions, by which a resumed run sees a change."""
        unit = np.random.default_rng(0).random((_FINGERPRINT_SAMPLES, self.dimension))
        tables = [source.rows.ravel() for source in self.sources if source.rows is not None]
        values = np.concatenate([self.at(unit).ravel(), *tables]).astype(np.float32)
        bulk = zlib.crc32(values.tobytes())
        marks = [f"{mark:.9e}" for source in self.sources for mark in source.landmarks()]
        marks += [each.variable + each.settings for _, _, each in self._dependent]
        tails = zlib.crc32("".join(marks).encode() + b"".join(each.tobytes() for each in tables))
        return f"{', '.join(self.names)} (checksum {bulk:08x}{_FINGERPRINT_MARK}{tails:08x})"

    def draw(self, count: int, rng: np.random.Generator) -> Reals:
        """So many independent samples."""
        return self.at(rng.random((count, self.dimension)))

    def even(self, count: int, rng: np.random.Generator) -> Reals:
        """Scrambled Sobol points. For one state of `rng`, a larger batch starts with a smaller."""
        return self.at(self.even_points(count, rng))

    def even_points(self, count: int, rng: np.random.Generator) -> Reals:
        """The points of the unit cube that those stand for."""
        if count == self.outcomes:
            return (rng.permutation(count)[:, None] + 0.5) / count
        return sobol_points(count, self.dimension, rng)


def _place(source: Source, variables: Sequence[str]) -> int:
    """That of the variable on which it depends."""
    assert source.dependence
    if (name := known_name(source.dependence.variable, variables)) in variables:
        return variables.index(name)
    hint = suggestion(name, variables) if variables else "this model needs a number as the mean"
    raise InputError(
        f"the mean of '{source.label}' is '{name}', which is not a design variable; {hint}"
    )


def sobol_points(count: int, size: int, rng: np.random.Generator) -> Reals:
    """Scrambled Sobol points within the unit cube of so many dimensions, one a row."""
    from scipy.stats import qmc

    if not size:
        return np.zeros((count, 0))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # not a power of two
        return qmc.Sobol(size, seed=rng).random(count) + _HALF_STEP


def fingerprinted(settings: Mapping[str, Any], present: list[str]) -> list[str]:
    """The names of the inputs in stored settings; the `present` ones if those do not say."""
    for text in settings.values():
        if isinstance(text, str) and (
            found := re.fullmatch(r"(.*) \(checksum [^()]*\)", text, re.S)
        ):
            return (
                present if found[1] == ", ".join(present) else [*filter(None, found[1].split(", "))]
            )
    return present


def with_new_fingerprints(saved: dict[str, Any], now: dict[str, Any]) -> dict[str, Any]:
    """Stored settings, with a fingerprint of release 0.2.0 brought up to date if it still fits."""
    return saved | {
        key: value
        for key, value in now.items()
        if isinstance(value, str) and saved.get(key) == f"{value.split(_FINGERPRINT_MARK)[0]})"
    }
