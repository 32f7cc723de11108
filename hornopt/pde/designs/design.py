"""All parts of a PDE's design, as one vector of variables."""

import logging
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, SolverError
from hornopt.core.region import Region
from hornopt.fem.ranks import anywhere
from hornopt.optimize.constraints.scaling import first_reach
from hornopt.optimize.meshes import Strain
from hornopt.optimize.run.coordinates import MOST_SMALL
from hornopt.pde.checks import blaming
from hornopt.pde.definition import Field, Parameter, Shape
from hornopt.pde.designs.boundary import BoundaryLoad, Pushes, Slides
from hornopt.pde.designs.distortion import penalty
from hornopt.pde.designs.field import FieldPart
from hornopt.pde.designs.moving_mesh import MovingMesh
from hornopt.pde.designs.parameter import ConstantPart
from hornopt.pde.designs.part import DesignPart
from hornopt.pde.designs.per_step import PerStep
from hornopt.pde.designs.shape import ModeShape, ShapePart
from hornopt.pde.forms.derivatives import NO_SLOPE, has_no_slope
from hornopt.pde.forms.dofs import entries
from hornopt.pde.forms.twins import Twins

log = logging.getLogger(__name__)

Carry = Callable[[MovingMesh], Mapping[str, ShapePart]]  # the shapes of a design, on a new mesh

_MOST_STRETCH, _MOST_STRETCH_OF_FIELDS = 10.0, 1.1
_FREE_STRAIN = 3.0  # has no penalty, unless that must place the nodes along a boundary
_ROUNDING = 1e-12  # of the start's size, by which interpolation may have put it outside the bounds


