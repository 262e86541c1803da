"""Measures without a time axis, with general durations: exactly, through the embedded chain.

Dividing each cycle's pair values by its mean length gives an ordinary chain with the same mean
times and long-run figures, which elimination then solves. A result is trusted if the elimination
is, and the mean of every pair value over its law passes the error estimate of `expectation`. The
variance of a narrow life is left to the finer rules, which have its second form as well.
"""

import copy
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.measures.readings import Quantity
from jaxrel.methods.chains import Atoms, Chain, Observable, Sums
from jaxrel.methods.durations.embedding import Embedding
from jaxrel.methods.durations.variance import NARROW, Timing, mean_stays, scatter
from jaxrel.methods.long_run.frontal import Frontal
from jaxrel.methods.long_run.unrolled import Unrolled
from jaxrel.methods.method import Cost, Method, Verdict
from jaxrel.methods.names import Family
from jaxrel.methods.over_time.transient import MOST_ELEMENTWISE_STATES
from jaxrel.methods.probes import ANY, RELATIVE_VARIANCE, Probe
from jaxrel.methods.problem import Probed, Problem
from jaxrel.model.chain import ONE
from jaxrel.reasons import Reason
from jaxrel.solvers.autodiff import reciprocal
from jaxrel.solvers.durations.expectations import NODE_COUNTS, expectation, rule_for

_BY_ENTRY = Probe("total", Quantity("each entry"))


def each_entry(embedding: Embedding) -> Observable:
    every = np.arange(embedding.size)
    ones = Sums(len(every), every, ONE + 0 * every, np.ones(len(every)))
    return Observable(ones, every, is_vector=True)


def elimination_of(
    problem: Problem, chain: Chain, observables: dict[Probe, Observable], may_unroll: bool
) -> Method:
    inner = copy.copy(problem)
    inner.chain, inner.observables, inner.probes = chain, observables, list(observables)
    unrolled = Unrolled(inner)
    return unrolled if unrolled.applies and may_unroll else Frontal(inner)


