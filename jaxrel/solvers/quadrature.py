"""The first two moments of a lifetime, by marching along its survival function.

Each point picks its own panels: a panel is accepted when nested Clenshaw-Curtis rules agree on it,
and the next one is wider. So one loop covers sharp wear-out, corners, and scales decades apart.
The batch axis is last.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

FAR = 1e120  # where the march gives up; times squared must stay within float64
_TOLERANCE = 1e-12
_NEGLIGIBLE = 1e-40  # so small, because a rare branch may live very long
_MOST_PANELS = 2000


def clenshaw_curtis(intervals: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Nodes and weights on [0, 1]; `intervals` is even."""
    angles = np.pi * np.arange(intervals + 1) / intervals
    even = np.arange(0, intervals + 1, 2)
    moments = np.where((even == 0) | (even == intervals), 1.0, 2.0) / (1 - even**2)
    weights = np.cos(np.outer(angles, even)) @ moments / intervals
    weights[[0, -1]] /= 2
    return np.sin(angles / 2) ** 2, weights


_NODES, _FINE = clenshaw_curtis(32)
_COARSE = clenshaw_curtis(16)[1]


class Moments(NamedTuple):
    integrals: Array  # (2, batch): of R and of t R; inf where they diverge
    settled: Array  # (2, batch)
    valid: Array


class Survival(NamedTuple):
    values: Array  # (nodes, batch)
    bound: Array  # (batch,) what may still be alive after the last node, in values or derivatives
    settled: Array
    valid: Array


class _March(NamedTuple):
    start: Array
    width: Array
    integrals: Array
    beyond: Array  # the size of what lies past `start`
    settled: Array
    valid: Array
    active: Array
    panels: Array


def lifetime_moments(survival: Callable[[Array, Array], Survival], scale: Array) -> Moments:
    """`survival(times, mean so far)`; `scale` (batch,) is a time that most lives outlast."""

    def advance(march: _March) -> _March:
        start, width = (jnp.where(march.active, x, 0.0) for x in (march.start, march.width))
        times = start + width * _NODES[:, None]
        found = survival(times, jax.lax.stop_gradient(march.integrals[0]))
        integrands = jnp.stack([found.values, times * found.values]) * width
        fine = jnp.einsum("n,mnb->mb", _FINE, integrands)
        error = jnp.abs(fine - jnp.einsum("n,mnb->mb", _COARSE, integrands[:, ::2]))
        least = jnp.stack([scale, scale * scale]) * found.values[0]
        accurate = (error <= _TOLERANCE * (march.integrals + fine + least)).all(axis=0)
        accepted = march.active & accurate

        end = start + width
        integrals = march.integrals + jnp.where(accepted, fine, 0.0)
        beyond = jnp.where(accepted, jnp.stack([end, end * end]) * found.bound, march.beyond)
        finished = accepted & ((beyond <= _NEGLIGIBLE * integrals).all(axis=0) | (end >= FAR))
        is_flat = (found.values[-1] >= (1 - 1e-10) * found.values[0]) & (found.values[0] > 0)
        wider = jnp.where(is_flat & (end > scale), 1e4 * end, jnp.minimum(3 * width, 3 * end))
        narrower = jnp.where((start > 0) & (width > 27 * start), 3 * start, width / 3)
        settled = march.settled & (found.settled | ~march.active)
        valid = march.valid & (found.valid | ~march.active)
        return _March(
            jnp.where(accepted, end, march.start),
            jnp.where(accepted, wider, narrower),
            integrals,
            beyond,
            settled,
            valid,
            march.active & ~finished & settled & valid,
            march.panels + 1,
        )

    zeros, yes = jnp.zeros((2, len(scale))), jnp.ones(len(scale), dtype=bool)
    # An odd width keeps nodes off the round times where users put corners.
    first = _March(zeros[0], scale / np.pi**3, zeros, zeros, yes, yes, yes, jnp.zeros((), int))
    last = jax.lax.while_loop(lambda m: m.active.any() & (m.panels < _MOST_PANELS), advance, first)
    converges = last.beyond <= _TOLERANCE * last.integrals
    diverges = last.beyond > 1e-3 * last.integrals
    settled = last.settled & ~last.active & (converges | diverges)
    return Moments(jnp.where(diverges, jnp.inf, last.integrals), settled, last.valid)
