"""Integrals over time of curves that bring their own derivatives, and jump at known instants.

Each point marches on panels of its own, which end at every instant. A panel is integrated by the
Clenshaw-Curtis rules of 33 and of 17 nodes, which share their nodes (Clenshaw and Curtis, 1960). It
is accepted if they agree, in values and derivatives; the next panel is then wider, and otherwise
this one is tried narrower. After an instant the panels start short again, as a quick transient
could hide between the nodes of a long one. The curves must be smooth between the instants, though
they may have a power-law singularity at one.

An instant may move with a parameter. Either the jump there is added to the derivative (Leibniz's
rule), or the nodes move along and the curves' derivatives follow them. Only the second stays
finite beside a singularity, but it needs the curves' derivative by the time.

The batch axis is last. Every step works on JAX's arrays and on NumPy's.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.polynomial import chebyshev

from jaxrel.reasons import Reason
from jaxrel.solvers.jets import Jet, constant, is_slope, times_jet, with_value

Array = Any

TYPICAL_PANELS = 20  # for estimates of cost alone
SAME_TIME = 2e-13  # instants closer than this share of the time are one; 1,000 roundings
SAME_DRIFT = 1e-9  # instants whose derivatives differ by less than this share move together
NUDGE = 4e-14  # a panel keeps so far from an instant, to be on the right side of it
_NARROWEST = 1e-12  # of its start; a derivative that still misses on such a panel is NaN
_ROUNDING = 1e-15  # of a node's time, which no rule can undo
_TIGHTEST_FOR_SLOPES = 1e-10  # derivatives are differences, and so have fewer digits than values
_FINEST_VARIANCE = 1e-21  # of the squared mean; 9 digits of a life whose cv is as small as 1e-6
_SHRINKING = 4.0
_MOST_REJECTIONS = 400  # in a row; a density like t^-0.9 needs 200
_MOST_INSTANTS = 50_000  # some seconds for one point
_MOST_PANELS = 10 * _MOST_INSTANTS


def _running_rule(intervals: int) -> Array:
    """Row k integrates from 0 to node k, on Chebyshev's nodes in [0, 1]."""
    nodes = -np.cos(np.pi * np.arange(intervals + 1) / intervals)
    coefficients = np.linalg.inv(chebyshev.chebvander(nodes, intervals))
    return chebyshev.chebval(nodes, chebyshev.chebint(coefficients, lbnd=-1)).T / 2


NODES = np.sin(np.pi * np.arange(33) / 64)[:, None] ** 2
_FINE, _COARSE = _running_rule(32), _running_rule(16)


class Panel(NamedTuple):
    """One step that is tried. It ends at an instant, at a target, or where its width takes it."""

    nodes: Jet  # (1 + slopes, nodes, batch); they move only if the integrand follows them
    end: Array
    instant: Jet  # the next one
    at_instant: Array
    is_active: Array  # a point that has finished idles on a time that is known to be harmless


class Integrand(NamedTuple):
    """The curves, and what the march should know about them."""

    # Jets of (curves, nodes, batch), which are NaN where they are unknown; and a `Reason` for that.
    at: Callable[[Panel], tuple[Jet, Array]]
    # From the present time and the next panel's nodes to the jet of the next instant.
    next_instant: Callable[[Array, Array], Jet]
    shortest: Array  # no transient is much shorter
    parameters: Array  # (slopes, batch), so that a derivative is judged as an elasticity too
    tolerance: float  # for the coarse rule's error; the fine rule's is far smaller
    growth: float = 4.0  # from one panel to the next
    is_monotone: bool = False  # a panel's ends then show any transient
    follows_nodes: bool = False
    is_nested: bool = False  # a third curve is added: the first, times the integral of the second


class March(NamedTuple):
    """How far each point has come."""

    totals: Jet  # (curves, targets, batch), or NaN for those not reached
    now: Array
    sums: Jet  # (curves, batch) up to now
    last: Jet  # the curves there
    fall: Array  # (curves, batch) over the last panel
    reason: Array  # why the curves are unknown, if they are
    is_active: Array
    sizes: Jet  # of the sums, roughly, from all panels that were tried
    since: Jet  # the last instant, or the start
    width: Array
    panels: Array
    instants: Array
    rejections: Array  # since the last panel that was accepted


