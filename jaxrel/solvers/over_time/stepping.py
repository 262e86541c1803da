"""Choose the steps for a chain whose rates change with the time.

A step passes if the last terms of its polynomials are small in every state and every total, each
beside its own size, and in their derivatives too. The steps end at every target, and at every
instant where a rate has a corner or a jump. When such an instant moves with a parameter, the later
steps move along, so the derivatives stay smooth.

After an instant, a state may fill as any power of the time, which no polynomial follows. The first
step is then cut until what happens in it is negligible, and the next ones grow from there.

Jets have the batch axis last.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.reasons import Reason
from jaxrel.solvers.integration.marching import NODES, NUDGE, SAME_DRIFT, SAME_TIME
from jaxrel.solvers.jets import Jet, constant, is_slope, with_value
from jaxrel.solvers.over_time.collocation import Integral

# For the last terms. In a fast state, a step errs by up to a tenth of them, and in others far less.
_TOLERANCE = 2e-8
_FIRST_TOLERANCE = 2e-11  # beside a singularity, a step may err by many times its last terms
_NEGLIGIBLE_SHARE = 1e-11  # of each rate's jumps, in a first step that is taken unchecked
_TOLERABLE_SHARE = 1e-9  # where rounding allows no shorter one
_NARROWEST = 3e-13  # of the time; just more than that at which two instants are one
_BLUR = 2e-14  # the rounding of a node's time, as the last terms amplify it
_FEWEST_STEPS = 16  # to the last target, so that the nodes see what lasts a hundredth of that
_MOST_GROWTH, _MOST_SHRINKING, _FIRST_SHRINKING, _SAFETY = 4.0, 0.2, 0.02, 0.85
_FLOOR = 1e-120  # beside the mass, smaller states are not resolved; the promise ends at 1e-100
_ENDED = 1e-40  # so small, because a branch as rare as 1e-20 may live 1e20 times as long
MOST_STEPS = 200_000


class Step(NamedTuple):
    """What one step gives. The first three hold jets."""

    vector: Integral  # (states, batch)
    gains: Integral  # (totals, batch)
    last: Jet  # the totals' integrands at the end
    weights: Array  # (kinds, batch) the size of each rate and reward at the end
    outflow: Array  # the largest, at the end
    is_valid: Array
    is_rough: Array  # a rate has a corner or a jump within, which no instant tells


class Course(NamedTuple):
    """A batch of chains, as the steps need them."""

    # From the jets of the distribution and the start, of the length, and of the last node's time.
    step: Callable[[Jet, Jet, Jet, Jet], Step]
    # From the present time and some rising times ahead to the jet of the next instant.
    next_instant: Callable[[Array, Array], Jet]
    parameters: Array  # (slopes, batch), so that a derivative is judged as an elasticity too
    totals: int
    kinds: int
    least_mass: float  # that need be resolved
    is_lifelong: bool = False  # it may end once the totals have stopped growing


class Reached(NamedTuple):
    """At each target."""

    vectors: Jet  # (targets, states, batch)
    totals: Jet  # (targets, totals, batch)
    reason: Array  # (targets, batch)


class _Progress(NamedTuple):
    now: Jet
    vector: Jet
    sums: Jet
    sizes: Jet  # of the sums, whose terms may have either sign
    reached: Reached
    since: Array  # the last instant
    width: Array
    typical: Array  # each weight times a step from that instant in which few jumps happen
    steps: Array
    is_active: Array


def stepped(course: Course, vector: Jet, start: Jet, targets: Jet) -> Reached:
    """From a distribution at the `start` (batch,) to `targets` (targets, batch), none before it.

    Results have no derivative by what moves a target away from the start itself.
    """
    jets, _, batch = targets.shape
    unknown = _unless_together(targets, start)
    sums = jnp.zeros((jets, course.totals, batch))
    is_ahead = targets[0] > start[0] * (1 + SAME_TIME)
    span = targets[0].max(axis=0) - start[0]
    widest = jax.lax.stop_gradient(span / _FEWEST_STEPS)
    first = _Progress(
        now=start,
        vector=vector,
        sums=sums,
        sizes=sums,
        reached=Reached(
            vector[:, None] + unknown,
            sums[:, None] + unknown,
            jnp.where(is_ahead, Reason.UNRESOLVED_RATE.value, Reason.NONE.value),
        ),
        since=jax.lax.stop_gradient(start[0]),
        width=jnp.minimum(widest, 1.0) if course.is_lifelong else widest,
        typical=jnp.full((course.kinds, batch), -1.0),
        steps=jnp.zeros(batch, dtype=int),
        is_active=is_ahead.any(axis=0),
    )

    def advanced(before: _Progress) -> _Progress:
        after = _tried(course, before, targets)
        most = jnp.minimum(widest, after.now[0]) if course.is_lifelong else widest
        return after._replace(width=jax.lax.stop_gradient(_at_most(after, most)))

    end: _Progress = jax.lax.while_loop(lambda x: x.is_active.any(), advanced, first)
    return end.reached


def _unless_together(targets: Jet, time: Jet) -> Jet:
    """Zeros, with NaN slopes where a target that falls on this time moves apart from it."""
    is_apart = jnp.abs(targets - time[:, None]) > SAME_DRIFT * jnp.abs(targets)
    return jnp.where(is_apart & is_slope(targets), jnp.nan, 0.0)[:, :, None]


def _at_most(progress: _Progress, widest: Array) -> Array:
    width = jnp.where(widest > 0, jnp.minimum(progress.width, widest), progress.width)
    return jnp.maximum(width, _NARROWEST * progress.now[0])


def _next_end(course: Course, before: _Progress, targets: Jet) -> tuple[Jet, Array, Array]:
    """Where the next step ends; and whether that is at an instant, or at a target."""
    now, width = before.now[0], before.width
    is_ahead = targets[0] > now * (1 + SAME_TIME)
    time = jnp.where(is_ahead, targets[0], jnp.inf).min(axis=0)
    time = jnp.where(before.is_active, time, now + width)
    is_next = is_ahead & (targets[0] == time)
    target = with_value(jnp.where(is_next, targets, -jnp.inf).max(axis=1), time)
    instant = course.next_instant(now, now + jnp.minimum(2 * width, time - now) * NODES)
    is_instant = instant[0] <= time * (1 + SAME_TIME)
    stop = jnp.where(is_instant, instant, jnp.where(jnp.isinf(target), 0.0, target))
    # A sliver before the stop would make its motion a difference of fast flows, so two steps share.
    arrives = stop[0] - now <= width * (1 + 1e-3)
    length = jax.lax.stop_gradient(jnp.minimum(width, (stop[0] - now) / 2))
    end = jnp.where(arrives, stop, before.now + constant(length, stop))
    return end, arrives & is_instant, arrives


def _excess(found: Integral, before: Jet, allowed: Jet, blur: Array) -> Array:
    """(1 + slopes, batch): the largest error, beside what is allowed. A NaN slope has none."""
    ratios = jnp.abs(found.doubts).sum(axis=1) / (allowed + blur * jnp.abs(found.value - before))
    ratios = jnp.where(ratios < jnp.inf, ratios, jnp.where(is_slope(ratios), 0.0, jnp.inf))
    return ratios.max(axis=1, initial=0.0)


def _yardsticks(course: Course, sizes: Jet, floor: Array) -> Jet:
    parameters, values = jnp.abs(course.parameters), sizes[0] + floor
    per_parameter = 1 / jnp.where(parameters == 0, 1.0, parameters)
    return jnp.concatenate([values[None], sizes[1:] + per_parameter[:, None] * values])


def _tried(course: Course, before: _Progress, targets: Jet) -> _Progress:
    end, is_at_instant, arrives = _next_end(course, before, targets)
    now, length = before.now[0], end - before.now
    step = course.step(
        before.vector, before.now, length, jnp.where(arrives, end * (1 - NUDGE), end)
    )
    vector, sums = step.vector.value, before.sums + step.gains.value

    fixed: Step = jax.lax.stop_gradient(step)
    old, span, time = jax.lax.stop_gradient((before, length[0], end[0]))
    floor = _FLOOR * jnp.abs(old.vector[0]).sum(axis=0) + course.least_mass
    sizes = old.sizes + jnp.abs(fixed.gains.value)
    of_totals = _yardsticks(course, sizes, floor)
    of_states = _yardsticks(
        course, jnp.maximum(jnp.abs(old.vector), jnp.abs(fixed.vector.value)), floor
    )
    is_first, is_narrowest = now == old.since, span <= 2 * _NARROWEST * now
    tolerance = jnp.where(is_first, _FIRST_TOLERANCE, _TOLERANCE)
    blur = _BLUR * time / (time - old.since)
    excess = jnp.maximum(
        _excess(fixed.vector, old.vector, tolerance * of_states, blur),
        _excess(fixed.gains, jnp.zeros(()), tolerance * of_totals, blur),
    )

    is_rough = fixed.is_rough & ~is_first
    amounts = span * fixed.weights
    is_typical = (old.typical < 0) | (span * fixed.outflow > 1)
    typical = jnp.where(is_typical, amounts, old.typical)
    share = jnp.where(amounts > 0, amounts / typical, 0.0).max(axis=0)
    is_negligible = share <= jnp.where(is_narrowest, _TOLERABLE_SHARE, _NEGLIGIBLE_SHARE)
    worst = excess.max(axis=0)
    passes = (worst <= 1) & ~is_rough
    is_forced = jnp.where(is_first, is_negligible, is_narrowest & is_rough) & (worst < jnp.inf)
    is_taken = old.is_active & fixed.is_valid
    is_taken &= passes | is_forced | (is_narrowest & (excess[0] <= 1))
    # A jump that no instant tells may move unseen.
    is_lost = is_slope(excess) & (is_rough | ((excess > 1) & ~is_forced))
    vector, sums = (jnp.where(is_lost[:, None], jnp.nan, x) for x in (vector, sums))

    has_ended = (jnp.abs(fixed.last) * time > _ENDED * of_totals).sum(axis=(0, 1)) == 0
    has_ended &= is_taken & course.is_lifelong
    is_reached = is_taken & (targets[0] > now * (1 + SAME_TIME))
    is_reached &= (targets[0] <= end[0] * (1 + SAME_TIME)) | has_ended
    unknown = jnp.where(has_ended, 0.0, _unless_together(targets, end))
    left = jnp.where(has_ended, 0.0, vector)
    is_invalid = (
        old.is_active & ~fixed.is_valid & (is_narrowest | is_first | (not course.is_lifelong))
    )
    reason = jnp.where(is_reached, Reason.NONE.value, old.reached.reason)
    reached = Reached(
        jnp.where(is_reached[:, None], left[:, None] + unknown, before.reached.vectors),
        jnp.where(is_reached[:, None], sums[:, None] + unknown, before.reached.totals),
        jnp.where(is_invalid, Reason.INVALID_RATE.value, reason),
    )

    goes_on = (reached.reason == Reason.UNRESOLVED_RATE.value).any(axis=0)
    goes_on &= (old.steps < MOST_STEPS) & (is_taken | ~is_narrowest) & (span > 0)
    starts_anew = is_taken & (is_at_instant | is_rough)
    is_smooth = fixed.is_valid & ~is_rough
    return _Progress(
        now=jnp.where(is_taken, end, before.now),
        vector=jnp.where(is_taken, vector, before.vector),
        sums=jnp.where(is_taken, sums, before.sums),
        sizes=jnp.where(is_taken, sizes, old.sizes),
        reached=reached,
        since=jnp.where(starts_anew, time, old.since),
        width=_next_width(old, span, jnp.where(is_smooth, worst, jnp.inf), is_taken, arrives),
        typical=jnp.where(starts_anew, -1.0, typical),
        steps=old.steps + 1,
        is_active=old.is_active & goes_on,
    )


def _next_width(
    before: _Progress, span: Array, excess: Array, is_taken: Array, arrives: Array
) -> Array:
    """The last terms grow as the eighth power of the step."""
    factor = _SAFETY / jnp.sqrt(jnp.sqrt(jnp.sqrt(excess)))
    factor = jnp.clip(factor, _MOST_SHRINKING, _MOST_GROWTH)
    is_first = before.now[0] == before.since
    shorter = span * jnp.where(
        is_first & (excess > 100), _FIRST_SHRINKING, jnp.minimum(factor, 0.7)
    )
    longer = jnp.where(arrives, jnp.maximum(before.width, span * factor), span * factor)
    return jnp.where(is_taken, longer, shorter)
