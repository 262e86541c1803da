"""The part of a model that a solver sees, with its rates as sparse sums over the atoms."""

from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
from jax import Array

from jaxrel.model.chain import ONE, Indices, Mask, Reals
from jaxrel.model.markov_chain import MarkovChain
from jaxrel.solvers.arithmetic import Number, like, segment_sum
from jaxrel.solvers.elimination.fronts import Front, narrow_front
from jaxrel.solvers.elimination.unrolled import add_up
from jaxrel.solvers.graph import Graph

# A list of arrays while they are few, so that XLA fuses them into their users; else one array.
Atoms = list[Array] | Array


@dataclass(frozen=True, eq=False)
class Sums:
    """Entry row[k] of a vector gains factor[k] * atoms[atom[k]]."""

    size: int
    row: Indices
    atom: Indices
    factor: Reals

    def terms(self, atoms: Number) -> Number:
        """From atoms stacked on the first axis."""
        batch_axes = (1,) * (jax.tree.leaves(atoms)[0].ndim - 1)
        return atoms[self.atom] * like(atoms, self.factor.reshape(-1, *batch_axes))

    def stacked(self, atoms: Number) -> Number:
        if np.array_equal(self.row, np.arange(self.size)):
            return self.terms(atoms)
        return segment_sum(self.terms(atoms), self.row, self.size)

    def unrolled(self, atoms: Atoms) -> dict[int, Array]:
        """The entries that have any term, each as its own expression."""
        terms: dict[int, list[Array]] = {}
        for row, atom, factor in zip(self.row.tolist(), self.atom.tolist(), self.factor.tolist()):
            terms.setdefault(row, []).append(atoms[atom] if factor == 1 else factor * atoms[atom])
        return {row: add_up(parts) for row, parts in terms.items()}


@dataclass(frozen=True, eq=False)
class Observable:
    """A linear reading of a vector over states: term k of `sums` is weighed by state[k]."""

    sums: Sums
    state: Indices
    is_vector: bool = False
    rings: Mask | None = None  # the terms that count a clock's rings in their state, not time there
    ticks: Indices | None = None  # for each, the depth of that clock

    def read(self, atoms: Number, vector: Number) -> Number:
        """The states are on the first axis of `vector`."""
        terms = vector[self.state]
        if np.any(self.sums.atom != ONE) or np.any(self.sums.factor != 1):
            terms = terms * self.sums.terms(atoms)
        if self.is_vector:
            return segment_sum(terms, self.sums.row, self.sums.size)
        return terms.sum(axis=0)

    def between_rings(self) -> "Observable":
        """Without the terms that count rings, which have no rate at a time."""
        if self.rings is None:
            return self
        sums, kept = self.sums, ~self.rings
        own = Sums(sums.size, sums.row[kept], sums.atom[kept], sums.factor[kept])
        return Observable(own, self.state[kept], self.is_vector)

    def by_state(self, states: int) -> Sums:
        return Sums(states, self.state, self.sums.atom, self.sums.factor)


@dataclass(frozen=True, eq=False)
class Chain:
    """The reachable states; or, when failure ends the chain, the up states before it."""

    local: Indices  # each model state's number here, or -1
    graph: Graph
    rates: Sums
    exits: Sums
    initial: Sums

    @cached_property
    def closed_classes(self) -> list[Indices]:
        return self.graph.closed_classes(self.exits.row)

    @cached_property
    def front(self) -> Front:
        return narrow_front(self.graph)

    @cached_property
    def atoms(self) -> Indices:
        return np.unique(np.r_[self.rates.atom, self.exits.atom, self.initial.atom])

    def observable(
        self,
        state: Indices,
        atom: Indices,
        factor: Reals,
        row: Indices | None = None,
        rows: int = 1,
        rings: Mask | None = None,
        ticks: Indices | None = None,
    ) -> Observable:
        """From terms on the model's states. With `row`, the reading is a vector."""
        kept = (self.local[state] >= 0) & (factor != 0)
        rows_of = np.zeros_like(state) if row is None else row
        sums = Sums(rows, rows_of[kept], atom[kept], factor[kept])
        rings, ticks = (
            None if rings is None else rings[kept],
            None if ticks is None else ticks[kept],
        )
        return Observable(sums, self.local[state[kept]], row is not None, rings, ticks)


def numbering(kept: Mask) -> Indices:
    """The `local` numbers of a chain of the kept states."""
    return np.where(kept, np.cumsum(kept) - 1, -1)


def merged_edges(
    size: int, source: Indices, target: Indices, atom: Indices, factor: Reals
) -> tuple[Graph, Sums]:
    """Parallel transitions become one edge, whose rate is their sum."""
    edges, edge_of = np.unique(source * size + target, return_inverse=True)
    order = np.argsort(edge_of, kind="stable")
    return Graph(size, edges // size, edges % size), Sums(
        len(edges), edge_of[order], atom[order], factor[order]
    )


def chain_of(model: MarkovChain, until_failure: bool) -> Chain:
    moves, start = model.transitions, model.initial
    alive = model.is_up if until_failure else np.ones_like(model.is_up)
    real = (moves.source != moves.target) & (moves.factor != 0) & alive[moves.source]
    whole = Graph(model.size, moves.source[real], moves.target[real])
    kept = whole.reachable(start.state[start.factor != 0]) & alive
    if not kept.any():
        kept[np.argmax(alive)] = True  # a system that starts down still needs a state to solve
    local = numbering(kept)
    size = int(kept.sum())

    real &= kept[moves.source]
    inner, leaving = real & kept[moves.target], real & ~kept[moves.target]
    ends = (local[moves.source[inner]], local[moves.target[inner]])
    graph, rates = merged_edges(size, *ends, moves.atom[inner], moves.factor[inner])
    starting = (kept & alive)[start.state]  # stages may have left the model no up state at all
    # A state with a stated outflow loses that much, less what goes to the chain's other states.
    stated = model.outflow
    is_stated = np.isin(moves.source, stated.state)
    summed, spent, here = leaving & ~is_stated, inner & is_stated, kept[stated.state]
    exits = Sums(
        size,
        local[np.r_[moves.source[summed], stated.state[here], moves.source[spent]]],
        np.r_[moves.atom[summed], stated.atom[here], moves.atom[spent]],
        np.r_[moves.factor[summed], stated.factor[here], -moves.factor[spent]],
    )
    return Chain(
        local,
        graph,
        rates,
        exits,
        Sums(size, local[start.state[starting]], start.atom[starting], start.factor[starting]),
    )
