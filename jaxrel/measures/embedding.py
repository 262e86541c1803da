"""A chain with general durations, seen at the moments when its clock starts anew.

A cycle begins in an entry state i and ends when the clock rings or is dropped. Meanwhile the chain
moves by its exponential rates alone. Two numbers for each pair (i, j) then say all: the time that
the cycle spends in j, and the chance that it ends by a ring in j. Every rate and reading of the
embedded chain is one of these `pair` values times an atom.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.errors import JaxrelError
from jaxrel.measures.chains import Chain, Observable, Sums, merged_edges
from jaxrel.measures.problem import Problem
from jaxrel.measures.transients import MOST_DENSE_STATES, MOST_ELEMENTWISE_STATES
from jaxrel.model.laws import Law
from jaxrel.model.model import ONE, Indices, Mask, Reals
from jaxrel.solvers.graph import Graph
from jaxrel.solvers.squaring import propagate


@dataclass(frozen=True, eq=False)
class Clock:
    law: Law
    arguments: list[int]  # atoms
    states: Indices  # of the chain, where it runs
    entries: Indices  # among those
    graph: Graph  # the moves that keep it running
    rates: Sums
    exits: Sums  # the moves that drop it
    pairs: tuple[Indices, Indices]  # positions in `entries` and in `states`

    def evolve(self, atoms: Array, times: Array, typical: Array, timed: bool = False) -> Array:
        """(times, kinds, pairs, batch): the time spent in j by each time, and the chance of being
        there. With `timed`, two more kinds weigh both by the time since the cycle began."""
        if len(self.states) * (1 + timed) <= MOST_ELEMENTWISE_STATES:
            return self._evolve(atoms, times, typical, timed)
        return jax.vmap(lambda *x: self._evolve(*x, timed), -1, -1)(atoms, times, typical)  # type: ignore[call-arg]

    def _evolve(self, atoms: Array, times: Array, typical: Array, timed: bool) -> Array:
        size, batch = len(self.states), atoms.shape[1:]
        rates = (
            jnp.zeros((size, size, *batch))
            .at[self.graph.source, self.graph.target]
            .set(self.rates.stacked(atoms))
        )
        exits, longest = self.exits.stacked(atoms), jax.lax.stop_gradient(times.max(axis=0))

        def identity(n: int) -> Array:
            return jnp.broadcast_to(jnp.eye(n).reshape(n, n, *(1,) * len(batch)), (n, n, *batch))

        if timed:
            # A copy of the chain, fed at the rate 1 / longest, holds t exp(S t) / longest.
            upper = jnp.concatenate([rates, identity(size) / longest], axis=1)
            rates = jnp.concatenate([upper, jnp.concatenate([0 * rates, rates], axis=1)])
            exits = jnp.concatenate([exits - 1 / longest, exits])
        each = identity(len(exits))
        solved = jax.vmap(
            lambda start: propagate(rates, exits, start, each, times, typical=typical)
        )(each[self.entries])
        entry, state = self.pairs
        kinds = [x[entry, :, state] for x in (solved.totals, solved.shape)]
        kinds += [
            longest * x[entry, :, state + size] for x in (solved.totals, solved.shape) if timed
        ]
        return jnp.moveaxis(jnp.stack(kinds), 2, 0)


class Embedding:
    def __init__(self, problem: Problem) -> None:
        model, chain = problem.model, problem.chain
        moves, size = model.transitions, chain.graph.size
        used = (chain.local[moves.source] >= 0) & (moves.factor != 0)
        source, target = chain.local[moves.source[used]], chain.local[moves.target[used]]
        atom, factor, event = moves.atom[used], moves.factor[used], moves.event[used]
        rings = model.rings[used]
        stays = model.shown[moves.source[used]] == model.shown[moves.target[used]]

        laws = {model.events.index(x): law for x, law in model.durations.items()}
        clock_in = np.full(size + 1, -1)  # the last is for moves out of the chain
        clock_in[source[rings]] = event[rings]
        restarts = np.isin(clock_in[source], [e for e, law in laws.items() if law.restart])
        keeps = (
            ~rings
            & (clock_in[source] >= 0)
            & (clock_in[source] == clock_in[target])
            & (stays | ~restarts)
        )
        is_entry = clock_in[:-1] < 0
        is_entry[np.r_[target[~keeps & (target >= 0)], chain.initial.row]] = True
        is_entry[0] |= not is_entry.any()

        self.clocks: list[Clock] = []
        for number in np.unique(event[rings]).tolist():
            states = np.flatnonzero(clock_in == number)
            own = ~rings & (clock_in[source] == number) & (source != target)
            arguments = [model.atoms.index(x) for x in laws[number].arguments]
            flows = (source[own], target[own], atom[own], factor[own])
            self.clocks.append(
                _clock(laws[number], arguments, states, is_entry, keeps[own], *flows)
            )
        self.is_periodic = (
            len(self.clocks) == 1
            and self.clocks[0].law.kind == "deterministic"
            and len(self.clocks[0].states) == size
            and bool((rings | keeps | (target < 0)).all())
        )

        self.number = np.where(is_entry, np.cumsum(is_entry) - 1, -1)
        self.size, self._is_plain = int(is_entry.sum()), clock_in[:-1] < 0
        none = np.zeros(0, dtype=np.int64)
        self.pair_entry = self.number[
            np.concatenate([none, *(c.states[c.entries[c.pairs[0]]] for c in self.clocks)])
        ]
        self.pair_state = np.concatenate([none, *(c.states[c.pairs[1]] for c in self.clocks)])
        self._atoms = len(model.atoms)
        self._products: dict[tuple[int, int], int] = {}

        # Every way that a cycle ends, those back to its own entry included.
        ending = ~keeps & ((source != target) | rings)
        term, entry, derived = self._spread(source[ending], atom[ending], rings[ending])
        after = np.r_[self.number, -1][target[ending][term]]
        self.endings = Observable(
            Sums(self.size + 1, after % (self.size + 1), derived, factor[ending][term]), entry, True
        )
        inner, out = (after >= 0) & (after != entry), after < 0
        weights = self.endings.sums.factor
        graph, rates = merged_edges(
            self.size, entry[inner], after[inner], derived[inner], weights[inner]
        )
        start = chain.initial
        initial = Sums(self.size, self.number[start.row], start.atom, start.factor)
        self.chain = Chain(
            self.number,
            graph,
            rates,
            Sums(self.size, entry[out], derived[out], weights[out]),
            initial,
        )
        self.observables = {probe: self.embedded(x) for probe, x in problem.observables.items()}
        everywhere = np.arange(size)
        self.presence = self.embedded(
            Observable(Sums(1, 0 * everywhere, ONE + 0 * everywhere, np.ones(size)), everywhere)
        )

    def _spread(
        self, state: Indices, atom: Indices, rings: Mask
    ) -> tuple[Indices, Indices, Indices]:
        """Each term once for every cycle that can be in its state: which term, which entry, and
        the atom that stands for the pair value times its own."""
        pairs_in = [np.flatnonzero(self.pair_state == j).tolist() for j in range(len(self.number))]
        rows = []
        for term, (j, own, is_ring) in enumerate(
            zip(state.tolist(), atom.tolist(), rings.tolist())
        ):
            rows += [(term, self.number[j], own)] * bool(self._is_plain[j])
            for pair in pairs_in[j]:
                key = (pair + is_ring * len(self.pair_state), own)
                rows.append(
                    (
                        term,
                        self.pair_entry[pair],
                        self._atoms + self._products.setdefault(key, len(self._products)),
                    )
                )
        term_of, entry, derived = np.array(rows, dtype=np.int64).reshape(-1, 3).T
        return term_of, entry, derived

    def embedded(self, observable: Observable) -> Observable:
        sums = observable.sums
        rings = (
            np.zeros(len(sums.row), dtype=bool) if observable.rings is None else observable.rings
        )
        term, entry, derived = self._spread(observable.state, sums.atom, rings)
        return Observable(
            Sums(sums.size, sums.row[term], derived, sums.factor[term]), entry, observable.is_vector
        )

    def derived_atoms(self, atoms: Array, spent: Array, rung: Array) -> Array:
        """The model's atoms, then the products. `spent` and `rung` have a row for each pair."""
        pair, atom = np.array(list(self._products), dtype=np.int64).reshape(-1, 2).T
        return jnp.concatenate([atoms, jnp.concatenate([spent, rung])[pair] * atoms[atom]])


def _clock(
    law: Law,
    arguments: list[int],
    states: Indices,
    is_entry: Mask,
    keeps: Mask,
    source: Indices,
    target: Indices,
    atom: Indices,
    factor: Reals,
) -> Clock:
    if len(states) > MOST_DENSE_STATES:
        raise JaxrelError(
            f"a {law.kind} clock runs in {len(states):,} states, and the limit is "
            f"{MOST_DENSE_STATES:,}. An Erlang law has no such limit."
        )
    source, size = np.searchsorted(states, source), len(states)
    graph, rates = merged_edges(
        size, source[keeps], np.searchsorted(states, target[keeps]), atom[keeps], factor[keeps]
    )
    entries = np.flatnonzero(is_entry[states])
    entry, state = np.nonzero([graph.reachable(np.array([k])) for k in entries])
    exits = Sums(size, source[~keeps], atom[~keeps], factor[~keeps])
    return Clock(law, arguments, states, entries, graph, rates, exits, (entry, state))
