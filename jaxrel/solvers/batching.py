"""Apply a function with branches and loops of its own to each point of a batch, or to each row.

Side by side, every point runs every branch, and each loop for as long as any point needs. That
wastes a CPU's time, but it is the only way to occupy a GPU.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

side_by_side = jax.make_user_context(False)  # type: ignore[no-untyped-call]

Carry = TypeVar("Carry")


def for_each_point(function: Callable[[Array], Any], columns: Array) -> Any:
    """The batch axis is last, in the argument and in the results."""
    if side_by_side.value:
        return jax.vmap(function, in_axes=-1, out_axes=-1)(columns)
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), jax.lax.map(function, columns.T))


def folded_over(step: Callable[[Carry, Array], Carry], first: Carry, rows: Array) -> Carry:
    """A scan that the native back end keeps as a loop, since the rows move up within the carry."""

    def turn(state: tuple[Carry, Array], _: None) -> tuple[tuple[Carry, Array], None]:
        carry, left = state
        return (step(carry, left[0]), jnp.concatenate([left[1:], left[:1]])), None

    return jax.lax.scan(turn, (first, rows), length=len(rows))[0][0]


def mapped_over(function: Callable[[Array], Array], rows: Array, like: Array) -> Array:
    """The same for a map. Each result is `like` that array."""

    def step(found: Array, row: Array) -> Array:
        return jnp.concatenate([found[1:], function(row)[None]])

    return folded_over(step, jnp.zeros((len(rows), *like.shape)), rows)
