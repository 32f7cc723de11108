"""A waveguide over 96 frequencies, mesh included, against NGSolve; each on one core.

NGSolve gets its best: a curved mesh of the same air, high order, static condensation,
its sparse Cholesky once a frequency, and the far field by projection on the sphere.
Its perfectly matched layer, order and cell size are the quickest that meet the tolerances.
"""

import argparse
import itertools
import time
from collections.abc import Callable
from contextlib import closing

import numpy as np
from scipy import special

from hornopt.fem.compat import require_fenicsx
from hornopt.fem.petsc_options import SolverChoice
from hornopt.parallel.threads import one_blas_thread
from hornopt.waveguide.axisymmetric.mesh import AirMesh
from hornopt.waveguide.axisymmetric.polyline import simplified
from hornopt.waveguide.axisymmetric.radiation import Response, legendre_from_cosines
from hornopt.waveguide.cost import wave_numbers
from hornopt.waveguide.profiles import OsSe, Profile
from measuring import peak_megabytes, show

ANGLES = np.arange(0, 91.0, 5)
TOLERANCES = np.array([1e-3, 0.05, 0.02])  # impedance, levels above -30 dB, directivity index


def ours(outline: np.ndarray, k: np.ndarray, kind: str, fineness: float = 1) -> Response:
    from hornopt.waveguide.axisymmetric.radiator import Radiator

    with closing(Radiator(AirMesh(outline, k.max(), fineness), SolverChoice(kind))) as radiator:
        return radiator.respond(k)


def ngsolve(outline: np.ndarray, k: np.ndarray, order: int, cell: float, layer: float) -> Response:
    """`cell` and `layer` are in the shortest wavelengths."""
    import ngsolve as ng
    from netgen.geom2d import SplineGeometry
    from scipy import sparse

    ng.SetNumThreads(1)
    wavelength, (front, mouth) = 2 * np.pi / k.max(), outline[-1]
    inner, geometry = mouth + 5, SplineGeometry()
    outer = inner + layer * wavelength

    def point(x: float, r: float, **options: float) -> int:
        return geometry.AppendPoint(x, r, **options)

    wall = [point(*row, hpref=float(i in (0, len(outline) - 1))) for i, row in enumerate(outline)]
    centre, tops, tips = point(outline[0, 0], 0), [], []
    for radius, left, right in ((inner, 1, 2), (outer, 2, 0)):
        tops.append(point(front, radius))
        tips.append(point(front + radius, 0))
        arc = ["spline3", tips[-1], point(front + radius, radius), tops[-1]]
        geometry.Append(arc, leftdomain=left, rightdomain=right, bc="sphere" if right else "end")
    for a, b in itertools.pairwise([tops[0], *wall[::-1], centre, tips[0]]):
        geometry.Append(["line", a, b], bc="throat" if b == centre else "rigid")
    for a, b in (tips, tops[::-1]):
        geometry.Append(["line", a, b], leftdomain=2, bc="rigid")
    geometry.SetMaterial(2, "layer")
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=cell * wavelength, grading=0.9))
    mesh.RefineHP(1, 0.2)
    mesh.Curve(3)
    space = ng.H1(mesh, order=order, complex=True)
    (u, v), wave, stretch = space.TnT(), ng.Parameter(1.0), ng.ParameterC(1j)
    # The radial stretch is scaled by 1/k, so that one thin layer serves the whole band.
    distance = ng.sqrt((ng.x - front) ** 2 + ng.y**2)
    rate = 1 - stretch
    spread, ray = (
        (inner + rate * (distance - inner)) / distance,
        ng.CF((ng.x - front, ng.y)) / distance,
    )
    radial = (ng.grad(u) * ray) * (ng.grad(v) * ray)
    slopes = ng.grad(u) * ng.grad(v)
    damped = (
        spread**2 / rate * radial + rate * (slopes - radial) - wave**2 * rate * spread**2 * u * v
    )
    form = ng.BilinearForm(space, symmetric=True, condense=True)
    form += ((slopes - wave**2 * u * v) * ng.y).Compile() * ng.dx(
        definedon=~mesh.Materials("layer")
    )
    form += (damped * ng.y).Compile() * ng.dx("layer")
    load = ng.LinearForm(ng.y * v * ng.ds("throat")).Assemble().vec
    rule = {ng.SEGM: ng.IntegrationRule(ng.SEGM, 24)}
    m, orders = ng.Parameter(0.0), np.arange(0, int(k.max() * inner) + 26, 2)
    wavy = ng.cos(m * ng.atan2(ng.y, ng.x - front)) * ng.y * v * ng.ds("sphere", intrules=rule)
    moment, moments = ng.LinearForm(wavy), []
    for each in orders:
        m.Set(each)
        moments.append(moment.Assemble().vec.FV().NumPy().real.copy())
    modes = sparse.csr_array(legendre_from_cosines(orders).T @ moments)
    field, found = load.CreateVector(), []
    for each in k:
        wave.Set(each)
        stretch.Set(5j / (each * layer * wavelength))
        form.Assemble()  # the throat and the sphere need no condensed unknowns
        field.data = form.mat.Inverse(space.FreeDofs(True), "sparsecholesky") * load
        p = 1j * each * field.FV().NumPy()
        found.append(np.append(load.FV().NumPy() @ p, modes @ p))
    z, outputs = k[:, None] * inner, np.array(found)
    hankel = special.spherical_jn(orders, z) - 1j * special.spherical_yn(orders, z)
    far = outputs[:, 1:] * (2 * orders + 1) / inner**2 * 1j ** (orders + 1) / (k[:, None] * hankel)
    return Response(k, outputs[:, 0] / (outline[0, 1] ** 2 / 2), far, orders, True, 0.0)


