"""State elimination for small chains, written out as scalar arithmetic.

Eliminating state k reroutes each flow i -> k to k's targets j, in the shares rate(k, j) / pivot(k).
The pivot is the sum of k's outgoing rates, so nothing is ever subtracted (Grassmann, Taksar and
Heyman, 1985). Each rate is one array over the batch, and XLA fuses the lot into a few loops.

An overflow, or a pivot that is not positive, shows in `healthy`, and is left to the frontal solver.
"""

import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import jax.numpy as jnp
from jax import Array

from jaxrel.solvers.autodiff import reciprocal
from jaxrel.solvers.graph import Graph

LONGEST_SAFE_TIME = 1e250  # leaves 58 decades for the rates and rewards that multiply it
_EXIT = -1

Sparse = dict[int, Array]  # by state; a state that is left out has the value 0


def add_up(terms: Iterable[Array]) -> Array:
    listed = list(terms)
    return reduce(operator.add, listed) if listed else jnp.zeros(())


def plan_order(graph: Graph, last: int | None, most_products: int) -> list[int] | None:
    """A Markowitz order, or None if it needs more than `most_products` multiplications."""
    if graph.size + len(graph.source) > most_products:
        return None
    targets: dict[int, set[int]] = {state: set() for state in range(graph.size)}
    sources: dict[int, set[int]] = {state: set() for state in range(graph.size)}
    for source, target in zip(graph.source.tolist(), graph.target.tolist()):
        targets[source].add(target)
        sources[target].add(source)
    order, products = [], 0
    while targets:
        state = min(targets, key=lambda k: (k == last, len(sources[k]) * len(targets[k]), -k))
        into, out_of = sources.pop(state), targets.pop(state)
        products += (len(into) + 1) * (len(out_of) + 1)
        if products > most_products:
            return None
        for source in into:
            targets[source] = (targets[source] | out_of) - {state, source}
        for target in out_of:
            sources[target] = (sources[target] | into) - {state, target}
        order.append(state)
    return order


@dataclass(frozen=True)
class _Step:
    state: int
    stay: Array  # 1 / pivot
    shares: Sparse
    inflows: Sparse


@dataclass(frozen=True)
class Factors:
    """An eliminated chain, which solves for any start."""

    steps: list[_Step]
    healthy: Array

    def occupation(self, start: Mapping[int, Array]) -> Sparse:
        """Expected time in each state until the exit, from the masses in `start`."""
        return self._substitute(self._pushed(start), {})

    def expected(self, start: Mapping[int, Array], weights: Mapping[int, Array]) -> Array:
        """The weighted sum of those times, which needs no substitution back."""
        mass, visits = self._pushed(start), _visits(self.steps, weights)
        return add_up(mass[state] * visits[state] for state in visits if state in mass)

    def _pushed(self, start: Mapping[int, Array]) -> Sparse:
        mass = dict(start)
        for step in self.steps:
            for target, share in step.shares.items() if step.state in mass else ():
                _accumulate(mass, target, mass[step.state] * share)
        return mass

    def stationary(self, root: int) -> Sparse:
        """The stationary distribution, when all states but `root` were eliminated."""
        weights = self._substitute({}, {root: jnp.ones(())})
        scale = reciprocal(add_up(weights.values()))
        return {state: weight * scale for state, weight in weights.items()}

    def _substitute(self, mass: Sparse, times: Sparse) -> Sparse:
        for step in reversed(self.steps):
            flows = [times[i] * rate for i, rate in step.inflows.items() if i in times]
            flows += [mass[step.state]] if step.state in mass else []
            if flows:
                times[step.state] = add_up(flows) * step.stay
        return times


def _accumulate(sums: Sparse, key: int, term: Array) -> None:
    sums[key] = sums[key] + term if key in sums else term


def _visits(steps: Sequence[_Step], weights: Mapping[int, Array]) -> Sparse:
    """The weight gathered in each state and in those eliminated before it, until it leads on."""
    gathered, visits = dict(weights), {}
    for step in steps:
        if step.state in gathered:
            visits[step.state] = gathered[step.state] * step.stay
            for source, inflow in step.inflows.items():
                _accumulate(gathered, source, inflow * visits[step.state])
    return visits


def eliminate(
    graph: Graph, order: Sequence[int], rates: Sequence[Array], exits: Mapping[int, Array]
) -> Factors:
    """Eliminate the states in `order`. `exits` are rates out of the graph."""
    rows: dict[int, Sparse] = {state: {} for state in range(graph.size)}
    for source, target, rate in zip(graph.source.tolist(), graph.target.tolist(), rates):
        rows[source][target] = rate
    for state, rate in exits.items():
        rows[state][_EXIT] = rate
    steps = []
    for state in order:
        row = rows.pop(state)
        stay = reciprocal(add_up(row.values()))
        shares = {target: rate * stay for target, rate in row.items()}
        inflows = {source: other.pop(state) for source, other in rows.items() if state in other}
        for source, inflow in inflows.items():
            for target, share in shares.items():
                if target != source:
                    _accumulate(rows[source], target, inflow * share if len(row) > 1 else inflow)
        shares.pop(_EXIT, None)
        steps.append(_Step(state, stay, shares, inflows))
    # A visit grows huge just when some result would overflow or underflow.
    visits = _visits(steps, dict.fromkeys(range(graph.size), jnp.ones(())))
    healthy = add_up(visits.values()) < LONGEST_SAFE_TIME
    return Factors(steps, reduce(operator.and_, (step.stay > 0 for step in steps), healthy))
