"""Measures over time by squaring, for stiff points and long horizons.

The series is exact to rounding and the rows are rescaled at each squaring, so a result is trusted
whenever the horizon is a finite number of steps.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.chains import Atoms
from jaxrel.methods.method import Cost, T, Verdict
from jaxrel.methods.names import Family
from jaxrel.methods.over_time.transient import (
    MOST_DENSE_STATES,
    MOST_ELEMENTWISE_STATES,
    MOST_STATES_IN_LANES,
    AtAnyTimes,
)
from jaxrel.methods.probes import SCALE, Probe
from jaxrel.methods.problem import Probed, Problem
from jaxrel.reasons import Reason
from jaxrel.solvers.over_time.squaring import Propagated, propagate

_TYPICAL_SQUARINGS = 25  # for the cost alone: a horizon of some million jumps


class Squaring(AtAnyTimes):
    """Its cost grows as the cube of the states, and as the logarithm of the horizon."""

    name = "squaring"
    family: Family = "squaring"
    failure = Reason.OUT_OF_RANGE
    is_sure = True

    def __init__(self, problem: Problem, probes: Sequence[Probe] = ()) -> None:
        super().__init__(problem, probes)
        self.suits_lanes = self.chain.graph.size <= MOST_STATES_IN_LANES

    @property
    def applies(self) -> bool:
        return self.chain.graph.size <= MOST_DENSE_STATES

    def cost(self, times: int) -> Cost:
        size = self.chain.graph.size
        speed = 1 if size <= MOST_ELEMENTWISE_STATES else 4
        return Cost(
            _TYPICAL_SQUARINGS * size**2 * (size + times) / speed, 4 * size * (size + times)
        )

    def solve(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        return self.judged(*self.read_at(jnp.asarray(atoms), times[:, None]), atoms, times)

    def read_at(self, atoms: Array, times: Array) -> tuple[Probed, Array]:
        times = jnp.broadcast_to(times, (len(times), atoms.shape[1]))
        solved = self.propagated(atoms, self.chain.initial.stacked(atoms), times, jnp.ones(()))
        readings = {SCALE: solved.scale}
        for probe in self.levels:
            read = self.problem.observables[probe].read
            readings[probe] = jax.vmap(read, (None, 0))(atoms, solved.shape)
        readings |= {probe: solved.totals[:, k] for k, probe in enumerate(self.totals)}
        return readings, solved.settled

    def propagated(self, atoms: Array, initial: Array, times: Array, pace: Array) -> Propagated:
        """From any distribution, with every rate and reward multiplied by one `pace`."""
        chain, graph, observables = self.chain, self.chain.graph, self.problem.observables

        def solved(atoms: Array, initial: Array, times: Array) -> Propagated:
            batch, atoms = atoms.shape[1:], atoms * pace
            rates = jnp.zeros((graph.size, graph.size, *batch))
            rates = rates.at[graph.source, graph.target].set(chain.rates.stacked(atoms))
            columns = (observables[p].by_state(graph.size).stacked(atoms) for p in self.totals)
            none = jnp.zeros((graph.size, 0, *batch))
            weights = jnp.concatenate([none, *(column[:, None] for column in columns)], axis=1)
            exits = chain.exits.stacked(atoms)
            return propagate(rates, exits, initial, weights, times, self.is_conditional)

        return for_matrices(solved, graph.size)(atoms, initial, times)


def for_matrices(function: Callable[..., T], size: int) -> Callable[..., T]:
    """Small ones are multiplied over the whole batch, and large ones for each point."""
    return function if size <= MOST_ELEMENTWISE_STATES else jax.vmap(function, -1, -1)
