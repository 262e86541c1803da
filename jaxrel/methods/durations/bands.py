"""Split the histories up to a time into bands, by how often one clock has rung.

By Chernoff's bound, the n-th ring comes before x with a chance of at most exp(sx) E[exp(-s T_n)].
So a band's histories are negligible before some start, and only the span from there needs to be
inverted. The bands near the last possible ring hold one count each, and then they double.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from jaxrel.methods.durations.oscillation import is_narrow
from jaxrel.methods.durations.transforms import Cycles, Transforms, visits
from jaxrel.solvers.durations.resolvent import small_product

_DIGITS = 24  # of the number of rings
_EDGES = np.r_[np.arange(8), 6 + 2 ** np.arange(1, _DIGITS + 1)]  # counted back from the last ring
_NEGLIGIBLE = 253.0  # exp(-253) is 1e-110
_STEEPEST = 600.0  # s times the clock's duration; exp(-708) would underflow
_SLOPES = 48  # values of s that are tried


class Bands(NamedTuple):
    """Arrays have one entry for each band."""

    first: Array  # the fewest rings
    length: Array  # how many counts it holds; 0 if it is empty
    start: Array  # the time before which it is negligible
    is_complete: Array  # (), or there are too many rings to count


def counted_clock(transforms: Transforms, time: Array) -> Array:
    """Marks the clock that runs for most of the time; a narrow one, if there is any."""
    embedding, clocks = transforms.embedding, len(transforms.clocks)
    spent, rung = (x[0, 0] for x in transforms.pairs_at(1 / time[None], time))
    cycles = transforms.cycles(1 / time, spent, rung, jnp.zeros(clocks, dtype=bool))
    begun = visits(cycles, transforms.initial)[0]
    share = jax.ops.segment_sum(begun[embedding.pair_entry] * spent, embedding.pair_clock, clocks)
    may_ring = jnp.array([clock.panels.earliest <= time for clock in transforms.clocks])
    return jnp.arange(clocks) == jnp.argmax(share / time + (is_narrow(transforms) & may_ring))


def ring_to_ring(transforms: Transforms, cycles: Cycles) -> tuple[Array, Array, Array]:
    """From an entry: where the next counted ring leads, the readings until then, and which of
    these converge."""
    reached, is_finite = visits(cycles, jnp.eye(transforms.embedding.size))
    converges = (is_finite[:, None] | ~transforms.leads_to_rows).all(axis=0)
    return small_product(reached, cycles.rings), small_product(reached, cycles.readings), converges


def bands_of(transforms: Transforms, time: Array, counted: Array) -> Bands:
    typical = jnp.array([clock.typical for clock in transforms.clocks])[jnp.argmax(counted)]
    s = jnp.geomspace(1 / time, _STEEPEST / jnp.minimum(typical, time), _SLOPES)
    steps = transforms.over(lambda _, x: ring_to_ring(transforms, x)[0], s, time, counted)[:, 0]
    # In logarithms, as the powers leave the range of floats.
    powers = jax.lax.scan(lambda x, _: (_log_product(x, x), x), _log(steps), length=_DIGITS)[1]
    origin = jnp.broadcast_to(_log(transforms.initial), (_SLOPES, 1, len(transforms.initial)))

    def earliest(vector: Array) -> Array:
        """For each s, the time before which these rings are negligible."""
        mass = logsumexp(vector, axis=(1, 2))
        # No mass at a larger s only means that one step has underflowed.
        is_lost = (mass == -jnp.inf) & (mass[0] > -jnp.inf)
        return jnp.where(is_lost, -jnp.inf, (-mass - _NEGLIGIBLE) / s)

    def add_digit(vector: Array, power: Array) -> tuple[Array, Array]:
        trial = _log_product(vector, power)
        fits = earliest(trial).max() < time
        return jnp.where(fits, trial, vector), fits

    digits = jax.lax.scan(add_digit, origin, powers, reverse=True)[1]
    shortest = jnp.array([x.panels.earliest for x in transforms.clocks])[jnp.argmax(counted)]
    room = jnp.floor(time * (1 + 1e-14) / shortest)
    last = jnp.minimum((digits * 2 ** np.arange(_DIGITS)).sum(), room).astype(int)

    def start_of(count: Array) -> Array:
        def multiply(k: Array, vector: Array) -> Array:
            return jnp.where((count >> k) & 1, _log_product(vector, powers[k]), vector)

        times = earliest(jax.lax.fori_loop(0, _DIGITS, multiply, origin))
        # As far back again, so that no tilt can lift what comes before the start.
        return jnp.maximum(times.max() - _NEGLIGIBLE / s[jnp.argmax(times)], 0.0)

    first = jnp.maximum(last - _EDGES[1:] + 1, 0)
    length = jnp.maximum(last - _EDGES[:-1] - first + 1, 0)
    return Bands(first, length, jax.lax.map(start_of, first), ~digits.all())


def _log(x: Array) -> Array:
    return jnp.log(jnp.maximum(x, 0.0))


def _log_product(left: Array, right: Array) -> Array:
    return logsumexp(left[..., None] + right[:, None], axis=2)
