"""The matrix that takes a design to the variables of the same PDE on other meshes or steps.

A field is carried by a transport plan W between neighbouring nodes, whose rows and columns add up
to the nodes' masses on the two meshes. So constants, bounds and integrals are kept, and a gradient
comes back as a smooth field, where interpolation would bring it back as spikes.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial

from hornopt.core.arrays import TINY, Reals
from hornopt.core.errors import InputError
from hornopt.pde.designs.design import Design
from hornopt.pde.designs.part import Nodes
from hornopt.pde.designs.per_step import PerStep

_SAME_PLACE = 1e-9  # of the extent of the nodes
_FAINT = 0.02  # the least weight of a neighbour, which keeps the plan connected
_BALANCINGS = 30  # of Sinkhorn's iteration; more would only spread out a mismatch of the domains


class Layout(NamedTuple):
    """A part of a design: its kind, its size in one step, its nodes, and the steps' shares."""

    kind: str
    size: int
    nodes: Nodes | None
    durations: Reals


def layouts_of(design: Design) -> dict[str, Layout]:
    """Each part's, by its name. All ranks of the mesh must call this."""
    found = {}
    for name, whole in design.parts.items():
        is_per_step = isinstance(whole, PerStep)
        part, durations = (
            (whole.part, whole.durations) if isinstance(whole, PerStep) else (whole, [1])
        )
        kind = type(part).__name__ + " per step" * is_per_step
        found[name] = Layout(kind, part.start.size, part.nodes(), np.array(durations, float))
    return found


def transfer(true: dict[str, Layout], cheap: dict[str, Layout]) -> sparse.csr_array | None:
    """It has a row for each of the `cheap` variables. None if they are the same as the `true` ones.

    Raises
    ------
    InputError
        If the two designs have other parts.
    """
    if list(true) != list(cheap):
        raise InputError(
            f"its design has the parts {', '.join(cheap)}, but the true model's design has "
            f"{', '.join(true)}; give both models the same parts, in the same order"
        )
    blocks = []
    for (name, ours), theirs in zip(true.items(), cheap.values(), strict=True):
        shapes = [(e.kind, e.nodes.components if e.nodes else e.size) for e in (ours, theirs)]
        if shapes[0] != shapes[1]:
            raise InputError(
                f"its design '{name}' differs from the true model's in kind or in the number of "
                "components; the two models may differ only in their meshes and time steps"
            )
        in_space = sparse.eye_array(ours.size)
        if ours.nodes and theirs.nodes:
            in_space = sparse.kron(_in_space(ours.nodes, theirs.nodes), np.eye(shapes[0][1]))
        blocks.append(sparse.kron(_in_time(ours.durations, theirs.durations), in_space))
    whole = sparse.csr_array(sparse.block_diag(blocks))
    whole.eliminate_zeros()
    is_same = whole.shape[0] == whole.shape[1] == whole.nnz and (whole.diagonal() == 1).all()
    return None if is_same else whole


def _in_time(true: Reals, cheap: Reals) -> sparse.sparray:
    """Each cheap step gets the mean over its time."""
    if true.shape == cheap.shape and np.allclose(true, cheap):
        return sparse.eye_array(true.size)
    ends = [np.cumsum(each)[:-1] / each.sum() for each in (cheap, true)]
    edges = np.unique([0, *ends[0], *ends[1], 1])
    places = tuple(np.searchsorted(each, (edges[1:] + edges[:-1]) / 2) for each in ends)
    return _with_unit_rows(sparse.csr_array((np.diff(edges), places), (cheap.size, true.size)))


def _in_space(true: Nodes, cheap: Nodes) -> sparse.sparray:
    shape, extent = (len(cheap.points), len(true.points)), np.ptp(true.points, axis=0).max()
    if shape[0] == shape[1] and abs(true.points - cheap.points).max() <= _SAME_PLACE * extent:
        return sparse.eye_array(shape[0])
    plan = _neighbours(true, cheap).T + _FAINT * _neighbours(cheap, true)  # none is left out
    by_cheap, by_true = np.ones(shape[0]), np.ones(shape[1])
    for _ in range(_BALANCINGS):
        by_cheap = cheap.shares / (plan @ by_true)
        by_true = true.shares / (by_cheap @ plan)
    return _with_unit_rows(plan @ sparse.diags_array(by_true))


def _neighbours(own: Nodes, others: Nodes) -> sparse.csr_array:
    """For each of the `own` nodes, weights that fall to 0 at the next of the nearest `others`."""
    count, shape = (
        min(2**own.dimension + 1, len(others.points)),
        (len(own.points), len(others.points)),
    )
    distances, places = spatial.KDTree(others.points).query(own.points, [*range(1, count + 1)])
    weights = 1 + _FAINT - distances / (distances[:, -1:] + TINY)
    rows = np.repeat(np.arange(shape[0]), count)
    return _with_unit_rows(sparse.csr_array((weights.ravel(), (rows, places.ravel())), shape))


def _with_unit_rows(matrix: sparse.sparray) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(1 / matrix.sum(axis=1)) @ matrix)
