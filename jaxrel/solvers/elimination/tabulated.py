"""State elimination for chains of some hundreds of states, as a loop over tables.

It is the elimination of `unrolled`, with each pivot's row and column listed in advance. The program
does not grow with the chain, and every index is known, so each point can have a vector lane.
Arrays have the batch axis last.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.solvers.autodiff import reciprocal
from jaxrel.solvers.elimination.unrolled import LONGEST_SAFE_TIME
from jaxrel.solvers.graph import Graph, Indices
from jaxrel.solvers.primitives.defining import gained


class Pivots(NamedTuple):
    """A row for each pivot. Padding points past the end of its array."""

    state: Indices
    row: Indices  # the entries that leave the state, its exit last
    targets: Indices
    column: Indices  # the entries that lead to it
    sources: Indices
    fills: Indices  # (pivots, column, row) the entry that gains each rerouted flow


class Tables(NamedTuple):
    """The index tables of one elimination."""

    entries: int  # the edges, then each state's exit, then the fill
    pivots: Pivots


def _table(rows: Sequence[Indices], padding: int) -> Indices:
    table = np.full((len(rows), max(map(len, rows), default=0)), padding)
    for line, row in zip(table, rows):
        line[: len(row)] = row
    return table


def tables_for(graph: Graph, order: Sequence[int]) -> Tables:
    size, edges = graph.size, len(graph.source)
    entry = np.full((size + 1, size + 2), -1)  # column `size` is the exit; the last ones, padding
    entry[graph.source, graph.target] = np.arange(edges)
    entry[:size, size] = edges + np.arange(size)
    count, is_left = edges + size, np.arange(size + 2) <= size
    targets, sources = [], []
    for state in order:
        is_left[state] = False
        targets.append(np.flatnonzero((entry[state] >= 0) & is_left))
        sources.append(np.flatnonzero((entry[:, state] >= 0) & is_left[:-1]))
        block = np.ix_(sources[-1], targets[-1])
        is_new = (entry[block] < 0) & (block[0] != block[1])
        entry[block] = np.where(
            is_new, count + is_new.cumsum().reshape(is_new.shape) - 1, entry[block]
        )
        count += int(is_new.sum())

    entry[entry < 0] = count
    states, to, origin = (
        np.array(order, dtype=int),
        _table(targets, size + 1),
        _table(sources, size),
    )
    row, column = entry[states[:, None], to], entry[origin, states[:, None]]
    return Tables(
        count, Pivots(states, row, to, column, origin, entry[origin[..., None], to[:, None]])
    )


def _at(array: Array, places: Any) -> Array:
    return array.at[places].get(mode="fill", fill_value=0.0, wrap_negative_indices=False)


class Factorised(NamedTuple):
    """An eliminated chain, which solves for any start."""

    pivots: Pivots
    stays: Array  # 1 / pivot
    shares: Array
    inflows: Array
    healthy: Array

    def occupation(self, start: Array) -> Array:
        """Expected time in each state until the exit, from the masses in `start`."""

        def push(mass: Array, step: tuple[Any, ...]) -> tuple[Array, None]:
            state, targets, shares = step
            return gained(mass, targets, _at(mass, state) * shares), None

        pivots = self.pivots
        return self._substitute(
            jax.lax.scan(push, start, (pivots.state, pivots.targets, self.shares))[0]
        )

    def stationary(self, root: Array) -> Array:
        """The stationary distribution, if `root` marks the one state that was not eliminated."""
        weights = self._substitute(root)
        return weights * reciprocal(weights.sum(axis=0))

    def _substitute(self, mass: Array) -> Array:
        def solve(times: Array, step: tuple[Any, ...]) -> tuple[Array, None]:
            state, sources, inflows, stay = step
            inflow = _at(times, state) + (_at(times, sources) * inflows).sum(axis=0)
            return jax.lax.dynamic_update_index_in_dim(times, inflow * stay, state, 0), None

        steps = (self.pivots.state, self.pivots.sources, self.inflows, self.stays)
        return jax.lax.scan(solve, mass, steps, reverse=True)[0]


def factorised(tables: Tables, rates: Array, exits: Array) -> Factorised:
    def eliminate(carry: tuple[Array, Array], pivot: Pivots) -> tuple[Any, Any]:
        entries, gathered = carry
        row, inflows = _at(entries, pivot.row), _at(entries, pivot.column)
        stay = reciprocal(row.sum(axis=0))
        shares, visit = row * stay, _at(gathered, pivot.state) * stay
        entries = gained(entries, pivot.fills, inflows[:, None] * shares)
        return (entries, gained(gathered, pivot.sources, inflows * visit)), (
            stay,
            shares,
            inflows,
            visit,
        )

    fill = jnp.zeros((tables.entries - len(rates) - len(exits), exits.shape[1]))
    start = (jnp.concatenate([rates, exits, fill]), jnp.ones_like(exits))
    stays, shares, inflows, visits = jax.lax.scan(eliminate, start, tables.pivots)[1]
    # A visit grows huge just when some result would overflow or underflow.
    healthy = (stays > 0).all(axis=0) & (visits.sum(axis=0) < LONGEST_SAFE_TIME)
    return Factorised(tables.pivots, stays, shares, inflows, healthy)
