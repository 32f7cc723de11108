"""The LU path at N = 100: against plain DOLFINx, with gradient, on two ranks; and its memory."""

import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.horn import HornProblem
from hornopt.horn.simulator import build_mesh
from measuring import megabytes, peak_megabytes, per_call, seconds, show

SAMPLES = 100


def plain_dolfinx(horn: HornProblem, package: str) -> Callable[[Reals], complex]:
    """The model as DOLFINx's demos would write it: one form, assembled and factorised each time."""
    import ufl
    from dolfinx import fem
    from dolfinx.fem.petsc import LinearProblem
    from dolfinx.mesh import meshtags

    from hornopt.fem.space import Space

    mesh = build_mesh(horn.case).triangles
    space = Space(mesh, horn.case.mesh.degree)
    u, v = space.trial, space.test
    k, lower, upper = (fem.Constant(space.mesh, 1 + 0j) for _ in range(3))

    names = ("inlet", "radiation", "lower_wall", "upper_wall")
    facets = [space.ds(mesh.edges(name)).subdomain_data().indices for name in names]
    order = np.argsort(np.concatenate(facets))
    marks = np.repeat(np.arange(4, dtype=np.int32), list(map(len, facets)))
    tags = meshtags(space.mesh, 1, np.concatenate(facets)[order], marks[order])
    ds = ufl.Measure("ds", space.mesh, subdomain_data=tags)
    factors = 1j * k, 1j * k + 0.5 / horn.case.geometry.radius, 1j * k / lower, 1j * k / upper
    a = (ufl.inner(ufl.grad(u), ufl.grad(v)) - k**2 * ufl.inner(u, v)) * ufl.dx
    a += sum(factor * ufl.inner(u, v) * ds(i) for i, factor in enumerate(factors))
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": package}
    problem = LinearProblem(
        a, ufl.inner(2j * k, v) * ds(0), petsc_options=options, petsc_options_prefix=package
    )
    mean = fem.form(problem.u / (2 * horn.case.geometry.duct_half_width) * ds(0))

    def reflection(sample: Reals) -> complex:
        k.value, lower.value, upper.value = sample
        problem.solve()
        return fem.assemble_scalar(mean) - 1

    return reflection


def time_of_a_call(horn: HornProblem, gradient: bool = False) -> float:
    horn.sampled(4, gradient=gradient)(horn.x0)
    return per_call(horn.sampled(SAMPLES, gradient=gradient), horn, 3)


def main() -> None:
    with HornProblem(solver="lu") as horn:
        value = time_of_a_call(horn)
        if "--time-only" in sys.argv:
            os.write(1, f"{value}\n".encode())  # one write, so that the ranks do not interleave
            return
        show("One LU solve", f"{1000 * value / SAMPLES:.0f} ms")
        mpirun = Path(sys.executable).with_name("mpirun")
        words = [mpirun, "-n", "2", sys.executable, __file__, "--time-only"]
        two = max(map(float, subprocess.check_output(words, env=dict(os.environ)).splitlines()))
        show("Two ranks against one", f"{value / two:.2f}× as fast")
        show(
            "Value with gradient against value",
            f"{time_of_a_call(horn, True) / value:.2f}× the time",
        )
        before = megabytes()
        per_call(horn.sampled(10, gradient=True), horn, 100)
        show(
            "Memory before and after 1,000 more solves",
            f"{before:.0f} MB, {megabytes():.0f} MB; peak {peak_megabytes():.0f} MB",
        )

        samples = np.random.default_rng(0).uniform([1.3, 44, 44], [1.5, 56, 56], (SAMPLES, 3))
        for package, name in (("petsc", "PETSc's LU"), ("mumps", "MUMPS's LU")):
            plain = plain_dolfinx(horn, package)
            assert abs(plain(samples[0]) - horn.reflection(horn.x0, samples[0])[0]) < 1e-7
            theirs = seconds(lambda plain=plain: [plain(sample) for sample in samples])
            ours = per_call(horn.sampled(SAMPLES), horn, 1)
            show(
                f"One rank against a plain DOLFINx loop with {name}",
                f"{theirs / ours:.1f}× as fast",
            )


if __name__ == "__main__":
    main()
