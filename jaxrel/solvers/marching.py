"""Integrals over time of curves that bring their own derivatives, and jump at known instants.

Each point marches on panels of its own, which end at every instant. A panel is accepted when nested
Clenshaw-Curtis rules agree on it, in values and derivatives. After an instant, the panels start
short again, as a quick transient could hide between the nodes of a long one. An instant that moves
with a parameter adds the jump there to the derivative (Leibniz's rule).

A jet has a value and then its derivatives along the first axis. The batch axis is last.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxrel.solvers.quadrature import COARSE_RULE, FINE_RULE, MOST_BREAKPOINTS, NODES

SAME_TIME = 2e-13  # instants closer than this share of the time are one
NUDGE = 4e-14  # a panel keeps so far from an instant, to be on the right side of it
_GROWTH = 4.0
_MOST_PANELS = 500_000
_NARROWEST = 1e-12  # of its start; a derivative that still misses on such a panel is NaN
_MOST_REJECTIONS = 400  # in a row; a density like t^-0.9 needs 200


class Integrand(NamedTuple):
    # From times (nodes, batch) to jets (1 + slopes, curves, nodes, batch) and a status, 0 if good.
    at: Callable[[Array], tuple[Array, Array]]
    # From the present time and the next panel's nodes to the jet of the next instant.
    next_instant: Callable[[Array, Array], Array]
    shortest: Array  # no transient is much shorter
    parameters: Array  # (slopes, batch)
    is_monotone: bool  # so a panel's ends show any transient, and it need not start short again
    tolerance: float  # for the coarse rule's error; the fine rule's is far smaller


class Marched(NamedTuple):
    totals: Array  # (1 + slopes, curves, targets, batch), or NaN for those not reached
    now: Array
    sums: Array  # (1 + slopes, curves, batch) up to now
    last: Array  # the curves there
    fall: Array  # (curves, batch) over the last panel
    status: Array
    active: Array
    sizes: Array  # of the sums, roughly, from all panels that were tried
    since: Array  # the jet of the last instant, or of the start
    width: Array
    panels: Array
    instants: Array
    rejections: Array


def march(
    integrand: Integrand,
    start: Array,
    targets: Array,
    is_finished: Callable[[Array, Array, Array], Array] | None = None,
) -> Marched:
    """From `start` (batch,) to each of the jets `targets` (1 + slopes, targets, batch).
    `is_finished(now, last, sums)` may end a point's march before that."""
    shape = jax.eval_shape(integrand.at, start + NODES)[0].shape
    zeros, none = jnp.zeros((*shape[:2], len(start))), jnp.zeros(len(start), dtype=int)
    is_empty = targets[0] <= start

    def advance(before: Marched) -> Marched:
        after = _advanced(integrand, before, targets)
        goes_on = (
            (after.now < targets[0].max(axis=0))
            & (after.status == 0)
            & (after.panels < _MOST_PANELS)
            & (after.instants < MOST_BREAKPOINTS)
            & (after.rejections < _MOST_REJECTIONS)
        )
        if is_finished is not None:
            goes_on &= (after.rejections > 0) | ~is_finished(after.now, after.last, after.sums)
        return after._replace(active=before.active & goes_on)

    first = Marched(
        totals=jnp.where(is_empty, zeros[:, :, None], jnp.nan),
        now=start,
        sums=zeros,
        last=zeros,
        fall=zeros[0],
        status=none,
        active=~is_empty.all(axis=0),
        sizes=zeros,
        since=zeros[:, 0].at[0].set(start),
        width=integrand.shortest,
        panels=none,
        instants=none,
        rejections=none,
    )
    end: Marched = jax.lax.while_loop(lambda x: x.active.any(), advance, first)
    return end


