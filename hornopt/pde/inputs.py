"""The random inputs of a PDE: from a sample's row to its constants and fields."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_size
from hornopt.core.errors import InputError
from hornopt.fem.ranks import anywhere
from hornopt.pde.checks import blaming
from hornopt.pde.definition import RandomField
from hornopt.pde.forms.dofs import entries, require_lagrange
from hornopt.pde.forms.twins import Twins
from hornopt.pde.matern import LEADING_WAVES, MaternField
from hornopt.robust.sampling.streams import Stream
from hornopt.robust.statement.distributions import is_distribution
from hornopt.robust.statement.inputs import RandomInputs
from hornopt.robust.statement.sources import Source
from hornopt.robust.statement.stated import source_of

_KEPT_BYTES = 100e6  # of each field's latest samples, since a search asks for them again and again
_SMOOTHNESS_RANGE = (0.25, 20)


class InputPart(NamedTuple):
    """One entry of a PDE's inputs.

    Attributes
    ----------
    thing, twin
        The user's constant or function, and the copy that the forms read.
    columns
        Its own, in a sample.
    values
        Gives the twin's entries from those, less the mean.
    mean, known
        A field's mean, and what we know its function to hold. Zeros for a constant.
    """

    thing: Any
    twin: Any
    columns: slice
    values: Callable[[Reals], Reals]
    mean: Reals
    known: Reals


class Inputs:
    """The user's `inputs`.

    Attributes
    ----------
    parts
        By their names.
    random
        The distribution of a sample.
    fields
        The standard deviation, length and smoothness of each random field, by its name.
    """

    def __init__(self, given: Mapping[str, Any], twins: Twins) -> None:
        self.parts: dict[str, InputPart] = {}
        self.fields: dict[str, tuple[float, ...]] = {}
        sources: list[Source] = []
        width = 0
        # Constants come first, where Sobol points are most even.
        for name in sorted(given, key=lambda name: isinstance(given[name], RandomField)):
            with blaming(f"the input '{name}'"):
                if isinstance(each := given[name], RandomField):
                    thing, own, values = each.function, [_field_source(name)], _field(each)
                    self.fields[name] = float(each.std), float(each.length), float(each.smoothness)
                else:
                    own, thing, values = _constant_sources(name, each), each[0], np.asarray
            columns = slice(width, width := width + sum(len(source.names) for source in own))
            twin = twins.of(thing).real
            mean = entries(twin) * (name in self.fields)
            self.parts[name] = InputPart(thing, twin, columns, values, mean, mean.copy())
            sources += own
        self.random = RandomInputs(sources)

    def spread(self, count: int) -> Reals:
        """So many Sobol samples, from which to draw the state; at most one if nothing is random."""
        rng = Stream.STUDY.generator(0)
        return self.random.even(count if self.random.dimension else min(count, 1), rng)

    def apply(self, sample: Reals) -> None:
        """Let the forms read this sample."""
        for part in self.parts.values():
            entries(part.twin)[:] = part.mean + part.values(sample[part.columns])

    def assign(self, sample: Reals) -> None:
        """Put a sample into the user's objects."""
        self.apply(sample)
        for part in self.parts.values():
            entries(part.thing)[:] = part.known[:] = entries(part.twin)

    def refresh(self) -> set[Any]:
        """Take for a field's mean what the user has put into it, and return the twins of such.

        The twins must hold what the user's objects do.
        """
        changed = set()
        for part in map(self.parts.__getitem__, self.fields):
            if anywhere(part.twin.function_space.mesh.comm, entries(part.twin) != part.known):
                part.mean[:] = part.known[:] = entries(part.twin)
                changed.add(part.twin)
        return changed


def _constant_sources(name: str, given: Any) -> list[Source]:
    if not (isinstance(given, Sequence) and len(given) == 2 and isinstance(given[0], fem.Constant)):
        raise InputError("give a RandomField, or the pair (dolfinx.fem.Constant, its distribution)")
    constant, distribution = given
    if (size := entries(constant).size) == 1:
        return [source_of(name, distribution)]
    names = tuple(f"{name}[{i}]" for i in range(size))
    is_list = isinstance(distribution, Sequence) and len(distribution) == size
    if is_list and not any(map(np.ndim, distribution)):
        return list(map(source_of, names, distribution))
    if is_distribution(distribution):
        raise InputError(f"the constant has {size} entries; give a list of {size} distributions")
    source = source_of(name if isinstance(distribution, Mapping) else names, distribution)
    if len(source.names) != size:
        raise InputError(
            f"the constant has {size} entries; give a list of {size} distributions, or a joint "
            f"distribution or table of {size} values"
        )
    return [replace(source, names=names, title=name)]


def _field_source(name: str) -> Source:
    names = *(f"{name}[{i}]" for i in range(LEADING_WAVES)), f"{name}[seed]"
    return Source(
        names,
        len(names),
        lambda unit: np.column_stack([special.ndtri(unit[:, :-1]), unit[:, -1]]),
        lambda values: np.column_stack([special.ndtr(values[:, :-1]), values[:, -1]]),
        title=name,
    )


def _field(given: RandomField) -> Callable[[Reals], Reals]:
    space = require_lagrange(given.function, "a RandomField")
    if given.function.ufl_shape:
        raise InputError("a RandomField must be scalar; use a separate function for each component")
    std, length = as_size(given.std, "std", allow_zero=True), as_size(given.length, "length")
    least, most = _SMOOTHNESS_RANGE
    if not least <= as_size(given.smoothness, "smoothness") <= most:
        raise InputError(f"smoothness must be between {least} and {most}")
    geometry, comm = space.mesh.geometry, space.mesh.comm
    nodes = geometry.x[:, : geometry.dim]
    lowest = np.min(comm.allgather(nodes.min(axis=0, initial=np.inf)), axis=0)
    highest = np.max(comm.allgather(nodes.max(axis=0, initial=-np.inf)), axis=0)
    points = space.tabulate_dof_coordinates()[:, : geometry.dim]
    field = MaternField(points, (lowest, highest), length, given.smoothness)

    @lru_cache(maxsize=int(_KEPT_BYTES / (points[:, 0].nbytes + 1000)) + 1)
    def drawn(columns: bytes) -> Reals:
        numbers = np.frombuffer(columns)
        return std * field.sample(numbers[:-1], numbers[-1])

    return lambda columns: drawn(columns.tobytes())
