"""Poisson probabilities that keep their relative accuracy for large means."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

_TABLED = 32  # from here on, Stirling's series is exact to rounding
# log(k! e^k / k^k), from exact integers.
_STIRLING = np.array([math.log(math.factorial(k) / k**k * math.exp(k)) for k in range(_TABLED)])


def poisson(count: Array, mean: Array) -> Array:
    """Loader's (2000) saddle-point form: no two large logarithms are subtracted."""
    k = jnp.maximum(count, 1.0)
    square = 1 / (k * k)
    series = (1 / 12 - (1 / 360 - (1 / 1260 - square / 1680) * square) * square) / k
    # No index, as a lane can have none of its own.
    tabled = jnp.where(count[..., None] == np.arange(_TABLED), _STIRLING, 0.0).sum(axis=-1)
    stirling = jnp.where(count < _TABLED, tabled, 0.5 * jnp.log(2 * np.pi * k) + series)
    gap = k - mean
    log_ratio = jnp.where(jnp.abs(gap) < 0.5 * mean, jnp.log1p(gap / mean), jnp.log(k / mean))
    return jnp.where(count == 0, jnp.exp(-mean), jnp.exp(gap - k * log_ratio - stirling))


def tail_bound(count: Array, mean: Array) -> Array:
    """At least P(N >= count), from the geometric series that bounds the terms past the mean."""
    beyond = poisson(count, mean) * (count + 1) / (count + 1 - mean)
    return jnp.where(count > mean, jnp.minimum(beyond, 1.0), 1.0)
