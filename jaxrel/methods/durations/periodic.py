"""Measures over time under one fixed clock that always runs, such as a proof test: exactly.

After k whole periods and a rest r, the distribution is initial * M^k * exp(S r), where M carries
one period and its ring. A ring at exactly t has happened. Only rounding is left, which grows with
k, so a result is trusted up to `_MOST_PERIODS`.
"""

import copy

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.measures.readings import LONG_RUN, Quantity
from jaxrel.methods.chains import Atoms
from jaxrel.methods.durations.clock import shortest
from jaxrel.methods.durations.embedding import Embedding
from jaxrel.methods.durations.regenerative import each_entry, elimination_of
from jaxrel.methods.durations.ticks import SAME_TIME, jump
from jaxrel.methods.method import Cost, Verdict
from jaxrel.methods.names import Family
from jaxrel.methods.over_time.transient import MOST_ELEMENTWISE_STATES, Transient
from jaxrel.methods.probes import SCALE, Probe
from jaxrel.methods.problem import Probed, Problem
from jaxrel.reasons import Reason
from jaxrel.solvers.durations.powers import powers
from jaxrel.solvers.durations.resolvent import small_product
from jaxrel.solvers.graph import Graph

_BY_ENTRY = Probe("level", Quantity("each entry"))
_MOST_PERIODS = 1e8  # each adds about 1e-16


class Periodic(Transient):
    """For measures at given times."""

    name = "powers of the period"
    family: Family = "periodic"
    failure = Reason.TOO_MANY_STEPS

    def __init__(self, problem: Problem, embedding: Embedding) -> None:
        super().__init__(problem)
        self._embedding, [self._clock] = embedding, embedding.clocks
        self.suits_lanes = len(self._clock.states) <= MOST_ELEMENTWISE_STATES

    def cost(self, times: int) -> Cost:
        size, rows = len(self._clock.states), (times + 1) * self._clock.starts
        return Cost(30 * size**2 * (size + rows), 4 * size * (size + rows))

    def solve(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        stacked = jnp.asarray(atoms)
        period = stacked[self._clock.arguments[0]]
        model, instants = self.problem.model, times[:, None]
        # An early or late first ring comes after a lead-in, and the periods are counted from there.
        leads = [] if model.first_ring is None else [stacked[model.atoms.index(model.first_ring)]]
        is_led = instants * (1 + SAME_TIME) >= sum(leads)
        start = jnp.where(is_led, sum(leads), 0.0)
        count = jnp.floor(jax.lax.stop_gradient((instants * (1 + SAME_TIME) - start) / period))
        settled = count <= _MOST_PERIODS
        count = jnp.where(settled & is_led, count, 0.0)
        rest = instants - start - count * period
        is_at_ring = ((count > 0) | (is_led & bool(leads))) & (rest <= SAME_TIME * instants)
        rest = jnp.where(is_at_ring, 0.0, rest) + jump(rest, 0 * rest, is_at_ring & (instants > 0))
        pairs = self._evolved(stacked, jnp.stack([period, *leads]), rest, instants)
        readings = jax.vmap(self._read, -1, -1)(stacked, pairs, count, is_led & (count >= 0))
        return self.judged(readings, settled, atoms, times)

    def _evolved(self, atoms: Array, wholes: Array, rests: Array, instants: Array) -> Array:
        spans = jnp.concatenate([wholes, rests])
        ages = jnp.concatenate([wholes, jnp.broadcast_to(jnp.abs(instants), rests.shape)])
        return self._clock.evolve(atoms, spans, shortest(spans), ages=ages)

    def _cannot_underflow(self, atoms: Array, times: Array) -> Array:
        """With no ring that it can outlive twice, a life is ended by a ring, if not by a rate."""
        endings, size = self._embedding.endings, self._embedding.size
        inner = endings.sums.row < size
        rings = Graph(size, endings.state[inner], endings.sums.row[inner])
        risk: Array = self._clock.exits.terms(atoms).sum(axis=0) * times[:, None]
        return super()._cannot_underflow(atoms, times) | ((risk < 600) & (not rings.has_loop()))

    def _carried(self, atoms: Array) -> Array:
        """From entry to entry, over a span and the ring that ends it."""
        endings, size = self._embedding.endings, self._embedding.size
        matrix = jnp.zeros((size, size + 1))
        return matrix.at[endings.state, endings.sums.row].add(endings.sums.terms(atoms))[:, :size]

    def _read(self, atoms: Array, pairs: Array, count: Array, is_led: Array) -> Probed:
        embedding, wholes = self._embedding, len(pairs) - len(count)
        whole, *leads = (embedding.derived_atoms(atoms, *x) for x in pairs[:wholes])
        initial = embedding.chain.initial.stacked(atoms)
        starts = jnp.broadcast_to(initial, (len(count), embedding.size))
        for lead in leads:
            starts = jnp.where(is_led[:, None], small_product(starts, self._carried(lead)), starts)
        now, before = powers(starts, self._carried(whole), count.astype(int))

        def at_one_time(pairs: Array, now: Array, before: Array, is_led: Array) -> Probed:
            spent, present = (embedding.derived_atoms(atoms, x, 0 * x) for x in pairs)
            readings = {p: embedding.observables[p].read(present, now) for p in self.levels}
            for probe in self.totals:
                observable = embedding.observables[probe]
                readings[probe] = observable.read(whole, before) + observable.read(spent, now)
                for lead in leads:
                    readings[probe] += jnp.where(is_led, observable.read(lead, initial), 0.0)
            return readings | {SCALE: jnp.ones(())}

        return jax.vmap(at_one_time)(pairs[wholes:], now, before, is_led)


class SettledCycle(Periodic):
    """Levels in the long run, at each time's place in the period. All periods are equally long,
    so the embedded chain's stationary distribution is that at the start of one."""

    name = "settled period"

    def __init__(self, problem: Problem, embedding: Embedding, is_last: bool) -> None:
        super().__init__(problem, embedding)
        long_run = copy.copy(problem)
        long_run.question = LONG_RUN
        by_entry = {_BY_ENTRY: each_entry(embedding)}
        self._elimination = elimination_of(long_run, embedding.chain, by_entry, not is_last)
        self.suits_lanes &= self._elimination.suits_lanes

    def solve(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        stacked, model, embedding = jnp.asarray(atoms), self.problem.model, self._embedding
        period = stacked[self._clock.arguments[0]]
        first = 0.0 if model.first_ring is None else stacked[model.atoms.index(model.first_ring)]
        elapsed = times[:, None] - first
        rest = elapsed - jnp.floor(jax.lax.stop_gradient(elapsed / period)) * period
        [whole] = self._clock.evolve(stacked, period[None], period)
        found, verdict = self._elimination.solve(embedding.derived_atoms(stacked, *whole), times)
        start, ages = found[_BY_ENTRY], jnp.abs(times[:, None])
        later = self._clock.distributions_after(stacked, start, jnp.maximum(rest, 0.0), ages)

        def at_one_time(chances: Array) -> Probed:
            observables = self.problem.observables
            return {p: observables[p].between_rings().read(stacked, chances) for p in self.levels}

        return jax.vmap(at_one_time)(later), verdict
