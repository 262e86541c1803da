"""The expressions' functions in JAX, with derivatives that keep their digits."""

from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
import jax.scipy.special
from jax import Array

from jaxrel.errors import JaxrelError
from jaxrel.model.evaluation import Functions, standard_functions
from jaxrel.solvers.autodiff import kink, partial_derivative
from jaxrel.solvers.durations.periodic_test import tested_chance


def require_x64() -> None:
    if jax.dtypes.canonicalize_dtype(jnp.float64) != jnp.float64:
        raise JaxrelError(
            "jaxrel needs float64, and JAX is in float32 mode. Call "
            "jax.config.update('jax_enable_x64', True) at start-up, or set JAX_ENABLE_X64=1. "
            "jaxrel.sweep needs neither."
        )


@jax.custom_jvp
def expm1(x: Array) -> Array:
    return jnp.expm1(x)


@expm1.defjvp
def _expm1_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # JAX's own rule is expm1(x) + 1, which has no digits left near -40.
    (x,), (dx,) = primals, tangents
    return expm1(x), jnp.exp(x) * dx


def _incomplete_gamma(function: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
    """JAX has no second derivative by the shape, so all second derivatives are NaN."""
    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def rule(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
        at = jax.lax.stop_gradient(jnp.broadcast_arrays(*primals))
        unknown = sum(kink(x - fixed) for x, fixed in zip(primals, at))
        slopes = (partial_derivative(lambda x: function(*x), at, k) + unknown for k in (0, 1))
        by_shape, by_time = (slope * change for slope, change in zip(slopes, tangents))
        return wrapped(*primals), by_shape + by_time

    return wrapped


def _power(base: Array, exponent: Array | float) -> Array:
    if isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= 64:
        return jnp.asarray(base) ** int(exponent)
    return jnp.power(base, exponent)


@cache
def jax_functions() -> Functions:
    """Those with corners need a `JaxScope` for their derivatives."""
    return standard_functions(jnp, lambda: jax.scipy.special) | {
        "expm1": expm1,
        "pow": _power,
        "gamma_below": _incomplete_gamma(jax.scipy.special.gammainc),
        "gamma_above": _incomplete_gamma(jax.scipy.special.gammaincc),
        "periodic_test": tested_chance,
    }
