"""The duration of a clock, given that it rings before some others that started with it.

Its density is its own times the others' survival functions, over the chance that it wins. That is
smooth between the instants at which a law starts or ends. Each such piece is integrated by the
double exponential rule of Takahasi and Mori (1974), which takes singularities at both ends.

A law that has no rule of its own is a race with no other clock.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.solvers.durations.distributions import Distribution, Reals

_FARTHEST_SCORE = 22.0  # beyond it lies a mass of 1e-107
# So much mass is spread evenly, as a law that cannot win still needs some distribution.
LEAST_CHANCE = 1e-250


def double_exponential(count: int, is_wide: bool) -> tuple[Reals, Reals]:
    """Nodes (count, 1) in (0, 1), within 1e-12 or else 1e-101 of its ends; and their weights."""
    reach = 5.0 if is_wide else 2.87
    v = np.linspace(-reach, reach, count)[:, None]
    swing = np.pi * np.sinh(v)
    weights = np.pi * np.cosh(v) / (4 * np.cosh(swing / 2) ** 2) * (2 * reach / (count - 1))
    return 1 / (1 + np.exp(-swing)), weights


class Race:
    """The first law is the one that wins. It is not a fixed one."""

    def __init__(self, laws: Sequence[Distribution]) -> None:
        self.laws, self.winner, self.start = laws, laws[0], laws[0].start
        end = reduce(jnp.minimum, (law.landmarks(_FARTHEST_SCORE) for law in laws))
        self.is_possible = end > self.start
        self.span = jnp.where(self.is_possible, end - self.start, jax.lax.stop_gradient(end))

    @property
    def corners(self) -> list[Array]:
        """The winner's ages at which another law starts."""
        return [law.start - self.start for law in self.laws[1:] if law.is_delayed]

    def density(self, ages: Array) -> Array:
        """Not yet divided by the chance of winning."""
        return self._unbeaten(ages, self.winner.density(ages)) + LEAST_CHANCE / self.span

    def _unbeaten(self, ages: Array, own: Array) -> Array:
        others = (x.survival(self.start + ages) for x in self.laws[1:] if x.kind != "deterministic")
        return jnp.where(self.is_possible, math.prod(others, start=own), 0.0)

    def rule(self, count: int, is_wide: bool) -> tuple[Array, Array]:
        """Ages (nodes, batch), and their masses. Each piece has `count` less 1 nodes."""
        inner = self.corners
        if is_wide or not any(law.is_bounded for law in self.laws):
            inner = [*inner, self.winner.landmarks(0.0) - self.start]  # a narrow law lies there
        edges = [jnp.zeros_like(self.span), *_sorted([self._within(x) for x in inner]), self.span]
        nodes, weights = double_exponential(count, is_wide)
        ages, masses = [], []
        for k, (low, high) in enumerate(pairwise(edges)):
            shares, widths = nodes[: count - (k < len(inner))], weights[: count - (k < len(inner))]
            own, density = self.winner.between(low if k else None, high, shares)
            ages.append(own)
            masses.append(self._unbeaten(own, density * widths) + LEAST_CHANCE * widths)
        return jnp.concatenate(ages), jnp.concatenate(masses)

    def _within(self, age: Array) -> Array:
        """An edge that lies outside makes an empty piece at the end."""
        return jnp.where((age > 0) & (age < self.span), age, self.span)


def _sorted(rows: list[Array]) -> list[Array]:
    """By exchanges, as native code has no sort."""
    for last in reversed(range(len(rows))):
        for k in range(last):
            is_rising, (a, b) = rows[k] <= rows[k + 1], rows[k : k + 2]
            rows[k : k + 2] = jnp.where(is_rising, a, b), jnp.where(is_rising, b, a)
    return rows
