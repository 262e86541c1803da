"""Array operations that serve plain floats and germs alike, so one elimination serves both."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.solvers.autodiff import reciprocal
from jaxrel.solvers.elimination.germs import Germ

Number = Any  # an Array or a Germ


def like(example: Number, values: Any) -> Number:
    array = jnp.asarray(values, dtype=jnp.float64)
    return Germ.of(array) if isinstance(example, Germ) else array


def invert(x: Number) -> Number:
    return x.reciprocal() if isinstance(x, Germ) else reciprocal(x)


def is_positive(x: Number) -> Array:
    return jnp.greater(x.lead if isinstance(x, Germ) else x, 0)


def select(condition: Any, chosen: Number, other: float) -> Number:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, like(chosen, other))


def put(x: Number, index: Any, values: Number) -> Number:
    return jax.tree.map(lambda a, b: a.at[index].set(b), x, values)


def concatenate(parts: Sequence[Number], axis: int = 0) -> Number:
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays, axis), *parts)


def segment_sum(x: Number, segment: Any, segments: int) -> Number:
    if isinstance(x, Germ):
        return x.segment_sum(segment, segments)
    return jax.ops.segment_sum(x, segment, segments)
