"""What all methods for measures over time share."""

from abc import abstractmethod
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxrel.measures.quantities import ANY, LOSS, Probe
from jaxrel.methods.chains import Atoms
from jaxrel.methods.method import Method, Verdict
from jaxrel.methods.problem import Problem, Readings

MOST_DENSE_STATES = 1000  # squaring then takes seconds a point
MOST_STATES_IN_LANES = 400  # a matrix of vectors then takes 10 MB
MOST_ELEMENTWISE_STATES = 16  # beyond this, a matrix product per point is faster
SMALLEST_SAFE_MASS = 1e-280  # leaves 28 decades for the rate that multiplies it


class Transient(Method):
    def __init__(self, problem: Problem, probes: Sequence[Probe] = ()) -> None:
        super().__init__(problem)
        self.levels = [probe for probe in probes or problem.probes if probe.reading == "level"]
        self.totals = [probe for probe in probes or problem.probes if probe.reading == "total"]
        # The hazard divides by the surviving mass, which may underflow.
        self.is_conditional = Probe("level", LOSS) in self.levels

    def judged(
        self, readings: Readings, settled: Array, atoms: Atoms, times: Array
    ) -> tuple[Readings, Verdict]:
        if self.is_conditional:
            alive = readings[Probe("level", ANY)]
            # Where nothing can have underflowed, a mass of 0 is true, and the hazard alone is 0/0.
            is_dead = (alive == 0) & self._cannot_underflow(jnp.asarray(atoms), times)
            settled &= ((alive > SMALLEST_SAFE_MASS) | is_dead).all(axis=0)
        if not self.problem.model.conserves_probability:  # its mass may overflow
            for reading in readings.values():
                settled &= jnp.isfinite(reading).reshape(-1, len(settled)).all(axis=0)
        return readings, Verdict(settled)

    def _cannot_underflow(self, atoms: Array, times: Array) -> Array:
        return jnp.equal(self.chain.initial.terms(atoms).sum(axis=0), 0)


class AtAnyTimes(Transient):
    @abstractmethod
    def read_at(self, atoms: Array, times: Array) -> tuple[Readings, Array]:
        """Readings and whether they settled, for atoms (atoms, batch) and times (times, batch)."""
