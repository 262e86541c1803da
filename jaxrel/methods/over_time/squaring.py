"""Measures over time by squaring, for stiff points and long horizons.

The series is exact to rounding and the rows are rescaled at each squaring, so a result is trusted
whenever the horizon is a finite number of steps.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.chains import Atoms
from jaxrel.methods.method import Cost, Verdict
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
from jaxrel.solvers.over_time.squaring import propagate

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
        if self.chain.graph.size <= MOST_ELEMENTWISE_STATES:
            return self._read(atoms, times)
        return jax.vmap(self._read, in_axes=-1, out_axes=-1)(atoms, times)

    def _read(self, atoms: Array, times: Array) -> tuple[Probed, Array]:
        chain, graph, batch = self.chain, self.chain.graph, atoms.shape[1:]
        observables = self.problem.observables
        rates = jnp.zeros((graph.size, graph.size, *batch))
        rates = rates.at[graph.source, graph.target].set(chain.rates.stacked(atoms))
        columns = [observables[p].by_state(graph.size).stacked(atoms)[:, None] for p in self.totals]
        weights = jnp.concatenate([jnp.zeros((graph.size, 0, *batch)), *columns], axis=1)
        exits, initial = chain.exits.stacked(atoms), chain.initial.stacked(atoms)
        solved = propagate(rates, exits, initial, weights, times, self.is_conditional)
        readings = {SCALE: solved.scale}
        for probe in self.levels:
            readings[probe] = jax.vmap(observables[probe].read, (None, 0))(atoms, solved.shape)
        readings |= {probe: solved.totals[:, k] for k, probe in enumerate(self.totals)}
        return readings, solved.settled
