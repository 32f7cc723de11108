"""What the speed benchmarks share. Each prints ratios of times taken in that one run."""

import itertools
import resource
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from hornopt.horn import HornProblem


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def per_call(f: Callable[..., object], horn: HornProblem, calls: int) -> float:
    """The median time of a call, each at a new design."""
    designs = np.random.default_rng(0).uniform(*np.transpose(horn.bounds), (calls, horn.x0.size))
    return float(np.median([seconds(lambda design=design: f(design)) for design in designs]))


def lu_solve(horn: HornProblem, samples: int = 30) -> float:
    """The time of one solve within a call of the objective, once all is set up."""
    horn.sampled(2)(horn.x0)
    return per_call(horn.sampled(samples), horn, 3) / samples


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20


def factor(ratio: float) -> str:
    """A ratio to three digits, without an exponent."""
    return f"{float(f'{ratio:.3g}'):,.12g}×"


def show(what: str, figure: str) -> None:
    print(f"| {what} | {figure} |", flush=True)


def table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
