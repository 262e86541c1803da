"""Readings at any times, each by one series from the start. Times within a span share theirs."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.solvers.autodiff import jets_of
from jaxrel.solvers.sparse.curves import Curves, at_time_zero, error_of, relative, taken_where
from jaxrel.solvers.sparse.resolvents import Resolvent
from jaxrel.solvers.sparse.series import Series, expanded
from jaxrel.solvers.sparse.shape import Shape
from jaxrel.solvers.sparse.swings import hidden_error, hidden_shares
from jaxrel.solvers.sparse.systems import Solver, Way


def by_spans(
    way: Way,
    shape: Shape,
    series: Series,
    weights: Array,
    tangents: Array,
    times: Array,
    in_reverse: bool,
    aim: float,
) -> Curves:
    """`in_reverse` takes one pass back for each time, in place of one forward for each parameter.
    The derivatives then have no error estimate of their own. Bounds that are below the `aim` are
    not tightened."""
    fixed, instants = jax.lax.stop_gradient((weights, times))
    flows = shape.flows(fixed)

    def take_span(carry: tuple[Array, Curves]) -> tuple[Array, Curves]:
        is_open, earlier = carry
        last = jnp.where(is_open, instants, 0.0).max()
        is_taken = is_open & (instants * series.most >= series.least * last)
        pace, within = series.most / last, jnp.where(is_taken, times, last)[:, None]
        resolvent = Resolvent.of(way, shape, fixed, pace)
        ahead = pace * resolvent.solver.estimate(flows.initial)
        solver = resolvent.exact(way, shape.least_mass(fixed, shape.read(fixed, ahead)))

        moments_at = partial(_moments, shape, series, solver, pace)
        if in_reverse:
            values, pull_back = jax.vjp(moments_at, weights)
            moments = [x[None] for x in values]
        else:
            moments = jets_of(moments_at, [weights], [tangents])
        at = jax.vmap(series.at, (0, None, None, None))
        jets = [at(own, pace, within, x.is_total) for x, own in zip(shape.readers, moments)]

        worst_of = partial(_worst, shape, *jax.lax.stop_gradient((moments, jets, within)))
        plain = worst_of(lambda own, _: error_of(own, way))

        def swinging(shares: Array) -> Array:
            return worst_of(lambda own, is_total: hidden_error(own, shares, is_total, series.least))

        def matter(shares: Array) -> Array:
            return (swinging(shares) > jnp.maximum(aim, plain)).any(axis=(0, 1))

        visits, spans = ahead * solver.system.diagonal, jax.lax.stop_gradient(within)
        shares = hidden_shares(
            resolvent.rough, pace, flows.exits, visits, spans, series.terms, matter
        )
        errors = plain + swinging(shares)

        if in_reverse:
            jets = _with_slopes(shape, series, pace, jets, pull_back, tangents, times, is_taken)
        cancelling = series.most * resolvent.cancelling(tangents) if len(tangents) else 0.0
        of_slopes = errors[1:].max(axis=0, initial=0.0)
        found = Curves(jets, errors[0], of_slopes, jnp.broadcast_to(cancelling, errors[0].shape))
        return is_open & ~is_taken, taken_where(is_taken[:, None], found, earlier)

    first = at_time_zero(shape, weights, tangents, len(times))
    return jax.lax.while_loop(lambda x: x[0].any(), take_span, (instants > 0, first))[1]


def _moments(
    shape: Shape, series: Series, solver: Solver, pace: Array, weights: Array
) -> list[Array]:
    flows, read = shape.flows(weights), partial(shape.read, weights)
    unmixed = jnp.zeros((series.terms, 1))
    return list(expanded(flows.killed(pace), solver, pace, flows.initial, read, unmixed).moments)


def _worst(
    shape: Shape,
    moments: list[Array],
    jets: list[Array],
    times: Array,
    error_in: Callable[[Array, bool], Array],
) -> Array:
    """(layers, times, batch), the largest relative error of any reader. `error_in` gives that of a
    reader's level, from its moments and whether it is a total."""
    errors = (
        relative(error_in(own, x.is_total) * (times[:, None] if x.is_total else 1.0), jet)
        for x, own, jet in zip(shape.readers, moments, jets)
    )
    return jnp.stack(list(errors)).max(axis=0)


def _with_slopes(
    shape: Shape,
    series: Series,
    pace: Array,
    values: list[Array],
    pull_back: Callable[[list[Array]], tuple[Array]],
    tangents: Array,
    times: Array,
    is_taken: Array,
) -> list[Array]:
    """The jets of readers with one row each. The series is linear in its moments, so the
    coefficients of a time are what is passed back."""

    def take_time(carry: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
        is_open, slopes = carry
        numbers = jnp.arange(len(times))
        is_now = numbers == jnp.where(is_open, numbers, 0).max()
        time = jnp.where(is_now, times, 0.0).sum()

        def gradient(seeds: list[Array]) -> Array:
            wanted = (
                series.coefficients(pace, time[None, None], x.is_total) for x in shape.readers
            )
            return pull_back([x * seed for x, seed in zip(wanted, seeds)])[0]

        now = [jnp.where(is_now[:, None], x[0, :, 0], 0.0).sum(axis=0) for x in values]
        found = shape.slopes_in_reverse(now, gradient, tangents, time)
        mask = is_now[:, None, None]
        return is_open & ~is_now, [
            jnp.where(mask, x[:, None, None], y) for x, y in zip(found, slopes)
        ]

    empty = [jnp.zeros((len(tangents), *x.shape[1:])) for x in values]
    slopes = jax.lax.while_loop(lambda x: x[0].any(), take_time, (is_taken, empty))[1]
    return [jnp.concatenate(pair) for pair in zip(values, slopes)]
