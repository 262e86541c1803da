"""Exact and approximate inverses of I - P, for a matrix P of jump probabilities.

P[j, i] is the chance of a jump from i to j. I - P is an M-matrix, so it needs no pivoting, and the
factors of either kind keep a non-negative vector non-negative.

Stewart (1994) describes both kinds, and SuperLU is by Demmel and others (1999).
"""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from jaxrel.solvers.sparse.numbers import Vector
from jaxrel.solvers.sparse.sweeping import Triangle

_LEAST_LEAK = 1e-15  # so that a pivot cannot round to zero; refinement takes it out again


class Factors(Protocol):
    """Applies an inverse, exact or not."""

    def solve(self, given: Vector, transposed: bool) -> Vector: ...


class Direct:
    """SuperLU's exact factors."""

    def __init__(self, jumps: sparse.csr_array) -> None:
        matrix = (1 + _LEAST_LEAK) * sparse.eye_array(jumps.shape[0]) - jumps
        self._factors = splu(
            matrix.tocsc(),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=1,  # with pivots held on the diagonal, the default takes up to ten times as long
            panel_size=4,
            options={"SymmetricMode": True, "Equil": False},
        )

    def solve(self, given: Vector, transposed: bool) -> Vector:
        return np.asarray(self._factors.solve(given, "T" if transposed else "N"))


class Sweeps:
    """One sweep of Gauss-Seidel in each direction."""

    def __init__(self, jumps: sparse.csr_array) -> None:
        self._jumps = jumps
        self._below, self._above = Triangle(jumps, True), Triangle(jumps, False)

    @cached_property
    def _transposed(self) -> "Sweeps":
        return Sweeps(self._jumps.T.tocsr())

    def solve(self, given: Vector, transposed: bool) -> Vector:
        if transposed:
            return self._transposed.solve(given, False)
        return self._above.solve(self._below.solve(given))

    def smoothed(self, guess: Vector, given: Vector | float) -> Vector:
        """The guess after both sweeps, with nothing subtracted."""
        halfway = self._below.solve(given + self._above.entries @ guess)
        return self._above.solve(given + self._below.entries @ halfway)
