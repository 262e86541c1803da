"""What the sparse solvers share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from jaxrel.reasons import Reason
from jaxrel.solvers.graph import Graph, Indices

# Residuals cancel, so they are taken in the widest float that the machine has: 64 bits of mantissa
# on x86. Where it is no wider than float64, the bounds know, and fewer stiff points pass.
Wide = np.longdouble
# For each term of an equation, beside its size: a term adds half an eps of a sum that is half that.
ROUNDING = float(np.finfo(Wide).eps) / 4
FLOOR = 1e-250  # beside the largest entry of a solution, smaller ones are not resolved
RESOLVED = 1e25 * FLOOR  # above this, the floor's share of an error bound is negligible
Vector = NDArray[Any]

# Called often, with the stage of the work, or "" within one. It raises if the run has been stopped.
Progress = Callable[[str], None]


class UnsolvedError(ArithmeticError):
    """A solver gives up."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason.name)
        self.reason = reason


def sums(places: Indices, terms: Vector, size: int) -> Vector:
    """As `bincount`, but in the terms' own precision."""
    total = np.zeros(size, terms.dtype)
    np.add.at(total, places, terms)
    return total


def inflows(graph: Graph, entries: Vector) -> sparse.csr_array:
    """With the entry of each edge at [target, source]."""
    used = entries != 0
    ends = (graph.target[used].astype(np.int32), graph.source[used].astype(np.int32))
    return sparse.csr_array((entries[used], ends), shape=(graph.size, graph.size))
