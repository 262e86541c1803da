"""Uniformisation in reverse mode, for a few results and many parameters.

It stores a fixed number of steps, so a result is trusted if the mean number of jumps by the last
time is at most `MOST_MEAN_STEPS`.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.chains import Atoms
from jaxrel.methods.method import Cost, Verdict
from jaxrel.methods.names import Family
from jaxrel.methods.over_time.transient import Transient
from jaxrel.methods.probes import SCALE
from jaxrel.methods.problem import Probed
from jaxrel.reasons import Reason
from jaxrel.solvers.over_time.adjoint import MOST_EXTRA_TERMS, distributions

_MOST_ADJOINT_STATES = 64  # beyond this, the stored steps leave the cache
_PASSES_PER_OUTPUT = 4  # reverse mode costs about this many forward directions


class Adjoint(Transient):
    """One pass back gives the derivatives by all parameters."""

    name = "uniformisation in reverse mode"
    family: Family = "uniformisation"
    failure = Reason.TOO_MANY_STEPS
    mode = "reverse"

    @property
    def applies(self) -> bool:
        return self.problem.model.conserves_probability

    def pays(self, times: int, wrt: Sequence[str]) -> bool:
        directions = len(self.problem.solver_parameters.intersection(wrt))
        is_small = self.chain.graph.size <= _MOST_ADJOINT_STATES
        return is_small and directions >= _PASSES_PER_OUTPUT * self.problem.outputs(times)

    def cost(self, times: int) -> Cost:
        size, terms = self.chain.graph.size, self.chain.graph.size + MOST_EXTRA_TERMS
        return Cost(terms * (len(self.chain.graph.source) + size) / 4, terms * size)

    def floats_per_point(self, times: int, directions: int) -> float:
        return self.cost(times).floats / 8  # the history is passed over only twice

    def solve(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        chain, stacked = self.chain, jnp.asarray(atoms)
        rates, exits, initial = (
            x.stacked(stacked) for x in (chain.rates, chain.exits, chain.initial)
        )
        level, total, taken = distributions(chain.graph, rates, exits, initial, times)
        readings = {SCALE: jnp.ones((len(times), len(taken)))}
        for probe in (*self.levels, *self.totals):
            read = jax.vmap(self.problem.observables[probe].read, (None, 0))
            readings[probe] = read(stacked, level if probe.reading == "level" else total)
        return self.judged(readings, taken, atoms, times)
