"""How a chain's totals differ between histories: the chance of a downtime, and variances.

A result is trusted if two windows on its series agree. They cannot see a ripple that is finer than
both, so the series has at least the terms that the chain's shape may need: a passage through m
states has a squared cv of 1/m or more (Aldous and Shepp, 1987), which damps all but its first m
repetitions.
"""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse import csgraph

from jaxrel.measures.readings import DOWN, Quantity
from jaxrel.methods.chains import Atoms
from jaxrel.methods.method import Cost, Method, Verdict
from jaxrel.methods.names import Family
from jaxrel.methods.problem import Params, Probed
from jaxrel.methods.sparse.chain import SparseChain
from jaxrel.model.chain import ONE, Indices, Mask, Reals, RewardTerm
from jaxrel.reasons import Reason
from jaxrel.solvers.autodiff import root
from jaxrel.solvers.batching import mapped_over
from jaxrel.solvers.graph import Graph
from jaxrel.solvers.primitives.terms import Terms, contract
from jaxrel.solvers.sparse.laguerre import FEWEST_TERMS, window_of
from jaxrel.solvers.sparse.occupation import Occupation
from jaxrel.solvers.sparse.shape import Flows
from jaxrel.solvers.sparse.variance import Payments, variance_of_the_mean

LENGTHS = (1, 3, 12, 48)  # of the series that are tried in turn, in `FEWEST_TERMS`
_PROMISE, _NEGLIGIBLE = 1e-6, 1e-100
_TERMS_PER_STATE, _SPARE_TERMS = 5, 32
_FOR_VARIANCES = 3  # times the terms, as they have one series and not two
_MOST_OPERATIONS = 2e10  # for one result, beyond the shortest series
_AN_INSTANT = 1e-12  # of the shortest mean stay; it stands for a level of 0
_EARLIEST = 1e-60
_MOST_WRITTEN_OUT = 3 * FEWEST_TERMS  # the native back end has no loop for the inner series


