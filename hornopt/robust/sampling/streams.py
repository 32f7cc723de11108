"""The independent streams of random numbers that one seed gives."""

import enum

import numpy as np


class Stream(enum.IntEnum):
    """What random numbers are for. Streams 0 and 1 are the optimiser's: see its `Evaluator`.

    The numbers must stay, so that a seed gives the same results in every release.
    """

    STUDY = 2  # what a study draws for itself, such as ECNoise's line
    SEARCH = 3  # the Sobol points of adaptive sampling
    CHECK = 4  # the samples that check a search's answer
    ESTIMATE = 5  # those of an estimate that the user asks for
    PROBE = 6  # the direction in which a check looks whether the cost is flat
    FAILURES = 7  # the samples that look for rare failures of a requirement
    REHEARSAL = 8  # those by which a search by gradient corrects the limits on its batch
    TAYLOR = 9  # the direction and the sample of a Taylor test
    SENSITIVITY = 10  # those of Sobol' indices
    CHEAP = 11  # the cheap model's further samples, in an estimate

    def generator(self, seed: int, *part: int) -> np.random.Generator:
        """The stream's generator, or that of one numbered part of it."""
        return np.random.default_rng((seed, int(self), *part))
