"""The paper's experiments, as data. Equal experiments are one, whichever figures show them.

The class name and the fields of an experiment make up the name of its stored file.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple


@dataclass(frozen=True)
class Size:
    """How large the experiments are made.

    Attributes
    ----------
    effort
        The budget of each run, as N × calls.
    surface_points, level_points, zoom_points
        Points along each of b₃ and b₄, in Figures 2, 3 and 4.
    repeats
        The calls at each point from which the noise level is estimated: m of (2.5).
    zoom_samples
        The number of fixed samples in Figure 4.
    """

    effort: int
    surface_points: int
    level_points: int
    repeats: int
    zoom_points: int
    zoom_samples: int


FULL = Size(
    300_000, surface_points=31, level_points=15, repeats=50, zoom_points=11, zoom_samples=10
)
QUICK = Size(6_000, surface_points=7, level_points=4, repeats=10, zoom_points=4, zoom_samples=2)


@dataclass(frozen=True)
class Descent:
    """A run of one method. The fields are named like the settings of a case.

    Attributes
    ----------
    method
        "gp-f", "gp-ls" or "gp-ls-cal".
    samples
        N, the samples in one call.
    initial_step
        The fixed step α of GP-F, or the first trial step α₀ of a line search.
    interval
        h of the forward differences, or None for adjoint gradients.
    relaxation
        ε_A of the line search.
    noise
        The noise level ε_f, where the method is given one.
    sampling
        "fresh" for new samples in each call, or "consistent" for one batch an iteration.
    """

    method: str
    samples: int
    initial_step: float
    interval: float | None
    relaxation: float | None = None
    noise: float | None = None
    sampling: str = "fresh"


@dataclass(frozen=True)
class Slice:
    """Fresh calls on a grid over the bounds of (b₃, b₄): one a point, or m for the noise level."""

    samples: int
    repeated: bool


@dataclass(frozen=True)
class Zoom:
    """LU and GMRES(1e-6) on fixed samples, on a grid so fine that GMRES's noise shows."""


Experiment = Descent | Slice | Zoom


class Panel(NamedTuple):
    """One of the two plots in a figure of runs.

    Attributes
    ----------
    axis
        The history's column on the horizontal axis: "iteration", "effort" or "time".
    share
        How much of the full effort an axis of effort shows.
    averaged
        Whether the moving average is drawn in place of the objective.
    """

    axis: str
    share: float = 1.0
    averaged: bool = False


@dataclass(frozen=True)
class PaperFigure:
    """A figure of the paper: its words, the experiments it `shows` by label, and its panels."""

    title: str
    caption: str
    shows: Mapping[str, Experiment] = field(default_factory=dict)
    panels: tuple[Panel, ...] = ()


def _fixed(samples: int, step: float, interval: float) -> Descent:
    return Descent("gp-f", samples, step, interval)


# The paper gives h = 1e-2 for ε_f = 1e-3 alone. The others follow from (4.3), as √ε_f.
H_50, H_10 = 1.4e-2, 3.2e-2

LS_100 = Descent("gp-ls", 100, 1.0, 1e-2, relaxation=1e-3)
LS_50 = Descent("gp-ls", 50, 0.25, H_50, relaxation=2e-3)
LS_10 = Descent("gp-ls", 10, 0.025, H_10, relaxation=1e-2)
CALIBRATED = replace(LS_10, method="gp-ls-cal", noise=1e-2)
ANALYTIC = replace(LS_100, interval=None)
FIXED_100 = {step: _fixed(100, step, 1e-2) for step in (1e-1, 1e-2, 1e-3)}
FIXED_50, FIXED_10 = _fixed(50, 1e-2, H_50), _fixed(10, 1e-2, H_10)
RELAXED = {level: replace(LS_100, relaxation=level) for level in (1e-3, 1e-2, 1e-4)}
INTERVALS = {h: replace(LS_100, interval=h) for h in (1e-2, 1e-1, 1e-3)}
STEPS_50 = {step: replace(LS_50, initial_step=step) for step in (0.25, 1.0, 1e-3)}
CONSISTENT = {
    samples: Descent("gp-ls", samples, step, 1e-6, relaxation=0.0, sampling="consistent")
    for samples, step in ((10, 0.1), (50, 0.25), (100, 1.0))
}
LEVELS = {samples: Slice(samples, repeated=True) for samples in (10, 50, 100)}

_BY_ITERATION = Panel("iteration"), Panel("effort")
_EARLY_AND_ALL = Panel("effort", 0.25), Panel("effort")

FIGURES = {
    1: PaperFigure(
        "The horn", "The domain and its boundaries, and the design variables with their bounds."
    ),
    2: PaperFigure(
        "The noisy objective",
        "Estimated over (b₃, b₄), on fresh samples; the other stations are at the start.",
        {f"N = {samples}": Slice(samples, repeated=False) for samples in LEVELS},
    ),
    3: PaperFigure(
        "The noise level",
        "The standard deviation of repeated calls over (b₃, b₄).",
        {f"N = {samples}": level for samples, level in LEVELS.items()},
    ),
    4: PaperFigure(
        "Computational noise",
        "The objective on fixed samples around the start, from PETSc solves by LU and by "
        "GMRES(1e-6), less its value by LU at the centre; and their difference.",
        {"zoom": Zoom()},
    ),
    5: PaperFigure(
        "With and without a line search",
        "N = 100 and h = 0.01. GP-LS has α₀ = 1.",
        {"GP-LS, ε_A = 0.001": LS_100} | {f"GP-F, α = {a:g}": run for a, run in FIXED_100.items()},
        _BY_ITERATION,
    ),
    6: PaperFigure(
        "The relaxation",
        "N = 100, h = 0.01 and α₀ = 1.",
        {f"GP-LS, ε_A = {e:g}": run for e, run in RELAXED.items()}
        | {"GP-F, α = 0.01": FIXED_100[1e-2]},
        _BY_ITERATION,
    ),
    7: PaperFigure(
        "Analytic gradients and finite differences",
        "GP-LS with N = 100, ε_A = 0.001 and α₀ = 1.",
        {f"h = {h:g}": run for h, run in INTERVALS.items()} | {"analytic": ANALYTIC},
        (Panel("iteration"), Panel("time")),
    ),
    8: PaperFigure(
        "More noise: N = 50",
        f"ε_A = 0.002 and h = {H_50}.",
        {f"GP-LS, α₀ = {a:g}": run for a, run in STEPS_50.items()} | {"GP-F, α = 0.01": FIXED_50},
        _EARLY_AND_ALL,
    ),
    9: PaperFigure(
        "Still more noise: N = 10",
        f"h = {H_10}.",
        {"GP-LS, ε_A = 0.01, α₀ = 0.025": LS_10, "GP-F, α = 0.01": FIXED_10},
        _EARLY_AND_ALL,
    ),
    10: PaperFigure(
        "The self-calibrated line search",
        f"N = 10, T = 5 and h = {H_10}; both start from ε_A = 0.01 and α₀ = 0.025.",
        {"GP-LS": LS_10, "GP-LS-cal": CALIBRATED},
        (Panel("effort"), Panel("effort", averaged=True)),
    ),
    11: PaperFigure(
        "Consistent samples",
        "GP-LS with one batch an iteration, ε_A = 0 and h = 1e-6.",
        {f"N = {n}, α₀ = {run.initial_step:g}": run for n, run in CONSISTENT.items()},
        _EARLY_AND_ALL,
    ),
}