def march(
    integrand: Integrand,
    start: Array,
    targets: Jet,
    curves: int,
    is_finished: Callable[[March], Array] | None = None,
) -> March:
    """So many curves, from `start` (batch,) to each of the `targets` (1 + slopes, targets, batch).

    `is_finished` may end a point's march before that.
    """

    def advanced(before: March) -> March:
        panel = _next_panel(integrand, before, targets)
        after = _tried(integrand, before, panel, targets)
        goes_on = (
            (after.now < targets[0].max(axis=0))
            & (after.reason == Reason.NONE.value)
            & (after.panels < _MOST_PANELS)
            & (after.instants < _MOST_INSTANTS)
            & (after.rejections < _MOST_REJECTIONS)
        )
        if is_finished is not None:
            goes_on &= (after.rejections > 0) | ~is_finished(after)
        return after._replace(is_active=before.is_active & goes_on)

    state = _unstarted(integrand, start, targets, curves + integrand.is_nested)
    if isinstance(start, jax.Array):
        end: March = jax.lax.while_loop(lambda x: x.is_active.any(), advanced, state)
        return end
    with np.errstate(all="ignore"):
        while state.is_active.any():
            state = advanced(state)
    return state


def _unstarted(integrand: Integrand, start: Array, targets: Jet, curves: int) -> March:
    xp = start.__array_namespace__()
    zeros, none = xp.zeros((len(targets), curves, len(start))), xp.zeros(len(start), dtype=int)
    is_empty = targets[0] <= start
    return March(
        totals=xp.where(is_empty, zeros[:, :, None], xp.nan),
        now=start,
        sums=zeros,
        last=zeros,
        fall=zeros[0],
        reason=none,
        is_active=~is_empty.all(axis=0),
        sizes=zeros,
        since=constant(start, zeros[:, 0]),
        width=integrand.shortest,
        panels=none,
        instants=none,
        rejections=none,
    )


def _next_panel(integrand: Integrand, state: March, targets: Jet) -> Panel:
    now, xp = state.now, state.now.__array_namespace__()
    target = xp.where(targets[0] > now, targets[0], xp.inf).min(axis=0)
    reach = xp.where(state.is_active, xp.minimum(now + state.width, target), now)
    instant = integrand.next_instant(now, now + (reach - now) * NODES)
    at_instant = instant[0] <= reach * (1 + SAME_TIME)
    end = xp.where(at_instant, instant[0], reach)

    low = xp.where(now == state.since[0], now * (1 + NUDGE) + NUDGE * (end - now), now)
    high = xp.where(at_instant, end * (1 - NUDGE), end)
    # After an instant, all panels move with it; and the one that ends at the next is stretched.
    drifts = state.since, xp.where(at_instant, instant, state.since)
    first, last = (
        with_value(drift, time) if integrand.follows_nodes else constant(time, drift)
        for drift, time in zip(drifts, (low, high))
    )
    nodes = first[:, None] + (last - first)[:, None] * NODES
    return Panel(nodes, end, instant, at_instant, state.is_active)


def _tried(integrand: Integrand, before: March, panel: Panel, targets: Jet) -> March:
    xp, now, end = before.now.__array_namespace__(), before.now, panel.end
    curves, reason = integrand.at(panel)
    span = (panel.nodes[:, -1] - panel.nodes[:, 0])[:, None, None]
    if integrand.is_nested:
        inner = _opening(integrand, before, curves[0, 1:, 0], before.sums[:, 1:2])[:, :, None]
        running = xp.matmul(_FINE, _weighed(integrand, curves[:, 1:], span))
        curves = xp.concatenate([curves, times_jet(curves[:, :1], inner + running)], axis=1)
    first, last = curves[:, :, 0], curves[:, :, -1]

    weighed = _weighed(integrand, curves, span)
    fine, coarse = _summed(_FINE[-1], weighed), _summed(_COARSE[-1], weighed[:, :, ::2])
    inside = _summed(_FINE[-1, 1:-1], xp.abs(weighed[:, :, 1:-1]))
    sizes = _fixed(xp.fmax(before.sizes, inside))
    if integrand.is_nested:  # a panel that spans a narrow life overstates its variance by far
        sizes = with_value(sizes, xp.concatenate([sizes[0, :1], _fixed(inside[0, 1:])]))
    misses = xp.abs(fine - coarse) > _allowed(integrand, xp.abs(before.sums) + sizes, curves, end)
    is_narrowest = end - now <= _NARROWEST * now
    accepted = panel.is_active & ~misses[0].any(axis=0) & (~misses.any(axis=(0, 1)) | is_narrowest)

    # The slivers between the nudged nodes and the panel's true ends.
    slivers = first[0] * (panel.nodes[0, 0] - now) + last[0] * (end - panel.nodes[0, -1])
    sums = _opening(integrand, before, first[0], before.sums) + xp.where(misses, xp.nan, fine)
    sums = with_value(sums, sums[0] + _fixed(slivers))

    is_reached = accepted & (targets[0] > now) & (targets[0] <= end * (1 + SAME_TIME))
    at_targets = _at_targets(sums, last[0], panel, targets)
    if not integrand.follows_nodes:
        sums = sums + _boundary(last[0], xp.where(panel.at_instant, panel.instant, 0.0))
    end = xp.maximum(end, xp.where(is_reached, targets[0], 0.0).max(axis=0))
    passes = accepted & panel.at_instant
    return before._replace(
        totals=xp.where(is_reached, at_targets, before.totals),
        now=xp.where(accepted, end, now),
        sums=xp.where(accepted, sums, before.sums),
        last=xp.where(accepted, last, before.last),
        fall=xp.where(accepted, first[0] - last[0], before.fall),
        reason=xp.where(panel.is_active, reason, before.reason),
        sizes=xp.where(panel.is_active, sizes, before.sizes),
        since=xp.where(passes, with_value(panel.instant, end), before.since),
        width=_fixed(_next_width(integrand, before, end, accepted, passes)),
        panels=before.panels + 1,
        instants=before.instants + passes,
        rejections=xp.where(accepted, 0, before.rejections + panel.is_active),
    )


