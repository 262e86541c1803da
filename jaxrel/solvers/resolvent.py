"""Dense elimination with complex rates, for Laplace transforms."""

import jax
import jax.numpy as jnp
from jax import Array


def occupation(rates: Array, leaving: Array, initial: Array) -> tuple[Array, Array]:
    """initial (diag(outflow) - rates)^-1, and whether every pivot has a positive real part.

    As in real elimination, a pivot is a sum of outgoing rates, so rare failures keep their digits.
    """
    size = len(leaving)
    index = jnp.arange(2 * size + 1)

    def pivot_on(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, is_positive = carry
        row = jnp.where(index != k, table[k], 0)
        pivot = row[: size + 1].sum()
        row = row * (1 / pivot)
        table = jnp.where(index != k, table + table[:, k, None] * row, 0)
        return table.at[k].set(row), is_positive & (pivot.real > 0)

    table = jnp.concatenate([rates, leaving[:, None], jnp.eye(size, dtype=rates.dtype)], axis=1)
    table, is_positive = jax.lax.fori_loop(0, size, pivot_on, (table, jnp.ones((), dtype=bool)))
    return initial @ table[:, size + 1 :], is_positive
