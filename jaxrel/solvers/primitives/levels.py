"""Work whose parts wait for each other, as XLA can run it: a loop over pieces of one size.

A part's level is the length of the longest chain that it waits for. The parts of one level can run
at once (Anderson and Saad, 1989), so a piece never holds two levels.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxrel.solvers.graph import Indices

_PIECE_COST = 200  # one turn of XLA's loop takes as long as so many terms


def levels_of(order: Indices, waiting: NDArray[Any], awaited: NDArray[Any]) -> Indices:
    """Part waiting[k] needs part awaited[k], which comes before it in the `order`."""
    starts = np.r_[0, np.cumsum(np.bincount(waiting, minlength=len(order)))].tolist()
    needs, levels = awaited[np.argsort(waiting, kind="stable")].tolist(), [0] * len(order)
    for part in order.tolist():
        if own := needs[starts[part] : starts[part + 1]]:
            levels[part] = 1 + max(map(levels.__getitem__, own))
    return np.array(levels, dtype=np.int64)


class Pieces(NamedTuple):
    """Of terms that are numbered level by level."""

    spans: Indices  # (pieces, 2) the first term of each, and the end of its level
    width: int

    @staticmethod
    def of(counts: Indices) -> "Pieces":
        """From the number of terms on each level."""
        width = min(
            (1 << k for k in range(18)), key=lambda w: (-(-counts // w)).sum() * (w + _PIECE_COST)
        )
        ends, pieces = np.cumsum(counts), -(-counts // width)
        level = np.repeat(np.arange(len(counts)), pieces)
        within = np.arange(len(level)) - (np.cumsum(pieces) - pieces)[level]
        return Pieces(
            np.column_stack([(ends - counts)[level] + within * width, ends[level]]), width
        )

    def through(self, work: Callable[[Array, Array, Array], Array], start: Array) -> Array:
        """`work` takes what it gave before, the numbers of a piece's terms, and which of those are
        not padding."""

        def turn(carry: Array, span: Array) -> tuple[Array, None]:
            numbers = span[0] + jnp.arange(self.width)
            return work(carry, jnp.minimum(numbers, span[1] - 1), numbers < span[1]), None

        return jax.lax.scan(turn, start, jnp.asarray(self.spans))[0] if len(self.spans) else start
