"""Readings at any times, each by one series from the start. Times within a span share theirs."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.solvers.sparse.resolvents import Resolvent
from jaxrel.solvers.sparse.series import ERROR, Series, expanded
from jaxrel.solvers.sparse.shape import Shape, jets_of
from jaxrel.solvers.sparse.swings import hidden_error, hidden_shares
from jaxrel.solvers.sparse.systems import Way


class Curves(NamedTuple):
    """For each reader (1 + parameters, times, rows, batch), and what is known of their errors."""

    jets: list[Array]
    errors: Array  # (times, batch) of the values, beside their sizes
    slope_errors: Array  # of the derivatives, beside their own sizes and the values
    cancelling: Array  # the rounding of the derivatives, beside the values


def at_time_zero(shape: Shape, weights: Array, tangents: Array, times: int) -> Curves:
    levels = jets_of(lambda x: shape.read(x, shape.flows(x).initial), [weights], [tangents])
    jets = [
        jnp.broadcast_to(0.0 if reader.is_total else x[:, None], (len(x), times, *x.shape[1:]))
        for reader, x in zip(shape.readers, levels)
    ]
    return Curves(jets, *[jnp.zeros((times, weights.shape[1]))] * 3)


def relative(errors: Array, jet: Array, least: Array | float = 0.0) -> Array:
    """(layers, times, batch), the worst of any row. An error of 0 is small beside anything."""
    sizes = (
        jnp.abs(jet) + jnp.abs(jet[:1]) * (jnp.arange(len(jet)) > 0)[:, None, None, None] + least
    )
    return jnp.where(errors == 0, 0.0, errors / sizes).max(axis=2)


def error_of(moments: Array, way: Way) -> Array:
    """(layers, times, rows, batch) for a level, from moments (layers, terms, rows, batch). The
    solver's own error counts where the coefficients are large, in the first quarter."""
    sizes = jnp.abs(moments)
    early = sizes[:, : moments.shape[1] // 4].max(axis=1, keepdims=True)
    return ERROR * sizes.max(axis=1, keepdims=True) + way.accuracy * early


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
    fixed, start = (
        jax.lax.stop_gradient(weights),
        shape.flows(jax.lax.stop_gradient(weights)).initial,
    )
    instants = jax.lax.stop_gradient(times)

    def take_span(carry: tuple[Array, Curves]) -> tuple[Array, Curves]:
        is_open, earlier = carry
        last = jnp.where(is_open, instants, 0.0).max()
        pace, is_taken = (
            series.most / last,
            is_open & (instants * series.most >= series.least * last),
        )
        resolvent = Resolvent.of(way, shape, fixed, pace)
        ahead = pace * resolvent.solver.estimate(start)
        solver = resolvent.exact(way, shape.least_mass(fixed, shape.read(fixed, ahead)))

        def moments_at(weights: Array) -> list[Array]:
            flows, unmixed = shape.flows(weights), jnp.zeros((series.terms, 1))
            first = flows.initial + 0 * resolvent.jumps  # NaN saves the work, if that has failed
            read: Callable[[Array], list[Array]] = lambda x: shape.read(weights, x)  # noqa: E731
            return list(expanded(flows.killed(pace), solver, pace, first, read, unmixed).moments)

        if in_reverse:
            values, pull_back = jax.vjp(moments_at, weights)
            moments = [x[None] for x in values]
        else:
            moments = jets_of(moments_at, [weights], [tangents])
        within = jnp.where(is_taken, times, last)[:, None]
        at = jax.vmap(series.at, (0, None, None, None))
        jets = [at(own, pace, within, x.is_total) for x, own in zip(shape.readers, moments)]

        def worst_of(errors_of: Callable[[Array, bool], Array]) -> Array:
            errors = (
                relative(errors_of(own, x.is_total) * (within[:, None] if x.is_total else 1.0), jet)
                for x, own, jet in zip(shape.readers, moments, jets)
            )
            return jax.lax.stop_gradient(jnp.stack(list(errors)).max(axis=0))

        def swinging(shares: Array) -> Array:
            return worst_of(lambda own, is_total: hidden_error(own, shares, is_total, series.least))

        plain, visits = (
            worst_of(lambda own, _: error_of(own, way)),
            ahead * resolvent.solver.system.diagonal,
        )
        shares = hidden_shares(
            resolvent.rough,
            pace,
            shape.flows(fixed).exits,
            visits,
            jax.lax.stop_gradient(within),
            series.terms,
            lambda x: (swinging(x) > jnp.maximum(aim, plain)).any(axis=(0, 1)),
        )
        worst = plain + swinging(shares)
        if in_reverse:
            jets = _with_slopes(shape, series, pace, jets, pull_back, tangents, times, is_taken)
        cancelling = series.most * resolvent.cancelling(tangents) if len(tangents) else 0.0
        found = Curves(
            jets, worst[0], worst[1:].max(axis=0, initial=0.0), cancelling + 0 * worst[0]
        )
        return is_open & ~is_taken, taken_where(is_taken[:, None], found, earlier)

    first = at_time_zero(shape, weights, tangents, len(times))
    return jax.lax.while_loop(lambda x: x[0].any(), take_span, (instants > 0, first))[1]


def taken_where(mask: Array, new: Curves, old: Curves) -> Curves:
    """The mask is (times, batch)."""
    jets = [jnp.where(mask[:, None], x, y) for x, y in zip(new.jets, old.jets)]
    return Curves(jets, *(jnp.where(mask, x, y) for x, y in zip(new[1:], old[1:])))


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
