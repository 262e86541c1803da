"""The periods of a structure's tests, in the long run.

Tests whose periods have a simple ratio meet in the same way again and again, so their blocks are
combined over the common period. A lone block whose period has no such ratio to any other meets
them at every phase alike, so its own mean serves. For the ratio p / q, that errs by about
1 / (3 p q).
"""

from collections import Counter
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.methods.structures.inputs import Inputs
from jaxrel.methods.structures.instants import common_drift
from jaxrel.model.expressions import Expression
from jaxrel.model.structures.leaves import Formula
from jaxrel.model.structures.structure import Structure

MOST_PERIODS_IN_COMMON = 5000
_MOST_RELATED = 1e10  # p q
_FRACTION_STEPS = 26  # of a continued fraction; its denominators then pass 1e5
_SAME_RATIO = 1e-14


def units_by_period(structure: Structure) -> Counter[Expression]:
    """A formula has no mean of its own, so it is never taken for a lone block."""
    found: Counter[Expression] = Counter()
    for leaf, count in structure.leaves.items():
        for clock in leaf.cycles:
            found[clock.period] += count + isinstance(leaf, Formula)
    return found


def averaged_periods(structure: Structure, inputs: Inputs) -> dict[Expression, Array]:
    """For each period, the points where its block is taken by its mean."""
    units = units_by_period(structure)
    periods = jax.lax.stop_gradient(inputs.values(list(units), inputs.moving)[:, 0])
    ratios = jnp.maximum(periods[:, None] / periods, periods / periods[:, None])
    is_related = _denominator(ratios) ** 2 * ratios <= _MOST_RELATED
    is_lone = (np.array(list(units.values()))[:, None] * is_related).sum(axis=1) == 1
    # One goes on cycling in any case, so that there is a period.
    return dict(zip(units, is_lone.at[0].set(is_lone[0] & ~is_lone.all(axis=0))))


def common_period(inputs: Inputs, averaged: Mapping[Expression, Array]) -> tuple[Array, Array]:
    """Its jet, and whether there is one within the limit.

    The long run jumps as one period moves against another, so it has no derivative there.
    """
    periods, cycles = inputs.jets_of(list(averaged)), ~jnp.stack(list(averaged.values()))
    longest = jnp.where(cycles, periods[0], 0.0).max(axis=0)
    ratios = jax.lax.stop_gradient(jnp.where(cycles, longest / periods[0], 1.0))

    def widen(count: Array, ratio: Array) -> tuple[Array, None]:
        return count * _denominator(count * ratio), None

    count = jax.lax.scan(widen, jnp.ones_like(longest), ratios)[0]
    exists = count * ratios.max(axis=0) <= MOST_PERIODS_IN_COMMON
    growth = common_drift(periods[1:] / periods[0], cycles)
    span = jnp.where(exists, count, 1.0) * longest
    return jnp.concatenate([span[None], growth * span]), exists


def _denominator(ratio: Array) -> Array:
    """The least whole number whose product with the ratio is whole, or a very large one."""

    def is_whole(count: Array) -> Array:
        product = count * ratio
        return jnp.abs(product - jnp.floor(product + 0.5)) <= _SAME_RATIO * product

    def refine(_: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        rest, before, count = carry
        is_done = is_whole(count) | (count**2 > _MOST_RELATED)
        inverse = 1 / jnp.where(is_done, 1.0, rest)
        term = jnp.floor(inverse)
        return inverse - term, count, jnp.where(is_done, count, term * count + before)

    start = (ratio - jnp.floor(ratio), jnp.zeros_like(ratio), jnp.ones_like(ratio))
    found: Array = jax.lax.fori_loop(0, _FRACTION_STEPS, refine, start)[2]
    return found
