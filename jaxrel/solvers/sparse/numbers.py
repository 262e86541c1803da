"""What the sparse solvers share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxrel.solvers.graph import Indices

# Residuals cancel, so they are taken in the widest float that the machine has: 64 bits of mantissa
# on x86. Where it is no wider than float64, the bounds know, and fewer stiff points pass.
Wide = np.longdouble
# For each term of an equation, beside its size: a term adds half an eps of a sum that is half that.
ROUNDING = float(np.finfo(Wide).eps) / 4
FLOOR = 1e-250  # beside the largest entry of a solution, smaller ones are not resolved
Vector = NDArray[Any]

# Called often, with the stage of the work, or "" within one. It raises if the run has been stopped.
Pulse = Callable[[str], None]


class UnsolvedError(ArithmeticError):
    """The message says why, and what would help."""


def sums(places: Indices, terms: Vector, size: int) -> Vector:
    """As `bincount`, but in the terms' own precision."""
    total = np.zeros(size, terms.dtype)
    np.add.at(total, places, terms)
    return total
