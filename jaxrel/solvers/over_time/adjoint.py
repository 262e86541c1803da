"""Uniformisation in reverse mode: one backward pass gives a result's derivative by every rate.

For F = sum_k c_k . v_k with v_(k+1) = v_k P, let g_k = c_k + P g_(k+1). Then the derivative of F by
P[i, j] is sum_k v_k[i] g_(k+1)[j]. The forward vectors are stored, so this suits short sums on
small chains. The batch axis is last.

This is reverse-mode differentiation written out by hand.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxrel.solvers.graph import Graph
from jaxrel.solvers.over_time.poisson import poisson
from jaxrel.solvers.over_time.uniformisation import MARGIN, stepper

MOST_MEAN_STEPS = 24.0  # every step is stored, so more would leave the cache
# A walk is a simple path plus loops, so past the longest path, the terms of every entry shrink
# like mean^m / m! beside the entry itself. This many of them suffice at MOST_MEAN_STEPS.
MOST_EXTRA_TERMS = 100
_LOG_TOLERANCE = math.log(1e-15)  # rounding


def _forward(
    graph: Graph, moves: Array, stays: Array, initial: Array, weights: Array, terms: Array
) -> tuple[Array, tuple[Array, ...]]:
    step = stepper(graph, moves, stays)

    def add_term(k: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        vector, history, sums = carry
        return step(vector), history.at[k].set(vector), sums + weights[k][:, None, None] * vector

    history, sums = (jnp.zeros((length, *initial.shape)) for length in weights.shape)
    start: tuple[Array, ...] = (initial, history, sums)
    _, history, sums = jax.lax.fori_loop(0, terms, add_term, start)
    return sums, (moves, stays, weights, terms, history)


def _backward(graph: Graph, saved: tuple[Array, ...], wanted: Array) -> tuple[Array | None, ...]:
    moves, stays, weights, terms, history = saved
    step = stepper(Graph(graph.size, graph.target, graph.source), moves, stays)
    # The diagonal counts as edges too, so that one array gathers both derivatives.
    sources, targets = (np.r_[ends, : graph.size] for ends in (graph.source, graph.target))

    def undo_term(back: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        later, slopes = carry
        k = terms - 1 - back
        slopes += history[k][sources] * later[targets]
        return sum((weights[k, m] * row for m, row in enumerate(wanted)), step(later)), slopes

    start = (jnp.zeros_like(stays), jnp.zeros((len(sources), stays.shape[1])))
    first, slopes = jax.lax.fori_loop(0, terms, undo_term, start)
    return slopes[: len(moves)], slopes[len(moves) :], first, None, None


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _mixtures(
    graph: Graph, moves: Array, stays: Array, initial: Array, weights: Array, terms: Array
) -> Array:
    """sum_k weights[k, m] * initial P^k, for each m."""
    return _forward(graph, moves, stays, initial, weights, terms)[0]


_mixtures.defvjp(_forward, _backward)


def distributions(
    graph: Graph, rates: Array, exits: Array, initial: Array, times: Array
) -> tuple[Array, Array, Array]:
    """The distribution and its integral, each (times, n, batch), and which points were taken."""
    outflow = jax.ops.segment_sum(rates, graph.source, graph.size) + exits
    fastest, horizon = MARGIN * jax.lax.stop_gradient(outflow.max(axis=0)), times.max()
    taken = fastest * horizon <= MOST_MEAN_STEPS
    pace = jnp.maximum(jnp.where(taken, fastest, 0.0).max(), 1 / jnp.maximum(horizon, 1e-300))
    tick = jnp.where(taken, 1 / pace, 0.0)

    extra = jnp.arange(1.0, MOST_EXTRA_TERMS + 1)
    matters = extra * jnp.log(pace * horizon) - gammaln(extra + 1) > _LOG_TOLERANCE
    terms = jnp.where(taken.any(), graph.size + 2 + matters.sum(), 0)
    chances = poisson(jnp.arange(graph.size + 3.0 + MOST_EXTRA_TERMS)[:, None], pace * times)
    beyond = jax.lax.cumsum(chances, axis=0, reverse=True)[1:] / pace
    weights = jnp.concatenate([chances[:-1], beyond], axis=1)
    sums = _mixtures(graph, rates * tick, 1 - outflow * tick, initial, weights, terms)
    return sums[: len(times)], sums[len(times) :], taken
