"""Elimination by tables, for the native back end.

Nothing is subtracted, so a result is trusted wherever every pivot is positive and no mean stay
exceeds `LONGEST_SAFE_TIME`.
"""

from functools import cached_property

import jax.numpy as jnp
from jax import Array

from jaxrel.methods.chains import Atoms
from jaxrel.methods.long_run.unrolled import Unrolled
from jaxrel.methods.method import Cost, Verdict
from jaxrel.methods.probes import RESIDUAL
from jaxrel.methods.problem import Probed, Problem
from jaxrel.solvers.autodiff import reciprocal
from jaxrel.solvers.elimination.tabulated import Tables, factorised, tables_for

_MOST_STATES, _MOST_PRODUCTS = 600, 400_000  # beyond these, the tables take seconds to build


class Tabulated(Unrolled):
    """For the chains that `Unrolled` takes, up to some hundreds of states."""

    name = "elimination by tables"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, _MOST_PRODUCTS * (problem.chain.graph.size <= _MOST_STATES))

    @cached_property
    def _tables(self) -> Tables:
        return tables_for(self.chain.graph, [x for x in self.order or () if x != self.root])

    def cost(self, times: int) -> Cost:
        return Cost(self._tables.pivots.fills.size, self._tables.entries)

    def solve(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        chain, stacked = self.chain, jnp.asarray(atoms)
        exits = chain.exits.stacked(stacked)
        factors = factorised(self._tables, chain.rates.stacked(stacked), exits)
        readings: Probed = {}
        if self.root is not None:
            vectors = {"level": factors.stationary(jnp.zeros_like(exits).at[self.root].set(1.0))}
        else:
            spent = factors.occupation(chain.initial.stacked(stacked))
            vectors = {"level": jnp.zeros_like(spent), "total": spent}
            if RESIDUAL in self.problem.probes:
                lifetime = spent.sum(axis=0)
                scale = reciprocal(jnp.where(lifetime > 0, lifetime, 1.0))
                readings[RESIDUAL] = factors.occupation(spent * scale).sum(axis=0)
        for probe, observable in self.problem.observables.items():
            readings[probe] = observable.read(stacked, vectors[probe.reading])
        return readings, Verdict(factors.healthy)
