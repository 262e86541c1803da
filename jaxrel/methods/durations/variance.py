"""The variance of a life under general durations, in two forms.

E[T^2] - E[T]^2 suits lives of many cycles, and cancels for a narrow one. The other form follows the
age at which each entry is reached: every ending scatters it around that entry's mean age, and these
squares add up to the variance. It has no cancellation, but would lose the digits of a long life.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.durations.embedding import Embedding
from jaxrel.solvers.autodiff import reciprocal

NARROW = 1e-3  # a squared cv; below it, the first form loses more than 3 digits
_ROUNDING = 1e-14  # of an age


class Timing(NamedTuple):
    """Derived atoms, weighed by the time u since their cycle began."""

    plain: Array
    by_time: Array  # by u
    # For the second form: by u - c and its square. c is a ring's typical time, and 0 for the rest.
    centre: Array  # (clocks + 1, batch)
    centred: tuple[Array, Array] | None


def mean_stays(embedding: Embedding, derived: Array) -> Array:
    """(entries, batch): the mean of an exponential stay in the plain states, and 1 elsewhere."""
    outflow = embedding.endings.by_state(embedding.size).stacked(derived)
    return reciprocal(jnp.where(embedding.is_plain[:, None] & (outflow > 0), outflow, 1.0))


def scatter(
    embedding: Embedding, timing: Timing, spent: Array, aged: Array, initial: Array
) -> Array:
    """The squared cv by the second form. `spent` (entries, batch) is the time in the cycles of
    each entry, and `aged` is that weighed by the age at which they began."""
    assert timing.centred is not None
    endings, total = embedding.endings, spent.sum(axis=0)
    entry, after = endings.state, endings.sums.row
    stay = jnp.where(embedding.is_plain[:, None], mean_stays(embedding, timing.plain), 0.0)[entry]
    flow, first, second = (
        spent[entry] * endings.sums.terms(x) for x in (timing.plain, *timing.centred)
    )
    is_plain = embedding.is_plain[entry, None]
    first, second = (
        jnp.where(is_plain, flow * stay, first),
        jnp.where(is_plain, 2 * flow * stay**2, second),
    )

    started = initial.sum(axis=0)
    mean = total * reciprocal(jnp.where(started > 0, started, 1.0))
    age = jnp.concatenate([aged * reciprocal(jnp.where(spent > 0, spent, 1.0)), mean[None]])
    gap = age[entry] + timing.centre[embedding.ringing_clock] - age[after]
    gap = jnp.where(jnp.abs(gap) <= _ROUNDING * mean, gap - jax.lax.stop_gradient(gap), gap)
    squares: Array = (flow * gap**2 + 2 * gap * first + second).sum(axis=0)
    squares += (initial * age[:-1] ** 2).sum(axis=0)
    return squares * reciprocal(jnp.where(total > 0, total * mean, 1.0))
