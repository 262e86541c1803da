"""One general clock, and the exponential chain that moves while it runs.

A cycle begins in an entry state i and ends when the clock rings or is dropped. Two numbers for each
pair (i, j) then say all: the time that the cycle spends in j, and the chance of a ring in j.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.errors import JaxrelError
from jaxrel.methods.chains import Sums, merged_edges
from jaxrel.methods.durations.moves import Moves
from jaxrel.methods.durations.ticks import Flow, Ticks
from jaxrel.methods.over_time.transient import MOST_DENSE_STATES, MOST_ELEMENTWISE_STATES
from jaxrel.model.chain import Indices
from jaxrel.model.laws import Law
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.solvers.durations.distributions import Distribution, distributions_of
from jaxrel.solvers.graph import Graph
from jaxrel.solvers.over_time.squaring import propagate


@dataclass(frozen=True, eq=False)
class Clock:
    """One general law, and the chain that runs while its clock does."""

    law: Law
    arguments: list[int]  # atoms
    states: Indices  # of the chain, where it runs
    entries: Indices  # among those
    graph: Graph  # the moves that keep it running
    rates: Sums
    exits: Sums  # the moves that drop it
    pairs: tuple[Indices, Indices]  # positions in `entries` and in `states`
    ticks: tuple[Ticks, ...] = ()  # from the innermost outwards

    @property
    def starts(self) -> int:
        """The distributions that are carried over a span, for the cost."""
        return 4 * len(self.states) if self.ticks else len(self.entries)

    @property
    def pair_states(self) -> Indices:
        """Each pair's entry and state, as the chain numbers them."""
        return self.states[np.stack([self.entries[self.pairs[0]], self.pairs[1]])]

    def distributions(self, atoms: Array) -> list[Distribution]:
        """Its own, and then those of the clocks that it is known to beat."""
        return distributions_of(self.law.kinds, [atoms[k] for k in self.arguments])

    def evolve(
        self, atoms: Array, times: Array, typical: Array, degree: int = 0, ages: Array | None = None
    ) -> Array:
        """(times, kinds, pairs, batch): the time spent in j by each time, and the chance of being
        there. Further kinds weigh the time spent by u^k / k!, for k up to `degree`, where u is the
        time since the cycle began.

        For each inner clock, each pair has a further row: in place of the time, it has the ticks in
        j. `ages` are the times since 0, if those differ."""
        if not (len(self.rates.row) or len(self.exits.row) or self.ticks):
            return self._unmoved(times, degree)
        ages = times if ages is None else jnp.broadcast_to(ages, times.shape)
        if len(self.states) * (1 + degree) <= MOST_ELEMENTWISE_STATES:
            return self._evolve(degree, atoms, times, typical, ages)
        return jax.vmap(partial(self._evolve, degree), -1, -1)(atoms, times, typical, ages)

    def _unmoved(self, times: Array, degree: int) -> Array:
        """Nothing else can happen while the clock runs, so each cycle stays in its entry."""
        weighed = (times ** (k + 1) / math.factorial(k + 1) for k in range(1, degree + 1))
        kinds = jnp.stack([times, jnp.ones_like(times), *weighed], axis=1)
        return jnp.repeat(kinds[:, :, None], len(self.pairs[0]), axis=2)

    def distributions_after(self, atoms: Array, start: Array, times: Array, ages: Array) -> Array:
        """(times, states, batch), from one distribution over the entries."""

        def carried(atoms: Array, start: Array, times: Array, ages: Array) -> Array:
            row = jnp.zeros((len(self.states), *start.shape[1:])).at[self.entries].set(start)
            return self._flowed(0, atoms, row[None], times, shortest(times), ages)[0][0]

        ages = jnp.broadcast_to(ages, times.shape)
        if len(self.states) <= MOST_ELEMENTWISE_STATES:
            return carried(atoms, start, times, ages)
        return jax.vmap(carried, -1, -1)(atoms, start, times, ages)

    def _evolve(
        self, degree: int, atoms: Array, times: Array, typical: Array, ages: Array
    ) -> Array:
        size, (entry, state) = len(self.states), self.pairs
        starts = _identity(size * (1 + degree), atoms.shape[1:])[self.entries]
        chances, spent, *ticks = self._flowed(degree, atoms, starts, times, typical, ages)
        longest = jax.lax.stop_gradient(times.max(axis=0))
        kinds = [spent[entry, :, state], chances[entry, :, state]]
        kinds += [longest**k * spent[entry, :, state + k * size] for k in range(1, 1 + degree)]
        found = jnp.stack(kinds)
        counted = (jnp.zeros_like(found).at[0].set(x[entry, :, state]) for x in ticks)
        return jnp.moveaxis(jnp.concatenate([found, *counted], axis=1), 2, 0)

    def _flowed(
        self, degree: int, atoms: Array, starts: Array, times: Array, typical: Array, ages: Array
    ) -> Sequence[Array]:
        """What a `Flow` gives, from the distributions (rows, states, batch)."""
        size, copies, batch = len(self.states), 1 + degree, atoms.shape[1:]
        longest = jax.lax.stop_gradient(times.max(axis=0))
        # Each further copy of the chain is fed by the one before at the rate 1 / longest, so the
        # k-th holds (u / longest)^k / k! exp(S u).
        rates = jnp.zeros((copies * size, copies * size, *batch))
        for shift in range(0, copies * size, size):
            edges = (self.graph.source + shift, self.graph.target + shift)
            rates = rates.at[edges].set(self.rates.stacked(atoms))
        exits = jnp.concatenate([self.exits.stacked(atoms)] * copies)
        if degree:
            feeding = np.arange(degree * size)
            rates = rates.at[feeding, feeding + size].set(1 / longest)
            exits = exits.at[feeding].add(-1 / longest)

        each = _identity(len(exits), batch)

        def flow(starts: Array, spans: Array, typical: Array) -> Sequence[Array]:
            solved = jax.vmap(
                lambda start: propagate(rates, exits, start, each, spans, typical=typical)
            )(starts)
            return solved.shape, solved.totals

        def between_ticks(starts: Array, spans: Array, _: Array) -> Sequence[Array]:
            return flow(starts, spans, shortest(spans))

        if not self.ticks:
            return flow(starts, times, typical)
        ticking: Flow = between_ticks
        for clock in self.ticks:
            ticking = clock.around(ticking, atoms, each)
        return ticking(jnp.repeat(starts[:, None], len(times), axis=1), times, ages)


