"""Sums and tests over the ranks that share a mesh."""

import math
from typing import Any

import numpy as np
from mpi4py import MPI


def anywhere(comm: MPI.Intracomm, condition: Any) -> bool:
    """Whether a condition holds of any entry on any rank."""
    is_here = bool(np.any(condition))
    return bool(comm.allreduce(is_here, op=MPI.LOR)) if comm.size > 1 else is_here


def summed[T](comm: MPI.Intracomm, share: T) -> T:
    """The sum of the ranks' shares."""
    return comm.allreduce(share) if comm.size > 1 else share


def norm(comm: MPI.Intracomm, share: np.ndarray) -> float:
    """The Euclidean norm of a vector of which each rank has some rows."""
    return math.sqrt(summed(comm, np.vdot(share, share).real))
