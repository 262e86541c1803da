"""Measures over time by uniformisation, for short horizons and large chains.

The sum runs until its tail is negligible beside the smallest result, so only rounding is left, and
that grows with the steps. A result is trusted if it took few enough of them, or if the chain was
proved stationary before the rest were skipped.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.measures.readings import DOWN, UP
from jaxrel.methods.chains import Atoms
from jaxrel.methods.method import Cost, Method, Verdict
from jaxrel.methods.names import Family
from jaxrel.methods.over_time.transient import (
    MOST_DENSE_STATES,
    MOST_ELEMENTWISE_STATES,
    Transient,
)
from jaxrel.methods.probes import SCALE, Probe
from jaxrel.methods.problem import Probed, Problem
from jaxrel.methods.sparse.chain import SparseChain
from jaxrel.methods.sparse.method import MOST_EXACT_STATES
from jaxrel.reasons import Reason
from jaxrel.solvers.batching import for_each_point
from jaxrel.solvers.elimination.unrolled import add_up
from jaxrel.solvers.over_time.own_pace import uniformise_each
from jaxrel.solvers.over_time.uniformisation import Reader, Uniformised, Walk, uniformise
from jaxrel.solvers.primitives.terms import contract

_MOST_LISTED_STATES = 64  # up to here each transition has a rate of its own, and beyond a kind
_MOST_EXACT_STEPS = 500  # rounding grows with the steps; this many keep 1e-12
_MOST_STEPS = 1e7  # and this many keep 1e-8
_MOST_PRODUCTS = 2e12  # an hour
_MOST_SUBTRACTED = 0.9
_UP, _DOWN = Probe("level", UP), Probe("level", DOWN)


class Uniformisation(Transient):
    """The points of a batch take their steps together. It leaves to the `next_best` method those
    for which that is cheaper."""

    name = "uniformisation"
    family: Family = "uniformisation"
    failure = Reason.TOO_MANY_STEPS

    def __init__(
        self, problem: Problem, next_best: Method | None = None, probes: Sequence[Probe] = ()
    ) -> None:
        super().__init__(problem, probes)
        self._next_best, self._is_listed = next_best, self.chain.graph.size <= _MOST_LISTED_STATES
        self.suits_lanes |= not (self._is_listed or self.takes_turns)

    @cached_property
    def _sparse(self) -> SparseChain:
        return SparseChain(self.problem)

    @property
    def applies(self) -> bool:
        return self.problem.model.conserves_probability

    def cost(self, times: int) -> Cost:
        return Cost(
            self._step_cost(times) * min(self._most_steps(times) / 2, 1e4), self._step_cost(times)
        )

    def _step_cost(self, times: int) -> float:
        rows = sum(observable.sums.size for observable in self.problem.observables.values())
        return len(self.chain.graph.source) + 3 * self.chain.graph.size + rows * (times + 16)

    def _most_steps(self, times: int) -> float:
        is_exact, step = self.chain.graph.size <= MOST_EXACT_STATES, self._step_cost(times)
        most = _MOST_EXACT_STEPS if is_exact else min(_MOST_STEPS, _MOST_PRODUCTS / step)
        if self._next_best is None:
            return most
        return min(max(self._next_best.cost(times).operations / step, 30), most)

    def solve(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        return self._solve(atoms, times, jnp.ones(len(atoms[0]), dtype=bool))

    def solve_for_slopes(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        # Behind a zero rate, derivatives may still be on the move when the values have settled.
        return self._solve(atoms, times, (jnp.asarray(atoms)[self.chain.atoms] != 0).all(axis=0))

    def _solve(self, atoms: Atoms, times: Array, may_skip: Array) -> tuple[Probed, Verdict]:
        solved = self._uniformised(
            self._walk(atoms),
            self._reader(self.levels, atoms),
            self._reader(self.totals, atoms),
            times,
            self._most_steps(len(times)),
            may_skip=may_skip,
        )
        readings = {SCALE: jnp.ones((len(times), len(atoms[0])))}
        for probes, table in ((self.levels, solved.levels), (self.totals, solved.totals)):
            row = 0
            for probe in probes:
                observable = self.problem.observables[probe]
                rows = slice(row, row + observable.sums.size)
                readings[probe] = table[:, rows] if observable.is_vector else table[:, row]
                row = rows.stop
        return self.judged(readings, solved.settled, atoms, times)

    def _uniformised(self, *arguments: Any, may_skip: Array) -> Uniformised:
        is_last_resort = self.chain.graph.size > MOST_DENSE_STATES and self._next_best is None
        return partial(uniformise, may_skip=may_skip if is_last_resort else None)(*arguments)

    def _walk(self, atoms: Atoms) -> Walk:
        chain, stacked = self.chain, jnp.asarray(atoms)
        if self._is_listed:
            sums = (chain.rates, chain.exits, chain.initial)
            return Walk.of(chain.graph, *(x.stacked(stacked) for x in sums))
        links, rates, exits, initial = self._sparse.shape.flows(self._sparse.weights(stacked))
        outflow = links.outflow(rates) + exits

        def stepper(tick: Array) -> Reader:
            moves, stays = rates * tick, 1 - outflow * tick
            return lambda vector: vector * stays + contract(links.incoming, moves, vector)

        return Walk(outflow, exits, initial, stepper)

    def _reader(self, probes: Sequence[Probe], atoms: Atoms) -> Reader:
        size, stacked = self.chain.graph.size, jnp.asarray(atoms)

        def reader_of(probe: Probe) -> Reader:
            observable = self.problem.observables[probe]
            if not self._is_listed:
                reader = self._sparse.shape.readers[self._sparse.probes.index(probe)]
                return partial(reader.read, self._sparse.weights(stacked))
            if observable.is_vector:
                return lambda vector: observable.read(stacked, vector)
            # XLA fuses a written-out sum, but gives a reduction a slow loop of its own.
            weights = observable.by_state(size).unrolled(atoms)
            return lambda vector: jnp.broadcast_to(
                add_up(weight * vector[state] for state, weight in weights.items()),
                vector[:1].shape,
            )

        readers = [reader_of(probe) for probe in probes]
        return lambda vector: jnp.concatenate([vector[:0], *(read(vector) for read in readers)])


class UniformisationAlone(Uniformisation):
    """For large chains: a point that a stiff neighbour's pace kept from settling."""

    takes_turns = True

    def _solve(self, atoms: Atoms, times: Array, may_skip: Array) -> tuple[Probed, Verdict]:
        together = super()._solve

        def alone(point: Array) -> tuple[Probed, Array]:
            readings, verdict = together(point[:-1, None], times, point[-1:] > 0)
            return {probe: x[..., 0] for probe, x in readings.items()}, verdict.settled[0]

        readings, settled = for_each_point(alone, jnp.vstack([jnp.asarray(atoms), may_skip]))
        return self.judged(readings, settled, atoms, times)