class Regenerative(Method):
    """Means over each law are taken with so many `nodes`."""

    name = "embedded chain"
    family: Family = "embedded_chain"
    failure = Reason.UNRESOLVED_LAW

    def __init__(self, problem: Problem, embedding: Embedding, nodes: int) -> None:
        super().__init__(problem)
        self._embedding, self._nodes = embedding, nodes
        self._wants_spread = RELATIVE_VARIANCE in problem.probes
        self._degree = 0 if not self._wants_spread else 1 if nodes == NODE_COUNTS[0] else 2
        observables, entries = dict(embedding.observables), each_entry(embedding)
        if self._wants_spread:
            observables[_BY_ENTRY] = entries
        self._first = self._elimination(embedding.chain.initial, observables)
        if self._wants_spread:
            # Its start is given by atoms put after all the others, so counted from the end.
            self._second = self._elimination(
                replace(entries.sums, atom=entries.state - embedding.size), {_BY_ENTRY: entries}
            )

        self.suits_lanes = self._first.suits_lanes and all(
            len(clock.states) <= MOST_ELEMENTWISE_STATES for clock in embedding.clocks
        )

    def _elimination(self, initial: Sums, observables: dict[Probe, Observable]) -> Method:
        chain = replace(self._embedding.chain, initial=initial)
        return elimination_of(self.problem, chain, observables, self._nodes == NODE_COUNTS[0])

    def cost(self, times: int) -> Cost:
        clocks, inner = self._embedding.clocks, self._first.cost(times)
        nodes = [1 if c.law.kind == "deterministic" else self._nodes for c in clocks]
        sizes = [
            ((1 + self._degree) * len(c.states), count * c.starts)
            for c, count in zip(clocks, nodes)
        ]
        floats = sum(4 * size * (size + rows) for size, rows in sizes)
        operations = sum(20 * size**2 * (size + rows) for size, rows in sizes)
        return Cost(operations + inner.operations, floats + inner.floats)

    def _pair_values(self, atoms: Array) -> tuple[Array, Array, Array]:
        """(kinds, pairs, batch), each over its cycle's mean length; each clock's typical time; and
        whether they settled. The kinds are the time spent and the rings; both weighed by u; and
        the three of `Timing.centred` that these do not give."""
        batch, kinds = atoms.shape[1], (2, 4, 7)[self._degree]
        means, settled = [jnp.zeros((kinds, 0, batch))], jnp.ones(batch, dtype=bool)
        centres = []
        for clock in self._embedding.clocks:
            rule = rule_for(clock.distributions(atoms), self._nodes)
            values = clock.evolve(atoms, rule.times, rule.typical, self._degree)
            rings, u = values[:, 1:2], rule.times[:, None, None]
            offset = u - rule.typical
            parts = [values[:, :3], rings * u, 2 * values[:, 3:], rings * offset**2]
            values = jnp.concatenate(parts[: (1, 2, 4)[self._degree]], axis=1)
            mean, is_accurate = expectation(rule.weights, values.reshape(len(values), -1, batch))
            mean = mean.reshape(values.shape[1:])
            if self._degree == 2:  # it has either sign, so it has no relative error to judge
                mean = jnp.concatenate(
                    [mean, (rule.weights[:, None, None] * rings * offset).sum(axis=0)]
                )
            means.append(mean)
            centres.append(rule.typical)
            settled &= is_accurate & jnp.isfinite(rule.times.max(axis=0) / rule.typical)
        pairs, entry = jnp.concatenate(means, axis=1), self._embedding.pair_entry
        lengths = jax.ops.segment_sum(pairs[0, : len(entry)], entry, self._embedding.size)
        length = lengths[np.resize(entry, pairs.shape[1])]
        return pairs * reciprocal(length), jnp.stack([*centres, jnp.zeros(batch)]), settled

    def solve(self, atoms: Atoms, times: Array) -> tuple[Probed, Verdict]:
        stacked = jnp.asarray(atoms)
        pairs, centres, settled = self._pair_values(stacked)

        def derived(spent: int, rung: int) -> Array:
            return self._embedding.derived_atoms(stacked, pairs[spent], pairs[rung])

        readings, verdict = self._first.solve(derived(0, 1), times)
        if self._wants_spread:
            centred = (derived(2, 6), derived(4, 5)) if self._degree == 2 else None
            timing = Timing(derived(0, 1), derived(2, 3), centres, centred)
            readings[RELATIVE_VARIANCE], holds = self._variance(
                timing, readings.pop(_BY_ENTRY), times
            )
            holds |= readings[Probe("level", ANY)] > 0
            verdict = verdict._replace(
                doubts={RELATIVE_VARIANCE: ~holds * Reason.NARROW_LIFE.value}
            )
        return readings, verdict._replace(settled=verdict.settled & settled)

    def _variance(self, timing: Timing, spent: Array, times: Array) -> tuple[Array, Array]:
        """The squared cv, and whether it has its digits. In E[T^2] / 2, each moment of a life
        counts the time before it: that within its own cycle, and every earlier cycle's length."""
        embedding, total = self._embedding, spent.sum(axis=0)
        initial = embedding.chain.initial.stacked(timing.plain)
        per_total = reciprocal(jnp.where(total > 0, total, 1.0))
        # An exponential stay weighs its own time by its mean.
        weights = spent * per_total * mean_stays(embedding, timing.plain)
        starts = embedding.endings.read(timing.by_time, weights)[:-1]
        aged = self._second.solve(jnp.concatenate([timing.plain, starts]), times)[0][_BY_ENTRY]
        residual = embedding.presence.read(timing.by_time, weights) + aged.sum(axis=0)
        wide = jnp.where(total > 0, 2 * residual * per_total * initial.sum(axis=0) - 1, 1.0)
        if timing.centred is None:
            return wide, wide >= NARROW
        narrow = scatter(embedding, timing, spent, aged * total, initial)
        return jnp.where(wide >= NARROW, wide, narrow), jnp.ones(len(total), dtype=bool)
