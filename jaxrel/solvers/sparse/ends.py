"""Where a chain gathers, and where it can end. Both depend on the point, as a rate may be 0."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.solvers.primitives.sweeps import sweep
from jaxrel.solvers.sparse.systems import FLOOR, Leaky, Links

_SCOUTING_SWEEPS = 4  # in each direction


def scouted(chain: Leaky) -> Array:
    """A rough count of the visits to each state, from an even start."""
    times = jax.lax.fori_loop(
        0, _SCOUTING_SWEEPS, lambda _, x: chain.swept_both_ways(x, 0.0, False), chain.stays
    )
    return jnp.asarray(times * chain.diagonal)


def ranked(visits: Array) -> Array:
    """Positive numbers in about their order, no two of which are equal."""
    bounded = jnp.where(visits < 1 / FLOOR, jnp.maximum(visits, FLOOR), 1 / FLOOR)
    earlier_first = np.linspace(1.5, 1, len(visits))[:, None]
    return jnp.asarray(jax.lax.reduce_precision(bounded, 11, 0) * earlier_first)


def highest(ranks: Array) -> Array:
    """A mask of one state; of none, if all ranks are 0."""
    return (ranks == ranks.max(axis=0)) & (ranks > 0)


def largest_reached(links: Links, rates: Array, marks: Array, is_ahead: bool) -> Array:
    """For each state, the largest mark among those that it leads to, or that lead to it."""
    flows = jnp.where(rates > 0, 1.0, 0.0)

    def spread(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        found = carry[0]
        for against in (False, True):
            found = sweep(links.rows(is_ahead, against), flows, 1.0, found, found, is_largest=True)
        return found, (found > carry[0]).any()

    start = jnp.broadcast_to(marks, (len(marks), max(marks.shape[1], rates.shape[1])))
    return jnp.asarray(jax.lax.while_loop(lambda x: x[1], spread, (start, jnp.array(True)))[0])


class Ends(NamedTuple):
    """Masks of states."""

    roots: Array  # the highest of each closed class
    closed: Array


def ends_of(links: Links, rates: Array, exits: Array, ranks: Array) -> Ends:
    """A state is a root if it is the highest that it leads to, and all of those lead back to it."""
    best = largest_reached(links, rates, jnp.where(exits > 0, 4 / FLOOR, ranks), is_ahead=True)
    returns = largest_reached(links, rates, 1 / best, is_ahead=True) == 1 / best
    roots = (best == ranks) & returns
    return Ends(roots, largest_reached(links, rates, jnp.where(roots, 1.0, 0.0), False) > 0)
