"""Points in the unit cube, any span of which can be made without the ones before it."""

import warnings
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from jaxrel.model.chain import Reals

MOST_SOBOL_POINTS = 1 << 32
_MOST_STORED_VALUES = 1 << 22
_TABLE_BITS = 12


class UnitSample(Protocol):
    def column(self, dimension: int, span: slice) -> Reals:
        """Strictly between 0 and 1."""
        ...


class Sobol:
    """SciPy's scrambled sequence. It is linear in the bits of a point's number, so SciPy's points
    0, 1, 2, 4, ... give any other without running through the sequence."""

    def __init__(self, dimensions: int, count: int, seed: int) -> None:
        from scipy.stats import qmc

        engine, points = qmc.Sobol(dimensions, bits=32, rng=seed), []
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            for number in (0, *(1 << k for k in range((count - 1).bit_length()))):
                if number > engine.num_generated:
                    engine.fast_forward(number - engine.num_generated)
                points.append((engine.random(1)[0] * 2.0**32).astype(np.uint32))
        self._steps = np.array(points)[1:] ^ points[0]
        self._table = points[0][:, None]
        for step in self._steps[:_TABLE_BITS]:
            self._table = np.hstack([self._table, self._table ^ step[:, None]])

    def column(self, dimension: int, span: slice) -> Reals:
        blocks = np.arange(span.start >> _TABLE_BITS, ((span.stop - 1) >> _TABLE_BITS) + 1)
        offsets = np.zeros(len(blocks), dtype=np.uint32)
        for bit, step in enumerate(self._steps[_TABLE_BITS:, dimension]):
            offsets[(blocks >> bit) & 1 == 1] ^= step
        first = span.start - (int(blocks[0]) << _TABLE_BITS)
        cells = (offsets[:, None] ^ self._table[dimension]).ravel()[
            first : first + span.stop - span.start
        ]
        return np.asarray((cells + 0.5) / 2.0**32)


class Random:
    def __init__(self, dimensions: int, count: int, seed: int) -> None:
        self._seed = seed

    def column(self, dimension: int, span: slice) -> Reals:
        stream = np.random.PCG64([self._seed, dimension]).advance(span.start)
        return np.asarray(((stream.random_raw(span.stop - span.start) >> 12) + 0.5) / 2.0**52)


class LatinHypercube:
    """SciPy's, while it is small enough to hold. Beyond that, a keyed shuffle gives each point's
    stratum on its own."""

    def __init__(self, dimensions: int, count: int, seed: int) -> None:
        from scipy.stats import qmc

        self._count, self._jitter = count, Random(dimensions, count, seed)
        self._keys = np.random.default_rng(seed).integers(
            1 << 63, size=(dimensions, 6), dtype=np.uint64
        )
        is_small = dimensions * count <= _MOST_STORED_VALUES
        self._stored = (
            qmc.LatinHypercube(dimensions, rng=seed).random(count).T if is_small else None
        )

    def column(self, dimension: int, span: slice) -> Reals:
        if self._stored is not None:
            return np.asarray(self._stored[dimension, span])
        strata = self._shuffled(np.arange(span.start, span.stop, dtype=np.uint64), dimension)
        while (beyond := strata >= self._count).any():
            strata[beyond] = self._shuffled(strata[beyond], dimension)
        return np.minimum(
            (strata + self._jitter.column(dimension, span)) / self._count, 1 - 2.0**-53
        )

    def _shuffled(self, numbers: NDArray[np.uint64], dimension: int) -> NDArray[np.uint64]:
        """A Feistel network: one to one on the numbers below a power of 4."""
        half = np.uint64(((self._count - 1).bit_length() + 1) // 2)
        left, right = numbers >> half, numbers & ((np.uint64(1) << half) - np.uint64(1))
        for key in self._keys[dimension]:
            mixed = (right + key) * np.uint64(0x9E3779B97F4A7C15)
            mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
            left, right = right, left ^ (mixed >> (np.uint64(64) - half))
        return np.asarray((left << half) | right)
