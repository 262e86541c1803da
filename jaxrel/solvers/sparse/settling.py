"""Where a chain spends its time, and where it ends.

A state that is visited much is made an anchor: it leaks, and what leaks starts there again. The
chain is the same, but between two leaks its system is regular, nothing overflows wherever it
starts, and a mean life of 1e60 is as well conditioned as any other. In a closed class, the time
between two leaks is spent in the stationary proportions. This is the representation of a
stationary measure by excursions (Norris, 1997).
"""

from functools import cached_property

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.solvers.autodiff import reciprocal
from jaxrel.solvers.graph import Mask
from jaxrel.solvers.sparse.ends import ends_of, highest, largest_reached, ranked, scouted
from jaxrel.solvers.sparse.shape import Flows
from jaxrel.solvers.sparse.systems import RESOLVED, ROUNDING, Leaky, Way, with_derivatives

_FOR_SLOPES = 1e-11  # a slope's error is this times the elasticities of the states' times
_MOST_ANCHORS = 6  # tried in turn
_LIGHT_ANCHOR = 100.0  # if another state is visited so much more, that is a better one
_LEAST_CHANCE = 1e-300  # of a class that can be reached: it makes a mean life infinite


def _paces(flows: Flows) -> Array:
    """Each state's outflow, or 1 if it has none."""
    total = jax.lax.stop_gradient(flows.links.outflow(flows.rates) + flows.exits)
    return jnp.where(total > 0, total, 1.0)


def _first_ranks(flows: Flows) -> Array:
    rates, paces = jax.lax.stop_gradient(flows.rates), _paces(flows)
    return ranked(scouted(Leaky(flows.links, rates, paces, paces, 1 / paces)))


class _Anchored:
    """One system, and a bound on the relative errors of all that has been solved with it."""

    def __init__(self, way: Way, flows: Flows, leaks: Array, typical: Array, aim: float) -> None:
        self.system = Leaky.of(flows.links, flows.rates, flows.exits + leaks)
        self.solver, self._aim = way.solver(self.system, typical), aim
        self.error = self.jumps = jnp.zeros(())
        self._solutions: list[Array] = []

    def times_from(self, given: Array, transposed: bool = False) -> Array:
        fixed = jax.lax.stop_gradient(given)
        unit = fixed.max(axis=0)
        is_empty = unit == 0
        proof = self.solver.prove(fixed / jnp.where(is_empty, 1.0, unit), self._aim, transposed)
        self.error += 2 * jnp.where(is_empty, 0.0, proof.error)  # results are ratios
        self.jumps = jnp.maximum(self.jumps, jnp.where(is_empty, 0.0, proof.jumps))
        found = jnp.where(proof.values * self.system.diagonal > RESOLVED, proof.values * unit, 0.0)
        self._solutions += [] if transposed else [proof.values]
        solver = self.solver.within(_FOR_SLOPES, self.jumps)
        return with_derivatives(self.system, solver, given, found, transposed)

    def cancelling(self, tangents: Array) -> Array:
        """The rounding of a derivative, beside the value. It is a difference of the flows that the
        parameter moves, and so errs by one rounding for each jump along them between two leaks."""
        is_doubtful = ROUNDING * self.jumps > _FOR_SLOPES
        times = sum(self._solutions, jnp.zeros(()))
        moved = self.system.links.moved_outflow(tangents)
        solver = self.solver.within(0.1, self.jumps)
        jumps = solver.solve(jnp.where(is_doubtful, moved * times, 0.0)) / times
        return ROUNDING * jnp.where(times * solver.system.diagonal > RESOLVED, jumps, 0.0).max(
            axis=0
        )


def _ones(mask: Array) -> Array:
    return jnp.where(mask, 1.0, 0.0)


def _shares(vector: Array) -> Array:
    whole = vector.sum(axis=0)
    return vector * reciprocal(jnp.where(whole > 0, whole, 1.0))


