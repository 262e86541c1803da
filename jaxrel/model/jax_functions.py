"""The expressions' functions in JAX, with derivatives that keep their digits."""

from functools import cache

import jax
import jax.numpy as jnp
import jax.scipy.special
from jax import Array

from jaxrel.errors import JaxrelError
from jaxrel.model.evaluation import Functions, standard_functions


def require_x64() -> None:
    if jax.dtypes.canonicalize_dtype(jnp.float64) != jnp.float64:
        raise JaxrelError(
            "jaxrel needs float64, and JAX is in float32 mode. Call "
            "jax.config.update('jax_enable_x64', True) at start-up, or set JAX_ENABLE_X64=1. "
            "jaxrel.sweep needs neither."
        )


@jax.custom_jvp
def kink(x: Array) -> Array:
    """Zero everywhere, but with a NaN slope at x = 0: it marks a derivative that does not exist."""
    return jnp.zeros_like(x)


@kink.defjvp
def _kink_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,), (dx,) = primals, tangents
    return kink(x), jnp.where(x == 0, jnp.nan, 0.0) * dx


@jax.custom_jvp
def expm1(x: Array) -> Array:
    return jnp.expm1(x)


@expm1.defjvp
def _expm1_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # JAX's own rule is expm1(x) + 1, which has no digits left near -40.
    (x,), (dx,) = primals, tangents
    return expm1(x), jnp.exp(x) * dx


def _power(base: Array, exponent: Array | float) -> Array:
    if isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= 64:
        return jnp.asarray(base) ** int(exponent)
    return jnp.power(base, exponent)


@cache
def jax_functions() -> Functions:
    """Those with corners need a `JaxScope` for their derivatives."""
    return standard_functions(jnp, lambda: jax.scipy.special) | {"expm1": expm1, "pow": _power}
