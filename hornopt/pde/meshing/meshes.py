"""The mesh that a user has built, those that take its place, and which one a design gets.

The variables of a shape always belong to the first mesh. So a new mesh changes the outputs a little
and the design not at all, and a search goes on with what it has learnt.
"""

import gc
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, SolverError
from hornopt.fem.compat import release_forms
from hornopt.fem.ranks import anywhere
from hornopt.optimize.meshes import Strain
from hornopt.parallel.team import Team
from hornopt.pde.designs.distortion import Distortion, Folding, penalty
from hornopt.pde.meshing.anew import NewMesh, meshed_anew
from hornopt.pde.meshing.rebuilding import check_rebuild, rebuilt
from hornopt.pde.meshing.skeleton import Skeleton, skeleton_of
from hornopt.pde.meshing.tags import tags_of
from hornopt.pde.meshing.whole import WholeMesh
from hornopt.pde.simulation import Simulation

log = logging.getLogger(__name__)

_WORN = 5.0  # the strain of the worst cell, above which a new mesh is made
_RETRY = 2.0  # times that at which the last try has failed


class Placed(NamedTuple):
    """A simulation that serves the designs near one. Unless it is the first, it has a new mesh."""

    near: Reals
    simulation: Simulation
    mesh: NewMesh | None = None
    anchor: Reals | None = None


