"""A smoother for chains that mix slowly, or on many scales of time.

Sweeps settle the shares of states that trade much, but hardly move mass between such groups. So
each state is merged with its busiest partner, and the groups make a smaller chain, whose rates are
weighed by a guess at those shares. That chain is treated likewise. This is the aggregation of
Horton and Leutenegger, used first to improve the guess, and then within `iteration`.

Every point of a batch must have the same groups, so they are made from typical rates. Where a
point's own are very different, it converges more slowly, and no result is the worse for it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy import sparse

from jaxrel.solvers.graph import Graph, Indices
from jaxrel.solvers.primitives.terms import Terms, contract
from jaxrel.solvers.sparse.factors import Elimination
from jaxrel.solvers.sparse.iteration import GaussSeidel, Iteration, Smoother
from jaxrel.solvers.sparse.systems import FLOOR, STATIC, Leaky, Links, Solver

_MOST_DIRECT_STATES = 400  # a level this small is quicker to eliminate than to merge
_LEAST_SHRINKAGE = 0.9  # states with no partner stay alone, and need no further level
_SMOOTHING_STEPS = 20  # of the typical shares
_MOST_FITS, _SETTLED_RATIO = 20, 3.0  # the shares need be no closer than this
_SLOWNESS = 8  # beside plain sweeps that converge, for its cost


@dataclass(frozen=True, eq=False)
class _Merging:
    """From one level to the next."""

    coarse: Links  # each of its transitions has a rate of its own
    members: Terms  # (group, state, state)
    crossings: Terms  # (coarse transition, fine rate, source)

    def gathered(self, weights: Array, vector: Array) -> Array:
        return contract(self.members, weights, vector)

    def spread(self, weights: Array, vector: Array) -> Array:
        return contract(self.members.turned(2), weights, vector)


def _groups(flows: sparse.csr_array) -> Indices:
    """Busiest partners make trees. Cut at every second depth, those leave groups of a few."""
    trade = sparse.triu(flows + flows.T, format="csr")
    trade.data *= np.random.default_rng(0).uniform(0.5, 1, trade.nnz)  # breaks ties
    trade = (trade + trade.T).tocsr()
    states = np.arange(trade.shape[0])
    rows, most = np.repeat(states, np.diff(trade.indptr)), np.zeros(len(states))
    np.maximum.at(most, rows, trade.data)
    partner, is_busiest = states.copy(), trade.data == most[rows]
    partner[rows[is_busiest]] = trade.indices[is_busiest]
    parent = np.where((partner[partner] == states) & (states < partner), states, partner)
    is_odd, ancestor = parent != states, parent
    for _ in range(len(states).bit_length()):
        is_odd, ancestor = is_odd ^ is_odd[ancestor], ancestor[ancestor]
    leads = ~is_odd & (np.bincount(parent, minlength=len(states)) > 0)
    leader = np.where(leads, states, parent)
    leader = np.where(leads[leader], leader, parent[leader])
    return np.unique(leader, return_inverse=True)[1]


def _merged(links: Links, rates: NDArray[np.float64]) -> tuple[_Merging, NDArray[np.float64]]:
    """And the typical rates of the next level."""
    source, target, size = links.graph.source, links.graph.target, links.graph.size
    outflow = np.maximum(np.bincount(source, rates[links.kind], size), FLOOR)
    chances, visits = rates[links.kind] / outflow[source], np.ones(size)
    for _ in range(_SMOOTHING_STEPS):
        visits = (visits + np.bincount(target, visits[source] * chances, size)) / 2
    flows = visits[source] * chances
    group = _groups(sparse.csr_array((flows, (source, target)), shape=(size, size)))
    count, states = int(group.max()) + 1, np.arange(size)
    crosses = np.flatnonzero(group[source] != group[target])
    edges, edge = np.unique(
        group[source[crosses]] * count + group[target[crosses]], return_inverse=True
    )
    merging = _Merging(
        Links(Graph(count, edges // count, edges % count), np.arange(len(edges)), len(edges)),
        Terms.of((group, count), (states, size), (states, size)),
        Terms.of((edge, len(edges)), (links.kind[crosses], links.kinds), (source[crosses], size)),
    )
    return merging, np.bincount(edge, flows[crosses]) / np.bincount(group, visits / outflow)[
        edges // count
    ]


class _Levels(NamedTuple):
    mergings: list[_Merging]
    last: Elimination | None  # unless merging has stalled on a large chain


class Multilevel(GaussSeidel):
    """Iteration over levels of merged states."""

    name = "multilevel iteration"

    def __init__(
        self, links: Links, width: int, typical_rates: Callable[[], NDArray[np.float64]]
    ) -> None:
        super().__init__(links, width)
        self._typical_rates = typical_rates

    def operations(self, solutions: float) -> float:
        return _SLOWNESS * super().operations(solutions)

    @property
    def floats(self) -> float:
        return 2 * super().floats + 6 * len(self.links.graph.source)

    @cached_property
    def _levels(self) -> _Levels:
        mergings, links, rates = list[_Merging](), self.links, self._typical_rates()
        while links.graph.size > _MOST_DIRECT_STATES:
            merging, rates = _merged(links, rates)
            if merging.coarse.graph.size > _LEAST_SHRINKAGE * links.graph.size:
                return _Levels(mergings, None)
            mergings.append(merging)
            links = merging.coarse
        return _Levels(mergings, Elimination(links, links.graph.size))

    def _solver(self, system: Leaky, typical: Array) -> Iteration:
        given = typical / jnp.maximum(typical.max(axis=0), FLOOR) + FLOOR

        def fit(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            guess, _, count = carry
            better = self._cycle(0, system, given, guess)[1]
            is_far = (better > _SETTLED_RATIO * guess) | (guess > _SETTLED_RATIO * better)
            return better, is_far.any(), count + 1

        start = (given * system.stays, jnp.array(True), jnp.zeros(()))
        guess = jax.lax.while_loop(lambda x: x[1] & (x[2] < _MOST_FITS), fit, start)[0]
        return Iteration.of(system, self._cycle(0, system, given, guess)[0])

    def _cycle(
        self, depth: int, system: Leaky, given: Array, guess: Array
    ) -> tuple[Smoother, Array]:
        """The smoother from this level down, and a better guess. Nothing is subtracted."""
        mergings, last = self._levels
        guess = system.swept_both_ways(guess, given, False)
        if depth == len(mergings):
            if last is None:
                return super()._solver(system, given).smoother, guess
            factors = last.solver(system, given)
            return _Exact(factors), factors.solve(given)
        merging, ones = mergings[depth], jnp.ones((len(guess), 1))
        totals = merging.gathered(ones, guess)
        shares = merging.spread(guess, 1 / totals)
        rates = contract(merging.crossings, system.rates, shares)
        coarse = Leaky.of(merging.coarse, rates, merging.gathered(shares, system.leaks))
        inner, totals = self._cycle(depth + 1, coarse, merging.gathered(ones, given), totals)
        better = system.swept_both_ways(merging.spread(shares, totals), given, False)
        return _Level(merging, system, shares, inner), better


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Exact(Smoother):
    factors: Solver

    def improved(self, guess: Array | float, given: Array | float, transposed: bool) -> Array:
        return self.factors.solve(given + jnp.zeros_like(self.factors.system.stays), transposed)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Level(Smoother):
    merging: _Merging = field(metadata=STATIC)
    system: Leaky
    shares: Array
    inner: Smoother

    def improved(self, guess: Array | float, given: Array | float, transposed: bool) -> Array:
        system, ones = self.system, jnp.ones((len(self.shares), 1))
        gathering, spreading = (self.shares, ones) if transposed else (ones, self.shares)
        found = system.swept_both_ways(guess, given, transposed)
        lack = self.merging.gathered(gathering, given - system.image(found, transposed))
        found += self.merging.spread(spreading, self.inner.improved(0.0, lack, transposed))
        return system.swept_both_ways(found, given, transposed)
