"""Numbers that know how they vanish, and cannot overflow.

A germ stands for 2^exponent * eps^order * (lead + slope * eps) as eps -> 0+, where eps is a step in
one parameter. State elimination never subtracts, so a leading term never cancels, and these two
terms stay exact through it. That gives right-hand derivatives where a zero rate splits a chain.

This is arithmetic on the first two terms of a Laurent series.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

_NEVER = 1 << 40  # the order of an exact zero


def _power_of_two(exponent: Array) -> Array:
    """Exact; 0 and inf beyond float64."""
    bits = (jnp.clip(exponent, -1023, 1024) + 1023) << 52
    return jax.lax.bitcast_convert_type(bits, jnp.float64)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Germ:
    """An array of such numbers."""

    order: Array
    exponent: Array
    lead: Array
    slope: Array

    @staticmethod
    def of(lead: Array, slope: Array | float = 0.0, order: Array | int = 0) -> Germ:
        zeros = jnp.zeros(jnp.shape(lead), dtype=jnp.int64)
        return _normalised(order + zeros, zeros, jnp.asarray(lead, dtype=jnp.float64), slope)

    def __getitem__(self, index: Any) -> Germ:
        return Germ(self.order[index], self.exponent[index], self.lead[index], self.slope[index])

    def __mul__(self, other: Germ) -> Germ:
        slope = self.slope * other.lead + self.lead * other.slope
        return _normalised(
            self.order + other.order, self.exponent + other.exponent, self.lead * other.lead, slope
        )

    def __add__(self, other: Germ) -> Germ:
        order = jnp.minimum(self.order, other.order)
        exponent = jnp.maximum(self._exponent_at(order), other._exponent_at(order))
        (a, da), (b, db) = self._aligned(order, exponent), other._aligned(order, exponent)
        return _normalised(order, exponent, a + b, da + db)

    def __matmul__(self, other: Germ) -> Germ:
        return (self[:, :, None] * other[None]).sum(axis=1)

    def reciprocal(self) -> Germ:
        inverse = 1 / self.lead
        return _normalised(-self.order, -self.exponent, inverse, -self.slope * inverse * inverse)

    def sum(self, axis: int) -> Germ:
        return self._reduced(
            lambda x: x.min(axis, initial=_NEVER),
            lambda x: x.max(axis, initial=-_NEVER),
            lambda x: x.sum(axis),
            lambda x: jnp.expand_dims(x, axis),
        )

    def segment_sum(self, segment: Any, segments: int) -> Germ:
        return self._reduced(
            lambda x: jax.ops.segment_min(x, segment, segments),
            lambda x: jax.ops.segment_max(x, segment, segments),
            lambda x: jax.ops.segment_sum(x, segment, segments),
            lambda x: x[segment],
        )

    def limit(self) -> Array:
        size = self.lead * _power_of_two(self.exponent)
        return jnp.where(self.order > 0, 0.0, jnp.where(self.order < 0, jnp.inf, size))

    def derivative(self) -> Array:
        term = jnp.where(self.order == 0, self.slope, self.lead) * _power_of_two(self.exponent)
        return jnp.where(self.order > 1, 0.0, jnp.where(self.order < 0, jnp.nan, term))

    def _exponent_at(self, order: Array) -> Array:
        return jnp.where(self.order == order, self.exponent, -_NEVER)

    def _aligned(self, order: Array, exponent: Array) -> tuple[Array, Array]:
        """This number's share of the two terms of a sum with the given order and exponent."""
        scale = _power_of_two(self.exponent - exponent)
        leads, follows = self.order == order, self.order == order + 1
        slope = jnp.where(leads, self.slope * scale, jnp.where(follows, self.lead * scale, 0.0))
        return jnp.where(leads, self.lead * scale, 0.0), slope

    def _reduced(
        self,
        least: Callable[[Array], Array],
        most: Callable[[Array], Array],
        total: Callable[[Array], Array],
        spread: Callable[[Array], Array],
    ) -> Germ:
        order = least(self.order)
        exponent = most(self._exponent_at(spread(order)))
        lead, slope = self._aligned(spread(order), spread(exponent))
        return _normalised(order, exponent, total(lead), total(slope))


def _normalised(order: Array, exponent: Array, lead: Array, slope: Array | float) -> Germ:
    shift = (jax.lax.bitcast_convert_type(jnp.abs(lead), jnp.int64) >> 52) - 1023
    scale, zero = _power_of_two(-shift), lead == 0
    return Germ(
        jnp.where(zero, _NEVER, order),
        jnp.where(zero, 0, exponent + shift),
        lead * scale,
        jnp.where(zero, 0.0, slope * scale),
    )
