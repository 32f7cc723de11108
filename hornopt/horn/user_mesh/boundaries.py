"""Which curves of a user's mesh are the inlet, the radiation boundary and the lined walls."""

from typing import NamedTuple


class Boundaries(NamedTuple):
    """The physical curves of a mesh, each by name or number. All other boundaries are rigid.

    Attributes
    ----------
    inlet, radiation
        Where the wave comes in, and where the radiation condition holds.
    walls
        The walls that have an impedance.
    radius
        R of the radiation condition, or None to measure it on the mesh.
    """

    inlet: str
    radiation: str
    walls: list[str]
    radius: float | None
