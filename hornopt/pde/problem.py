"""`PDEProblem`: robust design of a weak form, for users' own scripts."""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, override

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_count, as_size, as_vector
from hornopt.core.errors import InputError, SimulationError, SolverError, suggestion
from hornopt.core.processes import process_count
from hornopt.fem.petsc_options import SolverChoice, linear_options
from hornopt.fem.settings import as_option_text
from hornopt.optimize.run.checkpoint import read_checkpoint
from hornopt.parallel.problem import ParallelProblem
from hornopt.pde.building import build_simulation
from hornopt.pde.cheap import CheapPDE
from hornopt.pde.definition import FACTOR_MEMORY, PDE, STATE_MEMORY
from hornopt.robust.problem import RobustProblem, as_statement
from hornopt.robust.sampling.streams import Stream
from hornopt.robust.simulation.cheap import as_cheap_cost
from hornopt.robust.simulation.dispatcher import OnFailure
from hornopt.robust.simulation.model import COST, select
from hornopt.robust.statement.requirements import Requirement
from hornopt.robust.statement.risk import Mean, Risk, Yield

if TYPE_CHECKING:
    from hornopt.pde.model import PDEModel

SOLVERS = ("lu", "gmres", "sweep")
STATE_SAMPLES = 32  # from which the state's mean and spread are drawn
_DEFAULT_RTOL = 1e-6


