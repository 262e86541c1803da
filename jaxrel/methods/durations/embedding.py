"""A chain with general durations, seen at the moments when its clock starts anew.

The embedded chain's states are the entries, where cycles begin. Each of its rates and readings is
a pair value of a `Clock` times one of the model's atoms. These products are listed once, and
numbered after the atoms, so that the embedded chain is an ordinary `Chain` over derived atoms.
"""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.methods.chains import Chain, Observable, Sums, merged_edges, numbering
from jaxrel.methods.durations.clock import clock_of
from jaxrel.methods.durations.moves import moves_of
from jaxrel.methods.problem import Problem
from jaxrel.model.chain import ONE, Indices, Mask


class _Spread(NamedTuple):
    """An observable's terms, each once for every cycle that can be in the term's state."""

    term: Indices
    entry: Indices
    is_clocked: Mask  # the others are in plain states, and keep their own atom
    products: Indices  # (clocked terms, 2): a row of the pair values, and an atom


class Embedding:
    """The chain of the moments at which a cycle begins."""

    def __init__(self, problem: Problem) -> None:
        model, chain = problem.model, problem.chain
        self._moves = moves = moves_of(model, chain)
        self._model_atoms = len(model.atoms)
        self.size = len(moves.entries)
        self.clocks = [clock_of(model, event, moves) for event in moves.states_of]
        pairs = [np.zeros((2, 0), dtype=np.int64), *(clock.pair_states for clock in self.clocks)]
        entry_state, self.pair_state = np.concatenate(pairs, axis=1)
        self.pair_entry = self._entry_of(entry_state)
        self.pair_is_entry = entry_state == self.pair_state

        self.pair_clock = np.repeat(
            np.arange(len(self.clocks)), [len(x.T) for x in pairs[1:]]
        ).astype(int)
        # The pair values: a row for each pair, and another for the ticks of each inner clock.
        self._rows = len(self.pair_state) * (1 + len(model.inner_laws))
        self.is_plain = np.isin(moves.entries, moves.plain)

        endings, presence = self._endings(), _presence(chain.graph.size)
        originals = [endings, presence, *problem.observables.values()]
        self._products = np.unique(
            np.concatenate([self._spread(x).products for x in originals]), axis=0
        )
        # Row j of the endings leads to entry j, and the last row out of the chain.
        self.endings, self.presence = self._embedded(endings), self._embedded(presence)
        self.observables = {probe: self._embedded(x) for probe, x in problem.observables.items()}
        self.chain = self._chain(chain)

    @property
    def is_periodic(self) -> bool:
        """Whether one fixed clock runs everywhere, and nothing drops it."""
        moves = self._moves
        return (
            [clock.law.kind for clock in self.clocks] == ["deterministic"]
            and not len(moves.plain)
            and bool((moves.rings | moves.keeps_clock | moves.leaves).all())
        )

    @cached_property
    def ringing_clock(self) -> Indices:
        """For each term of the endings, the clock that sets it off, or the number of clocks."""
        by_atom = np.full(self._model_atoms + len(self._products), len(self.clocks))
        pair = self._products[:, 0] - self._rows
        by_atom[self._model_atoms + np.flatnonzero(pair >= 0)] = self.pair_clock[pair[pair >= 0]]
        return np.asarray(by_atom[self.endings.sums.atom])

    @cached_property
    def chooses_between_clocks(self) -> bool:
        """Whether one ring, or one plain state, can start either of two clocks."""
        clock_of = dict(zip(self.pair_entry.tolist(), self.pair_clock.tolist()))
        entry, after = self.endings.state, self.endings.sums.row
        chooses = self.is_plain[entry] | (self.ringing_clock < len(self.clocks))
        ends = zip(entry[chooses].tolist(), after[chooses].tolist())
        starts = {(source, clock_of[target]) for source, target in ends if target in clock_of}
        return len(starts) > len({source for source, _ in starts})

    def derived_atoms(self, atoms: Array, spent: Array, rung: Array) -> Array:
        """The model's atoms, then the products. `spent` and `rung` have a row for each pair."""
        row, atom = self._products.T
        return jnp.concatenate([atoms, jnp.concatenate([spent, rung])[row] * atoms[atom]])

    def _entry_of(self, states: Indices) -> Indices:
        return np.searchsorted(self._moves.entries, states)

    def _endings(self) -> Observable:
        """Every way that a cycle ends, those back to its own entry included."""
        moves, ends = self._moves, self._moves.ends_cycle
        after = np.where(moves.leaves, self.size, self._entry_of(moves.target))
        sums = Sums(self.size + 1, after[ends], moves.atom[ends], moves.factor[ends])
        return Observable(sums, moves.source[ends], is_vector=True, rings=moves.rings[ends])

    def _spread(self, observable: Observable) -> _Spread:
        # A plain state is a cycle of its own, so it is listed like a pair.
        pairs, plain = len(self.pair_state), self._moves.plain
        states = np.r_[self.pair_state, plain]
        entries = np.r_[self.pair_entry, self._entry_of(plain)]
        places = defaultdict(list)
        for position, state in enumerate(states.tolist()):
            places[state].append(position)
        matches = [(k, p) for k, x in enumerate(observable.state.tolist()) for p in places[x]]
        term, place = np.array(matches, dtype=np.int64).reshape(-1, 2).T

        is_ring = False if observable.rings is None else observable.rings[term]
        depth = 0 if observable.ticks is None else observable.ticks[term]
        row = place + np.where(depth, pairs * depth, self._rows * is_ring)
        products = np.column_stack([row, observable.sums.atom[term]])
        return _Spread(term, entries[place], place < pairs, products[place < pairs])

    def _embedded(self, observable: Observable) -> Observable:
        sums, spread = observable.sums, self._spread(observable)
        number = {tuple(product): k for k, product in enumerate(self._products.tolist())}
        atom = sums.atom[spread.term]
        atom[spread.is_clocked] = [
            self._model_atoms + number[tuple(product)] for product in spread.products.tolist()
        ]
        derived = Sums(sums.size, sums.row[spread.term], atom, sums.factor[spread.term])
        return Observable(derived, spread.entry, observable.is_vector)

    def _chain(self, original: Chain) -> Chain:
        entry, sums = self.endings.state, self.endings.sums
        out = sums.row == self.size
        inner = ~out & (sums.row != entry)
        graph, rates = merged_edges(
            self.size, entry[inner], sums.row[inner], sums.atom[inner], sums.factor[inner]
        )
        exits = Sums(self.size, entry[out], sums.atom[out], sums.factor[out])
        start = original.initial
        initial = Sums(self.size, self._entry_of(start.row), start.atom, start.factor)
        is_entry = np.isin(np.arange(original.graph.size), self._moves.entries)
        return Chain(numbering(is_entry), graph, rates, exits, initial)


def _presence(size: int) -> Observable:
    ones = Sums(1, np.zeros(size, dtype=np.int64), np.full(size, ONE), np.ones(size))
    return Observable(ones, np.arange(size))
