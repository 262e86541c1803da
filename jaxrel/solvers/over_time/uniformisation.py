"""Transients by uniformisation, for short horizons and for large chains.

With q at least every outflow, P = I + Q/q is a sparse stochastic matrix, and the distribution at t
is the mean of initial * P^k over a Poisson number k of steps. Every term is non-negative. The sum
ends when the Poisson tail is negligible beside the smallest result, not beside 1.

The batch axis is last, and the batch shares q, so the weights are scalars.

The method is Jensen's (1953).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.solvers.autodiff import reciprocal
from jaxrel.solvers.graph import Graph, gather_table
from jaxrel.solvers.over_time.poisson import poisson, tail_bound
from jaxrel.solvers.over_time.stationarity import (
    MOST_SKIPPED_STEPS,
    Watch,
    geometric_remainder,
    is_far,
    start_watch,
    watched,
)

_STEPS_PER_CHECK = 16  # it bears on speed alone
MARGIN = 1.02  # keeps the diagonal away from zero, where it would lose its relative accuracy
_MOST_WAITING_STEPS = 1e6  # for a horizon out of reach, in the hope that the chain settles
_TOLERANCE = 1e-15  # rounding
_NEGLIGIBLE = 1e-300  # near the least normal float

Reader = Callable[[Array], Array]  # linear and non-negative: (n, batch) -> (r, batch)


class Uniformised(NamedTuple):
    """The readings at each time, and their integrals up to it."""

    levels: Array  # (times, r, batch)
    totals: Array  # (times, r, batch)
    settled: Array


def stepper(graph: Graph, moves: Array, stays: Array) -> Callable[[Array], Array]:
    """v -> vP. Most edges are gathered from a table; the rest, into a few hubs, are scattered."""
    table = gather_table(graph.target, graph.size).T
    sources = np.r_[graph.source, 0][table].astype(np.int32)
    padded = jnp.concatenate([moves, jnp.zeros_like(stays[:1])])
    columns = [padded[edges] for edges in table]
    rest = np.setdiff1d(np.arange(len(graph.source)), table)
    rest_moves = moves[rest]

    def step(vector: Array) -> Array:
        result = vector * stays
        for column, source in zip(columns, sources):
            result += column * vector.at[source].get(mode="promise_in_bounds")
        if len(rest):
            result = result.at[graph.target[rest]].add(rest_moves * vector[graph.source[rest]])
        return result

    return step


class Walk(NamedTuple):
    """A batch of chains, each array (n, batch). `stepper` takes the time of one step."""

    outflow: Array  # with the exits
    exits: Array
    initial: Array
    stepper: Callable[[Array], Callable[[Array], Array]]

    @staticmethod
    def of(graph: Graph, rates: Array, exits: Array, initial: Array) -> "Walk":
        """From a rate for each edge."""
        outflow = jax.ops.segment_sum(rates, graph.source, graph.size) + exits
        return Walk(outflow, exits, initial, lambda x: stepper(graph, rates * x, 1 - outflow * x))


class _Sum(NamedTuple):
    steps: Array
    vector: Array
    running: Array  # the totals over the steps so far
    sums: Array  # (times, levels + totals, batch)
    watch: Watch | None


def uniformise(
    walk: Walk,
    read_levels: Reader,
    read_totals: Reader,
    times: Array,
    most_steps: float,
    may_skip: Array | None = None,
) -> Uniformised:
    """The times are (times,).

    A point whose largest outflow times the horizon exceeds `most_steps` is left unsettled, and
    does not slow the others. Points in `may_skip` go beyond that if they prove stationary.
    """
    outflow, exits, initial, _ = walk
    fastest = jax.lax.stop_gradient(outflow.max(axis=0))
    horizon = times.max()
    limit = most_steps if may_skip is None else jnp.where(may_skip, MOST_SKIPPED_STEPS, most_steps)
    taken = MARGIN * fastest * horizon <= limit
    pace = jnp.maximum(
        MARGIN * jnp.where(taken, fastest, 0.0).max(), 1 / jnp.maximum(horizon, 1e-300)
    )
    tick = jnp.where(taken, 1 / pace, 0.0)
    step = walk.stepper(tick)
    means = pace * times

    ones = jnp.ones_like(initial)
    level_bounds, total_bounds = read_levels(ones), read_totals(ones)
    spans = times[:, None, None]
    bounds = jnp.concatenate([level_bounds + 0 * spans, total_bounds * spans], axis=1)

    def one_step(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        vector, running = carry
        readings = jnp.concatenate([read_levels(vector), running])
        return (step(vector), running + read_totals(vector) / pace), readings

    def some_steps(state: _Sum) -> _Sum:
        carry, seen = jax.lax.scan(one_step, (state.vector, state.running), length=_STEPS_PER_CHECK)
        ratios = means[:, None, None] / (state.steps + 1 + np.arange(_STEPS_PER_CHECK))
        is_before = np.tri(_STEPS_PER_CHECK, k=-1, dtype=bool)
        weights = poisson(state.steps, means[:, None]) * jnp.where(is_before, ratios, 1.0).prod(
            axis=2
        )
        count = state.steps + _STEPS_PER_CHECK
        watch = state.watch and watched(state.watch, count, carry[0], means.max())
        return _Sum(count, *carry, state.sums + jnp.tensordot(weights, seen, 1), watch)

    def loss_of(state: _Sum) -> Array:
        mass = state.vector.sum(axis=0)
        return (
            (state.vector * exits).sum(axis=0) * tick * reciprocal(jnp.where(mass > 0, mass, 1.0))
        )

    def skipped(state: _Sum) -> Array:
        assert state.watch is not None and may_skip is not None
        return state.watch.proven & may_skip & is_far(state.steps, means, loss_of(state))

    def still_open(state: _Sum) -> Array:
        """(times, batch). A result that is still zero may have a derivative, so it stays open."""
        tail = tail_bound(jnp.maximum(state.steps - 1, 0.0), means)[:, None]
        matters = (tail[:, None] * bounds >= _TOLERANCE * state.sums).any(axis=1)
        unfinished = taken & (tail > _NEGLIGIBLE) & (matters | (tail > _TOLERANCE))
        return unfinished if state.watch is None else unfinished & ~skipped(state)

    def goes_on(state: _Sum) -> Array:
        if state.watch is not None:
            gives_up = (means.max() > most_steps) & (state.steps > _MOST_WAITING_STEPS)
            return still_open(state).any() & ~gives_up
        is_early = state.steps < means.max()
        result: Array = jax.lax.cond(is_early, taken.any, lambda: still_open(state).any())
        return result

    watch = None if may_skip is None else start_watch(initial)
    start = _Sum(
        jnp.zeros(()), initial, jnp.zeros_like(total_bounds), jnp.zeros_like(bounds), watch
    )
    end = jax.lax.while_loop(goes_on, some_steps, start)
    levels, totals = end.sums[:, : len(level_bounds)], end.sums[:, len(level_bounds) :]
    if may_skip is None:
        return Uniformised(levels, totals, taken)
    kept, steps = (x[:, None] for x in geometric_remainder(end.steps, means, loss_of(end)))
    far = skipped(end)[:, None]
    return Uniformised(
        jnp.where(far, kept * read_levels(end.vector), levels),
        jnp.where(far, end.running + steps * read_totals(end.vector) / pace, totals),
        taken & ~still_open(end).any(axis=0),
    )