def _identity(size: int, batch: tuple[int, ...]) -> Array:
    return jnp.broadcast_to(
        jnp.eye(size).reshape(size, size, *(1,) * len(batch)), (size, size, *batch)
    )


def shortest(spans: Array) -> Array:
    return jnp.where(spans > 0, spans, jnp.inf).min(axis=0)


def clock_of(model: MarkovChain, event: int, moves: Moves) -> Clock:
    law, states = model.durations[model.events[event]], moves.states_of[event]
    if len(states) > MOST_DENSE_STATES:
        raise JaxrelError(
            f"a {law.kind} clock runs in {len(states):,} states, and the limit is "
            f"{MOST_DENSE_STATES:,}. An Erlang law has no such limit."
        )
    is_tick = moves.ticks > 0
    own = np.isin(moves.source, states) & ~moves.rings & ~is_tick & (moves.source != moves.target)
    keeps, drops = own & moves.keeps_clock, own & ~moves.keeps_clock
    source, target = (np.searchsorted(states, ends) for ends in (moves.source, moves.target))
    graph, rates = merged_edges(
        len(states), source[keeps], target[keeps], moves.atom[keeps], moves.factor[keeps]
    )
    exits = Sums(len(states), source[drops], moves.atom[drops], moves.factor[drops])
    entries = np.flatnonzero(np.isin(states, moves.entries))
    ticks = _ticks_of(model, moves, len(states))
    within = keeps | is_tick
    paths = Graph(len(states), source[within], target[within])
    entry, state = np.nonzero([paths.reachable(np.array([k])) for k in entries])
    arguments = [model.atoms.index(argument) for argument in law.arguments]
    return Clock(law, arguments, states, entries, graph, rates, exits, (entry, state), ticks)


def _ticks_of(model: MarkovChain, moves: Moves, size: int) -> tuple[Ticks, ...]:
    """All these clocks run in every state."""
    if moves.ticks[moves.leaves].any():
        raise JaxrelError("with overhauls, a test that fails the system leaves it no reliability")
    found = []
    for law in reversed(model.inner_laws):
        own = moves.ticks == law.depth
        source, target, atom = (x[own] for x in (moves.source, moves.target, moves.atom))
        outcomes = merged_edges(size, source, target, atom, moves.factor[own])
        period, first = (model.atoms.index(argument) for argument in law.arguments)
        found.append(Ticks(period, first, *outcomes))
    return tuple(found)
