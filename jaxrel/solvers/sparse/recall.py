"""Guess a solution from the last few, for right-hand sides that change smoothly."""

from collections import deque

import numpy as np
from scipy.linalg import lstsq

from jaxrel.solvers.sparse.numbers import FLOOR, Vector

_KEPT = 8  # solutions; it bears on speed alone
_MOST_ROWS = 1000  # of the fit, evenly spread
_NOISE = 1e-14  # below it, a difference between solutions tells nothing


class Recall:
    """The mix of earlier right-hand sides that is nearest the new one has the same mix of their
    solutions as its own (Fischer, 1998)."""

    def __init__(self) -> None:
        self._givens: deque[Vector] = deque(maxlen=_KEPT)
        self._solutions: deque[Vector] = deque(maxlen=_KEPT)

    def keep(self, given: Vector, found: Vector) -> None:
        if unit := np.abs(given).max():
            self._givens.append((given / unit).astype(float))
            self._solutions.append((found / unit).astype(float))

    def guess(self, given: Vector, beside: Vector) -> Vector | None:
        """Each entry counts beside its own size, or that in `beside`."""
        unit = np.abs(given).max()
        if not (self._givens and unit):
            return None
        sizes = np.abs(self._solutions[-1]) + FLOOR
        counts = np.flatnonzero(sizes > _NOISE * (least := (beside / unit).astype(float)))
        rows = counts[:: len(counts) // _MOST_ROWS + 1]
        if not len(rows):
            return None
        weights = 1 / (sizes[rows] + least[rows])
        earlier = np.array([x[rows] * weights for x in self._givens]).T
        wanted = (given[rows] / unit).astype(float) * weights
        mix = lstsq(earlier, wanted, _NOISE, check_finite=False, lapack_driver="gelsy")[0]
        return np.asarray(unit * sum(share * x for share, x in zip(mix, self._solutions)))
