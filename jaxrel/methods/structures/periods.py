"""The periods of a structure's tests, in the long run.

Tests whose periods have a simple ratio meet in the same way again and again, so their blocks are
combined over the common period. A lone block whose period has no such ratio to any other meets
them at every phase alike, so its own mean serves. For the ratio p / q, that errs by about
1 / (3 p q) of the terms in which the block meets the others.

Those terms are often tiny, as in a series. Let g be the greatest common divisor of the block's
period and that of the rest. A chance of being down rises, on average, no faster than its failure
frequency f, so its mean over instants g apart is within f g of its true mean (Koksma's inequality).
The system is linear in the block, and so the error is at most f g times the rest's f g.
"""

from collections import Counter
from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.methods.structures.inputs import Inputs
from jaxrel.methods.structures.instants import common_drift
from jaxrel.model.expressions import Expression
from jaxrel.model.structures.leaves import Formula
from jaxrel.model.structures.structure import Structure

MOST_PERIODS_IN_COMMON = 20_000
_FEWEST_PERIODS_SPARED = 32  # a shorter common period is quick to integrate over
_TOLERANCE = 1e-9  # for that bound, which is some ten times the error
_EUCLID_STEPS = 50  # enough for numbers up to 1e10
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


class Means(NamedTuple):
    """With every block taken by its mean; each array is (batch,)."""

    frequencies: Mapping[Expression, Array]  # of the failures of the blocks with each period
    smaller_side: Array  # of the system's chances of being down and up
    failing: Array | None  # its frequency, if that is asked for


def averaged_periods(
    structure: Structure, inputs: Inputs, means: Means | None = None
) -> dict[Expression, Array]:
    """For each period, the points where its block is taken by its mean."""
    units = units_by_period(structure)
    counts = np.array(list(units.values()))[:, None]
    periods = jax.lax.stop_gradient(inputs.values(list(units), inputs.moving)[:, 0])
    ratios = jnp.maximum(periods[:, None] / periods, periods / periods[:, None])
    denominators = _denominator(ratios)
    is_related = denominators**2 * ratios <= _MOST_RELATED
    is_lone = (counts * is_related).sum(axis=1) == 1
    if means is not None:
        numerators = jnp.floor(denominators * ratios + 0.5)
        # How often a period holds its common divisor with each other one; and then with them all.
        shares = jnp.where(periods[:, None] > periods, numerators, denominators)
        is_other = is_related & ~np.eye(len(units), dtype=bool)[..., None]
        divisors = periods / reduce(_gcd, jnp.where(is_other, shares, 0.0).swapaxes(0, 1))
        is_costly = (is_related * numerators).max(axis=(0, 1)) > _FEWEST_PERIODS_SPARED
        # By a rate that is 0, a derivative has terms that no frequency shows.
        is_bounded = is_costly & (inputs.moving != 0).all(axis=(0, 1))
        is_lone |= (counts == 1) & is_bounded & _is_negligible(means, periods, divisors)
    # One goes on cycling in any case, so that there is a period.
    return dict(zip(units, is_lone.at[0].set(is_lone[0] & ~is_lone.all(axis=0))))


def _is_negligible(means: Means, periods: Array, divisors: Array) -> Array:
    own = jax.lax.stop_gradient(jnp.stack(list(means.frequencies.values())))
    rest = ((1 - np.eye(len(own)))[..., None] * own).sum(axis=1)
    error: Array = own * rest * divisors**2
    holds: Array = error < _TOLERANCE * means.smaller_side
    if means.failing is None:
        return holds
    # A frequency swings by a few times its mean in a period, for each of the two sides.
    return holds & (8 * error / periods.min(axis=0) < _TOLERANCE * means.failing)


def _gcd(first: Array, second: Array) -> Array:
    def reduced(_: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        a, b = pair
        return jnp.where(b == 0, a, b), jnp.where(b == 0, b, jax.lax.rem(a, b))

    found: Array = jax.lax.fori_loop(0, _EUCLID_STEPS, reduced, (first, second))[0]
    return found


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
