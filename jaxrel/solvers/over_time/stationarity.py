"""Skip the rest of a long uniformisation, once every state's mass changes by one common factor.

If a v <= v P^m <= b v in every entry, then a^j v <= v P^(mj) <= b^j v, as P is not negative. So the
spread b / a - 1 between two checkpoints, times the number of such spans left, bounds the relative
error of every result. The batch axis is last.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

# Each step rounds by 1e-16, which could hide as much drift: no proof reaches beyond this.
MOST_SKIPPED_STEPS = 1e8
_TOLERANCE = 1e-9  # a tenth of the promise for large chains
_MOST_SPREAD = 1e-11  # far below the tolerance, since derivatives converge a little later
_UNDERFLOWING = 1e-280  # a smaller mass has no ratio to speak of


class Watch(NamedTuple):
    steps: Array
    vector: Array
    has_moved: Array  # a start that is stationary by chance proves nothing about derivatives
    proven: Array


def start_watch(initial: Array) -> Watch:
    no = jnp.zeros(initial.shape[1], dtype=bool)
    return Watch(jnp.zeros(()), jax.lax.stop_gradient(initial), no, no)


def watched(watch: Watch, count: Array, vector: Array, last_step: Array) -> Watch:
    """Compare with the last checkpoint, each time the count has grown by an eighth."""

    def compare() -> Watch:
        now = jax.lax.stop_gradient(vector)
        counted = jnp.maximum(now, watch.vector) > _UNDERFLOWING
        ratio = now / watch.vector
        spread = jnp.where(counted, ratio, 0).max(0) / jnp.where(counted, ratio, jnp.inf).min(0) - 1
        spans = last_step / (count - watch.steps)
        steady = (spread <= _MOST_SPREAD) & (spread * spans <= _TOLERANCE) & watch.has_moved
        proven = (steady & (last_step <= MOST_SKIPPED_STEPS)) | ~counted.any(axis=0)
        return Watch(count, now, watch.has_moved | ~(spread < 1e-3), proven)

    result: Watch = jax.lax.cond(count >= 1.125 * watch.steps, compare, lambda: watch)
    return result


def is_far(count: Array, means: Array, loss: Array) -> Array:
    """(times, batch): whether the Poisson weight, even tilted by the loss, lies beyond `count`."""
    return means[:, None] * (1 - loss) > count + 40 * jnp.sqrt(count) + 1600


def geometric_remainder(count: Array, means: Array, loss: Array) -> tuple[Array, Array]:
    """The means of r^K and of 1 + r + ... + r^(K-1), for r = 1 - loss and K = Poisson - count."""
    tiny = loss < 1e-5
    safe = jnp.where(tiny, 0.5, loss)
    slope = jnp.where(tiny, 1 + loss / 2 + loss * loss / 3, -jnp.log1p(-safe) / safe)
    steps = means[:, None] - count * slope
    decay = steps * loss
    slight = decay < 1e-5
    kept = jnp.exp(-decay)
    safe = jnp.where(slight, 1.0, decay)
    mean = jnp.where(slight, 1 - decay / 2 + decay * decay / 6, -jnp.expm1(-safe) / safe)
    return kept, steps * mean
