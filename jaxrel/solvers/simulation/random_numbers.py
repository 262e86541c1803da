"""Random numbers that depend on their key alone: the seed, the history, the clock and the draw.

So no result depends on the order in which histories are run, and two settings of the parameters
give a unit the same luck in its first life, in its second, and so on. Keys are mixed by the
finaliser of SplitMix64 (Steele, Lea and Flood, 2014), with the constants of that paper.
"""

import jax
import jax.numpy as jnp

from jaxrel.solvers.simulation.procedure import Scalar

_STEP, _FIRST, _SECOND = (
    x - (1 << 64) for x in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


def keyed(key: Scalar, number: Scalar) -> Scalar:
    """The key of one of its many streams."""
    bits = key + jnp.asarray(number + 1) * _STEP
    for shift, factor in ((30, _FIRST), (27, _SECOND)):
        bits = (bits ^ jax.lax.shift_right_logical(bits, shift)) * factor
    return bits ^ jax.lax.shift_right_logical(bits, 31)


def uniform(key: Scalar, number: Scalar) -> Scalar:
    """Between 0 and 1, and never either."""
    return (jax.lax.shift_right_logical(keyed(key, number), 12).astype(jnp.float64) + 0.5) / 2**52
