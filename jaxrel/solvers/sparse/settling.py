"""Where a large chain spends its time and where it ends, from stationary weights alone.

A chain that is left is made endless: each way out leads to one more state, which starts it again.
Beside that state's weight, the others' are the mean times. So a mean life of 1e30 is as well
conditioned as any other.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxrel.reasons import Reason
from jaxrel.solvers.graph import Graph, Indices, Mask
from jaxrel.solvers.sparse.balance import balance
from jaxrel.solvers.sparse.moving import Moving
from jaxrel.solvers.sparse.numbers import Progress, UnsolvedError

PROMISE = 1e-8  # see docs/methods.md
_LEAST_CHANCE = 1e-300  # of a class that can be reached: it makes a mean life infinite


class Flows(NamedTuple):
    """A chain's rates and its start, with their derivatives."""

    graph: Graph
    rates: Moving
    exits: Moving
    initial: Moving


class Settling:
    """The long run and the mean times of one chain, each solved when it is first asked for."""

    def __init__(self, flows: Flows, width: int, aim: float, progress: Progress) -> None:
        self._flows, self._effort = flows, (width, aim, progress)
        self._size = flows.graph.size
        self._live = _live(flows.graph, flows.rates)
        self.classes = self._live.closed_classes(np.flatnonzero(flows.exits.value))
        self._class_of = np.full(self._size, -1)
        for number, members in enumerate(self.classes):
            self._class_of[members] = number
        self._is_closed = self._class_of >= 0
        self.error = 0.0  # a bound, relative, on all that has been asked for so far

    @property
    def has_one_end(self) -> bool:
        return len(self.classes) == 1 and not self._flows.exits.value.any()

    @property
    def is_fragile(self) -> bool:
        """Whether a rate that is zero would open one of several ends."""
        graph = self._flows.graph
        leaves = self._class_of[graph.source] != self._class_of[graph.target]
        return not self.has_one_end and bool((self._is_closed[graph.source] & leaves).any())

    @cached_property
    def time_spent(self) -> Moving:
        """In each state outside the closed classes."""
        return self._time_from(self._flows.initial)

    @cached_property
    def residual(self) -> Moving:
        """The mean of the remaining time to the exit, over the time spent."""
        everywhere = np.zeros(self._size, dtype=np.int64)
        return self._time_from(self.time_spent.shares(everywhere)).summed(everywhere, 1)

    @cached_property
    def limit(self) -> Moving:
        graph, rates, _, initial = self._flows
        if self.has_one_end:
            weights = self._balance(graph, rates, self.classes)
            everywhere = np.zeros(self._size, dtype=np.int64)
            # Less than all the mass starts here, if the system may start down.
            return weights.shares(everywhere) * initial.summed(everywhere, 1).taken(everywhere)
        if not self.classes:
            return initial.scaled(np.zeros(self._size))
        closed = np.flatnonzero(self._is_closed)
        group, local = self._class_of[closed], np.cumsum(self._is_closed) - 1
        inner, edges = _part(graph, self._is_closed)
        weights = self._balance(inner, rates.taken(edges), [local[x] for x in self.classes])
        entering = self.time_spent.taken(graph.source) * rates
        arrived = (initial + entering.summed(graph.target, self._size)).taken(closed)
        chances = arrived.summed(group, len(self.classes)).taken(group)
        limit = (chances * weights.shares(group)).summed(closed, self._size)
        reached = self._live.reachable(np.flatnonzero(initial.value)) & self._is_closed
        return Moving(
            np.maximum(limit.value, _LEAST_CHANCE * reached), limit.forward, limit.backward
        )

    def _time_from(self, start: Moving) -> Moving:
        graph, rates, exits, _ = self._flows
        passing = np.flatnonzero(~self._is_closed)
        inner, edges = _part(graph, ~self._is_closed)
        caught = rates.scaled(self._is_closed[graph.target]).summed(graph.source, self._size)
        states, sink = np.arange(inner.size), np.full(inner.size, inner.size)
        endless = Graph(
            inner.size + 1, np.r_[inner.source, states, sink], np.r_[inner.target, sink, states]
        )
        all_rates = rates.taken(edges).followed_by((exits + caught).taken(passing))
        all_rates = all_rates.followed_by(start.taken(passing))
        weights = self._balance(endless, all_rates, _live(endless, all_rates).closed_classes())
        if weights.value[-1] == 0:
            raise UnsolvedError(Reason.OUT_OF_RANGE)
        is_sink = np.arange(endless.size) == inner.size
        times = weights.shares(np.zeros(endless.size, dtype=np.int64), is_sink)
        return times.taken(states).summed(passing, self._size)

    def _balance(self, graph: Graph, rates: Moving, classes: Sequence[Indices]) -> Moving:
        weights, error = balance(graph, rates, classes, *self._effort)
        self.error += 2 * error  # a result is a ratio of sums of weights
        if not self.error <= PROMISE:
            raise UnsolvedError(Reason.TOO_STIFF)
        return weights


def _live(graph: Graph, rates: Moving) -> Graph:
    flows = rates.value > 0
    return Graph(graph.size, graph.source[flows], graph.target[flows])


def _part(graph: Graph, kept: Mask) -> tuple[Graph, Indices]:
    """And the numbers of its edges."""
    local, edges = np.cumsum(kept) - 1, np.flatnonzero(kept[graph.source] & kept[graph.target])
    return Graph(int(kept.sum()), local[graph.source[edges]], local[graph.target[edges]]), edges
