"""What all methods for measures over time share."""

from abc import abstractmethod
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxrel.methods.chains import Atoms
from jaxrel.methods.method import Method, Verdict
from jaxrel.methods.probes import ANY, LOSS, Probe
from jaxrel.methods.problem import Probed, Problem
from jaxrel.reasons import Reason

MOST_DENSE_STATES = 1000  # squaring then takes seconds a point
MOST_STATES_IN_LANES = 400  # a matrix of vectors then takes 10 MB
MOST_ELEMENTWISE_STATES = 16  # beyond this, a matrix product per point is faster
SMALLEST_SAFE_MASS = 1e-280  # leaves 28 decades for the rate that multiplies it


class Transient(Method):
    """It reads `levels` at each time, and `totals` up to each."""

    def __init__(self, problem: Problem, probes: Sequence[Probe] = ()) -> None:
        super().__init__(problem)
        self.levels = [probe for probe in probes or problem.probes if probe.reading == "level"]
        self.totals = [probe for probe in probes or problem.probes if probe.reading == "total"]
        # The hazard divides by the surviving mass, which may underflow.
        self.is_conditional = Probe("level", LOSS) in self.levels

    def judged(
        self, readings: Probed, settled: Array, atoms: Atoms, times: Array
    ) -> tuple[Probed, Verdict]:
        doubts = {}
        if self.is_conditional:
            alive = readings[Probe("level", ANY)]
            # Where nothing can have underflowed, a mass of 0 is true, and the hazard alone is 0/0.
            is_dead = (alive == 0) & self._cannot_underflow(jnp.asarray(atoms), times)
            is_safe = (alive > SMALLEST_SAFE_MASS) | is_dead
            doubts[Probe("level", LOSS)] = jnp.where(is_safe, 0, Reason.UNDERFLOW.value)
        if not self.problem.model.conserves_probability:  # its mass may overflow
            for reading in readings.values():
                settled &= (
                    jnp.isfinite(reading).reshape(len(times), -1, reading.shape[-1]).all(axis=1)
                )
        return readings, Verdict(settled, doubts=doubts)

    def _cannot_underflow(self, atoms: Array, times: Array) -> Array:
        return jnp.equal(self.chain.initial.terms(atoms).sum(axis=0), 0)


class AtAnyTimes(Transient):
    """Each point may have times of its own, as the nodes of an integral are."""

    noise = 1e-12  # between neighbouring times; an integral can be held to no less

    @abstractmethod
    def read_at(self, atoms: Array, times: Array) -> tuple[Probed, Array]:
        """Read atoms (atoms, batch) at times (times, batch), and say whether each settled."""