def excess(found: Response, exact: Response) -> float:
    """The largest error, as a share of its tolerance."""
    level = exact.level(ANGLES)
    errors = (
        abs(found.impedance / exact.impedance - 1).max(),
        abs(found.level(ANGLES) - level)[level > -30].max(),
        abs(found.directivity_index - exact.directivity_index).max(),
    )
    return float(np.max(errors / TOLERANCES))


def timed(work: Callable[[], Response], repeats: int) -> tuple[float, Response]:
    times = []
    for _ in range(repeats):
        began, response = time.process_time(), work()
        times.append(time.process_time() - began)
    return min(times), response


def compare(name: str, outline: np.ndarray, k: np.ndarray) -> None:
    few, settings = k[np.linspace(0, k.size - 1, 6).astype(int)], []
    exact, at_few = ours(outline, k, "lu", 1.6), ours(outline, few, "lu", 1.6)
    for order, layer in itertools.product((4, 5, 6, 8), (0.3, 0.6, 1.2)):
        for cell in order * np.array([0.19, 0.16, 0.13, 0.1, 0.08]):
            taken, found = timed(lambda a=(order, cell, layer): ngsolve(outline, few, *a), 1)
            if excess(found, at_few) <= 1:
                settings.append((taken, order, cell, layer))
                break
    for _, *chosen in sorted(settings):
        theirs, found = timed(lambda a=chosen: ngsolve(outline, k, *a), 2)
        if excess(found, exact) <= 1:
            break
    else:
        raise SystemExit("no setting of NGSolve meets the tolerances")
    show(
        f"{name}: NGSolve at order {{}}, cells {{:.2f}} λ, layer {{}} λ".format(*chosen),
        f"{theirs:.2f} s",
    )
    tuned = next(
        f for f in (0.6, 0.7, 0.8, 0.9, 1) if excess(ours(outline, k, "sweep", f), exact) <= 1
    )
    for kind, fineness in (("sweep", tuned), ("sweep", 1), ("lu", 1)):
        taken, found = timed(lambda a=(kind, fineness): ours(outline, k, *a), 3)
        share = f"error {excess(found, exact):.2f} of the tolerance"
        ratio = f"{theirs / taken:.1f}× as fast ({taken:.2f} s)"
        show(f"{name}: {kind}, fineness {fineness}", f"{ratio}; {share}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="ours alone, at ten times the size")
    require_fenicsx()
    k, dimensions = wave_numbers(np.geomspace(1500, 16000, 96), 343.2), (12.7, 130.0, 90.0)
    os_se = OsSe(*dimensions, (44.43, 10.08, 0.974, 3.936), 0.996)
    cone = Profile(*dimensions).wall(np.zeros(0))[[0, -1]]
    with one_blas_thread():
        ours(cone, k[:9], "sweep")
        if parser.parse_args().large:
            direct, swept = (
                timed(lambda s=s: ours(3.6 * cone, k, s), 1)[0] for s in ("lu", "sweep")
            )
            show(
                "Sweep against LU",
                f"{direct / swept:.1f}× ({swept:.1f} s), {peak_megabytes():.0f} MB",
            )
            return
        compare("Cone", cone, k)
        compare("OS-SE", simplified(os_se.wall(os_se.start), 0.01), k)


if __name__ == "__main__":
    main()
