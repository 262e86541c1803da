"""A fixed clock that starts anew with another: proof tests between two overhauls.

Its rings are called ticks. After k ticks and a rest r, the distribution is
start * (exp(S first) R) * (exp(S period) R)^(k - 1) * exp(S r), where R is what a tick does.
A tick at exactly t has happened, so one that falls on the overhaul comes just before it.
Partial tests lie within proof tests in the same way, and their evolution then stands for exp(S t).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.chains import Sums
from jaxrel.solvers.durations.powers import powers
from jaxrel.solvers.durations.resolvent import small_product
from jaxrel.solvers.graph import Graph
from jaxrel.solvers.integration.marching import SAME_DRIFT

SAME_TIME = 1e-14  # so that 3 * 0.1 is the third ring of a period of 0.1

# From distributions (rows, spans, states, batch), the spans (spans, batch) and their ages, to the
# distributions after them, the time spent in each state, and the ticks there of each clock.
Flow = Callable[[Array, Array, Array], Sequence[Array]]


@jax.custom_jvp
def jump(rest: Array, span: Array, is_at_ring: Array) -> Array:
    """Zero, with a NaN slope where a ring falls on the end of the span and moves against it."""
    return jnp.zeros_like(rest)


@jump.defjvp
def _jump_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    moves = jnp.abs(tangents[0]) > SAME_DRIFT * jnp.abs(tangents[1])
    return jump(*primals), jnp.where(primals[2] & moves, jnp.nan, 0.0)


@dataclass(frozen=True, eq=False)
class Ticks:
    period: int  # an atom, as is the next
    first: int
    graph: Graph
    chances: Sums

    def around(self, flow: Flow, atoms: Array, each: Array) -> Flow:
        """The flow with this clock's ticks in it. `each` is the identity, (states, states,
        batch)."""
        period, first = atoms[self.period], atoms[self.first]
        spans = jnp.stack([period, first])
        wholes = flow(jnp.stack([each, each], axis=1), spans, spans)

        def ticking(starts: Array, times: Array, ages: Array) -> list[Array]:
            slack = SAME_TIME * ages  # the times are rounded like their ages
            is_led = times + slack >= first
            count = jnp.floor(jax.lax.stop_gradient((times + slack - first) / period))
            count = jnp.where(is_led & (count < jnp.inf), count, 0.0)
            rest = times - jnp.where(is_led, first, 0.0) - count * period
            is_at_tick = is_led & (rest <= slack)
            rest = jnp.where(is_at_tick, 0.0, rest) + jump(rest, times, is_at_tick & (ages > 0))
            advance = jax.vmap(self._to_last_tick, -1, -1) if period.ndim else self._to_last_tick
            now, (ticks, *so_far) = advance(
                starts, wholes, self.chances.stacked(atoms), count, is_led
            )
            present, *since = flow(now, rest, ages)
            spent, *inner = (x + y for x, y in zip(so_far, since))
            return [present, spent, ticks, *inner]

        return ticking

    def _to_last_tick(
        self, starts: Array, wholes: Sequence[Array], outcomes: Array, count: Array, is_led: Array
    ) -> tuple[Array, list[Array]]:
        """At one point: the distributions after it, and each of the `wholes` summed until then."""
        chances, size, led = wholes[0], self.graph.size, is_led[:, None]
        tick = jnp.zeros((len(chances), len(chances)))
        for shift in range(0, len(chances), size):  # the copies that weigh by the time
            tick = tick.at[self.graph.source + shift, self.graph.target + shift].set(outcomes)
        step, lead = (small_product(chances[:, k], tick) for k in range(2))
        counts = jnp.broadcast_to(count, starts.shape[:2]).astype(int)
        now, before = powers(jnp.where(led, small_product(starts, lead), starts), step, counts)
        return now, [
            jnp.where(led, small_product(starts, x[:, 1]), 0.0) + small_product(before, x[:, 0])
            for x in wholes
        ]
