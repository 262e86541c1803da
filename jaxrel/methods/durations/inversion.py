"""Measures over time with general durations, by one Laplace inversion for each time.

`error_estimates` says when a result can be trusted.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.methods.durations.error_estimates import PERTURBATIONS, ByTransforms, with_perturbations
from jaxrel.methods.durations.oscillation import needed_terms
from jaxrel.methods.durations.ticks import SAME_TIME, jump
from jaxrel.methods.durations.transforms import Cycles, Transforms, visits
from jaxrel.methods.probes import ANY, Probe
from jaxrel.methods.problem import Probed
from jaxrel.solvers.durations.inversion import CHUNK, best_tilt, inverse
from jaxrel.solvers.durations.resolvent import small_product
from jaxrel.solvers.graph import Graph

_ALIVE = Probe("level", ANY)
# A long series is for the few times near a corner. The others stop once their values are so close
# that their derivatives, which converge more slowly, hold too.
_FEWEST_GROWING, _GROWTH, _ENOUGH = 4096, 4, 1e-10
_PLAIN_JUMP = 1e3  # times the truncation; no number of terms would help


class _Series(NamedTuple):
    found: Array  # the rows of the readings, and their perturbations
    terms: Array
    is_resolved: Array  # they are enough to see any oscillation


class Inverting(ByTransforms):
    """One series over the whole horizon, of up to so many `terms`."""

    name = "Laplace inversion"

    def invert(self, transforms: Transforms, time: Array) -> tuple[Probed, Array]:
        no_clock = jnp.zeros(len(transforms.clocks), dtype=bool)

        def read(s: Array, cycles: Cycles) -> tuple[Array, Array]:
            begun, converges = visits(cycles, transforms.initial)
            return small_product(begun, cycles.readings), converges.all()

        def log_alive(s: Array) -> Array:
            rows, converges = transforms.fixed.over(read, s, time, no_clock)
            return jnp.where(converges, jnp.log(transforms.split(rows)[_ALIVE]), jnp.nan)[:, 0]

        until_failure = self.problem.question.until_failure
        tilt = best_tilt(log_alive, time) if until_failure else jnp.zeros(())
        transform = jax.jit(lambda s: transforms.over(read, s, time, no_clock)[0])

        def longer(before: _Series) -> _Series:
            count = _GROWTH * before.terms
            is_resolved = needed_terms(transforms.fixed, time, time, tilt, count, no_clock) <= count
            taken = jnp.where(is_resolved, count, CHUNK)  # more would be wasted
            return _Series(
                with_perturbations(inverse(transform, taken, time, tilt)), count, is_resolved
            )

        def falls_short(series: _Series) -> Array:
            value, *others = series.found
            cut, jumps, rounding, _ = (jnp.abs(x - value) for x in others)
            is_done = (cut + jumps <= _ENOUGH * jnp.abs(value) + rounding).all()
            is_done |= (jumps > _PLAIN_JUMP * cut + _ENOUGH * jnp.abs(value) + rounding).any()
            return (series.terms < self.terms) & ~(series.is_resolved & is_done)

        rows = sum(x.sums.size for x in transforms.observables)
        count = jnp.asarray(min(self.terms, _FEWEST_GROWING) // _GROWTH)
        nothing = _Series(jnp.zeros((1 + PERTURBATIONS, rows)), count, jnp.asarray(False))
        found, _, is_resolved = jax.lax.while_loop(falls_short, longer, nothing)
        readings = transforms.split(found)
        for probe in self.totals if until_failure else ():
            # The loss has a pole at 0, which a tilt may pass; but by then the loss is large.
            lost = transforms.initial.sum() - readings[_ALIVE]
            readings[probe] = jnp.where(tilt > 2, lost, readings[probe])
        if not until_failure:
            return readings, is_resolved
        # No series has relative digits for what is exactly 0.
        longest = _longest_life(transforms)
        is_over = time * (1 + SAME_TIME) >= longest
        unknown = jump(time - longest, time, is_over & (time <= longest * (1 + SAME_TIME)))
        for probe, reading in readings.items():
            end = transforms.initial.sum() * (probe.reading == "total")
            readings[probe] = jnp.where(is_over, end + unknown, reading)
        return readings, is_resolved | is_over


def _longest_life(transforms: Transforms) -> Array:
    """Infinite, unless bounded clocks end every cycle and none comes again."""
    embedding, endings = transforms.embedding, transforms.embedding.endings
    inner = endings.sums.row < embedding.size
    graph = Graph(embedding.size, endings.state[inner], endings.sums.row[inner])
    is_bounded = all(clock.law.is_bounded for clock in embedding.clocks)
    if embedding.is_plain.any() or graph.has_loop() or not (is_bounded and embedding.clocks):
        return jnp.asarray(jnp.inf)
    ends = [
        reduce(jnp.minimum, (x.arguments[-1] for x in laws if x.is_bounded))
        for laws in (clock.distributions(transforms.atoms) for clock in embedding.clocks)
    ]
    own = jnp.zeros(graph.size).at[embedding.pair_entry].set(jnp.stack(ends)[embedding.pair_clock])
    from_each = own
    for _ in range(graph.size - 1 if len(graph.source) else 0):
        from_each = own + jnp.zeros(graph.size).at[graph.source].max(from_each[graph.target])
    return from_each[embedding.chain.initial.row].max(initial=0.0)
