"""Measures without a time axis, with general durations: exactly, through the embedded chain.

Dividing each cycle's pair values by its mean length gives an ordinary chain with the same mean
times and long-run figures, which elimination then solves. A result is trusted if the elimination
is, and the mean of every pair value over its law passes the error estimate of `expectation`.
"""

import copy
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.quantities import ANY, RESIDUAL, Probe, Quantity
from jaxrel.methods.chains import Atoms, Observable, Sums
from jaxrel.methods.durations.embedding import Embedding
from jaxrel.methods.long_run.frontal import Frontal
from jaxrel.methods.long_run.unrolled import Unrolled
from jaxrel.methods.method import Cost, Method, Verdict
from jaxrel.methods.problem import Problem, Readings
from jaxrel.model.chain import ONE
from jaxrel.solvers.autodiff import reciprocal
from jaxrel.solvers.expectations import NODE_COUNTS, expectation, rule_for

_LIFE = Probe("total", ANY)
_BY_ENTRY = Probe("total", Quantity("each entry"))


class Regenerative(Method):
    name = "embedded chain"

    def __init__(self, problem: Problem, embedding: Embedding, nodes: int) -> None:
        super().__init__(problem)
        self._embedding, self._nodes = embedding, nodes
        self._wants_spread = RESIDUAL in problem.probes
        observables, every = dict(embedding.observables), np.arange(embedding.size)
        ones = Sums(len(every), every, ONE + 0 * every, np.ones(len(every)))
        if self._wants_spread:
            observables[_BY_ENTRY] = Observable(ones, every, is_vector=True)
        self._first = self._elimination(embedding.chain.initial, observables)
        if self._wants_spread:
            # Its start is given by atoms put after all the others, so counted from the end.
            self._second = self._elimination(
                replace(ones, atom=every - len(every)), {_LIFE: embedding.presence}
            )

    def _elimination(self, initial: Sums, observables: dict[Probe, Observable]) -> Method:
        inner = copy.copy(self.problem)
        inner.chain = replace(self._embedding.chain, initial=initial)
        inner.observables, inner.probes = observables, list(observables)
        unrolled = Unrolled(inner)
        return (
            unrolled
            if unrolled.order is not None and self._nodes == NODE_COUNTS[0]
            else Frontal(inner)
        )

    def cost(self, times: int) -> Cost:
        clocks, inner = self._embedding.clocks, self._first.cost(times)
        nodes = [1 if c.law.kind == "deterministic" else self._nodes for c in clocks]
        sizes = [(len(c.states), count * len(c.entries)) for c, count in zip(clocks, nodes)]
        floats = sum(4 * size * (size + rows) for size, rows in sizes)
        operations = sum(20 * size**2 * (size + rows) for size, rows in sizes)
        return Cost(operations + inner.operations, floats + inner.floats)

    def _pair_values(self, atoms: Array) -> tuple[Array, Array]:
        """(kinds, pairs, batch), each over its cycle's mean length; and whether they settled."""
        batch, kinds = atoms.shape[1], 2 + 2 * self._wants_spread
        means, settled = [jnp.zeros((kinds, 0, batch))], jnp.ones(batch, dtype=bool)
        for clock in self._embedding.clocks:
            rule = rule_for(clock.law.kind, [atoms[k] for k in clock.arguments], self._nodes)
            values = clock.evolve(atoms, rule.times, rule.typical, self._wants_spread)
            mean, is_accurate = expectation(rule.weights, values.reshape(len(values), -1, batch))
            means.append(mean.reshape(kinds, -1, batch))
            settled &= is_accurate & jnp.isfinite(rule.times / rule.typical).all(axis=0)
        pairs, entry = jnp.concatenate(means, axis=1), self._embedding.pair_entry
        length = jax.ops.segment_sum(pairs[0], entry, self._embedding.size)[entry]
        return pairs * reciprocal(length), settled

    def solve(self, atoms: Atoms, times: Array) -> tuple[Readings, Verdict]:
        stacked = jnp.asarray(atoms)
        pairs, settled = self._pair_values(stacked)
        derived = self._embedding.derived_atoms(stacked, pairs[0], pairs[1])
        readings, verdict = self._first.solve(derived, times)
        if self._wants_spread:
            weighted = self._embedding.derived_atoms(stacked, pairs[2], pairs[3])
            readings[RESIDUAL] = self._residual(derived, weighted, readings.pop(_BY_ENTRY), times)
        return readings, verdict._replace(settled=verdict.settled & settled)

    def _residual(self, derived: Array, weighted: Array, spent: Array, times: Array) -> Array:
        """E[T^2] / 2 over E[T]. Each moment of a life counts the time before it: that within its
        own cycle, and the length of every earlier cycle."""
        embedding = self._embedding
        endings = embedding.endings
        outflow = endings.by_state(embedding.size).stacked(derived)
        is_plain = ~np.isin(np.arange(embedding.size), embedding.pair_entry)[:, None]
        # An exponential stay weighs its own time by its mean.
        spent = (
            spent
            * reciprocal(jnp.where(is_plain & (outflow > 0), outflow, 1.0))
            * reciprocal(jnp.where(spent.sum(axis=0) > 0, spent.sum(axis=0), 1.0))
        )
        starts = endings.read(weighted, spent)[:-1]
        later = self._second.solve(jnp.concatenate([derived, starts]), times)[0][_LIFE]
        return jnp.asarray(embedding.presence.read(weighted, spent) + later)
