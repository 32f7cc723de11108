"""The smoothing filter of Lazarov and Sigmund (2011): z - r²Δz = x, with an insulated boundary."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.fem.linear.option_scope import OptionScope
from hornopt.fem.petsc_options import SolverChoice
from hornopt.pde.forms import assembly
from hornopt.pde.forms.dofs import Dofs
from hornopt.pde.matrices.jacobian import Jacobian
from hornopt.pde.matrices.layout import MatrixLayout

_MOST_DIRECT_IN_3D = 20_000  # unknowns
_TOLERANCE = 1e-12  # of the iterative solver beyond that


class HelmholtzFilter:
    """z = T A⁻¹ Tᵀ M x, which keeps constants and the integral.

    M is the field's lumped mass, T takes P1 to the field's space, and A = r²K + diag(Tᵀ M 1). With
    lumped masses, z stays within the bounds of x unless the mesh has very obtuse cells.
    """

    def __init__(self, space: Any, radius: float) -> None:
        element, mesh = space.ufl_element(), space.mesh
        if element.degree != (0 if element.discontinuous else 1):
            raise InputError("smoothing needs a function with P1 or DG0 elements")
        self._block, self._field = space.dofmap.index_map_bs, Dofs.of(space)
        linear = fem.functionspace(mesh, ("Lagrange", 1))
        self._dofs, nodes = Dofs.of(linear), self._field.owned // self._block
        volumes = ufl.TestFunction(space)
        first = volumes[(0,) * len(volumes.ufl_shape)] if volumes.ufl_shape else volumes
        masses = assembly.LinearForm(first * ufl.dx, "the smoothing filter")()
        self._masses = self._field.summed(masses)[:: self._block]
        self._to_field = _transfer(space, linear)[:nodes]

        gradients = ufl.grad(ufl.TrialFunction(linear)), ufl.grad(ufl.TestFunction(linear))
        stiffness = ufl.inner(*gradients) * ufl.dx
        layout = MatrixLayout(linear, stiffness, "the smoothing filter")
        values = radius**2 * layout.assemble([layout.compile(stiffness)])
        values[layout.pattern.diagonal] += self._dofs.summed(self._to_field.T @ self._masses)
        is_large = mesh.topology.dim == 3 and layout.pattern.size > _MOST_DIRECT_IN_3D
        choice = SolverChoice("gmres" if is_large else "lu", _TOLERANCE, options=None)
        self._system = Jacobian(layout, OptionScope(choice))
        self._system.set(values)

    def __call__(self, local: Reals) -> Reals:
        """The smooth field's local array, from that of the variables."""
        weighted = self._masses[:, None] * local[: self._field.owned].reshape(-1, self._block)
        return self._field.with_ghosts(self._spread(weighted).ravel())

    def transposed(self, owned: Reals) -> Reals:
        """The gradient by the owned variables, from that by the smooth field's owned values."""
        return (self._masses[:, None] * self._spread(owned.reshape(-1, self._block))).ravel()

    def _spread(self, columns: Reals) -> Reals:
        """T A⁻¹ Tᵀ, for each component."""
        loads = (self._dofs.summed(self._to_field.T @ each) for each in columns.T)
        solutions = (self._dofs.with_ghosts(self._system.solve(each[None])[0]) for each in loads)
        return np.array([self._to_field @ each for each in solutions]).T

    def close(self) -> None:
        """Free the solver."""
        self._system.close()


def _transfer(space: Any, linear: Any) -> sparse.csr_array:
    """T on the local nodes: the same vertex for P1, and the mean of a cell's vertices for DG0."""
    rows, columns = np.broadcast_arrays(space.dofmap.list, linear.dofmap.list)
    sizes = [Dofs(each.dofmap.index_map, 1).size for each in (space, linear)]
    counts = sparse.csr_array((np.ones(rows.size), (rows.ravel(), columns.ravel())), tuple(sizes))
    return sparse.csr_array(sparse.diags_array(1 / counts.sum(axis=1)) @ counts)