class PDEMeshes:
    """The `Meshes` of a PDE. Without a shape and a `rebuild`, there is only the first. Close it.

    Attributes
    ----------
    first
        The simulation of what `build` has returned.
    held
        The one whose objects hold the design that was assigned last.
    live
        Those that are still needed, and have not been closed.
    renewals
        How many new meshes the present run has had.

    Raises
    ------
    InputError
        If the PDE's `tags` or `rebuild` are faulty.
    """

    def __init__(self, first: Simulation, team: Team) -> None:
        self.first, self.held, self._team, self.renewals = first, first, team, 0
        self.live, self._on_change = [first], lambda: None
        # One for the design in hand, or for a run's start; and one for a run's latest new mesh.
        self._serving = [Placed(first.design.start, first)]
        self._replaced: list[Placed] = []  # for `revert`
        self._answer: Placed | None = None  # of the last run
        self._has_tried_rebuild = False
        self._limit, self._warned = _WORN, set[str]()
        self._latest: tuple[Simulation, Reals, Strain] | None = None
        self._tags = team.everywhere(lambda: tags_of(first.pde, first.forms))
        self.can_renew = first.pde.rebuild is not None
        if self.can_renew:
            team.everywhere(lambda: check_rebuild(first.pde, bool(first.design.moving)))
            team.everywhere(lambda: self.skeleton)
            self._constants, self._functions = ([a.copy() for a in own] for own in first.data())

    @cached_property
    def whole(self) -> WholeMesh:
        """The first mesh."""
        return WholeMesh(self.first.design, self._tags)

    @cached_property
    def skeleton(self) -> Skeleton:
        """That of the first mesh."""
        return skeleton_of(self.whole)

    @property
    def reach(self) -> Reals:
        """How far to move each variable at first; NaN where the mesh does not say."""
        return self.first.design.reach

    # Which mesh a design gets.

    def at(self, design: Reals) -> Simulation:
        """The simulation that serves this design. No other rank need ask."""
        return self._nearest(design).simulation

    def _nearest(self, design: Reals) -> Placed:
        first = self.first.design

        def distance(placed: Placed) -> float:
            return sum(np.sum((design - placed.near)[first.places[k]] ** 2) for k in first.shapes)

        return min(reversed(self._serving), key=distance) if self._serving[1:] else self._serving[0]

    def keep_answer(self, design: Reals) -> None:
        """Let a run's answer keep its mesh, however worn."""
        self._answer = self._nearest(design)._replace(near=design.copy())

    def prepare(self, design: Reals) -> None:
        """Take the first mesh if it suits this design, or else a known one, or else a new one."""
        if not self.can_renew or np.array_equal(design, self._serving[0].near):
            return None
        if self._answer and np.array_equal(design, self._answer.near):
            return self._serve([self._answer])
        known = [Placed(design, self.first), *filter(None, [self._answer, *self._serving])]
        strains = [self._strain_on(each.simulation, design).worst for each in known]
        suitable = (each for each, strain in zip(known, strains, strict=True) if strain <= _WORN)
        found = next(suitable, None) or self._new(design) or known[np.argmin(strains)]
        return self._serve([found._replace(near=design.copy())])

    def takes_first(self, design: Reals) -> bool:
        """Whether any job would simulate this design on the first mesh."""
        if not self.can_renew:
            return True
        return self.at(design) is self.first and self.strain(design).worst <= _WORN

    def _serve(self, serving: list[Placed], replaced: Sequence[Placed] = ()) -> None:
        """Let these serve from now on, and free what is no longer needed."""
        self._serving, self._replaced, self._latest, self._limit = serving, [*replaced], None, _WORN
        placed = filter(None, [*serving, *replaced, self._answer])
        wanted = [self.first, self.held, *(each.simulation for each in placed)]
        for simulation in (each for each in self.live if each not in wanted):
            simulation.design.close()
            release_forms()
            gc.collect()  # a long run must not gather its old meshes
        self.live = list(dict.fromkeys(wanted))
        self._on_change()

    # A run.

    def begin(self, start: Reals, stored: Any, on_change: Callable[[], None]) -> None:
        """Take the meshes of a run, or those that it has `stored`. Call back on each new one."""
        self._on_change, self.renewals = on_change, stored["renewals"] if stored else 0
        if not stored:
            self._try_rebuild()
            self.prepare(start)
            return self._serve(self._serving[:1])
        if not self.can_renew:
            raise InputError(
                "this run has remeshed, so to resume it the PDE needs the same rebuild= function "
                "as before"
            )
        serving = [
            self._placed(NewMesh(*mesh), anchor)._replace(near=near)
            if mesh
            else Placed(near, self.first)
            for near, mesh, anchor in stored["serving"]
        ]
        return self._serve(serving)

    def _try_rebuild(self) -> None:
        """Raise the `InputError` of a faulty one before any simulation, and not hours later."""
        if self.can_renew and not self._has_tried_rebuild:
            with suppress(SolverError):  # another shape may be easier to mesh
                self._placed(self.new_mesh(start := self.first.design.start), start)
            self._has_tried_rebuild = True

    def stored(self) -> Any:
        """What a snapshot keeps: the new meshes themselves, since gmsh may not repeat them."""
        if all(each.mesh is None for each in self._serving):
            return None
        serving = [(each.near, each.mesh, each.anchor) for each in self._serving]
        return {"renewals": self.renewals, "serving": serving}

    def is_worn(self, design: Reals) -> bool:
        """Whether the cells are poor at this design, and a new mesh may be had."""
        return self.can_renew and self.strain(design).worst > self._limit

    def renew(self, design: Reals) -> bool:
        """Mesh this shape anew, for all designs but those near the start. False if that fails."""
        if new := self._new(design):
            self._serve([self._serving[0], new], self._serving)
            self.renewals += 1
        else:
            self._limit = _RETRY * self.strain(design).worst
        return new is not None

    def revert(self) -> None:
        """Go back to the mesh that the latest has replaced."""
        design, self.renewals = self._serving[-1].near, self.renewals - 1
        self._serve(self._replaced)
        self._limit = _RETRY * max(self.strain(design).worst, _WORN)

    # New meshes.

    def new_mesh(self, design: Reals) -> NewMesh:
        """That of this shape, which the root makes for all. Raises as `meshed_anew` does."""
        whole, skeleton = self._team.everywhere(lambda: (self.whole, self.skeleton))
        displacement = whole.gathered(self.first.design.displacement(design))
        return self._team.once(lambda: meshed_anew(whole, skeleton, displacement))

    def _new(self, design: Reals) -> Placed | None:
        """The PDE on a new mesh of this shape; or None, with a warning of the cause."""
        try:
            self._team.everywhere(self._refuse_changed_functions)
            return self._placed(self.new_mesh(design), design.copy())
        except (InputError, SolverError) as error:
            if (cause := str(error)) not in self._warned:
                self._warned.add(cause)
                log.warning(f"The shape could not be remeshed: {cause}.")
            return None

    def _placed(self, mesh: NewMesh, anchor: Reals) -> Placed:
        new = self._team.everywhere(lambda: rebuilt(self.first, self.whole, mesh, anchor))
        self.live.append(new)
        _assign(new.data()[0], self._constants)
        new.borrow()
        return Placed(anchor, new, mesh, anchor)

    def _refuse_changed_functions(self) -> None:
        pairs = zip(self.first.data()[1], self._functions, strict=True)
        if anywhere(self.first.comm, [not np.array_equal(*each, equal_nan=True) for each in pairs]):
            raise InputError(
                "a Function was changed after build() returned, and rebuild() would lose that "
                "change; make the change inside build()"
            )

    # The user's objects.

    @contextmanager
    def borrowing(self) -> Iterator[bool]:
        """A block of simulations, which is told whether the user has changed an operator."""
        if self.can_renew:  # a constant that the user has changed on one mesh holds on all
            held = zip(self._constants, *(each.data()[0] for each in self.live), strict=True)
            for known, *copies in held:
                known[...] = next((c for c in copies if not np.array_equal(c, known)), known)
                _assign(copies, [known] * len(copies))
        has_changed = [each.borrow() for each in self.live]
        self._latest = None
        try:
            yield any(has_changed)
        finally:
            for each in self.live:
                each.give_back()

    def close(self) -> None:
        """Free the solvers of all meshes' motions."""
        for each in self.live:
            each.design.close()
        release_forms()

    # The strain.

    def strain(self, design: Reals) -> Strain:
        """That of the mesh on which this design would be simulated."""
        return self._strain_on(self.at(design), design)

    def _strain_on(self, simulation: Simulation, design: Reals) -> Strain:
        """All ranks take the root's, since groups of other sizes round otherwise."""
        latest = self._latest
        if not (latest and latest[0] is simulation and np.array_equal(latest[1], design)):
            found = simulation.design.strain(design)
            if simulation is not self.first and math.isfinite(found.worst):
                energy, gradient = self._skeleton_penalty(design)
                found = Strain(found.worst, found.energy + energy, found.gradient + gradient)
            self._latest = latest = simulation, design.copy(), self._team.once(lambda: found)
        return latest[2]

    @cached_property
    def _skeleton_measures(self) -> tuple[Distortion, Folding]:
        skeleton, built = self.skeleton, self.whole.points
        return Distortion.of_simplices(skeleton.nodes, built), Folding(skeleton.hinges, built)

    def _skeleton_penalty(self, design: Reals) -> tuple[float, Reals]:
        """A new mesh has no strain, but the skeleton's vertices must neither crowd nor fold."""
        first, whole = self.first.design, self.whole
        points = whole.points + whole.gathered(first.displacement(design))
        energies = (each.energy(points, first.free_strain) for each in self._skeleton_measures)
        values, forces = zip(*map(penalty, energies), strict=True)
        return sum(values), first.by_nodes(whole.numbering.shared_out(np.sum(forces, 0).ravel()))


def _assign(arrays: list[np.ndarray], values: list[np.ndarray]) -> None:
    for array, value in zip(arrays, values, strict=True):
        array[...] = value
