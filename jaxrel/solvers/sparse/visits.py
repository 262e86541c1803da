"""Expected visits: solve (I - P) x = b, with every entry of x accurate beside its own size.

Each equation is divided by the size of its terms, so that a state of probability 1e-100 counts as
much as any other. SciPy's BiCGSTAB solves for a correction in that scale, and the residual is taken
anew in wide floats, round after round.

The inverse of I - P has no negative entry. So if a vector z has (I - P) z >= |residual|, no error
is above z. That is checked, with its rounding, and is a proof whichever way x and z were found.

BiCGSTAB is by van der Vorst (1992), and the rounds are iterative refinement. The constants below
are heuristics. They decide only how soon better factors are taken or a point is given up, and never
whether a result is accepted.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab

from jaxrel.reasons import Reason
from jaxrel.solvers.sparse import multilevel
from jaxrel.solvers.sparse.costs import Costs
from jaxrel.solvers.sparse.factors import Direct, Factors, Sweeps
from jaxrel.solvers.sparse.numbers import FLOOR, ROUNDING, Progress, UnsolvedError, Vector, Wide

_MOST_ROUNDS = 30  # with the same factors
_MOST_ITERATIONS = 50  # of one round
_MOST_FRUITLESS_ROUNDS = 2  # then better factors are cheaper than more rounds
_FRUITFUL = 0.03  # a round must cut the residual to this share
_GREATEST_GAIN = 1e-9  # of one round, in float64
_MOST_FIRST_SWEEPS, _SETTLED_GROWTH = 30, 3.0  # sweeps go on until no state's size still triples
_ROUGH = 1e-5  # the bound need only be found to a few digits, as it is checked
NEAR = 0.05  # the share by which a solution may move after its bound was found
_HOPELESS = 1e12  # after so many visits to one state, rounding alone would spoil any proof


class Solved(NamedTuple):
    """A solution, not yet proved."""

    values: Vector
    residual: float  # the largest, beside its equation's size and its number of terms


class Visits:
    """One system, for many right-hand sides. It takes better factors as it needs them."""

    def __init__(
        self, jumps: sparse.csr_array, leaks: Vector, costs: Costs, progress: Progress
    ) -> None:
        """`jumps[j, i]`, in wide floats, is the chance of going from i to j, and `leaks[i]` that of
        leaving the chain. Every state must lead to a leak."""
        narrow = jumps.astype(float)
        self._wide, self._narrow = (jumps, jumps.T), (narrow, narrow.T)
        self._leaks, self._costs, self._progress = leaks.astype(float), costs, progress
        # Rounding grows with the terms of an equation, and with those of its state's outflow.
        self._terms = np.diff(jumps.indptr) + np.bincount(jumps.indices, minlength=len(leaks)) + 3
        self._typical = np.ones(len(leaks)), np.ones(len(leaks))  # a right-hand side, and visits
        self._iterations = 0
        self._factors: Factors = self._direct() if costs.prefers_direct else Sweeps(narrow)

    def solve(
        self,
        given: Vector,
        tolerance: float,
        guess: Vector | None = None,
        transposed: bool = False,
        beside: Vector | float = 0.0,
    ) -> Solved:
        """Until no residual is above `tolerance`, or above rounding. If the solution matters only
        `beside` some larger vector, its residuals are judged beside that as well."""
        unit = np.abs(given).max(initial=0)
        if unit == 0:
            return Solved(np.zeros(len(given), Wide), 0.0)
        given = (given / unit).astype(Wide)
        least = FLOOR + np.asarray(beside / unit, float)
        found = self._first_guess(given, transposed) if guess is None else guess / unit
        is_typical = not transposed and given.min() >= 0
        with np.errstate(all="ignore"):  # a round that overflows is dropped
            for better in self._attempts():
                if is_typical and better is not None:
                    found = better
                found, residual = self._refined(given, found, tolerance, transposed, least)
                if is_typical:
                    self._typical = given.astype(float), np.abs(found.astype(float))
                if residual <= max(tolerance, ROUNDING):
                    return Solved(found * unit, residual)
        raise UnsolvedError(Reason.TOO_STIFF)

    def amplification(self, given: Vector, found: Vector, beside: Vector | float = 0.0) -> float:
        """A solution within `NEAR` of `found` is within this times (its residual + rounding) of the
        truth, beside the size of each state's equation. It is about the most jumps that lead to a
        state."""
        unit = np.abs(given).max(initial=0)
        if unit == 0:
            return 1.0
        sizes = (
            self._sizes(given / unit, found / unit, False)
            + FLOOR
            + np.asarray(beside / unit, float)
        )
        wanted = (sizes * self._terms).astype(Wide)
        bound, tolerance = None, _ROUGH
        while True:
            bound = self.solve(wanted, tolerance, bound).values
            ratio = float((np.abs(bound) / sizes).max())
            kept = bound - self._wide[False] @ bound - 2 * ROUNDING * self._terms * np.abs(bound)
            if (kept >= 0.9 * wanted).all():
                return ratio / 0.9 * (1 + NEAR)
            if tolerance <= ROUNDING:
                return np.inf
            tolerance = min(tolerance / 100, 0.01 / ratio)

    @property
    def is_direct(self) -> bool:
        return isinstance(self._factors, Direct)

    @property
    def latest(self) -> Vector:
        """The last solution for a non-negative right-hand side, converged or not; in no unit."""
        return self._typical[1]

    def _direct(self) -> Direct:
        self._progress("factorising")
        return Direct(self._narrow[False])

    def _attempts(self) -> Iterator[Vector | None]:
        """Each step takes better factors, which may come with a better guess at typical visits."""
        yield None
        if not (self.is_direct or self._costs.regrets(self._iterations)):
            self._factors, visits = multilevel.fitted(
                self._narrow[False], self._leaks, *self._typical, lambda: self._progress("merging")
            )
            if visits.max() > _HOPELESS * self._typical[0].sum():
                self._typical = self._typical[0], visits
                return
            yield visits
        if not self.is_direct and self._costs.allows_direct:
            self._factors = self._direct()
            yield np.zeros(len(self._leaks))

    def _sizes(self, given: Vector, found: Vector, transposed: bool) -> Vector:
        own = np.abs(found.astype(float))
        return np.asarray(np.abs(given.astype(float)) + self._narrow[transposed] @ own + own)

    def _first_guess(self, given: Vector, transposed: bool) -> Vector:
        """Good enough to tell each state's size, to a few decades."""
        given, jumps = given.astype(float), self._narrow[transposed]
        found, reached = self._factors.solve(given, transposed), np.zeros(len(given))
        for _ in range(0 if self.is_direct else _MOST_FIRST_SWEEPS):
            sizes = self._sizes(given, found, transposed)
            if (sizes <= _SETTLED_GROWTH * reached + FLOOR).all():
                break
            found += self._factors.solve(given - found + jumps @ found, transposed)
            reached = sizes
        return found

    def _refined(
        self,
        given: Vector,
        found: Vector,
        tolerance: float,
        transposed: bool,
        least: Vector | float,
    ) -> tuple[Vector, float]:
        """The best that the present factors reach, and its residual."""
        found, tolerance = found.astype(Wide), max(tolerance, ROUNDING)
        best, best_residual, fruitless = found, np.inf, 0
        is_exhausted = False
        for _ in range(_MOST_ROUNDS):
            sizes = self._sizes(given, found, transposed) + least
            errors = (given - found + self._wide[transposed] @ found).astype(float) / sizes
            residual = float((np.abs(errors) / self._terms).max())
            fruitless += is_exhausted and not residual < _FRUITFUL * best_residual
            if residual < best_residual:
                best, best_residual = found, residual
            if not residual > tolerance or fruitless >= self._patience:
                break
            gain = float(np.clip(0.3 * tolerance / residual, _GREATEST_GAIN, 0.1))
            correction, is_exhausted = self._correction(errors, sizes, gain, transposed)
            found = found + correction
        return best, best_residual

    @property
    def _patience(self) -> int:
        if not self.is_direct and self._costs.regrets(self._iterations):
            return 0
        return _MOST_FRUITLESS_ROUNDS * (1 if isinstance(self._factors, Sweeps) else 3)

    def _correction(
        self, errors: Vector, sizes: Vector, gain: float, transposed: bool
    ) -> tuple[Vector, bool]:
        """And whether the iterations ran out before the gain was made."""
        largest, jumps = np.abs(errors).max(), self._narrow[transposed]

        def unscaled(scaled: Vector) -> Vector:
            self._progress("iterating")
            self._iterations += 1
            return self._factors.solve(sizes * scaled, transposed)

        def image(scaled: Vector) -> Vector:
            change = unscaled(scaled)
            return np.asarray((change - jumps @ change) / sizes)

        scaled, failure = errors / largest, 0
        if not self.is_direct:
            operator = LinearOperator((len(sizes),) * 2, image, dtype=float)
            scaled, failure = bicgstab(operator, scaled, rtol=gain, maxiter=_MOST_ITERATIONS)
        return largest * unscaled(scaled), failure > 0
