"""The classes with which a user defines a PDE, its design variables and its random inputs.

These classes only store their arguments. `PDEProblem` checks the arguments.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from numpy.typing import ArrayLike

FACTOR_MEMORY = 1000.0  # megabytes a rank, by default, for factorisations that are needed again
STATE_MEMORY = 200.0  # and for the states that the adjoint goes back through


@dataclass(frozen=True)
class Parameter:
    """Makes each entry of a constant a design variable.

    For example, ``design={"k": Parameter(k, lower=0.1, upper=10)}``.

    Parameters
    ----------
    constant
        A `dolfinx.fem.Constant`. Its current value is the start of the search.
    lower, upper
        One bound for all entries, or one bound for each entry. With `per_step`, a bound may also
        have a row for each time step.
    per_step
        If true, the constant has separate variables for each time step. The variables are ordered
        by time step.
    """

    constant: Any
    lower: ArrayLike = -math.inf
    upper: ArrayLike = math.inf
    _: KW_ONLY
    per_step: bool = False


@dataclass(frozen=True)
class Field:
    """Makes each nodal value of a function a design variable.

    The search measures changes of the field in the L² norm. For example, ``design={"source":
    Field(f, lower=0, upper=20)}``.

    Parameters
    ----------
    function
        A `dolfinx.fem.Function` in a continuous or discontinuous Lagrange space. Its current values
        are the start of the search.
    lower, upper
        Each bound is a number, a number for each component, a function of the coordinates (as for
        `interpolate`), or a `Function` in the same space. The field is fixed wherever the two
        bounds are equal.
    smoothing
        The radius r of a Helmholtz filter. The PDE then uses the solution z of z - r²Δz = x, where
        x are the design variables. On any mesh, the design then has no features much smaller than
        3.5 r. Smoothing needs P1 or DG0 elements.
    per_step
        If true, the field has separate variables for each time step. The variables are ordered by
        time step.
    """

    function: Any
    lower: Any = -math.inf
    upper: Any = math.inf
    smoothing: float | None = None
    _: KW_ONLY
    per_step: bool = False


@dataclass(frozen=True)
class Shape:
    """Defines design variables that move the nodes of the mesh. The variables start at 0.

    Give either `modes` or a `boundary`, as in ``Shape(mesh, boundary=facet_tags.find(3))``. When a
    node moves, every function keeps its value at that node.

    Parameters
    ----------
    mesh
        The mesh of the PDE.
    modes
        Functions of the coordinates (as for `interpolate`), each of which returns a displacement.
        The nodes move by Σ xⱼ modeⱼ.
    lower, upper
        With `modes`, one bound for all variables, or one bound for each mode. With a `boundary`, a
        number or a function of the coordinates.
    boundary
        The facets of a free boundary or interface, such as ``facet_tags.find(3)``. Each vertex of
        these facets gets a displacement along the outward normal and, with `slides`, a tangential
        one. The interior follows like an elastic body, and the rest of the boundary stays fixed.
    sliding
        The facets of straight or plane parts of the boundary whose nodes may move within that line
        or plane, such as a line of symmetry.
    fixed
        Interior facets that must not move, such as the facets between two materials.
    inside
        The cells on one side of an interface, such as ``cell_tags.find(2)``. A positive normal
        displacement then moves the interface away from these cells. This argument is required only
        for an interface without `slides`.
    slides
        Whether the vertices of the `boundary` also have tangential displacements (slides), which
        are extra variables at the end of x. A shape needs slides to move far, or to gain or lose a
        corner. By default, slides are on if there are no bounds and no `RandomField`. Bounds apply
        to each component of a slide too, so with slides they no longer confine the shape exactly.
    smoothing
        The length along the `boundary` over which each normal displacement is smoothed. The default
        is a twentieth of the boundary's extent.
    """

    mesh: Any
    modes: Sequence[Callable[..., Any]] | None = None
    lower: Any = -math.inf
    upper: Any = math.inf
    _: KW_ONLY
    boundary: ArrayLike | None = None
    sliding: ArrayLike | None = None
    fixed: ArrayLike | None = None
    inside: ArrayLike | None = None
    slides: bool | None = None
    smoothing: float | None = None


@dataclass(frozen=True)
class RandomField:
    """Makes a function a Gaussian random field with a Matérn covariance.

    The field does not depend on the mesh. For a coefficient that must be positive, write
    ``ufl.exp(function)`` in the form.

    Parameters
    ----------
    function
        A scalar `dolfinx.fem.Function` in a continuous or discontinuous Lagrange space. Its current
        values are the mean of the field.
    std
        The standard deviation at every node.
    length
        The correlation length ℓ. At a distance r, the correlation is 2^(1-ν) s^ν K_ν(s) / Γ(ν) with
        s = sqrt(2ν) r / ℓ. With the default ν, the correlation is 0.48 at r = ℓ and 0.14 at r = 2ℓ.
    smoothness
        The Matérn parameter ν. With ν = 0.5 the correlation is exp(-r/ℓ), and the field is rough.
    """

    function: Any
    std: float
    length: float
    smoothness: float = 1.5


@dataclass(frozen=True)
class Steps:
    """Defines the time steps of a time-dependent PDE.

    The residual is solved at each of ``times[1:]``, and the arrays that an output's function
    receives have one entry for each of these times. For example, ``Steps(np.linspace(0, 1, 51),
    time=t, previous=[u_old])``.

    Parameters
    ----------
    times
        The initial time, followed by the end time of each step.
    time
        A scalar `dolfinx.fem.Constant`, which hornopt sets to the end time of the current step.
    previous
        Functions in the state's space, which hornopt sets to the states of earlier steps:
        ``previous[0]`` to the state one step back, ``previous[1]`` two steps back, and so on. Their
        current values are the initial condition. Each function may also be a `Field` of the design,
        or a `RandomField`.
    dt
        A scalar `Constant`, which hornopt sets to the length of the current step. It is needed if
        the steps differ in length.
    data
        Any other time-dependent data, such as a Dirichlet value. Each name maps to a pair: either a
        `Constant` with a function f(t) or with a value for each step, or a `Function` in a Lagrange
        space with a function f(x, t), where x are the coordinates as for `interpolate`.
    """

    times: ArrayLike
    time: Any = None
    previous: Sequence[Any] = ()
    _: KW_ONLY
    dt: Any = None
    data: Mapping[str, tuple[Any, Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Equation:
    """Defines an equation to solve before the main one, at each time step and operating point.

    For example, ``PDE(F, u, bcs, before=[Equation(heat, temperature, heat_bcs)], ...)``.

    Parameters
    ----------
    residual, state, bcs, continuation
        As for a `PDE`. The residual may depend on the states of the equations before this one, and
        on any state of a previous time step.
    previous
        This equation's own states at previous time steps, as for `Steps`.
    """

    residual: Any
    state: Any
    bcs: Sequence[Any] = ()
    _: KW_ONLY
    previous: Sequence[Any] = ()
    continuation: str | tuple[Any, ArrayLike] | None = None


@dataclass(frozen=True, eq=False)
class At:
    """Evaluates an expression at points. In an output, it can be used in place of any form.

    The array of values has these axes, in order: operating points and time steps (where present),
    points, and the components of the expression. For example, ``(np.max, At(u, [[0.5, 0.5], [0.2,
    0.8]]))``.

    Parameters
    ----------
    expression
        A UFL expression, such as u or ``grad(u)[0]``. At a point shared by several cells, each
        field in the expression is averaged over these cells.
    points
        One row of coordinates for each point. The points stay fixed in space when a shape moves the
        mesh.
    """

    expression: Any
    points: ArrayLike


@dataclass(frozen=True, eq=False)
class Misfit:
    """Compares values with measurements: the sum of ``abs(value - measured)**2 / (2 * std**2)``.

    Use it as an output, as in ``Misfit(At(u, points), measured, std=0.01)``, or in an output's
    tuple, where the function receives it as one number.

    Parameters
    ----------
    values
        An `At`, or a form.
    measured
        An array with the same shape as `values`. Masked entries are ignored.
    std
        The standard deviation of the measurement errors: one number for all measurements, or one
        for each.
    """

    values: Any
    measured: ArrayLike
    std: ArrayLike = 1.0


@dataclass(frozen=True)
class PDE:
    """Defines a PDE in weak form, with its design variables, random inputs and outputs.

    For example, ``PDE(F, u, bcs, design={"source": Field(f)}, outputs={"cost": u**2 * dx})``.

    Parameters
    ----------
    residual
        The UFL form F(u; v), which is 0 for every test function v at the solution. It may be linear
        or nonlinear, and real or complex.
    state
        The `dolfinx.fem.Function` u. For a nonlinear residual, its current values are the initial
        guess of Newton's method.
    bcs
        The Dirichlet boundary conditions. The value of a condition may be a design or an input.
    design
        Maps each name to a `Parameter`, `Field` or `Shape`.
    inputs
        Maps each name to a `RandomField`, or to a pair of a scalar `dolfinx.fem.Constant` and its
        distribution. Distributions are given as for `RobustProblem`. For a constant with several
        entries, give a list of distributions, a `multivariate_normal`, or a table with a row for
        each measurement.
    outputs
        Maps each name to a real UFL form without test or trial functions, or to a tuple (function,
        form, ...). The function receives the values of the forms, which may be complex, and returns
        a real number, as in ``(abs, u * ds)``. With operating points or time steps, the function
        receives an array over them for each form. See also `At` and `Misfit`.
    operating_points
        Maps each name to a pair of a `Constant` and the values that it takes in turn, such as the
        frequencies of a band. Several constants vary together: the i-th operating point uses the
        i-th value of each. Every simulation solves all operating points.
    steps
        The `Steps` of a time-dependent problem. All time steps are solved at each operating point.
    before
        A list of `Equation` objects, which are solved in order before the main equation.
    continuation
        Use this if Newton's method does not converge from the initial guess u. With "load", the
        loads and the Dirichlet values are ramped in steps, from values that u satisfies to their
        full values. With a pair of a `dolfinx.fem.Constant` and a value at which the equation is
        easy to solve, the constant is ramped from that value to its actual value.
    tags
        For a `Shape`, the tags to keep when the mesh is written or remeshed: a list of `MeshTags`,
        or the `MeshData` that DOLFINx has read. The default is the tags of the measures in the
        forms.
    rebuild
        A function ``rebuild(path)`` that returns the same `PDE` on the mesh in the gmsh file at
        `path`. If `rebuild` and `tags` are given, a shape is remeshed when its cells become too
        distorted.
    """

    residual: Any
    state: Any
    bcs: Sequence[Any] = ()
    _: KW_ONLY
    design: Mapping[str, Parameter | Field | Shape]
    outputs: Mapping[str, Any]
    inputs: Mapping[str, Any] = field(default_factory=dict)
    operating_points: Mapping[str, tuple[Any, ArrayLike]] | None = None
    steps: Steps | None = None
    before: Sequence[Equation] = ()
    continuation: str | tuple[Any, ArrayLike] | None = None
    tags: Any = None
    rebuild: Callable[[str], "PDE"] | None = None
