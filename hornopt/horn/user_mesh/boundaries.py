"""Which curves of a user's mesh are the inlet, the radiation boundary and the lined walls."""

from typing import NamedTuple


class Boundaries(NamedTuple):
    """Tags by name or number; all other walls are rigid. With no `radius`, R is measured."""

    inlet: str
    radiation: str
    walls: list[str]
    radius: float | None