def _advanced(integrand: Integrand, before: Marched, targets: Array) -> Marched:
    now, is_fresh = before.now, before.now == before.since[0]
    target = jnp.where(targets[0] > now, targets[0], jnp.inf).min(axis=0)
    # A point that has finished idles on a time where its curves are known to be harmless.
    reach = jnp.where(before.active, jnp.minimum(now + before.width, target), now)
    instant = integrand.next_instant(now, now + (reach - now) * NODES)
    at_instant = instant[0] <= reach * (1 + SAME_TIME)
    end = jnp.where(at_instant, instant[0], reach)
    low = jnp.where(is_fresh, now * (1 + NUDGE) + NUDGE * (end - now), now)
    high = jnp.where(at_instant, end * (1 - NUDGE), end)
    curves, status = integrand.at(low + (high - low) * NODES)

    fine = _weighed(FINE_RULE[-1], curves) * (high - low)
    coarse = _weighed(COARSE_RULE[-1], curves[:, :, ::2]) * (high - low)
    inside = _weighed(FINE_RULE[-1, 1:-1], jnp.abs(curves[:, :, 1:-1])) * (high - low)
    sizes = jax.lax.stop_gradient(jnp.maximum(before.sizes, inside))
    allowed = integrand.tolerance * with_elasticities(
        jnp.abs(before.sums) + sizes, integrand.parameters
    )
    misses = jnp.abs(fine - coarse) > allowed
    is_narrowest = end - now <= _NARROWEST * now
    accepted = before.active & ~misses[0].any(axis=0) & (~misses.any(axis=(0, 1)) | is_narrowest)

    first, last = curves[:, :, 0], curves[:, :, -1]
    sums = before.sums + jnp.where(misses, jnp.nan, fine)
    slivers = first[0] * (low - now) + last[0] * (end - high)
    sums = sums.at[0].add(jax.lax.stop_gradient(slivers))
    sums -= _boundary(first[0], jnp.where(is_fresh, before.since, 0.0))
    is_reached = accepted & (targets[0] > now) & (targets[0] <= end * (1 + SAME_TIME))
    # Where an instant falls on a target and moves past it, the integral has a corner.
    is_corner = at_instant & (instant[:, None] != targets) & _is_slope(targets)
    at_targets = sums[:, :, None] + _boundary(last[0][:, None], targets)
    at_targets = jnp.where(is_corner[:, None], jnp.nan, at_targets)
    sums += _boundary(last[0], jnp.where(at_instant, instant, 0.0))

    end = jnp.maximum(end, jnp.where(is_reached, targets[0], 0.0).max(axis=0))
    passes = accepted & at_instant
    grown = before.width * jnp.where(before.rejections > 0, 1.0, _GROWTH)
    width = jnp.where(accepted, grown, (end - now) / _GROWTH)
    if integrand.is_monotone:
        width = jnp.minimum(width, _GROWTH * end)
    else:
        since = jnp.where(passes, 0.0, end - before.since[0])
        width = jnp.minimum(width, jnp.maximum(_GROWTH * since, integrand.shortest))
    return before._replace(
        totals=jnp.where(is_reached, at_targets, before.totals),
        now=jnp.where(accepted, end, now),
        sums=jnp.where(accepted, sums, before.sums),
        last=jnp.where(accepted, last, before.last),
        fall=jnp.where(accepted, first[0] - last[0], before.fall),
        status=jnp.where(before.active, status, before.status),
        sizes=jnp.where(before.active, sizes, before.sizes),
        since=jnp.where(passes, instant.at[0].set(end), before.since),
        width=jax.lax.stop_gradient(width),
        panels=before.panels + 1,
        instants=before.instants + passes,
        rejections=jnp.where(accepted, 0, before.rejections + 1),
    )


def _weighed(weights: NDArray[np.float64], curves: Array) -> Array:
    return (curves * weights[:, None]).sum(axis=2)


def _is_slope(jet: Array) -> Array:
    return (jnp.arange(len(jet)) > 0).reshape(-1, *(1,) * (jet.ndim - 1))


def _boundary(values: Array, instant: Array) -> Array:
    """What an end that moves adds to the jet of an integral."""
    drift = jnp.where(_is_slope(instant), instant, 0.0)[:, None]
    return drift * jnp.where(jnp.isfinite(values), values, 0.0)


def with_elasticities(sizes: Array, parameters: Array) -> Array:
    """A derivative is judged as an elasticity too."""
    per_parameter = jnp.where(parameters == 0, 0.0, 1 / jnp.abs(parameters))
    return sizes.at[1:].add(per_parameter[:, None] * sizes[0])
