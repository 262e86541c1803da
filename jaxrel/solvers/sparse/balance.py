"""The stationary weights of a large chain, proved, with their derivatives.

One state of each closed class, its anchor, has the weight 1. The visits to the others between two
visits to it then solve a regular system. The anchor is a state that is visited most, so nothing
overflows, wherever the chain starts, and the system is as well conditioned as it can be.

This is the representation of a stationary measure by excursions (Norris, 1997).
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from jaxrel.solvers.graph import Graph, Indices
from jaxrel.solvers.sparse.costs import Costs
from jaxrel.solvers.sparse.factors import Sweeps
from jaxrel.solvers.sparse.moving import Moving
from jaxrel.solvers.sparse.numbers import (
    FLOOR,
    RESOLVED,
    ROUNDING,
    Progress,
    UnsolvedError,
    Vector,
    inflows,
    sums,
)
from jaxrel.solvers.sparse.visits import NEAR, Visits

_SCOUTING_SWEEPS = 6  # to find a state that is visited much
_MOST_ANCHORS = 6  # tried in turn
_LIGHT_ANCHOR = 100.0  # if another state is visited so much more, that is a better one
_ROUGH = 1e-7  # the residual of a first solution, which only has to tell sizes
_FOR_SLOPES = 1e-13  # a slope's error is this times the weights' elasticities


def balance(
    graph: Graph,
    rates: Moving,
    classes: Sequence[Indices],
    width: int,
    aim: float,
    progress: Progress,
) -> tuple[Moving, float]:
    """The weights, and a bound on their relative errors, which is near `aim` if rounding allows.
    Every state must lead to one of the closed `classes`."""
    costs = Costs(graph.size, len(graph.source), width)
    outflow = sums(graph.source, rates.value, graph.size)
    outflow[outflow == 0] = 1
    chances = rates.value / outflow[graph.source]
    visits = _scouted(graph, chances)
    for _ in range(_MOST_ANCHORS):
        anchors = np.array([members[visits[members].argmax()] for members in classes])
        system = _Anchored(graph, chances, anchors, costs, progress)
        visits = system.rough_visits()
        if visits.max() < _LIGHT_ANCHOR:
            break
    error = system.refine(aim)
    weights = np.where(system.visits > RESOLVED, system.visits, 0) / outflow
    source, target = graph.source, graph.target

    def forward(change: Vector) -> Vector:
        flows = weights[source] * change
        gains = sums(target, flows, graph.size) - sums(source, flows, graph.size)
        return system.response(gains, transposed=False) / outflow

    def backward(prices: Vector) -> Vector:
        worth = system.response(prices / outflow, transposed=True)
        return np.asarray(weights[source] * (worth[target] - worth[source]))

    return rates.then(weights, forward, backward), error


def _scouted(graph: Graph, chances: Vector) -> Vector:
    """Where visits gather, from an even start."""
    sweeps, visits = Sweeps(inflows(graph, chances.astype(float))), np.ones(graph.size)
    for _ in range(_SCOUTING_SWEEPS):
        visits = sweeps.smoothed(visits, 0.0)
    return visits


class _Anchored:
    def __init__(
        self, graph: Graph, chances: Vector, anchors: Indices, costs: Costs, progress: Progress
    ) -> None:
        self._is_anchor = np.zeros(graph.size, dtype=bool)
        self._is_anchor[anchors] = True
        self._given = self._is_anchor.astype(chances.dtype)
        returns = self._is_anchor[graph.target]
        leaks = sums(graph.source, chances * returns, graph.size)
        leaks[sums(graph.source, chances, graph.size) == 0] = 1  # it is a class by itself
        self._system = Visits(inflows(graph, chances * ~returns), leaks, costs, progress)
        self.visits = self._given
        self._amplification = np.inf

    def rough_visits(self) -> Vector:
        """Even if they do not converge, they show where the chain is heavy."""
        with suppress(UnsolvedError):
            self.visits = self._system.solve(self._given, _ROUGH).values
            return np.asarray(np.abs(self.visits))
        self.visits = self._system.latest
        return self.visits

    def refine(self, aim: float) -> float:
        """Gives the bound on the error."""
        system, given = self._system, self._given
        for _ in range(3):
            judged, self._amplification = self.visits, system.amplification(given, self.visits)
            self.visits, residual = system.solve(given, aim / self._amplification, self.visits)
            if (np.abs(self.visits - judged) <= NEAR * np.abs(judged) + FLOOR).all():
                # An equation's terms add up to twice its own state's visits.
                return 2 * self._amplification * (residual + ROUNDING)
        return np.inf

    def response(self, given: Vector, transposed: bool) -> Vector:
        """With the anchors held fixed."""
        free = ~self._is_anchor
        tolerance = _FOR_SLOPES / self._amplification
        return self._system.solve(given * free, tolerance, transposed=transposed).values * free