class PDEProblem(RobustProblem):
    """Minimises a risk measure of an output of a PDE, with gradients from the adjoint.

    The class has all methods of `RobustProblem`. Each of these methods uses the values that your
    functions and constants have when it is called, and leaves these values and the mesh unchanged.
    Under MPI, every rank must make the same calls. Use the problem in a `with` block::

        with PDEProblem(build, minimize="misfit") as problem:
            result = problem.optimize(budget=200)
            problem.assign(result.x)

    Parameters
    ----------
    build
        A function ``build(comm)`` that creates the mesh on the communicator `comm` and returns a
        `PDE`. It is called once on each rank.
    minimize, maximize
        The name of the output to minimise, or of the output to maximise. If the PDE has only one
        output, neither is needed.
    risk
        As for `RobustProblem`. The default is `MeanStd`. Without random inputs, the output itself
        is optimised.
    requirements, constraints, log_scale, tolerances
        As for `RobustProblem`.
    solver
        The linear solver: "lu" (the default); "gmres", with a preconditioner chosen to suit the
        matrix; or "sweep", which shares one basis among the operating points and a batch of
        samples.
    rtol
        The relative tolerance of GMRES, and of Newton's method when it uses GMRES. The default is
        1e-6.
    petsc_options
        PETSc options, as a dict or as a command-line string. They override hornopt's defaults.
    factor_memory
        The memory, in megabytes per rank, for keeping the factorisations of operators that depend
        only on the sample.
    state_memory
        The memory, in megabytes per rank, for storing the states that the adjoint needs. States
        that do not fit are recomputed.
    check_gradient
        Whether `optimize` begins with a quick Taylor test. The test does not count against the
        budget.
    retries, stand_in, timeout, outage_wait
        As for `RobustProblem`. A solve that does not converge counts as a failed simulation. The
        timeout is checked only between linear solves.
    workers, comm
        As for `RobustProblem`.
    ranks_per_simulation
        The number of MPI ranks over which each mesh is distributed; if the job has fewer ranks, all
        are used. The default is 1.
    cheap, cheap_cost
        `cheap` is a function like `build` that returns the same PDE on a coarser mesh, or with
        fewer time steps. This cheap model does most of the work, but the results still refer to the
        PDE from `build`. `cheap_cost` is the cost of a cheap simulation as a fraction of the cost
        of a true one. By default it is estimated from the numbers of unknowns.

    Attributes
    ----------
    x0
        The start of the search: the values of the design's functions and constants when `build`
        returned.
    pde
        The `PDE` that `build` returned on this rank. After `assign` has had to remesh, it is the
        `PDE` that `rebuild` returned.
    places
        Maps each name in the design to the slice of its variables in x. The variables of a field
        are not in DOLFINx's order of the degrees of freedom, but in an order that is the same on
        any number of ranks.

    Raises
    ------
    InputError
        If an argument or the definition of the PDE is invalid, or if the adjoint cannot
        differentiate a part of the PDE.
    InstallationError
        If DOLFINx is missing.
    """

    def __init__(
        self,
        build: Callable[[Any], PDE],
        *,
        minimize: str | None = None,
        maximize: str | None = None,
        risk: Risk | None = None,
        requirements: Sequence[Requirement] = (),
        constraints: Any = None,
        log_scale: bool | Sequence[bool] = False,
        tolerances: Any = None,
        solver: str | None = None,
        rtol: float | None = None,
        petsc_options: Mapping[str, Any] | str | None = None,
        factor_memory: float = FACTOR_MEMORY,
        state_memory: float = STATE_MEMORY,
        check_gradient: bool = True,
        retries: int = 0,
        stand_in: float | None = None,
        timeout: float | None = None,
        outage_wait: float | None = None,
        workers: int = 1,
        comm: Any = None,
        ranks_per_simulation: int | None = None,
        cheap: Callable[[Any], PDE] | None = None,
        cheap_cost: float | None = None,
    ) -> None:
        if not callable(build):
            raise InputError("build must be a function that takes a communicator and returns a PDE")
        statement = as_statement(
            COST if minimize is None else minimize, maximize, risk, requirements
        )
        on_failure = OnFailure.parse(retries, stand_in, timeout, outage_wait)
        choice, processes = _solver_choice(solver, rtol, petsc_options), process_count(workers)
        ranks = 1 if ranks_per_simulation is None else ranks_per_simulation
        ranks, cost = as_count(ranks, "ranks_per_simulation", 1), as_cheap_cost(cheap, cheap_cost)
        # The start and the model come from the PDE, so of RobustProblem only the steps are taken.
        ParallelProblem.__init__(self, comm)
        simulation = build_simulation(build, self._team, ranks)
        from hornopt.pde.meshing.meshes import PDEMeshes
        from hornopt.pde.model import Memory, PDEModel

        design, inputs, outputs = simulation.design, simulation.inputs.random, simulation.outputs
        self._meshes = PDEMeshes(simulation, self._team)
        self._resources.callback(self._meshes.close)
        self._cheap_pde = CheapPDE(cheap, simulation, self._team, ranks) if cheap else None
        if self._cheap_pde:
            self._resources.callback(self._cheap_pde.close)
        sizes = {"factor_memory": factor_memory, "state_memory": state_memory}
        memory = Memory(*(as_size(size, name, allow_zero=True) for name, size in sizes.items()))
        if not (minimize or maximize or isinstance(risk, Yield)):
            statement = statement._replace(output=default_output(list(outputs)))
        if risk is None and not inputs.dimension and tolerances is None:
            statement = statement._replace(risk=Mean())

        def set_up() -> None:
            self._model = PDEModel(self._meshes, choice, on_failure.timeout, check_gradient, memory)
            self._resources.callback(self._model.close)
            self.places = design.places
            if self._cheap_pde:
                self._cheap = self._cheap_pde.beside(self._model, cost, on_failure.timeout)
            self._set_design(design.start.copy(), design.region, constraints, log_scale)
            self._set_objective(self._model, inputs, tolerances, statement, on_failure, processes)

        if constraints or tolerances is not None or np.ndim(log_scale):
            design.drop_slides()  # these are stated for each variable, and slides would evade them
        self._set_up, self.pde = set_up, simulation.pde
        set_up()
        self._all_outputs = list(outputs)
        select(outputs, self._objective.outputs, "output")

    @override
    def _design(self, x: ArrayLike, name: str = "x") -> Reals:
        completed = self._meshes.first.design.completed(as_vector(x, name, at_least=0))
        return super()._design(completed, name)

    @override
    def _fit_to_checkpoint(self, path: Path) -> None:
        settings = self._team.once(lambda: path.exists() and read_checkpoint(path)["settings"])
        design = self._meshes.first.design
        if settings and design.lacks_slides(size := np.size(settings.get("start", ()))):
            start = self.x0[:size]
            design.drop_slides()
            self._set_up()
            self.x0 = start

    @override
    @contextmanager
    def _simulating(self, design: Reals | None = None) -> Iterator[None]:
        cheap = self._cheap_pde.borrowing() if self._cheap_pde else nullcontext()
        with super()._simulating(), self._meshes.borrowing() as has_changed, cheap:
            if has_changed:
                self._model.forget()
            if design is not None:
                self._meshes.prepare(design)
            try:
                yield
            finally:
                self._objective.end_workers()  # workers hold copies of what the objects held

    @override
    def _conclude(self, result: OptimizeResult) -> None:
        from hornopt.pde.meshing.comparison import compare_with_new_mesh

        result.message += self._meshes.at(result.x).remarks(result.x)
        result.new_mesh = compare_with_new_mesh(self._meshes, self._objective, result)

    def assign(self, x: ArrayLike) -> None:
        """Copy a design into the PDE's functions and constants, and move the mesh to its shape.

        If the shape needs a new mesh, the attribute `pde` becomes the `PDE` that `rebuild` returns
        for that mesh.

        Parameters
        ----------
        x
            The design variables, such as ``result.x``. A field with `smoothing` receives the
            smoothed values.

        Raises
        ------
        InputError
            If x has the wrong length, or the shape tangles the mesh.
        """
        with self._simulating(design := self._design(x)):
            try:
                (simulation := self._meshes.at(design)).design.assign(design)
            except SolverError as error:
                raise InputError(f"{error}; use a smaller displacement") from error
            self._meshes.held, self.pde = simulation, simulation.pde

    def variables(self) -> Reals:
        """Return the design variables that the PDE's functions and constants currently contain.

        Use this, for example, after you have interpolated a design into its function.

        Returns
        -------
        array
            A design x, to pass to `estimate` or to use as `x0`. For a shape, it contains the
            variables that were assigned last.
        """
        return self._meshes.held.design.held()

    def solve(self, x: ArrayLike | None = None, seed: int | None = None) -> dict[str, float]:
        """Run one simulation, return its outputs, and leave the solution in the state u.

        With several time steps or operating points, u contains the last solution.

        Parameters
        ----------
        x
            A design to `assign` first. By default, the current values of the functions and
            constants are used.
        seed
            If given, a random sample of the inputs is first drawn with this seed and copied into
            their functions and constants. By default, the inputs keep their current values.

        Returns
        -------
        dict
            The value of each output.

        Raises
        ------
        SimulationError
            If the solve does not converge, or an output is not finite.
        """
        with self._solving(x, seed) as model:
            outputs = model.values()
        for name in (name for name, value in outputs.items() if not math.isfinite(value)):
            raise SimulationError(
                f"the PDE was solved, but the output '{name}' is {outputs[name]}; a root, "
                "logarithm or quotient in that output may be undefined at this solution"
            )
        return outputs

    def series(self, x: ArrayLike | None = None, seed: int | None = None) -> dict[str, list[Any]]:
        """Run one simulation like `solve`, and return the values that each output is computed from.

        Parameters
        ----------
        x, seed
            As for `solve`.

        Returns
        -------
        dict
            For each output, a list with one array for each of its forms or `At` objects. These are
            the arrays that the output's function or `Misfit` receives. Their axes are the operating
            points, the time steps and the points, where present.

        Raises
        ------
        SimulationError
            If a solve does not converge.
        """
        with self._solving(x, seed) as model:
            measured = model.measure(None, None)
        return {name: each.series(measured) for name, each in model.simulation.outputs.items()}

    @contextmanager
    def _solving(self, x: ArrayLike | None, seed: int | None) -> Iterator["PDEModel"]:
        """A block that simulates what the user's objects hold, and then hands over the states."""
        if x is not None:
            self.assign(x)
        simulation = self._meshes.held
        with self._simulating():
            if seed is not None:
                rng = Stream.STUDY.generator(as_count(seed, "seed", 0))
                simulation.inputs.assign(simulation.inputs.random.draw(1, rng)[0])
            try:
                yield self._model.on(simulation)
            except SolverError as error:
                raise SimulationError(f"the PDE cannot be solved: {error}") from error
            simulation.hand_over_states()

    def draw(
        self, x: ArrayLike, folder: str | os.PathLike[str], samples: int = STATE_SAMPLES
    ) -> None:
        """Plot a design and its state's mean and standard deviation, and write ParaView files.

        Parameters
        ----------
        x
            The design.
        folder
            The folder to write to; earlier files of the same names are replaced. It receives
            design.png, state.png and the subfolder paraview. With operating points or time steps,
            series.png and series.csv show the outputs over them. A shape is written as by
            `write_mesh`, to shape.msh and in 3D also to shape.stl.
        samples
            The number of simulations, if the PDE has random inputs.

        Raises
        ------
        SimulationError
            If every simulation fails.
        """
        from hornopt.pde.views.writing import write_views

        with self._simulating(design := self._design(x)):
            rows = self._meshes.first.inputs.spread(as_count(samples, "samples", 1))
            write_views(self._model, self._team, design, Path(folder), rows, self._design(self.x0))

    def write_mesh(self, x: ArrayLike, path: str | os.PathLike[str], *, anew: bool = False) -> None:
        """Write the mesh of a design that has a shape, with the tags of its cells and facets.

        Parameters
        ----------
        x
            The design.
        path
            A .msh file, for gmsh. In 3D it may also be a .stl file, which contains only the
            boundary.
        anew
            If true, gmsh remeshes the shape, and the new mesh is written. By default, the moved
            mesh on which the design is solved is written.

        Raises
        ------
        InputError
            If the design has no shape, the suffix is unknown, or the shape has no valid mesh.
        """
        from hornopt.pde.meshing.export import write_shape

        design = self._design(x)
        with self._simulating(None if anew else design):
            write_shape(self._meshes, self._team, design, Path(path), anew)


def default_output(names: Sequence[str]) -> str:
    """The output that is minimised where none is named; an `InputError` if that is not plain."""
    if len(names) > 1 and COST not in names:
        raise InputError(
            "the PDE has several outputs; name the output to minimize or maximize: "
            f"{', '.join(names)}"
        )
    return COST if COST in names else names[0]


def _solver_choice(solver: Any, rtol: Any, options: Any) -> SolverChoice:
    kind = str(solver or ("lu" if rtol is None else "gmres")).lower()
    if kind not in SOLVERS:
        raise InputError(f"there is no solver '{solver}'; {suggestion(kind, SOLVERS)}")
    if not isinstance(text := as_option_text(options or ""), str):
        raise InputError("petsc_options must be a dict, or a string such as '-pc_type gamg'")
    tolerance = _DEFAULT_RTOL if rtol is None else as_size(rtol, "rtol", below=1)
    stated = frozenset(key for key, value in (("kind", solver), ("rtol", rtol)) if value)
    return SolverChoice(kind, tolerance, linear_options(text), stated)
