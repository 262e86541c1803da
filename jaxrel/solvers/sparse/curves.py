"""Readings over time with their derivatives, and the errors that a series leaves in them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrel.solvers.autodiff import jets_of
from jaxrel.solvers.sparse.series import ERROR
from jaxrel.solvers.sparse.shape import Shape
from jaxrel.solvers.sparse.systems import Way


class Curves(NamedTuple):
    """For each reader (1 + parameters, times, rows, batch), and what is known of their errors."""

    jets: list[Array]
    errors: Array  # (times, batch) of the values, beside their sizes
    slope_errors: Array  # of the derivatives, beside their own sizes and the values
    cancelling: Array  # the rounding of the derivatives, beside the values


def at_time_zero(shape: Shape, weights: Array, tangents: Array, times: int) -> Curves:
    levels = jets_of(lambda x: shape.read(x, shape.flows(x).initial), [weights], [tangents])
    jets = [
        jnp.broadcast_to(0.0 if reader.is_total else x[:, None], (len(x), times, *x.shape[1:]))
        for reader, x in zip(shape.readers, levels)
    ]
    return Curves(jets, *[jnp.zeros((times, weights.shape[1]))] * 3)


def relative(errors: Array, jet: Array, least: Array | float = 0.0) -> Array:
    """(layers, times, batch), the worst of any row. An error of 0 is small beside anything."""
    sizes = (
        jnp.abs(jet) + jnp.abs(jet[:1]) * (jnp.arange(len(jet)) > 0)[:, None, None, None] + least
    )
    return jnp.where(errors == 0, 0.0, errors / sizes).max(axis=2)


def error_of(moments: Array, way: Way) -> Array:
    """(layers, times, rows, batch) for a level, from moments (layers, terms, rows, batch). The
    solver's own error counts where the coefficients are large, in the first quarter."""
    sizes = jnp.abs(moments)
    early = sizes[:, : moments.shape[1] // 4].max(axis=1, keepdims=True)
    return ERROR * sizes.max(axis=1, keepdims=True) + way.accuracy * early


def taken_where(mask: Array, new: Curves, old: Curves) -> Curves:
    """The mask is (times, batch)."""
    jets = [jnp.where(mask[:, None], x, y) for x, y in zip(new.jets, old.jets)]
    return Curves(jets, *(jnp.where(mask, x, y) for x, y in zip(new[1:], old[1:])))