class Settling:
    """The long run and the mean times, each solved when it is first asked for.

    This takes the chain to end as its shape says: by its exits, or in its one closed class. Where a
    rate of 0 makes that untrue, the proof fails.
    """

    def __init__(self, way: Way, flows: Flows, aim: float, closed: Mask | None) -> None:
        self._flows, self._is_closed = flows, closed is not None
        self.has_many_ends = self.is_endless = jnp.array(False)
        ranks, paces = _first_ranks(flows), _paces(flows)
        self._anchor = _ones(highest(ranks if closed is None else ranks * closed[:, None]))
        self._restarts, self._endings = self._anchor * paces, flows.exits
        # All mass ends in the closed class, so it matters not how long it takes to get there.
        is_passed = False if closed is None else ~closed[:, None] & (flows.rates > 0).all(axis=0)
        leaks = self._restarts + jnp.where(is_passed, paces, 0.0)
        self.anchored = _Anchored(way, flows, leaks, self._anchor, aim)

    @cached_property
    def _excursion(self) -> Array:
        return self.anchored.times_from(self._anchor)

    def _time_from(self, start: Array) -> Array:
        """Until the first leak, and then in as many excursions as it takes to end."""
        first = self.anchored.times_from(start)
        ending = (self._excursion * self._endings).sum(axis=0) + (self._anchor == 0).all(axis=0)
        self.anchored.error += jnp.where(ending > 1e25 * RESOLVED, 0.0, jnp.inf)
        return first + self._excursion * ((first * self._restarts).sum(axis=0) * reciprocal(ending))

    @cached_property
    def time_spent(self) -> Array:
        """In each state outside the closed classes."""
        return self._time_from(self._flows.initial)

    @cached_property
    def residual(self) -> Array:
        """The mean of the remaining time to the exit, over the time spent."""
        return self._time_from(_shares(self.time_spent)).sum(axis=0)

    @cached_property
    def limit(self) -> Array:
        initial = self._flows.initial
        if not self._is_closed:
            return jnp.zeros_like(initial)
        return _shares(self._excursion) * initial.sum(axis=0)  # the system may start down


class ThoroughSettling(Settling):
    """For any ends. Each closed class gets an anchor, its root, and the other states get one more.
    The anchors are moved until no state is visited far more."""

    def __init__(self, way: Way, flows: Flows, aim: float) -> None:
        self._flows, paces = flows, _paces(flows)
        fixed = Flows(flows.links, *jax.lax.stop_gradient(flows[1:]))

        def anchors(ranks: Array) -> tuple[Array, Array, Array]:
            roots, closed = ends_of(fixed.links, fixed.rates, fixed.exits, ranks)
            return _ones(roots), _ones(highest(jnp.where(closed, 0.0, ranks))), closed

        def move(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            ranks, is_light, count = carry
            roots, anchor, _ = anchors(ranks)
            system = Leaky.of(fixed.links, fixed.rates, fixed.exits + (roots + anchor) * paces)
            visits = jnp.abs(way.solver(system, roots + anchor).estimate(roots + anchor)) * paces
            is_light &= ~(visits.max(axis=0) < _LIGHT_ANCHOR)
            return jnp.where(is_light, ranked(visits), ranks), is_light, count + 1

        start = (_first_ranks(flows), jnp.ones(paces.shape[1], dtype=bool), jnp.zeros(()))
        ranks = jax.lax.while_loop(lambda x: x[1].any() & (x[2] < _MOST_ANCHORS), move, start)[0]
        self._roots, self._anchor, self._closed = anchors(ranks)
        self._restarts, self._absorbing = self._anchor * paces, self._roots * paces
        self._endings = flows.exits + self._absorbing
        leaks, typical = self._restarts + self._absorbing, self._roots + self._anchor
        self.anchored = _Anchored(way, flows, leaks, typical, aim)
        self._reached = largest_reached(fixed.links, fixed.rates, _ones(fixed.initial > 0), False)
        self.is_endless = self._roots.sum(axis=0) > 0
        self.has_many_ends = self._roots.sum(axis=0) + (fixed.exits > 0).any(axis=0) > 1

    @cached_property
    def _until_the_end(self) -> Array:
        return self._time_from(self._flows.initial)

    @cached_property
    def time_spent(self) -> Array:
        return jnp.where(self._closed, 0.0, self._until_the_end)

    @cached_property
    def limit(self) -> Array:
        chances = self._until_the_end * self._absorbing
        cycles = self.anchored.times_from(jnp.ones_like(chances), transposed=True)
        weights = self._time_from(chances * reciprocal(jnp.where(self._roots > 0, cycles, 1.0)))
        limit = _shares(weights) * chances.sum(axis=0)
        least = _LEAST_CHANCE * self._reached * self._roots
        return limit + jnp.where(limit == 0, least, 0.0)