class UniformisationByTime(UniformisationAlone):
    """For a study that insists on uniformisation. Each time is solved alone, with as many steps as
    keep the accuracy, so that a time that is too far takes no other with it."""

    def _solve(self, atoms: Atoms, times: Array, may_skip: Array) -> tuple[Probed, Verdict]:
        together = super()._solve

        def at(time: Array) -> tuple[Probed, Verdict]:
            readings, verdict = together(atoms, time[None], may_skip)
            return {probe: x[0] for probe, x in readings.items()}, verdict

        readings, verdict = jax.lax.map(at, times)
        return self.judged(readings, verdict.settled, atoms, times)


class AtOwnPace(Uniformisation):
    """For small chains on the native back end."""

    suits_lanes = True

    @property
    def applies(self) -> bool:
        return super().applies and self._is_listed

    def _uniformised(self, *arguments: Any, may_skip: Array) -> Uniformised:
        return uniformise_each(*arguments)


class DownSideAlone(AtOwnPace):
    """For availability alone. A quarter of the work goes if "up" is taken as 1 less "down", which
    is trusted where that loses at most one digit."""

    def __init__(self, problem: Problem, next_best: Method) -> None:
        super().__init__(problem, next_best, [_DOWN])

    @property
    def applies(self) -> bool:
        is_small = self.chain.graph.size <= MOST_ELEMENTWISE_STATES
        return is_small and super().applies and set(self.problem.probes) == {_UP, _DOWN}

    def _solve(self, atoms: Atoms, times: Array, may_skip: Array) -> tuple[Probed, Verdict]:
        readings, verdict = super()._solve(atoms, times, may_skip)
        settled = verdict.settled & (readings[_DOWN] <= _MOST_SUBTRACTED).all(axis=0)
        return readings | {_UP: 1 - readings[_DOWN]}, verdict._replace(settled=settled)
