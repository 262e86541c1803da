"""Apply a function with branches and loops of its own to each point of a batch.

Side by side, every point runs every branch, and each loop for as long as any point needs. That
wastes a CPU's time, but it is the only way to occupy a GPU.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

side_by_side = jax.make_user_context(False)  # type: ignore[no-untyped-call]


def for_each_point(function: Callable[[Array], Any], columns: Array) -> Any:
    """The batch axis is last, in the argument and in the results."""
    if side_by_side.value:
        return jax.vmap(function, in_axes=-1, out_axes=-1)(columns)
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), jax.lax.map(function, columns.T))
