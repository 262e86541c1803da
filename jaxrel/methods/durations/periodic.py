"""Measures over time under one fixed clock that always runs, such as a proof test: exactly.

After k whole periods and a rest r, the distribution is initial * M^k * exp(S r), where M carries
one period and its ring. A ring at exactly t has happened. Only rounding is left, which grows with
k, so a result is trusted up to `_MOST_PERIODS`.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.measures.quantities import SCALE
from jaxrel.methods.chains import Atoms
from jaxrel.methods.durations.embedding import Embedding
from jaxrel.methods.method import Cost, Verdict
from jaxrel.methods.over_time.transient import MOST_ELEMENTWISE_STATES, Transient
from jaxrel.methods.problem import Problem, Readings
from jaxrel.solvers.graph import Graph
from jaxrel.solvers.powers import powers

_MOST_PERIODS = 1e8  # each adds about 1e-16
_SAME_TIME = 1e-14  # so that 3 * 0.1 is the third ring of a period of 0.1


@jax.custom_jvp
def _jump(rest: Array, is_at_ring: Array) -> Array:
    """Zero, with a NaN slope where a ring falls on the time and moves."""
    return jnp.zeros_like(rest)


@_jump.defjvp
def _jump_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return _jump(*primals), jnp.where(primals[1] & (tangents[0] != 0), jnp.nan, 0.0)


class Periodic(Transient):
    name = "powers of the period"

    def __init__(self, problem: Problem, embedding: Embedding) -> None:
        super().__init__(problem)
        self._embedding, [self._clock] = embedding, embedding.clocks
        self.suits_lanes = len(self._clock.states) <= MOST_ELEMENTWISE_STATES

    def cost(self, times: int) -> Cost:
        size, rows = len(self._clock.states), (times + 1) * len(self._clock.entries)
        return Cost(30 * size**2 * (size + rows), 4 * size * (size + rows))

    def solve(self, atoms: Atoms, times: Array) -> tuple[Readings, Verdict]:
        stacked = jnp.asarray(atoms)
        period = stacked[self._clock.arguments[0]]
        count = jnp.floor(jax.lax.stop_gradient(times[:, None] / period) * (1 + _SAME_TIME))
        settled = (count <= _MOST_PERIODS).all(axis=0)
        count = jnp.where(settled, count, 0.0)
        rest = times[:, None] - count * period
        is_at_ring = (count > 0) & (rest <= _SAME_TIME * times[:, None])
        rest = jnp.where(is_at_ring, 0.0, rest) + _jump(rest, is_at_ring)
        spans = jnp.concatenate([period[None], rest])
        pairs = self._clock.evolve(stacked, spans, jnp.where(spans > 0, spans, jnp.inf).min(axis=0))
        return self.judged(
            jax.vmap(self._read, -1, -1)(stacked, pairs, count), settled, atoms, times
        )

    def _cannot_underflow(self, atoms: Array, times: Array) -> Array:
        """With no ring that it can outlive twice, a life is ended by a ring, if not by a rate."""
        endings, size = self._embedding.endings, self._embedding.size
        inner = endings.sums.row < size
        rings = Graph(size, endings.state[inner], endings.sums.row[inner])
        risk: Array = self._clock.exits.terms(atoms).sum(axis=0) * times[:, None]
        return super()._cannot_underflow(atoms, times) | ((risk < 600) & (not rings.has_loop()))

    def _read(self, atoms: Array, pairs: Array, count: Array) -> Readings:
        embedding, size = self._embedding, self._embedding.size
        whole = embedding.derived_atoms(atoms, *pairs[0])
        endings = embedding.endings
        matrix = (
            jnp.zeros((size, size + 1))
            .at[endings.state, endings.sums.row]
            .add(endings.sums.terms(whole))
        )
        initial = jnp.broadcast_to(embedding.chain.initial.stacked(atoms), (len(count), size))
        now, before = powers(initial, matrix[:, :size], count.astype(int))

        def at_one_time(pairs: Array, now: Array, before: Array) -> Readings:
            spent, present = (embedding.derived_atoms(atoms, x, 0 * x) for x in pairs)
            readings = {p: embedding.observables[p].read(present, now) for p in self.levels}
            for probe in self.totals:
                observable = embedding.observables[probe]
                readings[probe] = observable.read(whole, before) + observable.read(spent, now)
            return readings | {SCALE: jnp.ones(())}

        return jax.vmap(at_one_time)(pairs[1:], now, before)