class Design:
    """The parts in the order of the user's `design`, whose variables follow each other.

    `durations` are the shares of the steps in time, if there are any. On a new mesh, `carry` gives
    the shapes. The slides of boundaries come last, under names that end in ".slide".

    Attributes
    ----------
    parts, places
        By their names: each part, and where its variables are in the vector.
    start, region
        The vector that the user's objects held at first, and its bounds.
    shapes, per_step
        The parts that move the mesh, and those that change with each step, by their names.
    moving
        The mesh, if a shape moves it. Else None.
    """

    def __init__(
        self, given: Mapping[str, Any], twins: Twins, durations: Reals, carry: Carry | None = None
    ) -> None:
        self._comm = twins.mesh.comm
        self.moving = MovingMesh(twins.mesh) if carry else None
        carried = carry(self.moving) if carry and self.moving else {}
        self.parts: dict[str, DesignPart] = {}
        for name, each in given.items():
            with blaming(f"the design '{name}'"):
                part = self.parts[name] = carried.get(name) or self._part(each, twins, durations)
                _check_start(part)
        self._stated, self._stated_size = [*given], sum(p.start.size for p in self.parts.values())
        for name, part in list(self.parts.items()):
            if isinstance(part, Pushes) and part.may_slide and f"{name}.slide" not in given:
                self.parts[f"{name}.slide"] = Slides(part)
        self.parts |= carried
        self._lay_out()
        self._applied: dict[str, Reals] = {}
        self._assigned: dict[str, tuple[Any, Any]] = {}

    def _lay_out(self) -> None:
        size = 0
        self.places: dict[str, slice] = {}
        for name, part in self.parts.items():
            is_unsided = isinstance(part, Pushes) and not part.motion.facets.has_direction
            if is_unsided and f"{name}.slide" not in self.parts:
                raise InputError(
                    f"the design '{name}': its boundary includes interior facets, where the "
                    "direction of the normal displacement is ambiguous; give the cells on one side "
                    "of these facets as inside="
                )
            self.places[name] = slice(size, size := size + part.start.size)
        start, lower, upper = (
            np.concatenate([getattr(part, key) for part in self.parts.values()])
            for key in ("start", "lower", "upper")
        )
        self.start, self.region = start.clip(lower, upper), Region(lower, upper)
        self.shapes = {k: part for k, part in self.parts.items() if isinstance(part, ShapePart)}
        self.per_step = {k: part for k, part in self.parts.items() if isinstance(part, PerStep)}

    @property
    def has_slides(self) -> bool:
        """Whether the nodes of a boundary can move along it."""
        return self.start.size > self._stated_size

    def lacks_slides(self, size: int) -> bool:
        """Whether a vector of this size has all variables but the slides."""
        return self.has_slides and size == self._stated_size

    def completed(self, x: Reals) -> Reals:
        """The same vector, with slides of 0 if it lacks those."""
        return np.pad(x, (0, self.start.size - x.size)) if self.lacks_slides(x.size) else x

    def drop_slides(self) -> None:
        """Do without them, for what is stated of the other variables alone. Nothing has moved."""
        if self.has_slides:
            start, self.parts = self.start, {name: self.parts[name] for name in self._stated}
            self._lay_out()
            self.start = start[: self._stated_size]
            for name in ("names", "metric", "reach"):
                vars(self).pop(name, None)

    def _part(self, given: Any, twins: Twins, durations: Reals) -> DesignPart:
        if isinstance(given, Parameter | Field):
            if given.per_step and not durations.size:
                raise InputError(
                    "per_step=True requires a time-dependent PDE; give the PDE steps=Steps(times)"
                )
            steps = durations.size if given.per_step else None
            part: DesignPart = (
                FieldPart(given, twins)
                if isinstance(given, Field)
                else ConstantPart(given, twins, steps)
            )
            return PerStep(part, durations) if given.per_step else part
        if not isinstance(given, Shape):
            raise InputError(f"it must be a Parameter, Field or Shape, not {type(given).__name__}")
        if given.mesh is not twins.mesh:
            raise InputError("a Shape must be defined on the same mesh as the state")
        self.moving = self.moving or MovingMesh(twins.mesh)
        is_boundary = given.modes is None and given.boundary is not None
        return (Pushes if is_boundary else ModeShape)(given, self.moving)

    @cached_property
    def names(self) -> list[str]:
        """Of the variables: a part's own name, with an index if it has several."""
        return [
            f"{name}[{i}]" if part.start.size > 1 else name
            for name, part in self.parts.items()
            for i in range(part.start.size)
        ]

    @cached_property
    def reach(self) -> Reals:
        """The first move of each variable of a boundary that slides freely; NaN for the others."""
        found = np.full(self.start.size, np.nan)
        for name, part in self.parts.items():
            if isinstance(part, BoundaryLoad) and part.motion in self._sliding():
                found[self.places[name]] = np.float32(part.reach)  # however it is shared out
        return np.where(np.isinf(self.region.width), found, np.nan)

    def _sliding(self) -> list[Any]:
        return [part.motion for part in self.parts.values() if isinstance(part, Slides)]

    @cached_property
    def metric(self) -> Reals | None:
        """The weights of the search's norm; None for a few constants and modes.

        A field is measured by its mean square, and each part against its own scale.
        """
        parts = self.parts.values()
        if self.start.size <= MOST_SMALL and all(part.shares is None for part in parts):
            return None
        weights, reaches = [], first_reach(self.start, self.region)
        reaches = np.where(np.isnan(self.reach), reaches, self.reach)
        for part, place in zip(parts, self.places.values(), strict=True):
            squares = reaches[place] ** 2
            if part.shares is None or not part.is_field:
                shares = 1 if part.shares is None else part.shares
                weights.append(shares / np.where(squares, squares, 1))
            else:
                weights.append(part.shares / (part.shares @ squares or 1))
        # In single precision they are the same however the mesh is shared out.
        whole = np.concatenate(weights)
        return (whole / whole.max()).astype(np.float32).astype(float).clip(np.finfo("f").tiny)

    def apply(self, x: Reals) -> None:
        """Let the forms read this design.

        Raises
        ------
        SolverError
            If it tangles the mesh.
        """
        moved = []
        for name, part in self.parts.items():
            if not np.array_equal(own := x[self.places[name]], self._applied.get(name, ())):
                self._applied.pop(name, None)
                part.apply(own)
                moved += [name] * isinstance(part, ShapePart)
                self._applied[name] = own.copy()
        if self.moving and moved:
            unchecked = {name: self._applied.pop(name) for name in moved}
            self.moving.refuse_if_tangled()
            self._applied |= unchecked

    def strain(self, x: Reals) -> Strain:
        """That of the mesh at this design."""
        assert self.moving is not None
        try:
            self.apply(x)
        except SolverError as error:
            return Strain(np.inf, np.inf, np.zeros(x.size), str(error))
        energy = self.moving.energy(self.free_strain)
        value, forces = penalty(energy)
        gradient = self.by_nodes(forces.ravel()) if value else np.zeros(x.size)
        return Strain(energy.worst, value, gradient)

    @property
    def free_strain(self) -> float:
        """The strain up to which there is no penalty."""
        return 1.0 if self.has_slides else _FREE_STRAIN

    def displacement(self, x: Reals) -> Reals:
        """The local array of what the shapes of this design add up to. It moves no node."""
        return np.sum([v.displacement(x[self.places[k]]) for k, v in self.shapes.items()], axis=0)

    def by_nodes(self, local: Reals) -> Reals:
        """The transpose of `displacement`, for a local gradient."""
        gradient = np.zeros(self.start.size)
        for name, part in self.shapes.items():
            gradient[self.places[name]] = part.gradient(local)
        return gradient

    def apply_per_step(self, x: Reals) -> None:
        """As `apply`, for the parts of which the user's objects can hold one step only."""
        for name, part in self.per_step.items():
            part.apply(x[self.places[name]])

    def add_gradient(
        self, gradient: Reals, local: Mapping[Any, Reals], names: Iterable[str], step: int = 0
    ) -> None:
        """Add these parts' shares to a `gradient`; of a part per step, that of this `step`.

        `local` has the derivatives by what the forms read, for each part's target.

        Raises
        ------
        SolverError
            If one is not finite.
        """
        for name in (name for name in names if self.parts[name].target in local):
            if anywhere(self._comm, has_no_slope(own := local[self.parts[name].target])):
                raise SolverError(
                    f"the gradient with respect to the design '{name}' is not finite. {NO_SLOPE}"
                )
            found = self.parts[name].gradient(own)
            gradient[self.places[name]].reshape(-1, found.size)[step] += found

    def stretches_in_words(self, x: Reals, fields: list[str]) -> str:
        """Sentences, if this design stretches the cells, or these random fields, too much."""
        if not self.moving:
            return ""
        self.apply(x)
        (worst, usual), sentences = self.moving.stretches(), []
        if worst > _MOST_STRETCH:
            sentences.append(
                f"The shape stretches a cell {worst:.0f} times as much in one direction as in "
                "another, so the outputs may be inaccurate."
            )
        if fields and usual > _MOST_STRETCH_OF_FIELDS:
            sentences.append(
                f"The random field '{fields[0]}' moves with the mesh nodes, so the shape has "
                f"changed its correlation length by a factor of about {usual:.2g}, which also "
                "changes the risk. Write the final mesh to a file, then estimate the risk or "
                "optimise again on that mesh."
            )
        for sentence in sentences:
            log.warning("%s", sentence)
        return "".join(f" {each}" for each in sentences)

    def held(self) -> Reals:
        """The variables that the user's objects hold now."""
        found = []
        for name, part in self.parts.items():
            # What a smoothed field holds is not the variables that it was given.
            variables, held = self._assigned.get(name, (None, ()))
            found.append(variables if np.array_equal(now := part.held(), held) else now)
        return np.concatenate(found)

    def assign(self, x: Reals) -> None:
        """Put a design into the user's objects."""
        self.apply(x)
        for name, part in self.parts.items():
            if isinstance(part, ShapePart):
                part.assigned = x[self.places[name]].copy()
            else:
                if isinstance(part, PerStep):
                    part.apply(x[self.places[name]])  # which leaves the twin at the last step
                entries(part.thing)[:] = entries(part.twin)
                self._assigned[name] = x[self.places[name]].copy(), part.held()

    def give_back(self) -> None:
        """Return the mesh to the shape that was assigned last. The twins may change from now on."""
        for name, part in self.parts.items():
            if isinstance(part, ShapePart) and not np.array_equal(
                part.assigned, self._applied.get(name, ())
            ):
                part.apply(part.assigned)
        self._applied.clear()

    def close(self) -> None:
        """Free the solvers of filters and of the mesh's motion."""
        for part in self.parts.values():
            part.close()


def _check_start(part: DesignPart) -> None:
    if (part.lower > part.upper).any():
        raise InputError("its lower bound is above its upper bound")
    if not np.isfinite(part.start).all():
        raise InputError("some of its start values are not finite")
    # Where the bounds are equal they say what the field is to be, whatever it holds.
    misses = (abs(part.start.clip(part.lower, part.upper) - part.start))[part.lower < part.upper]
    if (misses > _ROUNDING * abs(part.start).max()).any():
        origin = (
            "a shape starts at 0, so its bounds must include 0"
            if isinstance(part, ShapePart)
            else (
                "the start is the current value of the Function or Constant, so change that value "
                "or the bounds"
            )
        )
        raise InputError(f"its start is outside its bounds, by {misses.max():.3g}; {origin}")