def _weighed(integrand: Integrand, curves: Jet, span: Jet) -> Jet:
    return times_jet(curves, span) if integrand.follows_nodes else curves * span[0]


def _opening(integrand: Integrand, state: March, values: Array, sums: Jet) -> Jet:
    """The sums so far, for a panel whose start stands still though the instant there moves."""
    if integrand.follows_nodes:
        return sums
    xp = sums.__array_namespace__()
    return sums - _boundary(values, xp.where(state.now == state.since[0], state.since, 0.0))


def _at_targets(sums: Jet, values: Array, panel: Panel, targets: Jet) -> Jet:
    xp = sums.__array_namespace__()
    # Where an instant falls on a target and moves past it, the integral has a corner.
    is_corner = panel.at_instant & (panel.instant[:, None] != targets) & is_slope(targets)
    totals = sums[:, :, None] + _boundary(values[:, None], targets)
    return xp.where(is_corner[:, None], xp.nan, totals)


def _allowed(integrand: Integrand, sizes: Jet, curves: Jet, end: Array) -> Jet:
    """The error that a panel may have in each value and derivative."""
    xp, tolerance = end.__array_namespace__(), integrand.tolerance
    blur = _ROUNDING * end * (curves[0].max(axis=1) - curves[0].min(axis=1))
    sizes = with_value(sizes, sizes[0] + _fixed(blur) / tolerance)
    tolerances = xp.where(is_slope(sizes), max(tolerance, _TIGHTEST_FOR_SLOPES), tolerance)
    return tolerances * yardsticks(integrand, sizes)


def yardsticks(integrand: Integrand, sizes: Jet) -> Jet:
    """What errors in integrals of these sizes are measured against."""
    xp, values = sizes.__array_namespace__(), sizes[0]
    if integrand.is_nested:
        mean, share = values[0], _FINEST_VARIANCE / integrand.tolerance
        values = values + share * xp.stack([0 * mean, mean, mean * mean])
    parameters = integrand.parameters
    per_parameter = xp.where(parameters == 0, 0.0, 1 / xp.abs(parameters))
    return xp.concatenate([values[None], sizes[1:] + per_parameter[:, None] * values])


def _next_width(
    integrand: Integrand, before: March, end: Array, accepted: Array, passes: Array
) -> Array:
    xp, growth = end.__array_namespace__(), integrand.growth
    grown = before.width * xp.where(before.rejections > 0, 1.0, growth)
    width = xp.where(accepted, grown, (end - before.now) / _SHRINKING)
    if integrand.is_monotone:
        return xp.minimum(width, growth * end)
    age = xp.where(passes, 0.0, end - before.since[0])
    return xp.minimum(width, xp.maximum(growth * age, integrand.shortest))


def _fixed(array: Array) -> Array:
    """The choice of panels has no derivatives of its own."""
    return jax.lax.stop_gradient(array) if isinstance(array, jax.Array) else array


def _summed(weights: Array, curves: Jet) -> Jet:
    return curves.__array_namespace__().matmul(weights, curves)


def _boundary(values: Array, instant: Jet) -> Jet:
    """What an end that moves adds to the jet of an integral."""
    xp = instant.__array_namespace__()
    drift = xp.where(is_slope(instant), instant, 0.0)[:, None]
    return drift * xp.where(xp.isfinite(values), values, 0.0)
