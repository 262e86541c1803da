"""One phase of an unfolded chain, as a problem of its own."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.readings import Quantity
from jaxrel.methods.chains import Chain, Observable, chain_of
from jaxrel.methods.probes import ANY, Probe
from jaxrel.methods.problem import Problem
from jaxrel.methods.sparse.chain import SparseChain
from jaxrel.model.chain import ONE, TIME, Indices, Mask, StateValues
from jaxrel.model.jax_values import stacked_values
from jaxrel.model.unfolding.phases import phase_numbers

AGE = Probe("total", Quantity("the time, while it lasts"))  # half the mean square of a life
_HANDED_ON = Probe("level", Quantity("each state of the next phase"))


def _at_the_end(number: int) -> Probe:
    return Probe("level", Quantity("a total's gain as the phase ends", term=number))


class Piece:
    """It reads all `levels` as the rows of one array, and all `totals` likewise."""

    def __init__(self, problem: Problem, levels: Sequence[Probe], totals: Sequence[Probe]) -> None:
        self.problem, self.levels, self.totals = problem, levels, totals
        self.size, self.sparse = problem.chain.graph.size, SparseChain(problem)
        self._readers = dict(zip(self.sparse.probes, self.sparse.shape.readers))
        chain = problem.chain
        read = (x.sums.atom for x in problem.observables.values())
        used = np.unique(np.concatenate([chain.rates.atom, chain.exits.atom, *read]))
        self.timed_atoms = used[problem.model.is_timed[used]]

    def rows_of(self, probes: Sequence[Probe]) -> list[int]:
        return [self.problem.observables[probe].sums.size for probe in probes]

    def atoms_at(self, atoms: Array, time: Array) -> Array:
        if not len(self.timed_atoms):
            return atoms
        model, named = self.problem.model, {**self.problem.params_in(atoms), TIME: time}
        expressions = [model.atoms[k] for k in self.timed_atoms]
        return atoms.at[self.timed_atoms].set(stacked_values(model, expressions, named, len(time)))

    def read(self, probes: Sequence[Probe], weights: Array, vector: Array) -> Array:
        rows = (self._readers[probe].read(weights, vector) for probe in probes)
        return jnp.concatenate([jnp.zeros((0, vector.shape[-1])), *rows])

    def levels_at(self, atoms: Array, vectors: Array, times: Array) -> Array:
        """(times, rows, batch)"""

        def at_one_time(vector: Array, time: Array) -> Array:
            return self.read(self.levels, self.sparse.weights(self.atoms_at(atoms, time)), vector)

        return jax.vmap(at_one_time)(vectors, times)

    def ended(self, atoms: Array, vector: Array, time: Array) -> tuple[Array, Array]:
        """The next phase's first distribution, and what the totals gain by the change."""
        weights = self.sparse.weights(self.atoms_at(atoms, time))
        gains = self.read([_at_the_end(k) for k in range(len(self.totals))], weights, vector)
        return self._readers[_HANDED_ON].read(weights, vector), gains

    def started(self, atoms: Array) -> Array:
        return self.sparse.shape.flows(self.sparse.weights(atoms)).initial


def pieces_of(problem: Problem, levels: Sequence[Probe], totals: Sequence[Probe]) -> list[Piece]:
    model, whole = problem.model, problem.chain
    numbers, states = phase_numbers(model), np.flatnonzero(whole.local >= 0)
    moves, count = model.transitions, max(len(model.phases), 1)
    chains = [_chain_within(problem, numbers == k) for k in range(count)]
    observables = {
        x: problem.observable(ANY if x == AGE else x.quantity) for x in (*levels, *totals)
    }

    def piece(number: int, chain: Chain, following: Chain) -> Piece:
        def part(of: Observable, at_the_end: bool) -> Observable:
            rings = np.zeros(len(of.state), dtype=bool) if of.rings is None else of.rings
            kept, sums = (rings == at_the_end) & (numbers[states[of.state]] == number), of.sums
            terms = states[of.state[kept]], sums.atom[kept], sums.factor[kept]
            return chain.observable(*terms, sums.row[kept] if of.is_vector else None, sums.size)

        ends = model.rings & (numbers[moves.source] == number) & (whole.local[moves.target] >= 0)
        handed = (moves.source[ends], moves.atom[ends], moves.factor[ends])
        rows = following.local[moves.target[ends]], following.graph.size
        inner = copy.copy(problem)
        inner.chain, inner.parameter_atoms = chain, problem.parameter_atoms
        inner.observables = {
            **{probe: part(x, False) for probe, x in observables.items()},
            **{_at_the_end(k): part(observables[x], True) for k, x in enumerate(totals)},
            _HANDED_ON: chain.observable(*handed, *rows),
        }
        return Piece(inner, levels, totals)

    return [piece(k, chain, chains[(k + 1) % count]) for k, chain in enumerate(chains)]


def _chain_within(problem: Problem, is_inside: Mask) -> Chain:
    """Of the states that the whole chain reaches there. It starts as the whole does, if at all."""
    model, whole = problem.model, problem.chain
    moves, states = model.transitions, np.flatnonzero(is_inside & (whole.local >= 0))
    own = is_inside[moves.source] & ~model.rings
    everywhere = StateValues(states, np.full(len(states), ONE), np.ones(len(states)))
    part = replace(model, transitions=moves.picked(own), initial=everywhere)
    chain = chain_of(part, problem.question.until_failure)
    first: Indices = np.flatnonzero(whole.local >= 0)[whole.initial.row]
    kept, start = is_inside[first], whole.initial
    initial = replace(
        chain.initial,
        row=chain.local[first[kept]],
        atom=start.atom[kept],
        factor=start.factor[kept],
    )
    return replace(chain, initial=initial)
