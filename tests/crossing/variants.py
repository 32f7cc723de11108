"""The features that are crossed, and the choice of variants.

To add a feature, add it to `FACTORS`, and to `LEFT_OUT` where it is not offered. If it changes the
answer, say how in answer.py. Then pass it on in interfaces.py, or act on it in models.py.
"""

import itertools
import random
from collections import namedtuple

# The first level of each is the plain one.
FACTORS = {
    "interface": ["script", "case", "minimize"],
    "model": ["function", "command", "pde"],
    "gradient": [False, True],
    "size": [2, 150],
    "objective": ["mean", "mean-std", "cvar", "quantile", "yield"],
    "maximize": [False, True],
    "requirement": [None, "risk", "probability"],
    "log_scale": [False, True],
    "tolerance": [False, True],
    "failures": [None, "crash", "mark", "flaky"],
    "workers": [1, 2],
    "jobs": ["one", "resumed", "extended", "reused"],
    "batch": [None, 16],
    "rescaled": [False, True],
    "staged": [False, True],  # operating points, steps, a chain and a probe
    "cheap": [False, True],
}

LEFT_OUT = {
    "only a PDE has several solves": lambda v: v.staged and v.model != "pde",
    "only a case runs a command": lambda v: v.model == "command" and v.interface != "case",
    "a large design needs a gradient, on such a budget": lambda v: v.size > 100 and not v.gradient,
    "minimize knows a noisy function, and constraints on the design": lambda v: (
        v.interface == "minimize"
        and (
            (v.model, v.objective, v.maximize, v.tolerance) != ("function", "mean", False, False)
            or v.requirement == "probability"
            or v.failures == "flaky"
            or v.jobs == "reused"
            or v.batch
            or v.cheap
        )
    ),
    "the case of a PDE has no keys for these": lambda v: (
        (v.interface, v.model) == ("case", "pde") and (v.log_scale or v.tolerance)
    ),
    "a solve that is tried again ends the same": lambda v: (
        v.model == "pde" and v.failures == "flaky"
    ),
}


class Variant(namedtuple("Variant", FACTORS, defaults=[each[0] for each in FACTORS.values()])):
    """One level of each factor."""

    @property
    def is_offered(self):
        return not any(rule(self) for rule in LEFT_OUT.values())

    @property
    def name(self):
        """What is not plain about it."""
        levels = self._asdict().items()
        words = [
            key if level is True else level if isinstance(level, str) else f"{key}{level}"
            for key, level in levels
            if level != self._field_defaults[key]
        ]
        return "-".join(words) or "plain"

    @property
    def pairs(self):
        return set(itertools.combinations(enumerate(self), 2))


def drawn(count, seed=0):
    """Random variants among those that are offered. A shift of the seeds leaves them alone."""
    rng = random.Random(seed)
    every = (Variant(*map(rng.choice, FACTORS.values())) for _ in itertools.count())
    return list(itertools.islice((each for each in every if each.is_offered), count))


def covering(candidates, begun=()):
    """Few of the candidates that, with those `begun`, have every pair of levels that any has."""
    left = {each: each.pairs for each in candidates}
    chosen, newest = [], set().union(*(each.pairs for each in begun))
    while left := {each: rest for each, pairs in left.items() if (rest := pairs - newest)}:
        chosen.append(max(left, key=lambda each: len(left[each])))
        newest = left[chosen[-1]]
    return chosen
