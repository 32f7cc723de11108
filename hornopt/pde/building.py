"""Calls a user's `build` on each group of ranks."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from hornopt.core.errors import HornoptError, InputError
from hornopt.fem.compat import keeping_signal_handlers, require_dolfinx
from hornopt.parallel.team import Team
from hornopt.pde.build_warnings import recording_warnings
from hornopt.robust.simulation.function_model import described

if TYPE_CHECKING:
    from hornopt.pde.simulation import Simulation

_SAME = 1e-8  # of a sum over the mesh
_WITHOUT_GZIP = (
    "If the file is compressed (meshio compresses XDMF by default), the installed HDF5 library may "
    "lack gzip support. Write the file with meshio.write(..., compression=None), or read the .msh "
    "file directly"
)


def stated_pde(build: Callable[[], Any]) -> Any:
    """What a user's function returns; any error of its own becomes an `InputError`."""
    try:
        with keeping_signal_handlers():  # which gmsh resets
            return build()
    except HornoptError:
        raise
    except Exception as error:
        hint = f". {_WITHOUT_GZIP}" if "read HDF5 data" in str(error) else ""
        raise InputError(f"the PDE cannot be built: {described(error)}{hint}") from error


def build_simulation(build: Callable[[Any], Any], team: Team, ranks: int) -> "Simulation":
    """A rank's share of the PDE, on a group of up to so many `ranks`. Every rank must call this.

    Raises
    ------
    InputError
        If `build` fails, or what it states is faulty.
    InstallationError
        If DOLFINx is missing.
    """
    team.everywhere(require_dolfinx)
    from hornopt.pde.simulation import Simulation

    group = team.split(min(ranks, team.size))

    logged: set[str] = set()
    with recording_warnings(logged):
        simulation = team.everywhere(lambda: Simulation(stated_pde(lambda: build(group)), group))
    simulation.warnings |= logged
    # Groups that share out their meshes differently may round differently.
    design = simulation.design
    start, region, metric = team.once(lambda: (design.start, design.region, design.metric))

    own = simulation.fingerprint()
    first = team.once(lambda: own)

    def adopt() -> None:
        if own.shape != first.shape or not np.allclose(own, first, _SAME, 0, equal_nan=True):
            raise InputError(
                "build() creates different meshes or coefficients on different MPI ranks. Make "
                "them the same on all ranks, for example by seeding any random numbers"
            )
        design.start, design.region, design.metric = start, region, metric

    team.everywhere(adopt)
    return simulation
