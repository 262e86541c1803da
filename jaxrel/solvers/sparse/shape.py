"""A chain and its readings as functions of one vector, the few distinct `weights` that they have.

Derivatives are `tangents` of that vector, (parameters, kinds, batch). A result with its derivatives
is a jet, which has the value and then those along its first axis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.solvers.primitives.terms import Table, Terms, contract
from jaxrel.solvers.sparse.systems import Leaky, Links


class Flows(NamedTuple):
    """A batch of chains."""

    links: Links
    rates: Array
    exits: Array
    initial: Array

    def killed(self, pace: Array) -> Leaky:
        """With one more way out of every state, at this rate."""
        return Leaky.of(self.links, self.rates, self.exits + pace)


class Reader(NamedTuple):
    """Sums over the states, none of whose weights is negative."""

    terms: Terms  # (row, kind, state)
    is_total: bool  # it is integrated over time

    def read(self, weights: Array, vector: Array) -> Array:
        return contract(self.terms, weights, vector)


@dataclass(frozen=True, eq=False)
class Shape:
    """What all points share."""

    links: Links
    exits: Terms  # (state, kind, 0), like the next
    initial: Terms
    readers: Sequence[Reader]
    # Of readers that add up to all the mass that started, or to that times the time.
    complements: Sequence[tuple[int, int]]

    def flows(self, weights: Array) -> Flows:
        one = jnp.ones((1, 1))
        exits, initial = (contract(x, weights, one) for x in (self.exits, self.initial))
        return Flows(self.links, weights, exits, initial)

    def read(self, weights: Array, vector: Array) -> list[Array]:
        return [reader.read(weights, vector) for reader in self.readers]

    def ceilings(self, weights: Array) -> list[Array]:
        """No distribution reads more."""
        sums = self.read(weights, jnp.ones((self.links.graph.size, 1)))
        return [
            jnp.minimum(x, most * weights[kinds].max(axis=0, initial=0.0))
            for x, (kinds, most) in zip(sums, self._heaviest)
        ]

    @cached_property
    def _heaviest(self) -> list[tuple[Table, int]]:
        """For each reader, its kinds of weight, and the most terms that one state has."""
        return [
            (np.unique(x.terms.places[1]), int(np.bincount(x.terms.places[2], minlength=1).max()))
            for x in self.readers
        ]

    def least_mass(self, weights: Array, readings: Sequence[Array]) -> Array:
        """That could make any of these readings by itself. Each is (..., rows, batch)."""
        shares = (
            jnp.where(most > 0, jnp.abs(x) / most, 1.0).min(axis=tuple(range(x.ndim - 1)))
            for x, most in zip(readings, self.ceilings(weights))
        )
        return jnp.stack(list(shares)).min(axis=0)

    def passes(self, results: int) -> list[tuple[int, int]]:
        """Back from so many results, the readers first. Complements share one."""
        paired = {k for pair in self.complements for k in pair}
        return [*self.complements, *((k, k) for k in range(results) if k not in paired)]

    def slopes_in_reverse(
        self,
        values: Sequence[Array],
        pull_back: Callable[[list[Array]], Array],
        tangents: Array,
        time: Array | float = 1.0,
    ) -> list[Array]:
        """(parameters, batch) for each of the values (batch,). From a weight for each of these,
        `pull_back` gives the gradient of their sum.

        Of two complements, only the smaller one's derivative has all its digits. So each point
        passes that one back, and the other follows from it.
        """
        passes, zero = self.passes(len(values)), jnp.zeros_like(values[0])
        seeds = [[zero] * len(passes) for _ in values]
        for number, (first, second) in enumerate(passes):
            seeds[second][number] = jnp.where(values[second] < values[first], 1.0, 0.0)
            seeds[first][number] = 1 - seeds[second][number]
        gradients = jax.vmap(pull_back)([jnp.stack(own) for own in seeds])
        found = (gradients[:, None] * tangents).sum(axis=2)
        mass = jax.vmap(lambda x: self.flows(x).initial.sum(axis=0))(tangents)
        slopes = [zero] * len(values)
        for number, pair in enumerate(passes):
            is_total = pair[0] != pair[1] and all(self.readers[k].is_total for k in pair)
            rest = mass * (time if is_total else 1.0) - found[number]
            for k in pair:
                slopes[k] = (
                    found[number]
                    if pair == (k, k)
                    else jnp.where(seeds[k][number], found[number], rest)
                )
        return slopes
