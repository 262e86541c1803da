"""The compiled likelihoods of a chain's histories."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.backends.xla import CPU_OPTIONS
from jaxrel.model.jax_values import stacked_values
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.model.namespace import ByContent
from jaxrel.solvers.over_time.squaring import propagate

# From the free values, the fixed ones and the data: derivatives; and the value, with more.
Compiled = Callable[..., tuple[Array, tuple[Array, Any]]]


def _rates(
    model: MarkovChain, free: tuple[str, ...], moving: Array, fixed: dict[str, Any]
) -> Array:
    """Of each transition; NaN if the point is invalid."""
    params = fixed | dict(zip(free, moving))
    moves, count = model.transitions, len(model.atoms)
    values = stacked_values(model, [*model.atoms, *model.constraints], params, 1)[:, 0]
    rates = values[moves.atom] * moves.factor
    is_valid = ((rates >= 0) & (rates < jnp.inf)).all() & (values[count:] >= 0).all()
    return jnp.where(is_valid, rates * (moves.source != moves.target), jnp.nan)


def _weighed_logs(weights: Array, chances: Array) -> Array:
    return (weights * jnp.log(jnp.where(weights != 0, chances, 1.0))).sum()


def _with_slopes(function: Callable[..., tuple[Array, Any]]) -> Compiled:
    def twice(*arguments: Any) -> tuple[Array, tuple[Array, Any]]:
        value, more = function(*arguments)
        return value, (value, more)

    return jax.jit(jax.jacfwd(twice, has_aux=True), compiler_options=CPU_OPTIONS)


@lru_cache(maxsize=32)
def complete_likelihood(key: ByContent[MarkovChain], free: tuple[str, ...]) -> Compiled:
    """From the jumps between each pair of states, and the time in each state."""
    model = key.model
    source, pair = model.transitions.source, pairs_of(model)[1]

    def likelihood(moving: Array, fixed: Any, jumps: Array, stays: Array) -> tuple[Array, Any]:
        rates = _rates(model, free, moving, fixed)
        merged = jax.ops.segment_sum(rates, pair, len(jumps))
        return _weighed_logs(jumps, merged) - (rates * stays[source]).sum(), merged

    return _with_slopes(likelihood)


def pairs_of(model: MarkovChain) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of states with a transition, as source x size + target; and each transition's."""
    moves = model.transitions
    pairs, pair = np.unique(moves.source * model.size + moves.target, return_inverse=True)
    return pairs, pair


@lru_cache(maxsize=32)
def panel_likelihood(key: ByContent[MarkovChain], free: tuple[str, ...]) -> Compiled:
    """`weights` (times, 2, from, to) counts the records that find a state after that time, and
    those of an entry into it. Between records, no state that `is_exact` is entered."""
    model = key.model
    size, moves = model.size, model.transitions

    def likelihood(
        moving: Array, fixed: Any, is_exact: Array, times: Array, weights: Array
    ) -> tuple[Array, Any]:
        rates = _rates(model, free, moving, fixed)
        matrix = jnp.zeros((size, size)).at[moves.source, moves.target].add(rates)
        unseen, logged = matrix * ~is_exact, matrix * is_exact
        solved = jax.vmap(
            lambda start: propagate(unseen, logged.sum(axis=1), start, jnp.zeros((size, 0)), times)
        )(jnp.eye(size))
        found = jnp.where(solved.settled.all(), solved.shape.swapaxes(0, 1), jnp.nan)
        chances = jnp.stack([found, found @ logged], axis=1)
        return _weighed_logs(weights, chances), chances

    return _with_slopes(likelihood)
