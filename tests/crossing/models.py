"""The problem as a function, a command and a PDE. Each logs its simulations.

A line of the log has what tells one simulation from another, and then "ok", "failed" or "flaked".
"""

import copy
import time
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from crossing import answer

MARK = 1e30
JOURNALLED = 5e-4  # seconds; a quicker simulation may be done again by the next job
FLAKY_LOAD = 1.3  # under a higher one, a flaky model fails at its first try


class Model:
    """A variant's model, in its own units and with its own sign."""

    def __init__(self, variant, folder):
        self.variant, self.folder = variant, Path(folder)
        bar, plate, cost, stress = (1e-3, 1e6, 1e9, 1e-6) if variant.rescaled else (1.0,) * 4
        self.sign = -1 if variant.maximize else 1
        self.units = np.r_[bar, np.full(variant.size - 1, plate)]
        self.scales = {"cost": self.sign * cost, "stress": self.sign * stress}
        self.start = answer.start(variant.size) * self.units
        self.lower, self.upper = answer.LOWER * self.units, answer.UPPER * self.units
        # It fails for plates a little thicker than the best, where a search will overshoot.
        self.thickest = answer.UPPER + 1
        if variant.failures in ("crash", "mark"):
            self.thickest = 1.15 * float(answer.best(variant)[1])
        self.log = self.folder / "log"
        self.log.touch()
        self.cells = variant.size - 1

    def cheap(self):
        """Its bar is 10% off, its outputs are 5% high, and its rod has a third of the cells."""
        found = copy.copy(self)
        found.folder = self.folder / "cheap"
        found.folder.mkdir(exist_ok=True)
        found.log, found.cells = found.folder / "log", max(self.cells // 3, 1)
        found.log.touch()
        found.units = self.units * np.r_[1.1, np.ones(self.cells)]
        found.scales = {name: 1.05 * scale for name, scale in self.scales.items()}
        return found

    def logged(self):
        return [tuple(line.split()) for line in self.log.read_text().splitlines()]

    def _note(self, key, outcome):
        with self.log.open("a") as file:
            file.write(f"{key} {outcome}\n")
        if self.variant.jobs != "one" and self.variant.interface != "minimize":
            time.sleep(JOURNALLED)

    def function(self, x, inputs):
        load, (a, *t) = inputs["load"], x / self.units
        key, t = f"{zlib.crc32(x.tobytes())}_{load:.17g}", np.array(t)
        tried = self.folder / f"tried_{key}"
        if self.variant.failures == "flaky" and load > FLAKY_LOAD and not tried.exists():
            tried.touch()
            self._note(key, "flaked")
            raise RuntimeError("no licence")
        fails = t.mean() > self.thickest
        self._note(key, "failed" if fails else "ok")
        if fails and self.variant.failures == "crash":
            raise RuntimeError("diverged")
        values, slopes = answer.outputs(a, t, load), answer.gradients(a, t, load)
        values = {k: MARK if fails else scale * values[k] for k, scale in self.scales.items()}
        slopes = {k: scale * slopes[k] / self.units for k, scale in self.scales.items()}
        return (values, slopes) if self.variant.gradient else values

    def noisy_cost(self, x, rng):
        """For `minimize`, to which a crash is NaN."""
        try:
            found = self.function(x, {"load": rng.normal(*answer.LOAD.args)})
        except RuntimeError:
            return (np.nan, np.full(x.size, np.nan)) if self.variant.gradient else np.nan
        return tuple(each["cost"] for each in found) if self.variant.gradient else found["cost"]

    @property
    def command(self):
        settings = {"folder": self.folder, "failures": self.variant.failures, "mark": MARK}
        settings |= {"thickest": self.thickest, "flaky_load": FLAKY_LOAD}
        settings |= {"bar": self.units[0], "plate": self.units[1], **self.scales}
        words = [word for key, value in settings.items() for word in ("-v", f"{key}={value}")]
        return ["awk", *words, "-f", str(Path(__file__).with_name("driver.awk"))]

    def pde(self, comm):
        """The u with u - u'' = load a and free ends is that constant. Many plates are a field."""
        import ufl
        from dolfinx import default_scalar_type, fem, mesh

        from hornopt.pde import PDE, At, Equation, Field, Parameter, Steps

        def constant(value):
            return fem.Constant(rod, default_scalar_type(value))

        rod = mesh.create_unit_interval(comm, self.cells)
        space, dx = fem.functionspace(rod, ("Lagrange", 1)), ufl.dx(rod)
        u, v = fem.Function(space), ufl.TestFunction(space)
        load, bar, plates, kind = constant(1), constant(self.start[0]), constant(0), Parameter
        if self.variant.size > 2:
            plates, kind = fem.Function(fem.functionspace(rod, ("DG", 0))), Field
            plates.x.array[:] = self.start[1 : 1 + self.cells]
        else:
            plates.value = self.start[1]
        a, t = bar / constant(self.units[0]), plates / constant(self.units[1])
        cost = constant(self.scales["cost"]) * (u + 9 / a + t + 9 / t) * dx
        stress = constant(self.scales["stress"]) * (u + t) * dx
        self._last_key = None
        pde = PDE(
            (ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(u - load * a, v)) * dx,
            u,
            design={
                "bar": Parameter(bar, self.lower[0], self.upper[0]),
                "plates": kind(plates, self.lower[1], self.upper[1]),
            },
            inputs={"load": (load, answer.LOAD)},
            outputs={"cost": (self._solved, cost, t * dx, stress, stress), "stress": stress},
        )
        if not self.variant.staged:
            return pde
        # After its one step u is k w, where w is that constant. So its mean over k is w.
        w, last, k = fem.Function(space), fem.Function(space), constant(1)
        at_a_point = At(constant(self.scales["stress"]) * u, [0.3])
        return replace(
            pde,
            residual=ufl.inner(u - last - k * w, v) * dx,
            before=[Equation(ufl.replace(pde.residual, {u: w}), w)],
            operating_points={"k": (k, [0.5, 1.5])},
            steps=Steps([0, 1], previous=[last]),
            outputs={
                "cost": (self._solved_in_stages, *pde.outputs["cost"][1:]),
                "stress": (
                    lambda u, t: u.mean() + self.scales["stress"] * t.mean(),
                    at_a_point,
                    t * dx,
                ),
            },
        )

    def _solved_in_stages(self, cost, *others):
        from hornopt.pde.outputs.tracing import value_of

        return self._solved(cost.mean(), *(value_of(each).mean() for each in others))

    def _solved(self, cost, thickness, key, again):
        """The PDE's cost. It is called many times a solve, with one argument moved at a time.

        So a new solve is known by two copies of a number that are new, and still equal.
        """
        fails = thickness.real > self.thickest
        if key == again != self._last_key:
            self._last_key = key
            self._note(key, "failed" if fails else "ok")
        if fails and self.variant.failures == "crash":
            raise RuntimeError("diverged")
        return MARK if fails else cost
