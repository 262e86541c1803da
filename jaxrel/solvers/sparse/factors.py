"""Exact and approximate inverses of I - P, for a matrix P of jump probabilities.

P[j, i] is the chance of a jump from i to j. I - P is an M-matrix, so it needs no pivoting, and the
factors of either kind keep a non-negative vector non-negative.
"""

from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from jaxrel.solvers.sparse.numbers import Vector

# With the pivots held on the diagonal, SuperLU's default supernodes cost up to ten times as much.
_ON_THE_DIAGONAL: dict[str, Any] = {
    "diag_pivot_thresh": 0,
    "relax": 1,
    "options": {"SymmetricMode": True, "Equil": False},
}
_LEAST_LEAK = 1e-15  # so that a pivot cannot round to zero; refinement takes it out again


class Factors(Protocol):
    def solve(self, given: Vector, transposed: bool) -> Vector: ...


class Direct:
    def __init__(self, jumps: sparse.csr_array) -> None:
        matrix = (1 + _LEAST_LEAK) * sparse.eye_array(jumps.shape[0]) - jumps
        self._factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", panel_size=4, **_ON_THE_DIAGONAL)

    def solve(self, given: Vector, transposed: bool) -> Vector:
        return np.asarray(self._factors.solve(given, "T" if transposed else "N"))


class Sweeps:
    """One sweep of Gauss-Seidel in each direction."""

    def __init__(self, jumps: sparse.csr_array) -> None:
        self._below = sparse.tril(jumps, format="csr")
        self._above = sparse.triu(jumps, format="csr")
        # A triangle is its own factor, and SuperLU solves with it faster than `spsolve_triangular`.
        one = sparse.eye_array(jumps.shape[0])
        self._forward, self._back = (
            splu((one - part).tocsc(), "NATURAL", panel_size=1, **_ON_THE_DIAGONAL)
            for part in (self._below, self._above)
        )

    def solve(self, given: Vector, transposed: bool) -> Vector:
        if transposed:
            return np.asarray(self._forward.solve(self._back.solve(given, "T"), "T"))
        return np.asarray(self._back.solve(self._forward.solve(given)))

    def smoothed(self, guess: Vector, given: Vector | float) -> Vector:
        """The guess after both sweeps, with nothing subtracted."""
        halfway = self._forward.solve(given + self._above @ guess)
        return np.asarray(self._back.solve(given + self._below @ halfway))
