"""Dense elimination with complex rates, for Laplace transforms.

It is the elimination of Grassmann, Taksar and Heyman (1985), with the frequency s as a further way
out of each state. Each pivot is still a sum of what leaves its state.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.solvers.elimination.unrolled import add_up

_MOST_WRITTEN_OUT = 6  # states; beyond this, a loop compiles sooner


def occupation(
    rates: Array, leaving: Array, initial: Array, totals: Array | None = None
) -> tuple[Array, Array]:
    """initial (diag(outflow) - rates)^-1, and which pivots have a positive real part.

    As in real elimination, a pivot is a sum of outgoing rates, so rare failures keep their digits.
    Left of the imaginary axis that sum may cancel instead. So if each row's sum is known, as
    `totals`, a pivot is that less the row's own loop wherever the loop is small.
    """
    size = len(leaving)
    index = jnp.arange(2 * size + 1)

    def pivot_on(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, is_positive = carry
        row = jnp.where(index != k, table[k], 0)
        pivot = row[: size + 1].sum()
        if totals is not None:
            is_returning = jnp.abs(totals[k] - table[k, k]) < jnp.abs(totals[k]) / 2
            pivot = jnp.where(is_returning, pivot, totals[k] - table[k, k])
        row = row * (1 / pivot)
        table = jnp.where(index != k, table + table[:, k, None] * row, 0)
        return table.at[k].set(row), is_positive.at[k].set(pivot.real > 0)

    table = jnp.concatenate([rates, leaving[:, None], jnp.eye(size, dtype=rates.dtype)], axis=1)
    table, is_positive = jax.lax.fori_loop(0, size, pivot_on, (table, jnp.ones(size, dtype=bool)))
    return small_product(initial, table[:, size + 1 :]), is_positive


def small_product(left: Array, right: Array) -> Array:
    """left @ right. Small ones are written out, which XLA fuses over a batch."""
    if len(right) > _MOST_WRITTEN_OUT:
        return left @ right
    return add_up(left[..., k, None] * right[k] for k in range(len(right)))
