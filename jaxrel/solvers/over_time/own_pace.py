"""Uniformisation in which each point keeps its own pace, for vector lanes.

A Poisson weight follows from the one before by a product, so the terms of a few steps make a
polynomial in the mean, whose coefficients all the times share. The sum ends as that of
`uniformisation` does. The batch axis is last.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.solvers.over_time.uniformisation import MARGIN, Reader, Uniformised, Walk

_STEPS_AT_ONCE = 8  # it bears on speed alone
_MOST_MEAN_STEPS = 500  # the first weight is exp(-500) = 7e-218
_TOLERANCE, _NEGLIGIBLE = 1e-15, 1e-300  # rounding, and near the least normal float
_DEVIATIONS = 8  # past the mean; no tail is negligible before, so none is checked


class _Sum(NamedTuple):
    steps: Array
    vector: Array
    running: Array  # the totals over the steps so far
    weights: Array  # (times, batch) of the next term
    sums: Array  # (times, levels + totals, batch)


def uniformise_each(
    walk: Walk,
    read_levels: Reader,
    read_totals: Reader,
    times: Array,
    most_steps: float,
) -> Uniformised:
    outflow, initial = walk.outflow, walk.initial
    horizon = times.max()
    fastest = MARGIN * jax.lax.stop_gradient(outflow.max(axis=0))
    taken = fastest * horizon <= min(most_steps, _MOST_MEAN_STEPS)
    pace = jnp.maximum(fastest, 1 / jnp.maximum(horizon, 1e-300))
    tick, means = 1 / pace, pace * times[:, None]
    step = walk.stepper(tick)
    level_bounds, total_bounds = (
        read(jnp.ones_like(initial)) for read in (read_levels, read_totals)
    )

    def one_step(carry: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], Array]:
        steps, vector, running, share = carry
        readings = jnp.concatenate([read_levels(vector), running])
        running += read_totals(vector) * tick
        return (steps + 1, step(vector), running, share / (steps + 1)), share * readings

    def add_terms(state: _Sum) -> _Sum:
        start: tuple[Array, ...] = (state.steps, state.vector, state.running, jnp.ones(()))
        (steps, vector, running, share), terms = jax.lax.scan(
            one_step, start, length=_STEPS_AT_ONCE
        )
        polynomial = reduce(lambda rest, term: term + means[:, None] * rest, terms[::-1])
        sums = state.sums + state.weights[:, None] * polynomial
        weights = state.weights * means**_STEPS_AT_ONCE * share
        return _Sum(steps, vector, running, weights, sums)

    longest = jnp.where(taken, pace * horizon, 0.0).max()
    unchecked = longest + _DEVIATIONS * jnp.sqrt(longest)

    def go_on(state: _Sum) -> _Sum:
        goal = jnp.maximum(unchecked, state.steps + 1)
        after: _Sum = jax.lax.while_loop(lambda x: x.steps < goal, add_terms, state)
        return after

    def is_unfinished(state: _Sum) -> Array:
        """Past the mean, the tail is below a geometric series: `tail` over `gap`. A result that is
        still zero may have a derivative, so it stays open."""
        tail, gap = state.weights * state.steps, state.steps - means
        bounds = jnp.concatenate([level_bounds, total_bounds * tick * state.steps])
        matters = (tail[:, None] * bounds >= (_TOLERANCE * gap)[:, None] * state.sums).any(axis=1)
        is_open = (matters | (tail > _TOLERANCE * gap)) & (tail > _NEGLIGIBLE * gap)
        return (taken & (is_open.any(axis=0) | (state.steps == 0))).any()

    sums = jnp.zeros((len(times), len(level_bounds) + len(total_bounds), len(pace)))
    start = _Sum(jnp.zeros(()), initial, jnp.zeros_like(total_bounds), jnp.exp(-means), sums)
    found = jax.lax.while_loop(is_unfinished, go_on, start).sums
    return Uniformised(found[:, : len(level_bounds)], found[:, len(level_bounds) :], taken)
