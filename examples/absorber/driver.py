#!/usr/bin/env python3
"""A Dakota driver: the squared amplitude of a machine with a tuned mass damper.

It needs the standard library alone, and gives the gradient when the parameters file asks for it.
"""

import sys

MASS_RATIO = 0.1


def amplitude(tuning, damping, frequency):
    """Its square, and the derivatives of that in the tuning and the damping."""
    spring = tuning**2 + 2j * damping * tuning * frequency
    below = (1 - frequency**2) * (spring - frequency**2) - MASS_RATIO * frequency**2 * spring
    response = (spring - frequency**2) / below
    by_spring = (1 - response * (1 - frequency**2 - MASS_RATIO * frequency**2)) / below
    changes = {"tuning": 2 * tuning + 2j * damping * frequency, "damping": 2j * tuning * frequency}
    slopes = {k: 2 * (response.conjugate() * by_spring * each).real for k, each in changes.items()}
    return abs(response) ** 2, slopes


with open(sys.argv[-2]) as file:
    given = {tag: value for value, tag in map(str.split, file)}
cost, slopes = amplitude(*(float(given[name]) for name in ("tuning", "damping", "frequency")))
request = int(next(value for tag, value in given.items() if tag.startswith("ASV_1")))
with open(sys.argv[-1], "w") as file:
    if request & 1:
        print(repr(cost), file=file)
    if request & 2:
        wanted = [tag.partition(":")[2] for tag in given if tag.startswith("DVV_")]
        print("[", *(repr(slopes[name]) for name in wanted), "]", file=file)
