"""The distribution over time in many steps, each of which is a series in a resolvent.

This serves where one series fails: for oscillations, deep tails, and values that have decayed. A
step passes if every state's mass keeps its digits, and those of its derivatives. The later steps
cannot amplify such an error, as the chain's propagator has no negative entry. States too light to
matter to any reading are spared. How light that is, earlier passes tell.

The first step is short beside the fastest stay, and a step is at most three times the one before.
So an oscillation makes the last terms grow, and holds the steps back, before they could hide it.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.solvers.autodiff import jets_of
from jaxrel.solvers.sparse.curves import Curves, at_time_zero, error_of, relative, taken_where
from jaxrel.solvers.sparse.resolvents import Resolvent
from jaxrel.solvers.sparse.series import ERROR, FOR_FEW_TIMES, expanded
from jaxrel.solvers.sparse.shape import Shape
from jaxrel.solvers.sparse.systems import Way

TYPICAL_STEPS = 50  # for the cost alone
_SERIES = FOR_FEW_TIMES
_TOLERANCE = 5e-11  # of one step's estimate, which is some hundred times its error
_READING_TOLERANCE = 1e-9  # within a step; a tenth of the promise
_GROWTH = 3.0  # also the span of a step's readings, which the series must cover
_MOST_STEPS = 5000  # of one pass: some thousand periods of an oscillation
_FIRST_FLOOR = 1e-6  # of the mass, for the first pass
_UNRESOLVED = 1e-7  # a reading so far below the floor tells nothing of its own size


class _March(NamedTuple):
    now: Array
    width: Array  # of the next step, unless a time is in its way
    masses: Array  # a jet
    totals: list[Array]  # jets, for each reader
    is_open: Array  # (times, batch)
    found: Curves
    cancelling: Array
    done: Array


def in_steps(
    way: Way, shape: Shape, weights: Array, tangents: Array, times: Array, negligible: float
) -> Curves:
    """The errors are 0, or infinite at a time that was not reached. A reading that a `negligible`
    mass could make is given as 0."""
    fixed, size = jax.lax.stop_gradient(weights), weights.shape[1]
    spans = jnp.where(times > 0, times, 1.0)[:, None, None]

    def needed_floor(found: Curves) -> Array:
        is_known = ((found.errors == 0) & (times > 0)[:, None])[:, None]
        means = [
            jnp.where(is_known, x[0] / spans if reader.is_total else x[0], jnp.inf)
            for reader, x in zip(shape.readers, found.jets)
        ]
        return jax.lax.stop_gradient(shape.least_mass(fixed, means))

    def one_pass(carry: tuple[Array, Array, Curves]) -> tuple[Array, Array, Curves]:
        floor, is_wanted, earlier = carry
        found = _marched(way, shape, weights, tangents, times, floor, is_wanted)
        needed = needed_floor(found)
        lower = jnp.where(needed > _UNRESOLVED * floor, needed / 10, floor**3)
        again = is_wanted & (needed < floor) & (floor > negligible / _UNRESOLVED)
        floor = jnp.where(again, jnp.maximum(lower, negligible / _UNRESOLVED), floor)
        return (
            floor,
            again,
            taken_where(jnp.broadcast_to(is_wanted, found.errors.shape), found, earlier),
        )

    first = at_time_zero(shape, weights, tangents, len(times))
    start = (jnp.full(size, _FIRST_FLOOR), jnp.ones(size, dtype=bool), first)
    found = jax.lax.while_loop(lambda x: x[1].any(), one_pass, start)[2]
    least = (
        negligible * most * (spans if reader.is_total else 1.0)
        for reader, most in zip(shape.readers, shape.ceilings(fixed))
    )
    return found._replace(
        jets=[jnp.where(jnp.abs(x) < y, 0.0, x) for x, y in zip(found.jets, least)]
    )


def _marched(
    way: Way,
    shape: Shape,
    weights: Array,
    tangents: Array,
    times: Array,
    floor: Array,
    is_wanted: Array,
) -> Curves:
    fixed, instants = jax.lax.stop_gradient((weights, times[:, None]))
    whole, third = (_SERIES.fixed_coefficients(_SERIES.most / x)[:, None] for x in (1, _GROWTH))
    ceilings = shape.ceilings(fixed)

    def step(state: _March) -> _March:
        # No open time may lie in a step's first third. So before one, only a third is taken.
        ahead = jnp.where(state.is_open, instants - state.now, jnp.inf)
        farthest = jnp.maximum(instants.max() - state.now, 0.0)
        width = jnp.minimum(state.width, jnp.minimum(_GROWTH * ahead.min(axis=0), farthest))
        is_busy = state.is_open.any(axis=0)
        width = jnp.where(is_busy, width, state.width)
        is_covered = ahead <= width
        is_short = (~is_covered & (ahead <= 2 * width)).any(axis=0)
        advance, pace = jnp.where(is_short, width / _GROWTH, width), _SERIES.most / width

        resolvent = Resolvent.of(way, shape, fixed, pace)
        solver = resolvent.exact(way, floor)

        def series_from(weights: Array, masses: Array) -> tuple[list[Array], Array, Array, Array]:
            system, shares = shape.flows(weights).killed(pace), jnp.where(is_short, third, whole)
            found = expanded(system, solver, pace, masses, partial(shape.read, weights), shares)
            return found.moments, found.mixed, *found.last

        moments, masses, *last = jets_of(
            series_from, [weights, state.masses[0]], [tangents, state.masses[1:]]
        )

        def excess(errors: Array) -> Array:
            worst = relative(errors[:, None], masses[:, None], floor / masses.shape[1])
            return jax.lax.stop_gradient(worst.max(axis=(0, 1)) / _TOLERANCE)

        truncation = excess(ERROR * (jnp.abs(last[0]) + jnp.abs(last[1])))
        decay = excess((ERROR + way.accuracy) * jnp.abs(state.masses))
        offsets = jnp.where(is_covered, times[:, None] - state.now, width)
        jets, totals, at = [], [], jax.vmap(_SERIES.at, (0, None, None, None))
        for reader, own, total, most in zip(shape.readers, moments, state.totals, ceilings):
            jets.append(at(own, pace, offsets, reader.is_total) + total[:, None])
            totals.append(
                total + at(own, pace, advance[None], True)[:, 0] if reader.is_total else total
            )
            span = offsets[:, None] if reader.is_total else 1.0
            errors = relative(span * error_of(own, way), jets[-1], span * floor * most).max(axis=0)
            decay = jnp.maximum(
                decay, jnp.where(is_covered, errors, 0.0).max(axis=0) / _READING_TOLERANCE
            )

        decay = jax.lax.stop_gradient(decay)
        passes = is_busy & (truncation <= 1) & (decay <= 1)
        cancelling = _SERIES.most * resolvent.cancelling(tangents) if len(tangents) else 0.0
        cancelling = state.cancelling + jnp.where(passes, cancelling, 0.0)
        zeros = jnp.zeros_like(offsets)
        factor = _factor(truncation, decay)
        return _March(
            state.now + jnp.where(passes, advance, 0.0),
            jnp.where((factor < 1) | (width == state.width), width * factor, state.width),
            jnp.where(passes, masses, state.masses),
            [jnp.where(passes, x, y) for x, y in zip(totals, state.totals)],
            state.is_open & ~(passes & is_covered) & ~jnp.isnan(factor),  # a solver has given up
            taken_where(
                passes & is_covered, Curves(jets, zeros, zeros, cancelling + zeros), state.found
            ),
            cancelling,
            state.done + 1,
        )

    found = at_time_zero(shape, weights, tangents, len(times))
    is_open = (instants > 0) & is_wanted
    fastest = shape.flows(fixed).killed(1 / instants.max()).diagonal.max(axis=0)
    start = _March(
        jnp.zeros_like(floor),
        _SERIES.most / fastest,
        jets_of(lambda x: shape.flows(x).initial, [weights], [tangents]),
        [jnp.zeros_like(x[:, 0]) for x in found.jets],
        is_open,
        found._replace(errors=jnp.where(is_open, jnp.inf, 0.0)),
        jnp.zeros_like(floor),
        jnp.zeros(()),
    )
    return jax.lax.while_loop(lambda x: x.is_open.any() & (x.done < _MOST_STEPS), step, start).found


def _factor(truncation: Array, decay: Array) -> Array:
    """From one step's width to the next. Near the tolerance, the last terms grow about as the
    sixth power of the width, so an eighth root is cautious."""
    aimed = jnp.sqrt(jnp.sqrt(jnp.sqrt(0.3 / truncation)))
    allowed = jnp.where(decay > 1, 1 / _GROWTH, jnp.where(decay > 0.1, 1.0, _GROWTH))
    return jnp.minimum(jnp.maximum(aimed, 0.1), allowed)
