"""The waveguide as a model. A sample is the temperature, and then the wall's ξ."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.fem.compat import require_fenicsx
from hornopt.fem.petsc_options import SolverChoice
from hornopt.robust.model import COST, Model, Outputs, Wanted
from hornopt.waveguide.axisymmetric.air import check_outline
from hornopt.waveguide.axisymmetric.mesh import AirMesh
from hornopt.waveguide.axisymmetric.radiation import Response
from hornopt.waveguide.case import WaveguideCase
from hornopt.waveguide.cost import sound_speed, wave_numbers

if TYPE_CHECKING:
    from hornopt.waveguide.axisymmetric.radiator import Radiator

_LATTICES = (0.05, 0.006)  # their steps, as shares of each variable
_KEPT_MESHES = 4
_ABSOLUTE_ZERO = -273.0  # °C, rounded up so that the speed of sound stays positive
_K_MARGIN = 1.1  # times the k that was meshed for, up to which the mesh still serves


class WaveguideModel(Model):
    """The waveguide's cost on one solver, on meshes whose nodes follow the design.

    Which mesh serves a sample depends on that sample and design alone. So neither the ranks, nor
    earlier calls, nor a resumed run can change a result. The design is snapped to a lattice, that
    outline is meshed, and the nodes move to the true one. If the cells are too distorted, a finer
    lattice is tried, and at last the outline itself.
    """

    has_gradient = True

    def __init__(self, case: WaveguideCase, choice: SolverChoice) -> None:
        require_fenicsx()
        self._case, self._shape, self._cost = case, case.shape, case.searched_cost
        self._choice = choice
        self._k = case.highest_wave_number
        self._radiators: dict[bytes, Radiator] = {}

    def _references(self, design: Reals, errors: Reals) -> Iterator[Reals]:
        for share in _LATTICES:
            near = self._shape.outline(self._shape.profile.snapped(design, share), 0 * errors)
            if near.tobytes() in self._radiators or _is_sound(near):
                yield near
        yield self._shape.outline(design, errors)

    def _radiator(self, design: Reals, errors: Reals) -> "Radiator":
        from hornopt.waveguide.axisymmetric.radiator import Radiator

        check_outline(outline := self._shape.outline(design, errors))
        for reference in self._references(design, errors):
            key = reference.tobytes()
            found = self._radiators.pop(key, None) or Radiator(
                AirMesh(reference, self._k, will_move=True), self._choice
            )
            self._radiators[key] = found  # now the most recent
            if len(self._radiators) > _KEPT_MESHES:
                self._radiators.pop(next(iter(self._radiators))).close()
            if (points := found.mesh.points(outline)) is not None:
                break
        assert points is not None
        found.move(points)
        return found

    def _inputs(self, sample: Reals, frequencies: Reals) -> tuple[Reals, Reals]:
        """The wave numbers, and the amplitudes of the wall's error."""
        speed, xi = sound_speed(max(sample[0], _ABSOLUTE_ZERO)), sample[1:]
        if (k := wave_numbers(frequencies, speed)).max() > _K_MARGIN * self._k:
            raise InputError(f"{sample[0]:g} °C is far colder than inputs.temperature; widen that")
        return k, self._case.inputs.wall_error * np.sqrt(2 / max(xi.size, 1)) * xi

    def respond(self, design: Reals, sample: Reals) -> Response:
        """The response of a design at one sample, over the whole band."""
        k, errors = self._inputs(sample, self._case.frequencies)
        return self._radiator(design, errors).respond(k)

    @override
    def simulate(self, design: Reals, samples: Reals, wanted: Wanted, number: int) -> Outputs:
        (sample,) = samples
        try:
            self._case.check_rising(design)
            k, errors = self._inputs(sample, self._cost.frequencies)
            radiator = self._radiator(design, errors)
        except InputError as error:  # no such horn can be made, so the optimiser must turn back
            return Outputs.failed(design, samples, wanted, str(error))
        if not wanted.gradients:
            return Outputs({COST: np.array([self._cost(radiator.respond(k))])})
        response, by_points = radiator.respond_with_gradient(k, self._cost.slopes)
        slopes = self._shape.slopes(design, errors, by_points)
        return Outputs({COST: np.array([self._cost(response)])}, {COST: slopes[None]})

    @override
    def close(self) -> None:
        while self._radiators:
            self._radiators.popitem()[1].close()


def _is_sound(outline: Reals) -> bool:
    try:
        check_outline(outline)
    except InputError:
        return False
    return True