class Spreads(Method):
    name = "Laguerre series"
    family: Family = "laplace_inversion"
    failure = Reason.UNRESOLVED_SPREAD
    shares_tables = True

    def __init__(self, sparse: SparseChain, length: int) -> None:
        super().__init__(sparse.problem)
        self._sparse, self._way, self._length = sparse, sparse.elimination, length
        self._levels = np.array(self.problem.levels)
        self._is_down = ~self.problem.model.is_up[self.chain.local >= 0]
        depths = [
            _depth(self.chain.graph, x, self.chain.initial.row)
            for x in (~self._is_down, self._is_down)
        ]
        self._terms = [self._terms_for(x, length) for x in (*depths, sum(depths))]
        self._terms[2] *= _FOR_VARIANCES

    @property
    def suits_lanes(self) -> bool:  # type: ignore[override]
        return self._terms[1] <= _MOST_WRITTEN_OUT

    @staticmethod
    def _terms_for(depth: int, length: int) -> int:
        return max(length * FEWEST_TERMS, _TERMS_PER_STATE * depth + _SPARE_TERMS)

    @property
    def _solutions(self) -> int:
        has_levels = any(x.reading == "exceedance" for x in self.problem.probes)
        return self._terms[0] * self._terms[1] * has_levels + 4 * self._terms[2]

    @property
    def applies(self) -> bool:
        return self._length == 1 or self._way.operations(self._solutions) <= _MOST_OPERATIONS

    def cost(self, times: int) -> Cost:
        operations = self._way.operations(self._solutions) * times * max(len(self._levels), 1)
        return Cost(operations, self._way.floats + (2 * self._terms[1] + 20) * len(self._is_down))

    def solve(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        """A probe's perturbation is its value by the earlier window."""
        weights = self._sparse.weights(atoms)
        is_valid = ((weights >= 0) & (weights < jnp.inf)).all(axis=0)
        flows = self._sparse.shape.flows(jnp.where(is_valid, weights, 1.0))
        readings, doubts = {}, {}
        for probe in self.problem.probes:
            if probe.reading == "exceedance":
                both = self._exceedances(flows, times)
            else:
                both = self._deviations(
                    flows, self._payments(probe.quantity, jnp.asarray(atoms)), times
                )
            readings[probe], readings[probe._replace(perturbation=1)] = both
            holds = abs(both[0] - both[1]) <= _PROMISE * both[0] + _NEGLIGIBLE
            doubts[probe] = jnp.where(holds, 0, self.failure.value)
        return readings, Verdict(jnp.ones_like(is_valid), is_valid, doubts=doubts)

    def linearise(
        self, params: Params, wrt: Sequence[str], times: Array, size: int
    ) -> tuple[Probed, Verdict, list[Probed]]:
        readings, verdict, slopes = super().linearise(params, wrt, times, size)
        holds = jnp.ones(size, dtype=bool)
        for probe in self.problem.probes:
            for name, own in zip(wrt, slopes):
                gap, scale = (
                    abs(own[probe] - own[probe._replace(perturbation=1)]),
                    abs(params[name]),
                )
                allowed = _PROMISE * (scale * abs(own[probe]) + readings[probe]) + _NEGLIGIBLE
                is_off = (scale * gap > allowed) & ((verdict.doubts or {})[probe] == 0)
                holds &= ~is_off.reshape(-1, size).any(axis=0)
        return readings, verdict._replace(slopes_hold=holds if wrt else True), slopes

    def _exceedances(self, flows: Flows, times: Array) -> Array:
        """(window, time, level, batch)"""
        is_down = jnp.asarray(self._is_down[:, None], float)
        still = Flows(flows.links, *jax.lax.stop_gradient(flows[1:]))
        fastest = flows.links.outflow(still.rates).max(axis=0)

        def one(asked: Array) -> Array:
            time, level = asked
            left = jnp.where(level < time, time - level, 1.0)
            down = jnp.maximum(level, _AN_INSTANT / (fastest + 1 / left))
            spans = jnp.stack([left + 0 * down, down])
            damping = Occupation(self._way, still, is_down, jax.lax.stop_gradient(spans)).saddle()
            occupation = Occupation(self._way, flows, is_down, spans)
            found = occupation.exceedance(damping, *map(window_of, self._terms[:2]))
            excess = jax.lax.stop_gradient(jnp.maximum(found - 1, 0.0) + jnp.minimum(found, 0.0))
            return jnp.where(
                level < time, found - jnp.where(abs(excess) < _PROMISE, excess, 0.0), 0.0
            )

        count = len(self._levels)
        pairs = jnp.stack([jnp.repeat(times, count), np.tile(self._levels, len(times))], axis=1)
        found = mapped_over(one, pairs, jnp.stack([fastest, fastest]))
        return jnp.moveaxis(found, 1, 0).reshape(2, len(times), count, -1)

    def _deviations(self, flows: Flows, pay: Payments, times: Array) -> Array:
        """(window, time, batch)"""
        variance = partial(
            variance_of_the_mean, self._way, flows, pay, window=window_of(self._terms[2])
        )
        found = mapped_over(
            variance, jnp.maximum(times, _EARLIEST), jnp.zeros((2, flows.rates.shape[1]))
        )
        return jnp.moveaxis(jnp.sign(found) * root(abs(found)), 1, 0)

    def _payments(self, quantity: Quantity, atoms: Array) -> Payments:
        model, local, size = self.problem.model, self.chain.local, self.chain.graph.size
        down = np.flatnonzero(~model.is_up)
        own = (RewardTerm("states", ONE, down, np.ones(len(down))),)
        terms = own if quantity == DOWN else model.reward_terms[quantity.reward]
        moves = model.transitions
        paying = [x.where for x in terms if x.kind == "transitions"]
        paid = np.unique(np.concatenate([np.zeros(0, np.int64), *paying]))
        paid = paid[(local[moves.source[paid]] >= 0) & (local[moves.target[paid]] >= 0)]
        in_states = _summed(
            atoms, size, [(local[x.where], x.atom, x.weight) for x in terms if x.kind == "states"]
        )
        if not len(paid):
            return Payments(in_states, jnp.zeros_like, jnp.zeros(()))
        place, each = np.full(len(moves.atom), -1), np.arange(len(paid))
        place[paid] = each
        amounts = _summed(
            atoms,
            len(paid),
            [(place[x.where], x.atom, x.weight) for x in terms if x.kind == "transitions"],
        )
        flow = amounts * _summed(atoms, len(paid), [(each, moves.atom[paid], moves.factor[paid])])
        source, target = ((local[x[paid]], size) for x in (moves.source, moves.target))
        squares = contract(
            Terms.of(source, (each, len(paid)), (0, 1)), amounts * flow, jnp.ones((1, 1))
        )
        return Payments(
            in_states, partial(contract, Terms.of(target, (each, len(paid)), source), flow), squares
        )


def _summed(
    atoms: Array, size: int, terms: Sequence[tuple[Indices, Indices | int, Reals]]
) -> Array:
    """Each row gains a factor times an atom. A row of -1 is left out."""
    columns = [np.concatenate(x) for x in zip(*(np.broadcast_arrays(*own) for own in terms))]
    if not terms or not (is_kept := columns[0] >= 0).any():
        return jnp.zeros((size, atoms.shape[1]))
    row, atom, factor = (x[is_kept] for x in columns)
    sums = Terms.of((row, size), (atom, len(atoms)), (np.arange(len(row)), len(row)))
    return contract(sums, atoms, jnp.asarray(factor[:, None]))


def _depth(graph: Graph, is_inside: Mask, starts: Indices) -> int:
    """The most steps that any of these states lies from where they are entered, or left."""
    source, target, most = graph.source, graph.target, 0
    is_within = is_inside[source] & is_inside[target]
    inner = Graph(graph.size, source[is_within], target[is_within]).adjacency()
    entries, exits = np.r_[starts, target[~is_inside[source]]], source[~is_inside[target]]
    for edges, ends in ((inner, entries), (inner.T, exits)):
        if len(ends := np.unique(ends[is_inside[ends]])):
            steps = csgraph.dijkstra(edges, indices=ends, unweighted=True, min_only=True)
            most = max(most, int(steps[steps < np.inf].max()) + 1)
    return most
