"""Powers of a matrix, and their sums, by repeated squaring.

The binary digits of the exponent pick the squares. The matrix has no negative entry unless it is a
transform, so rounding grows at most in proportion to the exponent.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.solvers.durations.resolvent import small_product


def powers(initial: Array, matrix: Array, count: Array) -> tuple[Array, Array]:
    """initial * M^count, and the sum of initial * M^k over the k below that.

    With one row of `initial` for each of several counts, they share the squarings.
    """

    def double(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, power, series, now, before = carry
        half = count // 2
        taken = (count != 2 * half)[..., None]
        before += jnp.where(taken, small_product(now, series), 0)
        now = jnp.where(taken, small_product(now, power), now)
        return half, small_product(power, power), series + small_product(series, power), now, before

    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    start: tuple[Array, ...] = (count, matrix, identity, initial, jnp.zeros_like(initial))
    now, before = jax.lax.while_loop(lambda carry: carry[0].max() > 0, double, start)[3:]
    return now, before
