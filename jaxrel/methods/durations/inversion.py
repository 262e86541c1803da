"""Measures over time with general durations, by one Laplace inversion for each time.

`error_estimates` says when a result can be trusted.
"""

import jax.numpy as jnp
from jax import Array

from jaxrel.methods.durations.error_estimates import ByTransforms, with_perturbations
from jaxrel.methods.durations.oscillation import needed_terms
from jaxrel.methods.durations.transforms import Cycles, Transforms, visits
from jaxrel.methods.probes import ANY, Probe
from jaxrel.methods.problem import Probed
from jaxrel.solvers.durations.inversion import CHUNK, best_tilt, inverse
from jaxrel.solvers.durations.resolvent import small_product

_ALIVE = Probe("level", ANY)


class Inverting(ByTransforms):
    """One series over the whole horizon."""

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
        is_resolved = (
            needed_terms(transforms.fixed, time, time, tilt, self.terms, no_clock) <= self.terms
        )
        count = jnp.where(is_resolved, self.terms, CHUNK)  # more would be wasted
        found = inverse(lambda s: transforms.over(read, s, time, no_clock)[0], count, time, tilt)
        readings = transforms.split(with_perturbations(found))
        for probe in self.totals if until_failure else ():
            # The loss has a pole at 0, which a tilt may pass; but by then the loss is large.
            lost = transforms.initial.sum() - readings[_ALIVE]
            readings[probe] = jnp.where(tilt > 2, lost, readings[probe])
        return readings, is_resolved
