"""A fixed clock that starts anew with another: proof tests between two overhauls.

Its rings are called ticks. After k ticks and a rest r, the distribution is
start * (exp(S first) R) * (exp(S period) R)^(k - 1) * exp(S r), where R is what a tick does.
A tick at exactly t has happened, so one that falls on the overhaul comes just before it.
Partial tests lie within proof tests in the same way, and their evolution then stands for exp(S t).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.chains import Sums
from jaxrel.model.chain import Indices
from jaxrel.solvers.durations.powers import powers
from jaxrel.solvers.durations.resolvent import small_product
from jaxrel.solvers.graph import Graph
from jaxrel.solvers.integration.marching import SAME_DRIFT

SAME_TIME = 1e-14  # so that 3 * 0.1 is the third ring of a period of 0.1

# From spans (spans, batch) to the chances and the time spent, each (from, spans, to, batch).
Flow = Callable[[Array], Sequence[Array]]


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
    inner: "Ticks | None" = None

    def evolve(
        self, flow: Flow, entries: Indices | slice, atoms: Array, times: Array, ages: Array
    ) -> list[Array]:
        """Each is (entries, times, states, batch): the chance of being there, the time spent, and
        the ticks there of this clock and of those within. Times are rounded like their `ages`."""
        period, first = atoms[self.period], atoms[self.first]
        slack = SAME_TIME * ages
        is_led = times + slack >= first
        count = jnp.floor(jax.lax.stop_gradient((times + slack - first) / period))
        count = jnp.where(is_led & (count < jnp.inf), count, 0.0)
        rest = times - jnp.where(is_led, first, 0.0) - count * period
        is_at_tick = is_led & (rest <= slack)
        rest = jnp.where(is_at_tick, 0.0, rest) + jump(rest, times, is_at_tick & (ages > 0))
        wholes = jnp.stack([period, first])
        spans, ages = (jnp.concatenate([wholes, x]) for x in (rest, ages))
        inner = self.inner
        found = inner.evolve(flow, slice(None), atoms, spans, ages) if inner else flow(spans)

        def at_one_point(*arrays: Any) -> list[Array]:
            return self._combined(entries, *arrays)

        arrays = (found, self.chances.stacked(atoms), count, is_led)
        return (jax.vmap(at_one_point, -1, -1) if period.ndim else at_one_point)(*arrays)

    def _combined(
        self,
        entries: Indices | slice,
        flowed: Sequence[Array],
        outcomes: Array,
        count: Array,
        is_led: Array,
    ) -> list[Array]:
        (chances, *totals), size, led = flowed, self.graph.size, is_led[:, None, None]
        tick = jnp.zeros((len(chances), len(chances)))
        for shift in range(0, len(chances), size):  # the copies that weigh by the time
            tick = tick.at[self.graph.source + shift, self.graph.target + shift].set(outcomes)
        starts = jnp.where(
            led, small_product(chances[entries, 1], tick), jnp.eye(len(tick))[entries]
        )
        counts = jnp.broadcast_to(count[:, None], starts.shape[:2]).astype(int)
        now, before = powers(starts, small_product(chances[:, 0], tick), counts)

        def to_the_last_tick(kind: Array) -> Array:
            return jnp.where(led, kind[entries, 1], 0.0) + small_product(before, kind[:, 0])

        def since(kind: Array) -> Array:
            return jax.vmap(small_product, (0, 1))(now, kind[:, 2:])

        spent, *inner = (to_the_last_tick(x) + since(x) for x in totals)
        return [
            x.swapaxes(0, 1) for x in (since(chances), spent, to_the_last_tick(chances), *inner)
        ]
