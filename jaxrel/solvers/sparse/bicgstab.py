"""BiCGSTAB (van der Vorst, 1992) for a batch, in a norm that weighs each entry."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

_MOST_ITERATIONS = 40  # then its caller takes the residual anew, with better weights
_GREATEST_GAIN = 1e-13  # in float64


class _Krylov(NamedTuple):
    found: Array
    residual: Array
    direction: Array
    overlap: Array
    size: Array  # the sum of the weighted residual's squares
    done: Array


def bicgstab(image: Callable[[Array], Array], given: Array, weights: Array, goal: Array) -> Array:
    """The x with this image, until no weighted residual is above the `goal`."""

    def dot(a: Array, b: Array) -> Array:
        return (a * b).sum(axis=0)

    # The steps follow the sum of squares, which is taken to fall as the square of the largest does.
    scaled = given * weights
    shadow, size = scaled * weights, dot(scaled, scaled)
    goal = size * jnp.maximum(goal / jnp.abs(scaled).max(axis=0), _GREATEST_GAIN) ** 2

    def over(a: Array, b: Array, is_open: Array) -> Array:
        """A point that has finished, or has broken down, takes steps of 0."""
        return jnp.where(is_open & (b != 0), a / jnp.where(b == 0, 1.0, b), 0.0)

    def step(state: _Krylov) -> _Krylov:
        is_open, moved = state.size > goal, image(state.direction)
        length = over(state.overlap, dot(shadow, moved), is_open)
        halfway = state.residual + -length * moved
        bent = image(halfway)
        before, after = halfway * weights, bent * weights
        along = dot(before, after)
        second = over(along, dot(after, after), is_open)
        residual = halfway + -second * bent
        overlap = dot(shadow, residual)
        kept = over(overlap, state.overlap, is_open) * over(length, second, is_open)
        return _Krylov(
            state.found + length * state.direction + second * halfway,
            residual,
            residual + (kept * state.direction + -(kept * second) * moved),
            overlap,
            jnp.where(is_open, dot(before, before) - second * along, 0.0),
            state.done + 1,
        )

    start = _Krylov(jnp.zeros_like(given), given, given, size, size, jnp.zeros(()))
    end = jax.lax.while_loop(
        lambda x: (x.size > goal).any() & (x.done < _MOST_ITERATIONS), step, start
    )
    return end.found
