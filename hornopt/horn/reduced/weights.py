"""The closed-form weights that make the operator a sum of fixed matrices.

On a macro-triangle with shear s and stretch d, both linear in the design, the moved mesh has

    K = d Kxx - s (Kxy + Kyx) + (1 + s²)/d Kyy,    M = d M,

and each wall section's boundary mass scales with its length. Collecting the linear parts leaves:

    K: 1, each b_i, and (1 + s²)/d - 1 for each macro-triangle that moves
    M: 1, each b_i
    inlet and circle: 1
    each wall: 1 for the duct, and the relative length of each section
"""

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.horn.mesh.motion import HornMesh


class AffineWeights:
    """The weights of the operator's fixed terms, as functions of the design.

    Parameters
    ----------
    mesh
        The reference mesh, and how it follows a design.

    Attributes
    ----------
    macros
        The macro-triangles that move.
    counts
        The number of terms in each of the five pieces of the operator.
    """

    def __init__(self, mesh: HornMesh) -> None:
        self._reference = mesh.reference
        self.macros = np.flatnonzero(mesh.stretch_rates.any(axis=1) | mesh.shear_rates.any(axis=1))
        self._shear, self._stretch = mesh.shear_rates[self.macros], mesh.stretch_rates[self.macros]
        # Each section of the wall: its extent in x and in y, and the latter's rate by the design.
        self._runs = np.diff(mesh.shape.section_edges)
        self._rises = np.diff(mesh.shape.half_widths(mesh.reference))
        self._rise_rates = np.diff(np.eye(mesh.reference.size + 2)[:, 1:-1], axis=0)
        self._lengths = np.hypot(self._runs, self._rises)
        self.counts = [len(weights) for weights in self.at(mesh.reference)]

    def at(self, design: Reals) -> tuple[Reals, ...]:
        """The weights of the terms of the stiffness, mass, damping, lower wall and upper wall."""
        change = design - self._reference
        shear, stretch = self._shear @ change, 1 + self._stretch @ change
        lengths = np.hypot(self._runs, self._rises + self._rise_rates @ change)
        stiffness = np.concatenate([[1.0], change, (1 + shear**2) / stretch - 1])
        wall = np.concatenate([[1.0], lengths / self._lengths])
        mass, damping = stiffness[: 1 + change.size], stiffness[:1]
        return stiffness, mass, damping, wall, wall

    def derivatives(self, design: Reals) -> tuple[Reals, ...]:
        """The derivatives of `at`, with one row a station."""
        change = design - self._reference
        shear, stretch = self._shear @ change, 1 + self._stretch @ change
        rises = self._rises + self._rise_rates @ change
        mass = np.eye(change.size, change.size + 1, 1)  # of the weights 1 and each b_i
        constant = mass[:, :1]  # zeros
        yy = self._shear.T * (2 * shear / stretch) - self._stretch.T * (1 + shear**2) / stretch**2
        sections = self._rise_rates.T * rises / np.hypot(self._runs, rises) / self._lengths
        wall = np.hstack([constant, sections])
        return np.hstack([mass, yy]), mass, constant, wall, wall
