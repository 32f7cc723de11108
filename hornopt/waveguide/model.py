"""The waveguide as a model. A sample is the temperature, and then the wall's ξ."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.fem.compat import require_fenicsx
from hornopt.fem.petsc_options import SolverChoice
from hornopt.robust.simulation.model import Model, Offers, Outputs, Wanted
from hornopt.waveguide.axisymmetric.air import check_outline
from hornopt.waveguide.axisymmetric.mesh import AirMesh
from hornopt.waveguide.axisymmetric.radiation import Response
from hornopt.waveguide.case import WaveguideCase
from hornopt.waveguide.cost import sound_speed, wave_numbers
from hornopt.waveguide.ripple import RIPPLES

if TYPE_CHECKING:
    from hornopt.waveguide.axisymmetric.radiator import Radiator, Slopes

_Found = dict[str, tuple[float, Reals | None]]  # outputs by name, each with any gradient

_LATTICES = (0.05, 0.006)  # their steps, as shares of each variable
_KEPT_MESHES = 4
_ABSOLUTE_ZERO = -273.0  # °C, rounded up so that the speed of sound stays positive
_K_MARGIN = 1.1  # times the k that was meshed for, up to which the mesh still serves


class WaveguideModel(Model):
    """The waveguide's outputs on one solver, on meshes whose nodes follow the design.

    Which mesh serves a sample depends on that sample and design alone. So neither the ranks, nor
    earlier calls, nor a resumed run can change a result. The design is snapped to a lattice, that
    outline is meshed, and the nodes move to the true one. If the cells are too distorted, a finer
    lattice is tried, and at last the outline itself.
    """

    def __init__(self, case: WaveguideCase, choice: SolverChoice) -> None:
        require_fenicsx()
        self._case, self._shape, self._cost = case, case.shape, case.searched_cost
        self._choice, self._dome = choice, case.geometry.dome_height
        self._nominal = case.random_inputs.nominal
        self.offers = Offers(
            has_gradient=True,
            has_adjoint=True,
            is_repeatable=True,
            accuracy=1e-2,  # another gmsh makes another mesh
            fixed_outputs=case.fixed_outputs,
            metric=case.metric,
        )
        self._k = case.highest_wave_number
        self._radiators: dict[bytes, Radiator] = {}

    def _references(self, design: Reals, errors: Reals) -> Iterator[Reals]:
        for share in _LATTICES:
            near = self._shape.outline(self._shape.profile.snapped(design, share), 0 * errors)
            if near.tobytes() in self._radiators or _is_sound(near, self._dome):
                yield near
        yield self._shape.outline(design, errors)

    def _radiator(self, design: Reals, errors: Reals) -> "Radiator":
        from hornopt.waveguide.axisymmetric.radiator import Radiator

        check_outline(outline := self._shape.outline(design, errors), self._dome)
        for reference in self._references(design, errors):
            key = reference.tobytes()
            found = self._radiators.pop(key, None) or Radiator(
                AirMesh(reference, self._k, will_move=True, dome=self._dome), self._choice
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
            raise InputError(
                f"{sample[0]:g} °C is far colder than inputs.temperature allows; widen the range "
                "of inputs.temperature"
            )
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
            found = self._costs(design, sample, wanted) | self._ripples(design, wanted)
        except InputError as error:  # no such horn can be made, so the optimiser must turn back
            return Outputs.failed(design, samples, wanted, str(error))
        return Outputs(
            {name: np.array([value]) for name, (value, _) in found.items()},
            {name: slopes[None] for name, (_, slopes) in found.items() if slopes is not None},
        )

    def _costs(self, design: Reals, sample: Reals, wanted: Wanted) -> _Found:
        """The cost and its terms, at this sample."""
        cost = self._cost
        if not cost.outputs.keys() & wanted.values:
            return {}
        k, errors = self._inputs(sample, cost.frequencies)
        slopes = {
            name: partial(cost.slopes, name) for name in cost.outputs if name in wanted.gradients
        }
        response, gradients = self._differentiated(design, k, errors, slopes)
        terms = cost.terms(response)
        return {
            name: (float(np.dot(factors, terms)), gradients.get(name))
            for name, factors in cost.outputs.items()
        }

    def _ripples(self, design: Reals, wanted: Wanted) -> _Found:
        """Those of the perfect wall at the middle temperature."""
        ripple, names = self._case.ripple, [name for name in RIPPLES if name in wanted.values]
        if not (ripple and names):
            return {}
        k, errors = self._inputs(self._nominal, ripple.frequencies)
        # A ripple's slopes at one frequency depend on all others, so its adjoint is a second pass.
        response = self._radiator(design, errors).respond(k)
        bounds = {name: ripple.bound(name, response) for name in names}
        slopes = {name: bounds[name][1] for name in names if name in wanted.gradients}
        gradients = self._differentiated(design, k, errors, slopes)[1] if slopes else {}
        return {name: (bound, gradients.get(name)) for name, (bound, _) in bounds.items()}

    def _differentiated(
        self, design: Reals, k: Reals, errors: Reals, slopes: Mapping[str, "Slopes"]
    ) -> tuple[Response, dict[str, Reals]]:
        radiator = self._radiator(design, errors)
        response, by_points = radiator.respond_with_gradients(k, list(slopes.values()))
        gradients = (self._shape.slopes(design, errors, each) for each in by_points)
        return response, dict(zip(slopes, gradients, strict=True))

    @override
    def close(self) -> None:
        while self._radiators:
            self._radiators.popitem()[1].close()


def _is_sound(outline: Reals, dome: float) -> bool:
    try:
        check_outline(outline, dome)
    except InputError:
        return False
    return True
