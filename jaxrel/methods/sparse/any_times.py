"""The resolvent series at each point's own times, as the nodes of an integral are."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.chains import Atoms
from jaxrel.methods.fallback import in_turn
from jaxrel.methods.method import Cost, Method, Verdict
from jaxrel.methods.names import Family
from jaxrel.methods.over_time.transient import AtAnyTimes
from jaxrel.methods.probes import Probe
from jaxrel.methods.problem import Probed, Problem
from jaxrel.methods.sparse.chain import SparseChain
from jaxrel.methods.sparse.over_time import SOLUTIONS, InOneSeries, InSteps
from jaxrel.reasons import Reason


class _Read(NamedTuple):
    readings: Probed
    reason: Array


class SeriesAtAnyTimes(AtAnyTimes):
    """One series where that will do, and steps where the reliability has decayed."""

    name = "resolvent series"
    family: Family = "resolvent_series"
    failure = Reason.TOO_SHARP
    noise = 1e-10

    def __init__(self, problem: Problem, probes: Sequence[Probe] = ()) -> None:
        super().__init__(problem, probes)
        sparse = SparseChain(problem)
        self._methods = [kind(sparse, sparse.ways(SOLUTIONS)[0]) for kind in (InOneSeries, InSteps)]

    def cost(self, times: int) -> Cost:
        return self._methods[0].cost(times)

    def solve(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        def attempt(method: Method, _: _Read | None) -> _Read:
            readings, verdict = method.solve(atoms, times)
            return _Read(readings, jnp.where(verdict.settled, 0, self.failure.value))

        found = in_turn(self._methods, attempt)
        return found.readings, Verdict(found.reason == 0)

    def read_at(self, atoms: Array, times: Array) -> tuple[Probed, Array]:
        def alone(atoms: Array, times: Array) -> tuple[Probed, Array]:
            readings, verdict = self.solve(atoms[:, None], times)
            return jax.tree.map(partial(jnp.squeeze, axis=-1), readings), verdict.settled.all()

        return jax.vmap(alone, in_axes=-1, out_axes=-1)(atoms, times)
