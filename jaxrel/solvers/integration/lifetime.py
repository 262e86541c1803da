"""The mean and variance of a lifetime, by marching along its survival function R.

The mean is the integral of R. The variance is twice the integral of R(t) G(t), where G is the
integral of 1 - R (Hoeffding, 1940). Nothing in that cancels, however narrow the life. The march
ends once t times each curve is negligible, which assumes that the curves do not rise again.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrel.solvers.integration.marching import Integrand, March, march, yardsticks
from jaxrel.solvers.jets import Jet, constant, with_value

FAR = 1e120  # where the march gives up; times squared must stay within float64
_NEGLIGIBLE = 1e-40  # so small, because a branch as rare as 1e-20 may live 1e20 times as long
_LARGEST_TAIL = 1e-11  # a power-law tail may hold some hundred times this; the promise is 1e-8
_FLAT = 1e-12  # the fall over a panel that is only rounding


class Moments(NamedTuple):
    """The mean, and half the variance if that is wanted, along the second axis from the end."""

    integrals: Jet  # NaN where they have not converged
    tails: Array  # t times each curve at `FAR`, beside its integral; 0 if the march ended before
    never_ends: Array  # R is above 0 at `FAR`, and no longer falls
    reason: Array  # why R is unknown, if it is


def lifetime_moments(
    integrand: Integrand,
    wants_variance: bool,
    hidden: Callable[[Array, Array], Array] | None = None,
) -> Moments:
    """The integrand has the curve R; and then 1 - R, if the variance is wanted.

    `hidden(time, mean so far)` bounds any life that may go on without showing in the curves.
    """
    integrand = integrand._replace(is_monotone=True, is_nested=wants_variance)

    def tails_of(state: March) -> Jet:
        left = jnp.abs(state.last)
        if hidden is not None:
            powers = jnp.stack([jnp.ones_like(state.now), 0 * state.now, state.now])
            unseen = hidden(state.now, state.sums[0, 0]) * powers[: left.shape[1]]
            left = with_value(left, jnp.maximum(left[0], unseen))
        sizes = yardsticks(integrand, jnp.abs(state.sums))
        return jnp.where(left == 0, 0.0, left * state.now / sizes)[:, ::2]

    def is_finished(state: March) -> Array:
        return ~jnp.any(tails_of(state) > _NEGLIGIBLE, axis=(0, 1))

    start = jnp.zeros_like(integrand.shortest)
    far = constant(FAR, jnp.zeros((1 + len(integrand.parameters), 1, len(start))))
    end = march(integrand, start, far, 1 + wants_variance, is_finished)
    tails, alive = tails_of(end), end.last[0, 0]
    has_converged = (tails <= _LARGEST_TAIL) & (end.rejections == 0)
    is_far = end.now >= FAR
    return Moments(
        jnp.where(has_converged, end.sums[:, ::2], jnp.nan),
        jnp.where(is_far, tails[0], 0.0),
        is_far & (alive > 0) & (jnp.abs(end.fall[0]) <= _FLAT * alive),
        end.reason,
    )
