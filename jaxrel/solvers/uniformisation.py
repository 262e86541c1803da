"""Transients by uniformisation, for short horizons and for large chains.

With q at least every outflow, P = I + Q/q is a sparse stochastic matrix, and the distribution at t
is the mean of initial * P^k over a Poisson number k of steps. Every term is non-negative. The sum
ends when the Poisson tail is negligible beside the smallest result, not beside 1.

The batch axis is last, and the batch shares q, so the weights are scalars.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.solvers.graph import Graph, padded_groups
from jaxrel.solvers.poisson import poisson, tail_bound

_STEPS_PER_CHECK = 16
_TOLERANCE = 1e-17
_NEGLIGIBLE = 1e-300
_SCATTER_COST = 4  # of one scattered edge, in gathered edges

Reader = Callable[[Array], Array]  # linear and non-negative: (n, batch) -> (r, batch)


class Uniformised(NamedTuple):
    levels: Array  # (times, r, batch)
    totals: Array  # (times, r, batch)
    settled: Array


def _stepper(graph: Graph, moves: Array, stays: Array) -> Callable[[Array], Array]:
    """v -> vP. Most edges are gathered from a table; the rest, into a few hubs, are scattered."""
    degree = np.bincount(graph.target, minlength=graph.size)
    width = min(
        range(int(degree.max()) + 1),
        key=lambda w: w * graph.size + _SCATTER_COST * int(np.maximum(degree - w, 0).sum()),
    )
    table = padded_groups(graph.target, graph.size, width).T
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


def uniformise(
    graph: Graph,
    rates: Array,
    exits: Array,
    initial: Array,
    read_levels: Reader,
    read_totals: Reader,
    times: Array,
    most_steps: float,
) -> Uniformised:
    """Solve for rates (edges, batch), exits and initial (n, batch), and times (times,).

    A point whose largest outflow times the horizon exceeds `most_steps` is left unsettled, and
    does not slow the others.
    """
    outflow = jax.ops.segment_sum(rates, graph.source, graph.size) + exits
    fastest = jax.lax.stop_gradient(jnp.maximum(outflow, outflow - exits).max(axis=0))
    horizon = times.max()
    settled = fastest * horizon <= most_steps
    # The margin keeps the diagonal away from zero, where it would lose its relative accuracy.
    pace = jnp.maximum(
        1.02 * jnp.where(settled, fastest, 0.0).max(), 1 / jnp.maximum(horizon, 1e-300)
    )
    tick = jnp.where(settled, 1 / pace, 0.0)
    step = _stepper(graph, rates * tick, 1 - outflow * tick)
    means = pace * times

    def one_step(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        vector, running = carry
        readings = jnp.concatenate([read_levels(vector), running])
        return (step(vector), running + read_totals(vector) / pace), readings

    def some_steps(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, vector, running, sums = carry
        (vector, running), seen = jax.lax.scan(one_step, (vector, running), length=_STEPS_PER_CHECK)
        weights = poisson(count + jnp.arange(_STEPS_PER_CHECK), means[:, None])
        return count + _STEPS_PER_CHECK, vector, running, sums + jnp.tensordot(weights, seen, 1)

    level_bounds, total_bounds = (
        read_levels(jnp.ones_like(initial)),
        read_totals(jnp.ones_like(initial)),
    )
    split = len(level_bounds)
    bounds = jnp.concatenate(
        [level_bounds + 0 * times[:, None, None], total_bounds * times[:, None, None]], 1
    )

    def unfinished(carry: tuple[Array, ...]) -> Array:
        count, sums = carry[0], carry[-1]
        tail = tail_bound(jnp.maximum(count - 1, 0.0), means)

        def matters() -> Array:
            # A result that is still zero may have a derivative, so it never ends the sum early.
            open_ = tail[:, None, None] * jnp.abs(bounds) >= _TOLERANCE * jnp.abs(sums)
            return (open_ & settled & (tail > _NEGLIGIBLE)[:, None, None]).any()

        result: Array = jax.lax.cond(tail.max() > _TOLERANCE, lambda: settled.any(), matters)
        return result

    start: tuple[Array, ...] = (
        jnp.zeros(()),
        initial,
        jnp.zeros_like(total_bounds),
        jnp.zeros_like(bounds),
    )
    sums = jax.lax.while_loop(unfinished, some_steps, start)[-1]
    return Uniformised(sums[:, :split], sums[:, split:], settled)
